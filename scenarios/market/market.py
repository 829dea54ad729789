"""The market on one date: spots, vols, rates, dividends, calendars and correlations."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from scenarios.market.curves import Curve, CurveInput
from scenarios.market.dividends import fractions
from scenarios.market.underlyings import MAX_RATE, check_curve, check_decimal, currency_code
from scenarios.market.underlyings import MAX_VOL as MAX_VOL
from scenarios.market.underlyings import MIN_VOL as MIN_VOL
from scenarios.market.underlyings import Quanto as Quanto
from scenarios.market.underlyings import Underlying as Underlying
from scenarios.support.arrays import Floats, Ints
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, located, suggestion

DAYS_IN_YEAR = {"ACT/365": 365, "ACT/360": 360}
STICKY_RULES = ("local", "strike", "moneyness")
# How far below zero rounding may put an eigenvalue of a singular correlation matrix.
EIGENVALUE_SLACK = 1e-9


@dataclass(frozen=True)
class Market:
    """Everything that a price depends on, apart from the note. Rates are continuous decimals.

    `rate` may be given as a number or as quotes by tenor, and `date` as a timestamp or ISO text.
    `correlations` is keyed by pairs of names, in either order. `source` names the file in errors.
    `sticky` says which vols stay put when a spot moves: `local` (the default), `strike` or `moneyness`.
    `currency` is the currency of totals and of `rate`. For each other currency, `fx` has the price of one
    unit, and `rates` its interest rate.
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
    sticky: str | None = None
    currency: str | None = None
    fx: Mapping[str, float] = field(default_factory=dict)
    rates: Mapping[str, Curve] = field(default_factory=dict)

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
            sticky: str | None = ...,
            currency: str | None = ...,
            fx: Mapping[str, float] = ...,
            rates: Mapping[str, CurveInput] = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        with located(self.source):
            object.__setattr__(self, "date", as_date("date", self.date))
            for name, underlying in self.underlyings.items():
                if not isinstance(underlying, Underlying):
                    raise InputError(f"underlyings: give '{name}' as Underlying(spot, vol).")
            object.__setattr__(self, "rate", Curve.of(self.rate))
            check_curve("rate", self.rate, -MAX_RATE, MAX_RATE)
            check_decimal("funding_spread", self.funding_spread, -MAX_RATE / 2, MAX_RATE / 2)
            if self.day_count not in DAYS_IN_YEAR:
                raise InputError(f"day_count '{self.day_count}' is not known. Use ACT/365 or ACT/360.")
            if self.hurst_step_days is not None and not 0 < self.hurst_step_days <= 366:
                raise InputError("hurst_step_days must be above 0 and at most 366.")
            if self.sticky not in (None, *STICKY_RULES):
                raise InputError(f"sticky '{self.sticky}' is not known. Use local, strike or moneyness.")
            self._recount_surfaces()
            self._check_currencies()
            for name, underlying in self.underlyings.items():
                if underlying.dividends:
                    with located(f"underlyings.{name}"):
                        self.dividend_fractions(name)
            object.__setattr__(self, "correlations", self._sorted_pairs())
            names = list(self.underlyings)
            if len(self.correlations) == math.comb(len(names), 2):
                self.correlation_matrix(names)

    def _recount_surfaces(self) -> None:
        """Put the expiries of any surface that was made without this market in the day count's years."""
        for name, underlying in self.underlyings.items():
            surface = underlying.surface and underlying.surface.counted_in(self.days_in_year)
            if surface is not underlying.surface:
                recounted = replace(underlying, surface=surface)
                object.__setattr__(self, "underlyings", {**self.underlyings, name: recounted})

    def _check_currencies(self) -> None:
        if self.currency is None:
            if self.fx or self.rates or any(u.currency or u.quanto_in for u in self.underlyings.values()):
                raise InputError('it names currencies, but not its own. Add currency = "KRW" at the top.')
            return
        home = currency_code("currency", self.currency)
        fx = {currency_code("fx", code): float(price) for code, price in self.fx.items()}
        rates = {currency_code("rates", code): Curve.of(rate) for code, rate in self.rates.items()}
        if len(fx) < len(self.fx) or len(rates) < len(self.rates):
            raise InputError("[fx] or [rates] has a currency twice, in capitals and not. Keep one.")
        if fx.pop(home, 1.0) != 1.0 or rates.pop(home, self.rate) != self.rate:
            raise InputError(f"{home} is the market's own currency. Take it out of [fx] and [rates].")
        for code, price in fx.items():
            if not 0 < price < math.inf:
                raise InputError(f"fx.{code} = {price:g} is not a price. Give the {home} for one {code}.")
        for code, rate in rates.items():
            check_curve(f"rates.{code}", rate, -MAX_RATE, MAX_RATE)
        for name, value in {"currency": home, "fx": fx, "rates": rates}.items():
            object.__setattr__(self, name, value)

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
            check_decimal(entry, value, -1, 1)
            if pairs.setdefault((min(first, second), max(first, second)), value) != value:
                raise InputError(f"{entry} is given in both orders, with different values. Keep one.")
        return pairs

    @property
    def days_in_year(self) -> int:
        """365 or 360, by the day count."""
        return DAYS_IN_YEAR[self.day_count]

    @property
    def sticky_rule(self) -> str:
        """The rule in force: `sticky`, or else `local`."""
        return self.sticky or "local"

    @property
    def has_smile(self) -> bool:
        """Whether any underlying has a smile."""
        return any(underlying.has_smile for underlying in self.underlyings.values())

    def rate_of(self, currency: str | None) -> Curve | None:
        """A currency's interest rate, if the market has it: `rate`, one of `rates`, or a `quanto.rate`."""
        return self._rate_and_key(currency)[0]

    def rate_key(self, currency: str) -> str:
        """The market file's key that holds a currency's interest rate, for messages."""
        return self._rate_and_key(currency)[1]

    def _rate_and_key(self, currency: str | None) -> tuple[Curve | None, str]:
        if currency is None or currency == self.currency:
            return self.rate, "rate"
        if currency in self.rates:
            return self.rates[currency], "[rates]"
        for name, underlying in self.underlyings.items():
            if underlying.quanto and underlying.currency == currency:
                return underlying.quanto.rate, f"underlyings.{name}"
        return None, ""

    def growth_rate(self, name: str) -> Curve:
        """The rate of an underlying's currency; `rate` if the market has no other for it."""
        underlying = self.underlying(name)
        return (
            underlying.quanto.rate
            if underlying.quanto and not underlying.currency
            else self.rate_of(underlying.currency) or self.rate
        )

    def carry(self, name: str, years: Floats) -> Floats:
        """The integral of rate less dividend yield. A quanto's rate is the foreign one."""
        underlying, basis = self.underlying(name), self.days_in_year
        rate = self.growth_rate(name)
        return rate.accumulated(years, basis) - Curve.of(underlying.dividend).accumulated(years, basis)

    def dividend_fractions(self, name: str) -> tuple[Ints, Floats]:
        """The days from the market date to each later ex-date, and the fraction of the price that goes."""
        underlying = self.underlying(name)
        coming = tuple((date, amount) for date, amount in underlying.dividends if date > self.date and amount)
        days = np.array([(date - self.date).days for date, _ in coming], int)
        return days, fractions(
            coming, underlying.marked_spot * np.exp(self.carry(name, days / self.days_in_year))
        )

    def drops(self, name: str, years: Floats) -> Floats:
        """The log of the share of the price that dated dividends leave. They drop by an ex-date's close."""
        if not self.underlying(name).dividends:
            return np.zeros_like(years)
        days, taken = self.dividend_fractions(name)
        totals = np.concatenate([[0.0], np.cumsum(np.log1p(-taken))])
        return totals[np.searchsorted(days, years * self.days_in_year + 1e-6, "right")]

    def log_forward(self, name: str, years: Floats) -> Floats:
        """ln(forward / spot). A quanto's forward is the foreign one."""
        return self.carry(name, years) + self.drops(name, years)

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
    """For a message: the correlations of a smallest set of underlyings whose matrix is impossible."""
    kept = list(range(len(names)))
    for candidate in range(len(names)):
        rest = [i for i in kept if i != candidate]
        if not is_semi_definite(matrix[np.ix_(rest, rest)]):
            kept = rest
    return ", ".join(f'"{names[i]}/{names[j]}" = {matrix[i, j]:g}' for i, j in combinations(kept, 2))
