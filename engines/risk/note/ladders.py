"""A *probe* is a point valued besides the scenarios: on a spot ladder, at a barrier, or on a day of VaR."""

from typing import NamedTuple

import numpy as np

from scenarios.support.arrays import Bools, Floats

LADDER_MOVES = np.arange(-50, 31, 5) / 100
ALL = "all"  # the ladder that moves every underlying together
_JUST_UNDER = 1e-8


class Readings(NamedTuple):
    """A note's values at its probes, by kind. The last axis is the price and the exposure, per 100 of face.

    The exposure is delta × level, summed over the underlyings that the probe moved.
    """

    ladders: Floats  # (each underlying and then all, move, 2)
    barrier: Floats  # (underlying, on the barrier and then just under it, 2)
    days: Floats  # (past day, 2)


def ladder_levels(levels: Floats, barrier: float | None) -> tuple[Floats, Bools]:
    """The levels on the ladders and at the barriers, and which were moved, both by (probe, underlying)."""
    count = len(levels)
    alone = np.eye(count, dtype=bool)
    on_ladder = np.repeat(np.vstack([alone, np.ones(count, bool)]), len(LADDER_MOVES), axis=0)
    ladders = levels * (1 + on_ladder * np.tile(LADDER_MOVES, count + 1)[:, None])
    at_barrier = np.repeat(alone, 2, axis=0) & (barrier is not None)
    edge = np.tile([0.0, -_JUST_UNDER], count)[:, None] + (barrier or 0.0)
    points = np.vstack([ladders, np.where(at_barrier, edge, levels)])
    return np.round(points, 9), np.vstack([on_ladder, at_barrier])


def readings_of(probes: Floats, count: int) -> Readings:
    """Split the values at `ladder_levels`, followed by the past days', of a note on `count` underlyings."""
    ladders, barrier, days = np.split(probes, np.cumsum([(count + 1) * len(LADDER_MOVES), 2 * count]))
    return Readings(ladders.reshape(count + 1, -1, 2), barrier.reshape(count, 2, 2), days)
