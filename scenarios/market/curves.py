"""Rates, yields and implied vols by tenor."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

_TENOR = re.compile(r"(\d+(?:\.\d+)?)\s*([dwmy])")
# A tenor is a span of calendar days, which no day count changes: this many to a year, a twelfth to a month.
TENOR_YEAR_DAYS = 365


def tenor_years(tenor: str, days_in_year: int = 365) -> float:
    """A tenor such as `10d`, `2w`, `6m` or `3y` in a day count's years: `1y` is 365/360 under ACT/360."""
    count, unit = _parts(tenor)
    year = TENOR_YEAR_DAYS / days_in_year
    return count * {"d": 1 / days_in_year, "w": 7 / days_in_year, "m": year / 12, "y": year}[unit]


def tenor_in_days(tenor: str, year_days: int) -> str:
    """A tenor in months or years rewritten in days, at `year_days` to a year. Any other stays as it is."""
    count, unit = _parts(tenor)
    if unit not in "my":
        return tenor
    return f"{count * year_days / (12 if unit == 'm' else 1)!r}".removesuffix(".0") + "d"


def _parts(tenor: str) -> tuple[float, str]:
    match = _TENOR.fullmatch(tenor.strip().lower())
    if not match or float(match[1]) == 0:
        raise InputError(f"'{tenor}' is not a tenor. Write one like 10d, 2w, 6m or 3y.")
    return float(match[1]), match[2]


def is_tenor(text: str) -> bool:
    """Whether text has the form of a tenor."""
    return bool(_TENOR.fullmatch(text.strip().lower()))


def merged_tenors(*lists: Iterable[str]) -> tuple[str, ...]:
    """The tenors of several lists, in order and each once."""
    by_years = {round(tenor_years(tenor), 12): tenor for tenors in reversed(lists) for tenor in tenors}
    return tuple(by_years[years] for years in sorted(by_years))


def tenor_text(years: float) -> str:
    """Years as the tenor that a person would say, rounded to a day."""
    for month in (tenor_years("1m", 365), tenor_years("1m", 360)):  # whole months show which count it is
        if (months := round(years / month)) and abs(years / month - months) <= 1e-6:
            return f"{months}m" if months % 12 else f"{months // 12}y"
    return f"{max(round(365 * years), 1)}d" if years < 1 else f"{round(years, 3):g}y"


@dataclass(frozen=True)
class Curve:
    """Zero rates or implied vols by tenor, such as `Curve.of({"6m": 0.029, "3y": 0.032})`.

    Forward rates and forward variances are constant between tenors. The first quote holds before the first
    tenor. A curve of one quote is flat for ever; a longer one keeps its last quote after its last tenor.
    """

    tenors: tuple[str, ...]
    quotes: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.tenors or len(self.tenors) != len(self.quotes):
            raise InputError('a curve needs one quote for each tenor, like { "1y" = 0.03 }.')
        if not all(math.isfinite(quote) for quote in self.quotes):
            raise InputError("a quote is not a finite number.")
        for earlier, later in pairwise(self.tenors):
            if tenor_years(earlier) >= tenor_years(later):
                raise InputError(f"tenor '{later}' is not after '{earlier}'. Give each tenor once.")

    @classmethod
    def of(cls, quotes: "CurveInput") -> "Curve":
        """A flat curve from a number, or a curve from quotes by tenor in any order."""
        if isinstance(quotes, Curve):
            return quotes
        if isinstance(quotes, list | tuple | str):
            raise InputError(f'{quotes!r} is not a curve. Give a number, or quotes like {{"1y": 0.03}}.')
        if not isinstance(quotes, Mapping):
            return cls(("1y",), (float(quotes),))
        tenors = tuple(sorted(quotes, key=tenor_years))
        return cls(tenors, tuple(float(quotes[tenor]) for tenor in tenors))

    @property
    def is_flat(self) -> bool:
        """Whether it is one number for every tenor."""
        return len(self.quotes) == 1

    def shifted(self, amount: float) -> "Curve":
        """The curve with `amount` added to every quote."""
        return Curve(self.tenors, tuple(quote + amount for quote in self.quotes))

    def scaled(self, factor: float) -> "Curve":
        """The curve with every quote multiplied by `factor`."""
        return Curve(self.tenors, tuple(quote * factor for quote in self.quotes))

    def plus(self, other: "Curve", days_in_year: int) -> "Curve":
        """The sum of two curves of rates, at all times."""
        tenors = merged_tenors(self.tenors, other.tenors)
        years = np.array([tenor_years(tenor, days_in_year) for tenor in tenors])
        totals = self.accumulated(years, days_in_year) + other.accumulated(years, days_in_year)
        return Curve(tenors, tuple((totals / years).tolist()))

    def years(self, days_in_year: int) -> Floats:
        """The tenors in years."""
        return np.array([tenor_years(tenor, days_in_year) for tenor in self.tenors])

    def forward(self, years: Floats, days_in_year: int, power: int = 1) -> Floats:
        """The slope of `accumulated`: the forward rate for power 1, the forward variance for power 2."""
        pillars, quotes = self.years(days_in_year), np.array(self.quotes) ** power
        slopes = np.diff(quotes * pillars, prepend=0.0) / np.diff(pillars, prepend=0.0)
        return np.append(slopes, quotes[-1])[np.searchsorted(pillars, years, "right")]

    def accumulated(self, years: Floats, days_in_year: int, power: int = 1) -> Floats:
        """quote^power × time: the integrated rate for power 1, the total variance for power 2."""
        if self.is_flat:
            return self.quotes[0] ** power * years
        pillars = np.array([0.0, *self.years(days_in_year)])
        totals = np.array([0.0, *self.quotes]) ** power * pillars
        beyond = self.quotes[-1] ** power * np.maximum(years - pillars[-1], 0.0)
        return np.interp(years, pillars, totals) + beyond


CurveInput = float | Mapping[str, float] | Curve
