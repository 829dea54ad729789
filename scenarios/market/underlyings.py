"""One index or share: its spot, vols, dividends, calendar, currency, quanto and future."""

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from scenarios.market.calendars import Calendar
from scenarios.market.curves import Curve, CurveInput, tenor_years
from scenarios.market.dividends import ByDate, ByDateInput, dated_amounts, dated_splits
from scenarios.smiles.ssvi import Ssvi
from scenarios.smiles.surface import Surface
from scenarios.support.errors import InputError

MIN_VOL, MAX_VOL = 0.005, 2.0
MAX_RATE = 0.5


def check_decimal(name: str, value: float, low: float, high: float) -> None:
    """Refuse a number outside its range, and point out one that looks like a percentage."""
    if low <= value <= high:
        return
    in_percent = abs(value) > high and low <= value / 100 <= high
    remedy = f"If that means {value:g}%, write {value / 100:g}" if in_percent else "Give a decimal"
    raise InputError(f"{name} = {value:g} is out of range. {remedy}; the range is {low:g} to {high:g}.")


def check_curve(name: str, curve: Curve, low: float, high: float) -> None:
    """Refuse a curve with a quote outside the range."""
    for tenor, quote in zip(curve.tenors, curve.quotes, strict=True):
        check_decimal(name if curve.is_flat else f"{name}.{tenor}", quote, low, high)


def currency_code(name: str, text: str) -> str:
    """A currency's three letters, in capitals."""
    if not isinstance(text, str) or not re.fullmatch("[A-Za-z]{3}", text.strip()):
        raise InputError(f"{name}: {text!r} is not a currency. Give its three letters, like KRW.")
    return text.strip().upper()


@dataclass(frozen=True)
class Future:
    """An underlying's listed future: the currency that a point pays, and initial margin over value."""

    multiplier: float
    margin: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.multiplier < math.inf:
            raise InputError(f"future.multiplier = {self.multiplier:g} is not a size. Give one above zero.")
        if self.margin is not None:
            check_decimal("future.margin", self.margin, 0, 0.9)


@dataclass(frozen=True)
class Quanto:
    """The foreign rate, and the exchange rate's vol and its correlation with the underlying.

    The exchange rate is note currency per foreign unit.
    """

    rate: Curve
    fx_vol: float
    fx_correlation: float

    if TYPE_CHECKING:  # the constructor takes more types than the fields keep

        def __init__(self, rate: CurveInput, fx_vol: float, fx_correlation: float) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", Curve.of(self.rate))
        check_curve("quanto.rate", self.rate, -MAX_RATE, MAX_RATE)
        check_decimal("quanto.fx_vol", self.fx_vol, 0, 1)
        check_decimal("quanto.fx_correlation", self.fx_correlation, -1, 1)


@dataclass(frozen=True)
class Underlying:
    """One index or share. `vol` is implied, `dividend` a continuous yield; both are decimals.

    Either may be a number or quotes by tenor, and `calendar` may be its name. `dividends` are amounts by
    ex-date, on top of the yield. With `ssvi`, `vol` is at the forward. A `surface` takes the place of both.
    `anchor` is the spot at which the smile and the amounts were marked, if it has moved since: local vol and
    the dividends' fractions stay put. `splits` are new shares for one old, by ex-date.

    Its price is in `currency`, by default the market's. `quanto` applies to notes in another currency, and
    `quanto_in` has (fx_vol, fx_correlation) in its place for notes in the currencies that it names.
    """

    spot: float
    vol: Curve | None = None
    _: KW_ONLY
    dividend: float | Curve = 0.0
    calendar: Calendar = field(default_factory=Calendar)
    quanto: Quanto | None = None
    hurst: float = 0.5
    dividends: ByDate = ()
    splits: ByDate = ()
    ssvi: Ssvi | None = None
    surface: Surface | None = None
    anchor: float | None = None
    currency: str | None = None
    future: Future | None = None
    quanto_in: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: float,
            vol: CurveInput | None = ...,
            *,
            dividend: CurveInput = ...,
            calendar: Calendar | str = ...,
            quanto: Quanto | None = ...,
            hurst: float = ...,
            dividends: ByDateInput = ...,
            splits: ByDateInput = ...,
            ssvi: Ssvi | None = ...,
            surface: Surface | None = ...,
            anchor: float | None = ...,
            currency: str | None = ...,
            future: Future | None = ...,
            quanto_in: Mapping[str, tuple[float, float]] = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        if isinstance(self.calendar, str):
            object.__setattr__(self, "calendar", Calendar(self.calendar))
        if not isinstance(self.quanto, Quanto | None):
            raise InputError("quanto: give Quanto(rate, fx_vol, fx_correlation), or None.")
        if not 0 < self.spot < math.inf:
            raise InputError(f"spot = {self.spot:g} is not a price. Give the close, above zero.")
        self._check_vols()
        self._check_currency()
        if isinstance(self.dividend, Mapping):
            object.__setattr__(self, "dividend", Curve.of(self.dividend))
        if isinstance(self.dividend, Curve):
            check_curve("dividend", self.dividend, -MAX_RATE, MAX_RATE)
        else:
            check_decimal("dividend", self.dividend, -MAX_RATE, MAX_RATE)
        object.__setattr__(self, "dividends", dated_amounts(self.dividends))
        object.__setattr__(self, "splits", dated_splits(self.splits))
        check_decimal("hurst", self.hurst, 0.05, 0.95)
        if self.has_smile and self.hurst != 0.5:
            raise InputError(
                f"hurst = {self.hurst:g} cannot go with a smile: local vol is not fractional. Remove one."
            )
        if self.anchor is not None and not 0 < self.anchor < math.inf:
            raise InputError(f"anchor = {self.anchor:g} is not a price. Give one above zero, or none.")

    def _check_currency(self) -> None:
        if self.currency is not None:
            object.__setattr__(self, "currency", currency_code("currency", self.currency))
        if not isinstance(self.future, Future | None):
            raise InputError("future: give Future(multiplier, margin), or None.")
        entries = {currency_code("quanto_in", code): tuple(pair) for code, pair in self.quanto_in.items()}
        for code, (fx_vol, fx_correlation) in entries.items():
            check_decimal(f"quanto_in.{code}.fx_vol", fx_vol, 0, 1)
            check_decimal(f"quanto_in.{code}.fx_correlation", fx_correlation, -1, 1)
        object.__setattr__(self, "quanto_in", entries)

    def _check_vols(self) -> None:
        if not isinstance(self.ssvi, Ssvi | None):
            raise InputError("ssvi: give Ssvi(rho, eta, gamma), or None.")
        if not isinstance(self.surface, Surface | None) or isinstance(self.vol, Surface):
            raise InputError(
                "surface: give surface=Surface(...), or surface=storage.read_surface(path, ...)."
            )
        if self.surface:
            if self.vol is not None or self.ssvi:
                raise InputError("surface takes the place of vol and ssvi. Keep the surface, or those.")
            return
        if self.vol is None:
            raise InputError("vol is missing. Add it, or a surface.")
        object.__setattr__(self, "vol", Curve.of(self.vol))
        check_curve("vol", self.vol, MIN_VOL, MAX_VOL)
        for (earlier, before), (later, after) in pairwise(zip(self.vol.tenors, self.vol.quotes, strict=True)):
            least = before * math.sqrt(tenor_years(earlier) / tenor_years(later))
            if after < least:
                raise InputError(
                    f"vol.{later} = {after:g} makes total variance fall after vol.{earlier} = {before:g}. "
                    f"It must be at least {least:.4f}."
                )

    @property
    def has_smile(self) -> bool:
        """Whether its implied vol varies with the strike, so that it is priced under local vol."""
        return bool(self.ssvi or self.surface)

    @property
    def marked_spot(self) -> float:
        """The spot at which the smile and the dividends were marked."""
        return self.anchor or self.spot
