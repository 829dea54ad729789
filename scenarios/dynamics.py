"""The risk-neutral law of some underlyings, day by day: all that an engine needs of a market."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.market import Market, is_semi_definite


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Totals from `start` to each calendar day after it; row 0 is zero, and time within a day is linear.

    Between days a and b the log levels move by a Gaussian with mean `drift[b] - drift[a]` and covariance
    `covariance[b] - covariance[a]`, and cash is discounted by `exp(discount[a] - discount[b])`.
    """

    start: dt.date
    drift: Floats  # (day, underlying)
    covariance: Floats  # (day, underlying, underlying)
    discount: Floats  # (day,), the funding spread included

    def day(self, date: dt.date) -> int:
        """The row of a date."""
        return (date - self.start).days

    def discount_factor(self, date: dt.date, paid: dt.date) -> float:
        """What 1 paid on `paid` is worth on `date`."""
        return float(np.exp(self.discount[self.day(date)] - self.discount[self.day(paid)]))


def dynamics_of(market: Market, names: Sequence[str], until: dt.date) -> Dynamics:
    """The dynamics of `names` from the market date to the day after `until`."""
    basis = market.days_in_year
    years = np.arange(max((until - market.date).days, 0) + 2) / basis
    underlyings = [market.underlying(name) for name in names]
    variance = np.stack([u.vol.accumulated(years, basis, power=2) for u in underlyings], axis=1)
    forward_vol = np.sqrt(np.maximum(np.diff(variance, axis=0), 0.0) * basis)

    correlation = market.correlation_matrix(names)
    clock = _variance_clock(market, names, correlation, years)
    daily = correlation * forward_vol[:, :, None] * forward_vol[:, None, :] * clock
    covariance = np.concatenate([np.zeros_like(daily[:1]), np.cumsum(daily, axis=0)])

    rate = market.rate.accumulated(years, basis)
    drift = -0.5 * np.diagonal(covariance, axis1=1, axis2=2)
    for i, underlying in enumerate(underlyings):
        drift[:, i] -= underlying.dividend * years
        if quanto := underlying.quanto:
            drift[:, i] += quanto.rate.accumulated(years, basis)
            drift[1:, i] -= quanto.fx_correlation * quanto.fx_vol * np.cumsum(np.sqrt(daily[:, i, i] / basis))
        else:
            drift[:, i] += rate
    return Dynamics(market.date, drift, covariance, rate + market.funding_spread * years)


def _variance_clock(market: Market, names: Sequence[str], correlation: Floats, years: Floats) -> Floats:
    """What multiplies ρ·σi·σj on each day: the day's length, unless the model is fractional (Wu 2023)."""
    hurst = np.array([market.underlyings[name].hurst for name in names])
    if np.all(hurst == 0.5):
        return np.diff(years)[:, None, None]
    exponent = hurst[:, None] + hurst[None, :]
    # Both forms scale this matrix by Δt^(H-1/2) on either side, which keeps its definiteness.
    if not is_semi_definite(correlation * exponent):
        listed = ", ".join(f"{name} {value:g}" for name, value in zip(names, hurst, strict=True))
        raise InputError(
            f"{market.source or 'the market'}: the hurst exponents ({listed}) and the correlations make the "
            "covariance indefinite. Bring the exponents closer together, or lower the correlations."
        )
    if market.hurst_step_days is None:
        return np.diff(years[:, None, None] ** exponent, axis=0)
    step = market.hurst_step_days / market.days_in_year
    return exponent * step ** (exponent - 1) * np.diff(years)[:, None, None]
