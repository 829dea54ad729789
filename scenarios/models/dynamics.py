"""The risk-neutral law of some underlyings, day by day: all that an engine needs of a market.

Rates, dividends and vols are held as running totals. Row d is the total from the market date to d calendar
days after it, so what happens between two days is the difference of two rows. A *level* is 100 × price /
initial fixing, and a *drop* is the log of the share of the price that a dated dividend leaves.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scenarios.market.curves import Curve
from scenarios.market.market import Market, Underlying, is_semi_definite
from scenarios.smiles.local import LocalVol, Smile
from scenarios.smiles.marked import smile_of
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Carry:
    """The part of a `Dynamics` that needs no vols: discounting, forwards, dividends and correlations."""

    start: dt.date  # the market date, which is row 0
    days_in_year: int
    discount: Floats  # (day,): minus the log of the discount factor, the funding spread included
    log_forward: Floats  # (day, underlying): ln(forward / spot), the foreign forward for a quanto
    drops: Floats  # (day, underlying): dated dividends' part of `log_forward`, `centres` and `drift`, ≤ 0
    centres: Floats  # (day, underlying): the log level of the forward on which a smile is centred
    quanto: Floats  # (underlying,): -fx_correlation × fx_vol, or zero; times the vol, it is a drift a year
    correlation: Floats  # (underlying, underlying)

    def day(self, date: dt.date) -> int:
        """The row of a date: the calendar days since `start`."""
        return (date - self.start).days

    def discount_factor(self, date: dt.date, paid: dt.date) -> float:
        """The value on `date` of 1 paid on the day `paid`."""
        return float(np.exp(self.discount[self.day(date)] - self.discount[self.day(paid)]))

    def centres_at(self, days: Floats) -> Floats:
        """The centres at fractional days. A dividend is still in the price until its ex-date's close."""
        return between_days(self.centres - self.drops, days) + self.drops[days.astype(int)]


@dataclass(frozen=True, eq=False)
class Dynamics(Carry):
    """The law of the log levels, as running totals by day. Within a day the totals grow linearly.

    Between days a and b the log levels move by a Gaussian with mean `drift[b] - drift[a]` and covariance
    `covariance[b] - covariance[a]`, and cash is discounted by `exp(discount[a] - discount[b])`.

    Under a smile that Gaussian has the implied vols at the forward, and is only a guide. The law is then

        d ln S = d log_forward + (quanto·σ − σ²/2) dt + σ dW,

    with t in years, σ from `local_vols`, and `correlation` between the W. An underlying whose local vol is
    None keeps its `drift` and its `variance`.
    """

    drift: Floats  # (day, underlying): the mean log move, with the quanto drift and less half the variance
    covariance: Floats  # (day, underlying, underlying)
    local_vols: tuple[LocalVol | None, ...]  # by underlying; None where it has no smile

    @property
    def variance(self) -> Floats:
        """The diagonal of `covariance`, by (day, underlying)."""
        return self.covariance.diagonal(axis1=1, axis2=2)

    @property
    def has_smile(self) -> bool:
        """Whether any underlying has a local vol."""
        return any(self.local_vols)


def between_days(totals: Floats, days: Floats) -> Floats:
    """Running totals by (day, ...), interpolated linearly to fractional `days`."""
    whole = np.minimum(days.astype(int), len(totals) - 2)
    return totals[whole] + ((totals[whole + 1] - totals[whole]).T * (days - whole)).T


def carry_of(market: Market, names: Sequence[str], until: dt.date, initial: ArrayLike | None = None) -> Carry:
    """The `Carry` of `names`, which takes no fit of a smile. The arguments are those of `dynamics_of`."""
    basis, years = market.days_in_year, _years(market, until)
    underlyings = [market.underlying(name) for name in names]
    drops = np.stack([market.drops(name, years) for name in names], axis=1)
    log_forward = np.stack([market.carry(name, years) for name in names], axis=1) + drops
    fixings = np.array([u.spot for u in underlyings]) if initial is None else np.asarray(initial, float)
    return Carry(
        market.date,
        basis,
        market.rate.accumulated(years, basis) + market.funding_spread * years,
        log_forward,
        drops,
        log_forward + np.log(100 * np.array([u.marked_spot for u in underlyings]) / fixings),
        np.array([-u.quanto.fx_correlation * u.quanto.fx_vol if u.quanto else 0.0 for u in underlyings]),
        market.correlation_matrix(names),
    )


def dynamics_of(
    market: Market, names: Sequence[str], until: dt.date, initial: ArrayLike | None = None
) -> Dynamics:
    """The dynamics of `names` from the market date to the day after `until`.

    Local vol is a function of the price, and engines work in levels, so it needs the `initial` fixings that
    relate the two. Without them, levels are measured against the spots.
    """
    basis, years = market.days_in_year, _years(market, until)
    underlyings = [market.underlying(name) for name in names]
    smiles = [smile_of(market, name) for name in names]
    variance = np.stack(
        [_variance(u, smile, years, basis) for u, smile in zip(underlyings, smiles, strict=True)], axis=1
    )
    forward_vol = np.sqrt(np.maximum(np.diff(variance, axis=0), 0.0) * basis)

    carry = carry_of(market, names, until, initial)
    clock = _variance_clock(market, names, carry.correlation, years)
    daily = carry.correlation * forward_vol[:, :, None] * forward_vol[:, None, :] * clock
    covariance = np.concatenate([np.zeros_like(daily[:1]), np.cumsum(daily, axis=0)])

    rate = market.rate.accumulated(years, basis)
    drift = -0.5 * np.diagonal(covariance, axis1=1, axis2=2)
    for i, underlying in enumerate(underlyings):
        drift[:, i] -= Curve.of(underlying.dividend).accumulated(years, basis)
        if quanto := underlying.quanto:
            drift[:, i] += quanto.rate.accumulated(years, basis)
            drift[1:, i] -= quanto.fx_correlation * quanto.fx_vol * np.cumsum(np.sqrt(daily[:, i, i] / basis))
        else:
            drift[:, i] += rate
    local_vols = tuple(
        LocalVol(smile, basis, carry.centres[:, i], carry.drops[:, i]) if smile else None
        for i, smile in enumerate(smiles)
    )
    return Dynamics(**vars(carry), drift=drift + carry.drops, covariance=covariance, local_vols=local_vols)


def check_dynamics(market: Market, names: Sequence[str]) -> None:
    """Raise the errors that `dynamics_of` would, without fitting a smile."""
    _variance_clock(market, names, market.correlation_matrix(names), _years(market, market.date))


def _years(market: Market, until: dt.date) -> Floats:
    """The time of each row, in years."""
    return np.arange(max((until - market.date).days, 0) + 2) / market.days_in_year


def _variance(underlying: Underlying, smile: Smile | None, years: Floats, basis: int) -> Floats:
    """The implied variance × time of an option struck at the forward."""
    if smile:
        return smile.total_variance(years)
    assert underlying.vol
    return underlying.vol.accumulated(years, basis, power=2)


def _variance_clock(market: Market, names: Sequence[str], correlation: Floats, years: Floats) -> Floats:
    """Each day's covariance over ρ·σi·σj: its length in years, unless the model is fractional (Wu 2023)."""
    hurst = np.array([market.underlyings[name].hurst for name in names])
    if np.all(hurst == 0.5):
        return np.diff(years)[:, None, None]
    if smiling := [name for name in names if market.underlyings[name].has_smile]:
        fractional = names[int(np.argmax(hurst != 0.5))]
        raise InputError(
            f"{market.source or 'the market'}: {smiling[0]} has a smile, and {fractional} a hurst exponent. "
            "Local vol has no fractional form, so one note cannot have both. Remove one."
        )
    exponent = hurst[:, None] + hurst[None, :]
    # With or without `hurst_step_days`, a day scales this matrix by Δt^(H-1/2) on either side,
    # which keeps its definiteness.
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
