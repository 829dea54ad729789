"""A note's terms, as a book gives them. Levels are percentages of the initial fixings."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from numbers import Real
from typing import Literal

from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, located

MAX_UNDERLYINGS = 10
MAX_OBSERVATIONS = 60
MAX_YEARS = 10
MAX_AVERAGE = 30
LOWEST_LEVEL = 5.0  # of a strike, a lizard level or a barrier


class Unquoted(float):
    """The coupon of a note that has none yet, because it is to be solved for. It counts as zero."""


@dataclass(frozen=True)
class Period:
    """The time between observations: `count` months (`m`) or days (`d`)."""

    count: int = 6
    unit: Literal["m", "d"] = "m"

    def __post_init__(self) -> None:
        if self.count < 1 or self.unit not in ("m", "d"):
            raise InputError(f"period: '{self}' is not a period. Write one like 6m or 180d.")

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"

    @property
    def years(self) -> float:
        """The fraction of a year's coupon that one period earns."""
        return self.count / (12 if self.unit == "m" else 360)

    @property
    def month(self) -> int:
        """One month, in this period's unit."""
        return 1 if self.unit == "m" else 30


def _period_of(text: str) -> Period:
    if not (match := re.fullmatch(r"(\d+)([md])", text)):
        raise InputError(f"period: '{text}' is not a period. Write one like 6m or 180d.")
    return Period(int(match[1]), "m" if match[2] == "m" else "d")


@dataclass(frozen=True)
class Note:
    """A worst-of step-down note. The fields are the book's columns, with its structure taken apart.

    `strikes` has a level for each observation, and `lizards` is empty or has a level or None for each.
    `barrier` is None without knock-in. Coupons are percent a year. `notional` is positive if issued,
    and is in `currency`, which by default is the market's.
    `months` are the observations' months from the strike date, in place of `period`. `tags` are the book's
    other columns. `source` names the file and row in errors. Tuples may be given as lists, dates as
    timestamps or ISO text, and `period` as text like `3m`. For structure text, give a book as a DataFrame.
    """

    id: str
    underlyings: tuple[str, ...]
    strike_date: dt.date
    strikes: tuple[float, ...]
    barrier: float | None
    coupon: float
    notional: float
    _: KW_ONLY
    period: Period = field(default_factory=Period)
    lizards: tuple[float | None, ...] = ()
    dates: tuple[dt.date, ...] | None = None
    initial: tuple[float, ...] | None = None
    knocked_in: Literal["yes", "no", "unknown"] | None = None
    lowest: float | None = None
    dummy: float | None = None
    lizard_coupon: float | None = None
    monthly_barrier: float | None = None
    loss_share: float = 100.0
    floor: float = 0.0
    watch: Literal["close", "continuous"] = "close"
    settlement_days: int = 0
    months: tuple[int, ...] | None = None
    roll: Literal["following", "preceding"] = "following"
    lead_days: int = 0
    coupon_dates: tuple[dt.date, ...] | None = None
    average: int = 1
    currency: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict, hash=False)
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        with located(self.place):
            self._normalise()
            self._check_underlyings()
            self._check_structure()
            self._check_amounts()
            self._check_months()
            self._check_dates()

    @property
    def place(self) -> str:
        """The note's file, row and id, as an error names them."""
        return f"{self.source + ', ' if self.source else ''}note '{self.id}'"

    @property
    def structure(self) -> str:
        """The strikes, lizard levels and barrier as a book writes them."""
        lizards = self.lizards or (None,) * len(self.strikes)
        steps = (
            f"{strike:g}" + (f"(L{lizard:g})" if lizard else "")
            for strike, lizard in zip(self.strikes, lizards, strict=True)
        )
        return "-".join(steps) + ("/NoKI" if self.barrier is None else f"/{self.barrier:g}KI")

    @property
    def offsets(self) -> tuple[int, ...]:
        """Each observation's distance from the strike date, in the period's unit. Coupons accrue by it."""
        return self.months or tuple(self.period.count * k for k in range(1, len(self.strikes) + 1))

    def _normalise(self) -> None:
        if not isinstance(self.id, str):
            raise InputError("id: is not text. Put it in quotes.")
        for name in ("underlyings", "strikes", "lizards", "dates", "initial", "months", "coupon_dates"):
            value = getattr(self, name)
            if isinstance(value, str | int | float):
                raise InputError(f"{name}: {value!r} is not a list. Give one, or a book as a DataFrame.")
            if value is not None:
                object.__setattr__(self, name, tuple(value))
        if all(level is None for level in self.lizards):
            object.__setattr__(self, "lizards", ())
        object.__setattr__(self, "strike_date", as_date("strike_date", self.strike_date))
        for name in ("dates", "coupon_dates"):
            if dates := getattr(self, name):
                object.__setattr__(self, name, tuple(as_date(name, date) for date in dates))
        for name in ("lead_days", "average"):
            object.__setattr__(self, name, _whole(name, getattr(self, name)))
        if self.months:
            object.__setattr__(self, "months", tuple(_whole("months", month) for month in self.months))
        if self.currency is not None:
            object.__setattr__(self, "currency", str(self.currency).strip().upper() or None)
        if not isinstance(self.tags, Mapping):
            raise InputError("tags: is not a mapping. Give one like {'trader': 'Kim'}.")
        object.__setattr__(self, "tags", {str(name): str(text) for name, text in self.tags.items()})
        if not isinstance(self.period, Period):
            object.__setattr__(self, "period", _period_of(str(self.period)))

    def _check_underlyings(self) -> None:
        count = len(self.underlyings)
        if not self.id.strip():
            raise InputError("id: is empty. Give each note a name.")
        if not 1 <= count <= MAX_UNDERLYINGS:
            raise InputError(f"underlyings: there are {count}. Give 1 to {MAX_UNDERLYINGS}.")
        if len(set(self.underlyings)) < count:
            raise InputError("underlyings: one is named twice. Name each once.")
        if self.initial is not None:
            if len(self.initial) != count:
                raise InputError(f"initial: has {len(self.initial)} fixings. Give {count}, with / between.")
            if not all(0 < fixing < math.inf for fixing in self.initial):
                raise InputError("initial: each fixing must be a price above zero.")

    def _check_structure(self) -> None:
        if not 1 <= len(self.strikes) <= MAX_OBSERVATIONS:
            raise InputError(f"structure: has {len(self.strikes)} strikes. Give 1 to {MAX_OBSERVATIONS}.")
        for strike in self.strikes:
            _check_range("structure: strike", strike, LOWEST_LEVEL, 300)
        if self.barrier is not None:
            _check_range("structure: barrier", self.barrier, LOWEST_LEVEL, min(self.strikes[-1], 100))
        if self.lizards and len(self.lizards) != len(self.strikes):
            raise InputError("structure: give a lizard level, or None, for each strike.")
        for strike, lizard in zip(self.strikes, self.lizards, strict=False):
            _check_range("structure: lizard level", lizard, LOWEST_LEVEL, min(strike, 100))
        _check_range("monthly_barrier", self.monthly_barrier, 0, 300)
        _check_range("lowest", self.lowest, 0, 300)
        if self.knocked_in not in (None, "yes", "no", "unknown"):
            raise InputError(f"knocked_in: '{self.knocked_in}' is not yes, no or unknown.")
        if self.knocked_in == "yes" and self.barrier is None:
            raise InputError("knocked_in: is yes, but the structure has no barrier. Mend one of them.")
        if self.watch not in ("close", "continuous"):
            raise InputError(f"watch: '{self.watch}' is not close or continuous.")

    def _check_amounts(self) -> None:
        if not math.isfinite(self.notional):
            raise InputError("notional: is not a number. Give the face amount.")
        _check_range("coupon", self.coupon, 0, 200)
        _check_range("lizard_coupon", self.lizard_coupon, 0, 200)
        _check_range("dummy", self.dummy, 0, 1000)
        _check_range("loss_share", self.loss_share, 0, 100)
        _check_range("floor", self.floor, 0, 200)
        if self.monthly_barrier is not None and (self.dummy or self.lizard_coupon):
            raise InputError(
                "a monthly note redeems at 100. Clear dummy and lizard_coupon, or monthly_barrier."
            )

    def _check_months(self) -> None:
        if self.months is None:
            return
        if len(self.months) != len(self.strikes):
            raise InputError(
                f"months: has {len(self.months)}. Give one for each of {len(self.strikes)} strikes."
            )
        if any(later <= earlier for earlier, later in pairwise((0, *self.months))):
            raise InputError("months: do not rise. Count each from the strike date, like 3/4/5/12.")
        if self.period.unit != "m":
            raise InputError(f"months: are given, and so is a period of {self.period}. Keep one.")

    def _check_dates(self) -> None:
        _check_range("lead_days", self.lead_days, 0, 10)
        _check_range("average", self.average, 1, MAX_AVERAGE)
        if self.roll not in ("following", "preceding"):
            raise InputError(f"roll: '{self.roll}' is not following or preceding.")
        _check_range("settlement_days", self.settlement_days, 0, 30)
        if not 1950 <= self.strike_date.year <= 2150:
            raise InputError(f"strike_date: {self.strike_date} is not between 1950 and 2150. Check the year.")
        last = self.dates[-1] if self.dates else self.strike_date
        months = self.offsets[-1] / self.period.month
        if max(months / 12, (last - self.strike_date).days / 372) > MAX_YEARS + 0.2:
            raise InputError(f"period, dates: the note would run for over {MAX_YEARS} years, the limit.")
        if self.monthly_barrier is not None and self.period.count % self.period.month:
            raise InputError(
                f"period: a monthly note needs whole months, or 30 days each, not {self.period}."
            )
        if self.coupon_dates is not None and self.monthly_barrier is None:
            raise InputError("coupon_dates: are for a monthly note. Give monthly_barrier, or clear them.")
        self._check_listed("dates", len(self.strikes), "strikes")
        self._check_listed("coupon_dates", int(months), "months")

    def _check_listed(self, name: str, count: int, things: str) -> None:
        if (dates := getattr(self, name)) is None:
            return
        if len(dates) != count:
            raise InputError(f"{name}: has {len(dates)}. Give one for each of {count} {things}.")
        for earlier, later in pairwise((self.strike_date, *dates)):
            if later <= earlier:
                raise InputError(f"{name}: {later} is not after {earlier}. They rise from the strike date.")


def _whole(name: str, value: object) -> int:
    if not isinstance(value, Real) or not float(value).is_integer():
        raise InputError(f"{name}: {value!r} is not a whole number.")
    return int(float(value))


def _check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} {value:g} is out of range. Give {low:g} to {high:g}.")
