"""The terms of one row, gathered from its cells and then checked against each other."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from engines.notes.terms import Period
from scenarios.support.errors import InputError
from storage.readers.tabular.text import folded

# A coupon is printed rounded or cut to as few as two decimals.
_ROUNDING = 0.01


@dataclass
class Terms:
    """The terms read so far from a row. A term may be given twice, but not with two values.

    The keys of `values` are Note's fields, `tenor` (a Period), `last_day`, and some that `complete` turns
    into those. `promises` are features that a label announces, such as `lizard`, whose terms must then be
    there. `doubts` are warnings of what had to be assumed. `described` says that the structure is a broker's
    description, and not the strikes alone.
    """

    values: dict[str, Any] = field(default_factory=dict)
    promises: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)
    described: bool = False

    def say(self, key: str, value: Any) -> None:
        """Record a term, and refuse a second value for it."""
        if self.values.setdefault(key, value) != value:
            first, second = (
                "none" if v is None else f"{v:g}" if isinstance(v, float) else v
                for v in (self.values[key], value)
            )
            raise InputError(f"{key} is given as both {first} and {second}. Keep one.")

    def place_lizards(self, placed: list[tuple[int, float]]) -> None:
        """Add lizard levels by their observations, which count from 1."""
        lizards = list(self.values.get("lizards", ()))
        for number, level in placed:
            if not 1 <= number <= len(lizards) or lizards[number - 1] not in (None, level):
                raise InputError(
                    f"observation {number} cannot have the lizard level {level:g}. Write 90(L85)."
                )
            lizards[number - 1] = level
            self.values["lizards"] = tuple(lizards)

    def complete(self) -> None:
        """Turn the gathered values into a Note's fields, and check the labels against them."""
        self._settle_underlyings()
        if "strikes" in self.values:
            self._settle_months()
            self._settle_coupons()
            self._keep_promises()
            self._settle_barrier()
            self._doubt_defaults()

    def _settle_underlyings(self) -> None:
        """Compare the text's underlyings with the column's, which win since the market file uses them."""
        if not (named := self.values.pop("named", None)):
            return
        in_column = self.values.setdefault("underlyings", named)
        if len(in_column) != len(named):
            self.say("underlyings", named)
        if set(map(folded, in_column)) != set(map(folded, named)):
            self.doubts.append(
                f"it names {'/'.join(named)}, but underlyings has {'/'.join(in_column)}, which is used."
            )

    def _settle_months(self) -> None:
        """Turn the months written beside strikes into a period if they are even, and else into `months`."""
        count, tenor = len(self.values["strikes"]), self.values.get("tenor")
        calls = self.values.pop("calls", count)
        if calls not in (count, count - 1):  # maturity may not be counted
            raise InputError(f"has {count} strikes, but speaks of {calls:g} observations. Mend one of them.")
        months = self.values.pop("step_months", ())
        if spans := self.values.pop("first_and_then", None):
            first, then = (12 * span.years for span in spans)
            months = tuple(round(first + k * then, 6) for k in range(count))
        if not months:
            return
        if len(months) == count - 1 and tenor:
            months = (*months, round(12 * tenor.years, 6))
        if len(months) != count or any(month % 1 or month < 1 for month in months):
            raise InputError("does not give a whole month for every strike. Give each one, like 80(12m).")
        gaps = {int(later - earlier) for earlier, later in pairwise((0, *months))}
        if len(gaps) == 1:
            self.say("period", Period(gaps.pop()))
        else:
            self.say("months", tuple(map(int, months)))

    def _settle_coupons(self) -> None:
        """Turn monthly, total and lizard-multiple coupons into annual ones, in percent."""
        values = self.values
        if (monthly := values.pop("monthly_coupon", None)) is not None:
            self.promises.add("monthly")
            if abs(values.setdefault("coupon", round(12 * monthly, 10)) / 12 - monthly) >= _ROUNDING:
                raise InputError(f"{monthly:g}% a month is not a coupon of {values['coupon']:g}%. Keep one.")
        if (total := values.pop("total_coupon", None)) is not None:
            coupon = values.get("coupon", total / self._years())
            if abs(coupon - total / self._years()) > 2 * _ROUNDING:
                raise InputError(f"{total:g}% in all is not {coupon:g}% a year to maturity. Keep one.")
        if (multiple := values.pop("lizard_multiple", None)) is not None:
            self.promises.add("lizard")
            # A multiple of 1 is the default. It stays unset, as a monthly note or one to be quoted needs.
            if "coupon" in values and (multiple != 1 or "lizard_coupon" in values):
                self.say("lizard_coupon", round(multiple * values["coupon"], 10))
            elif multiple != 1:
                raise InputError("has a lizard coupon that is a multiple of the coupon. Give the coupon.")
        if "settlement_days" in values:
            if values["settlement_days"] % 1:
                raise InputError("T+ needs a whole number of business days.")
            values["settlement_days"] = int(values["settlement_days"])

    def _years(self) -> float:
        if months := self.values.get("months"):
            return float(months[-1] / 12)
        if tenor := self.values.get("tenor"):
            return float(tenor.years)
        return float(len(self.values["strikes"]) * self.values.get("period", Period()).years)

    def _keep_promises(self) -> None:
        """Refuse a label that announces a feature whose terms are missing."""
        values = self.values
        if "lizard" in self.promises and all(level is None for level in values["lizards"]):
            raise InputError("is called a lizard, but has no lizard level. Write one like 90(L85).")
        if "monthly" in self.promises and "monthly_barrier" not in values:
            raise InputError("is called monthly, but has no barrier for it. Give monthly_barrier.")
        if "protected" in self.promises and not values.setdefault("floor", 100.0):
            raise InputError("says that the principal is protected, but floor or max_loss does not.")
        if "unprotected" in self.promises and values.get("floor", 0) >= 100:
            self.doubts.append("it is called 원금비보장, but has a floor of 100 or more, which is used.")
        if "knock_in" in self.promises and values.get("barrier") is None:
            raise InputError("the knock-in has no level. Write it like /50KI, or /NoKI.")

    def _settle_barrier(self) -> None:
        """Assume no knock-in where a description or a protected note mentions none.

        Some brokers mention a knock-in only where there is one. Bare strikes have more likely lost it.
        """
        if "barrier" in self.values:
            return
        protected = self.values.get("floor", 0) >= 100
        if not (protected or self.described) or self.values["lizards"][-1] is not None:
            raise InputError("says nothing of a knock-in. End it like /50KI, or /NoKI.")
        self.values["barrier"] = None
        if not protected:
            self.doubts.append(
                "no knock-in barrier is stated, so none is assumed. Add /NoKI, or one like /50KI."
            )

    def _doubt_defaults(self) -> None:
        """Note where the default period, or the absence of a floor, may not be what was meant."""
        values, count = self.values, len(self.values["strikes"])
        if not values.keys() & {"period", "tenor", "months", "dates", "last_day"} and self._years() != 3:
            self.doubts.append(
                f"no period is given, so its {count} strikes are taken as every {Period()}, which makes it "
                f"{12 * self._years():g} months long. Give period."
            )
        level_and_monthly = count > 1 and len(set(values["strikes"])) == 1 and "monthly_barrier" in values
        unsaid = values["barrier"] is None and "floor" not in values and "unprotected" not in self.promises
        if unsaid and ("hi_five" in self.promises or level_and_monthly):
            self.doubts.append(
                "no floor is given, so the principal is at risk, though 하이파이브 notes of this shape are "
                "usually protected. Give floor: 100 if it is, or 0."
            )
