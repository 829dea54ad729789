"""The market on one date: spots, vols, rates, dividends, calendars and correlations."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import combinations, pairwise
from typing import TYPE_CHECKING

import numpy as np

from scenarios.arrays import Floats
from scenarios.calendars import Calendar
from scenarios.curves import Curve, CurveInput, tenor_years
from scenarios.dates import as_date
from scenarios.errors import InputError, located, suggestion

DAYS_IN_YEAR = {"ACT/365": 365, "ACT/360": 360}
MIN_VOL, MAX_VOL = 0.005, 2.0
MAX_RATE = 0.5
# How far below zero rounding may put an eigenvalue of a singular correlation matrix.
EIGENVALUE_SLACK = 1e-9


def _check_decimal(name: str, value: float, low: float, high: float) -> None:
    if low <= value <= high:
        return
    in_percent = abs(value) > high and low <= value / 100 <= high
    remedy = f"If that means {value:g}%, write {value / 100:g}" if in_percent else "Give a decimal"
    raise InputError(f"{name} = {value:g} is out of range. {remedy}; the range is {low:g} to {high:g}.")


def _check_curve(name: str, curve: Curve, low: float, high: float) -> None:
    for tenor, quote in zip(curve.tenors, curve.quotes, strict=True):
        _check_decimal(name if curve.is_flat else f"{name}.{tenor}", quote, low, high)


@dataclass(frozen=True)
class Quanto:
    """The foreign rate, and the exchange rate's vol and its correlation with the underlying.

    The exchange rate is note currency per foreign unit.
    """

    rate: Curve
    fx_vol: float
    fx_correlation: float

    if TYPE_CHECKING:  # what may be given is wider than what is kept

        def __init__(self, rate: CurveInput, fx_vol: float, fx_correlation: float) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", Curve.of(self.rate))
        _check_curve("quanto.rate", self.rate, -MAX_RATE, MAX_RATE)
        _check_decimal("quanto.fx_vol", self.fx_vol, 0, 1)
        _check_decimal("quanto.fx_correlation", self.fx_correlation, -1, 1)


@dataclass(frozen=True)
class Underlying:
    """One index or share. `vol` is implied, `dividend` a continuous yield; both are decimals.

    `vol` may be given as a number or as quotes by tenor, and `calendar` as its name.
    """

    spot: float
    vol: Curve
    _: KW_ONLY
    dividend: float = 0.0
    calendar: Calendar = field(default_factory=Calendar)
    quanto: Quanto | None = None
    hurst: float = 0.5

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: float,
            vol: CurveInput,
            *,
            dividend: float = ...,
            calendar: Calendar | str = ...,
            quanto: Quanto | None = ...,
            hurst: float = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "vol", Curve.of(self.vol))
        if isinstance(self.calendar, str):
            object.__setattr__(self, "calendar", Calendar(self.calendar))
        if not isinstance(self.quanto, Quanto | None):
            raise InputError("quanto: give Quanto(rate, fx_vol, fx_correlation), or None.")
        if not 0 < self.spot < math.inf:
            raise InputError(f"spot = {self.spot:g} is not a price. Give the close, above zero.")
        _check_curve("vol", self.vol, MIN_VOL, MAX_VOL)
        _check_decimal("dividend", self.dividend, -MAX_RATE, MAX_RATE)
        _check_decimal("hurst", self.hurst, 0.05, 0.95)
        for (earlier, before), (later, after) in pairwise(zip(self.vol.tenors, self.vol.quotes, strict=True)):
            least = before * math.sqrt(tenor_years(earlier) / tenor_years(later))
            if after < least:
                raise InputError(
                    f"vol.{later} = {after:g} makes total variance fall after vol.{earlier} = {before:g}. "
                    f"It must be at least {least:.4f}."
                )


@dataclass(frozen=True)
class Market:
    """Everything that a price depends on, apart from the note. Rates are continuous decimals.

    `rate` may be given as a number or as quotes by tenor, and `date` as a timestamp or ISO text.
    `correlations` is keyed by pairs of names, in either order. `source` names the file in errors.
    """

    date: dt.date
    rate: Curve
    underlyings: Mapping[str, Underlying]
    _: KW_ONLY
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    day_count: str = "ACT/365"
    funding_spread: float = 0.0
    hurst_step_days: float | None = None
    source: str = field(default="", compare=False)

    if TYPE_CHECKING:

        def __init__(
            self,
            date: dt.date | str,
            rate: CurveInput,
            underlyings: Mapping[str, Underlying],
            *,
            correlations: Mapping[tuple[str, str], float] = ...,
            day_count: str = ...,
            funding_spread: float = ...,
            hurst_step_days: float | None = ...,
            source: str = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        with located(self.source):
            object.__setattr__(self, "date", as_date("date", self.date))
            for name, underlying in self.underlyings.items():
                if not isinstance(underlying, Underlying):
                    raise InputError(f"underlyings: give '{name}' as Underlying(spot, vol).")
            object.__setattr__(self, "rate", Curve.of(self.rate))
            _check_curve("rate", self.rate, -MAX_RATE, MAX_RATE)
            _check_decimal("funding_spread", self.funding_spread, -MAX_RATE / 2, MAX_RATE / 2)
            if self.day_count not in DAYS_IN_YEAR:
                raise InputError(f"day_count '{self.day_count}' is not known. Use ACT/365 or ACT/360.")
            if self.hurst_step_days is not None and not 0 < self.hurst_step_days <= 366:
                raise InputError("hurst_step_days must be above 0 and at most 366.")
            object.__setattr__(self, "correlations", self._sorted_pairs())
            names = list(self.underlyings)
            if len(self.correlations) == math.comb(len(names), 2):
                self.correlation_matrix(names)

    def _sorted_pairs(self) -> dict[tuple[str, str], float]:
        pairs: dict[tuple[str, str], float] = {}
        for key, value in self.correlations.items():
            if isinstance(key, str) or len(key) != 2:
                raise InputError(f"correlations: {key!r} is not a pair of names. Write it like ('A', 'B').")
            first, second = key
            entry = f'correlations."{first}/{second}"'
            for name in (first, second):
                if name not in self.underlyings:
                    hint = suggestion(name, self.underlyings)
                    raise InputError(f"{entry}: '{name}' is not under [underlyings]. {hint}")
            if first == second:
                raise InputError(f"{entry} names one underlying twice. Remove it.")
            _check_decimal(entry, value, -1, 1)
            if pairs.setdefault((min(first, second), max(first, second)), value) != value:
                raise InputError(f"{entry} is given in both orders, with different values. Keep one.")
        return pairs

    @property
    def days_in_year(self) -> int:
        """365 or 360, by the day count."""
        return DAYS_IN_YEAR[self.day_count]

    def underlying(self, name: str) -> Underlying:
        """The named underlying, or an error that offers the likely name."""
        if name not in self.underlyings:
            raise InputError(
                f"{self.source or 'the market'} has no [underlyings.{name}]. Add it, or mend the name. "
                + suggestion(name, self.underlyings)
            )
        return self.underlyings[name]

    def correlation_matrix(self, names: Sequence[str]) -> Floats:
        """The correlations among `names`. A missing pair or an impossible matrix is an error."""
        where = self.source or "the market"
        matrix = np.eye(len(names))
        for (i, first), (j, second) in combinations(enumerate(names), 2):
            pair = (min(first, second), max(first, second))
            if pair not in self.correlations:
                raise InputError(f'{where} has no correlation "{first}/{second}". Add it to [correlations].')
            matrix[i, j] = matrix[j, i] = self.correlations[pair]
        if not is_semi_definite(matrix):
            raise InputError(
                f"{where}: [correlations] {_conflicting_pairs(names, matrix)} cannot all hold: the matrix is "
                "not positive semi-definite. Check their signs, or estimate them over the same days."
            )
        return matrix


def is_semi_definite(matrix: Floats) -> bool:
    """Whether a symmetric matrix is a possible correlation matrix, rounding apart."""
    return len(matrix) < 2 or bool(np.linalg.eigvalsh(matrix)[0] >= -EIGENVALUE_SLACK)


def _conflicting_pairs(names: Sequence[str], matrix: Floats) -> str:
    """The entries among a set of underlyings that is impossible, and possible without any one of them."""
    kept = list(range(len(names)))
    for candidate in range(len(names)):
        rest = [i for i in kept if i != candidate]
        if not is_semi_definite(matrix[np.ix_(rest, rest)]):
            kept = rest
    return ", ".join(f'"{names[i]}/{names[j]}" = {matrix[i, j]:g}' for i, j in combinations(kept, 2))
