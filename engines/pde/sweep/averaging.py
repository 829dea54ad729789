"""A last fixing that is a mean of closes, as two notes without one.

A mean is very nearly the end of a path whose moves are each scaled by the share of the closes still to come,
so the note is solved under those damped dynamics. The barrier is not damped, however. So the jump in the
last payment at each barrier is taken out, and is solved apart under the true dynamics, as a no-touch. What is
left is continuous across the barrier, and hardly cares how it is watched.

On a day inside the window, a level stands for that day's close and for the window's earlier ones alike.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from engines.notes.payoff import Payment
from engines.notes.schedule import Schedule
from engines.pde.slices.slices import Slice, difference
from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import LocalVol, Smile
from scenarios.support.arrays import Floats

# In logs per root day of the window: at 90% vol, a barrier this near to the last strike is within reach.
_BESIDE_STRIKE = 0.065


def is_accurate(schedule: Schedule, state: int, date: dt.date) -> bool:
    """Whether the slice of that day is within 5 bp in that state, as measured against simulations.

    It fails in or just before the averaging window, and if a close can break a barrier while the mean calls.
    """
    if not schedule.averaged or date >= schedule.maturity:
        return True
    payoff, first = schedule.payoff, min(window[0] for window in schedule.averaged).item()
    ahead, length = (first - date).days, (schedule.maturity - first).days
    live = [watch.level for watch in payoff.watches[:state] if watch.until == len(payoff.fixings) - 1]
    reach = _BESIDE_STRIKE * math.sqrt(length)
    if any(0 < math.log(payoff.fixings[-1].strike / level) < reach for level in live):
        return False
    return ahead >= (7 + 2 * length if live else max(3, length - 1))


def averaged_slices(
    schedule: Schedule,
    dynamics: Dynamics,
    solve: Callable[[Schedule, Dynamics], Iterator[Slice]],
    top_state: int | None,
) -> Iterator[Slice]:
    """The note's slices, from those that `solve` gives for notes with a plain last fixing."""
    payoff, last = schedule.payoff, schedule.payoff.fixings[-1]
    watches, rise = payoff.watches[:top_state], math.exp(_rise(schedule, dynamics))
    levels = [watch.level for watch in watches]
    under_strike = math.nextafter(last.strike, 0.0)
    levels = [min(level * rise, under_strike) if level < last.strike else level for level in levels]
    jumps = [float(last.pays[s + 1](level) - last.pays[s](level)) for s, level in enumerate(levels)]
    jumps += [0.0] * (payoff.top_state - len(jumps))
    no_touch = [Payment(intercepts=(amount,)) for amount in accumulate(jumps, initial=0.0)]

    def with_amounts(times: float) -> Schedule:
        """A plain note that pays `times` as much, less the no-touches. Its breaks, and so meshes, stay."""
        fixings = [
            replace(fixing, pays=tuple(_scaled(payment, times) for payment in fixing.pays))
            for fixing in payoff.fixings
        ]
        pays = tuple(whole.plus(less, -1.0) for whole, less in zip(fixings[-1].pays, no_touch, strict=True))
        changed = replace(payoff, fixings=(*fixings[:-1], replace(last, pays=pays)))
        return replace(schedule, payoff=changed, averaged=())

    rest = solve(with_amounts(1.0), _damped(dynamics, schedule))
    if not any(jumps):
        return rest
    return (difference(*pair, 1.0) for pair in zip(rest, solve(with_amounts(0.0), dynamics), strict=True))


def _rise(schedule: Schedule, dynamics: Dynamics) -> float:
    """How far above a barrier, in logs, the mean lies on the paths that break it only if they are not damped.

    The factors fit a simulated random walk of up to 30 closes, to 0.1 of one close's move.
    """
    steps = len(schedule.averaged[0]) - 1
    first = dynamics.day(min(window[0] for window in schedule.averaged).item())
    variance = dynamics.covariance[dynamics.day(schedule.maturity)] - dynamics.covariance[max(first, 0)]
    return (0.58 - 0.21 / math.sqrt(steps)) * float(np.sqrt(variance.diagonal()).mean())


def _scaled(payment: Payment, times: float) -> Payment:
    intercepts, slopes = (tuple(times * x for x in row) for row in (payment.intercepts, payment.slopes))
    return Payment(payment.breaks, intercepts, slopes)


def _damped(dynamics: Dynamics, schedule: Schedule) -> Dynamics:
    """The dynamics of each mean's expected value: a day's move counts by the share of its closes to come."""
    days = np.datetime64(dynamics.start, "D") + np.arange(1, len(dynamics.discount))
    shares = np.column_stack([1 - window.searchsorted(days) / len(window) for window in schedule.averaged])
    shares = np.maximum(shares, 1 / len(schedule.averaged[0]))  # after maturity nothing may stand still

    def scaled(totals: Floats, weights: Floats) -> Floats:
        return np.concatenate([totals[:1], np.cumsum(weights * np.diff(totals, axis=0), axis=0)])

    def variance(covariance: Floats) -> Floats:
        return np.diagonal(covariance, axis1=1, axis2=2)

    covariance = scaled(dynamics.covariance, shares[:, :, None] * shares[:, None, :])
    growth = scaled(dynamics.drift + variance(dynamics.covariance) / 2, shares)
    log_forward, drops = scaled(dynamics.log_forward, shares), scaled(dynamics.drops, shares)
    moved = log_forward - dynamics.log_forward
    local_vols = tuple(
        local
        and LocalVol(
            _DampedSmile(local.smile, shares[:, i], local.days_in_year),
            local.days_in_year,
            local.centre + moved[:, i],
            drops[:, i],
        )
        for i, local in enumerate(dynamics.local_vols)
    )
    return replace(
        dynamics,
        drift=growth - variance(covariance) / 2,
        covariance=covariance,
        log_forward=log_forward,
        drops=drops,
        local_vols=local_vols,
    )


@dataclass(frozen=True, eq=False)
class _DampedSmile:
    """A smile whose local vol is scaled by `shares`, which are by day. Its implied vols are left alone."""

    smile: Smile
    shares: Floats
    days_in_year: int

    @property
    def jumps(self) -> Floats:
        return np.union1d(self.smile.jumps, (np.flatnonzero(np.diff(self.shares)) + 1) / self.days_in_year)

    @property
    def largest_miss(self) -> float:
        return self.smile.largest_miss

    def implied_vol(self, years: Floats, k: Floats) -> Floats:
        return self.smile.implied_vol(years, k)

    def total_variance(self, years: Floats) -> Floats:
        return self.smile.total_variance(years)

    def local_variance(self, years: Floats, k: Floats) -> Floats:
        shares = self.shares.take((years * self.days_in_year).astype(int), mode="clip")
        return shares**2 * self.smile.local_variance(years, k)
