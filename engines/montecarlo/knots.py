"""Which days are drawn from Sobol points: the fixings, and the days that say most about a barrier."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engines.notes.position import Position
from scenarios.arrays import Floats, Ints
from scenarios.dynamics import Dynamics

_SPANS = 12  # under a barrier, no span is much longer than this share of the whole
_LADDER = 4 ** np.arange(4)  # days from the valuation date, for a barrier that is close
_CLOSE = 2.0  # standard deviations


def future_knots(positions: Sequence[Position], dynamics: Dynamics) -> Ints:
    """The knots from the positions' date to maturity, in days."""
    schedule, date = positions[0].schedule, positions[0].date
    upcoming = schedule.next_fixing(date)
    knots = np.array([0, *((fixing - date).days for fixing in schedule.dates[upcoming:])], np.int64)
    distances = [
        np.log(position.levels / watch.level)
        for position in positions
        for watch in schedule.payoff.watches[: position.state]
        if watch.until >= upcoming
    ]
    if not distances:
        return knots
    variance = np.diagonal(dynamics.covariance, axis1=1, axis2=2)[dynamics.day(date) :]
    knots = _filled(knots)
    return np.union1d(knots, _ladder(np.min(distances, axis=0), variance - variance[0], knots[1]))


def past_knots(position: Position, fixing_days: Ints, dynamics: Dynamics) -> Ints:
    """The knots from the strike date, where the dynamics start, to the last of `fixing_days`, which is today."""
    knots = _filled(np.append(0, fixing_days))
    variance = np.diagonal(dynamics.covariance, axis1=1, axis2=2)[knots[-1] :: -1]
    distance = np.log(position.levels / position.schedule.payoff.watches[position.state - 1].level)
    return np.union1d(knots, knots[-1] - _ladder(distance, variance[0] - variance, knots[-1] - knots[-2]))


def _filled(knots: Ints) -> Ints:
    parts = [np.linspace(a, b, math.ceil(_SPANS * (b - a) / knots[-1] - 0.2) + 1) for a, b in pairwise(knots)]
    return np.union1d(knots, np.concatenate(parts).round().astype(np.int64))


def _ladder(distance: Floats, variance: Floats, limit: int) -> Ints:
    """The rungs by which a barrier at `distance` can be reached, given the variance by day."""
    rungs = _LADDER[limit >= 2 * _LADDER]
    return rungs[(distance**2 < _CLOSE**2 * variance[2 * rungs]).any(axis=1)]
