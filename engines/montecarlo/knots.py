"""The *knots* of a bridge: the days whose levels are drawn from Sobol points, before any other day's.

They are the fixings, and the days that say most about a barrier. A *span* runs from one knot to the next.
"""

import datetime as dt
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engines.notes.note_state import NoteState
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints

_SPANS = 12  # Sobol points are even in only so many dimensions, which the underlyings share
_NEAR_DAYS = np.array([1, 2, 4, 8, 16, 64])  # days from the valuation date, for a barrier that is close
_AVERAGED_DAYS = 5  # at most, of an averaged last fixing
_CLOSE = 2.0  # standard deviations, within which a barrier is close


def future_knots(
    note_states: Sequence[NoteState], start: dt.date, fixing_days: Ints, dynamics: Dynamics
) -> Ints:
    """The knots, in days from `start`, of paths that set out from about the levels of `note_states`."""
    schedule, knots = note_states[0].schedule, np.append(0, fixing_days)
    if schedule.averaged and len(fixing_days) == 1:  # the averaged closes are then most of the noise
        closes = (np.unique(np.concatenate(schedule.averaged)) - np.datetime64(start)).astype(np.int64)
        knots = np.union1d(knots, closes[closes > 0][:: math.ceil(len(closes) / _AVERAGED_DAYS)])
    distances = [
        np.log(note_state.levels / watch.level).clip(0)
        for note_state in note_states
        for watch in schedule.payoff.watches[: note_state.state]
        if watch.until >= schedule.next_fixing(start)
    ]
    if not distances:
        return knots
    knots = _filled(knots, _SPANS // len(schedule.underlyings))
    variance = dynamics.variance[dynamics.day(start) :]
    return np.union1d(knots, _near_days(np.min(distances, axis=0), variance - variance[0], knots[1]))


def past_knots(note_state: NoteState, fixing_days: Ints, dynamics: Dynamics) -> Ints:
    """The knots from the start of the dynamics to the last of `fixing_days`, which is today."""
    knots = _filled(np.append(0, fixing_days), _SPANS)
    variance = dynamics.variance[knots[-1] :: -1]  # backwards from today
    distance = np.log(note_state.levels / note_state.schedule.payoff.watches[note_state.state - 1].level)
    return np.union1d(knots, knots[-1] - _near_days(distance, variance[0] - variance, knots[-1] - knots[-2]))


def _filled(knots: Ints, spans: int) -> Ints:
    """Add knots, until no span is much longer than 1 / `spans` of the whole."""
    parts = [np.linspace(a, b, math.ceil(spans * (b - a) / knots[-1] - 0.2) + 1) for a, b in pairwise(knots)]
    return np.union1d(knots, np.concatenate(parts).round().astype(np.int64))


def _near_days(distance: Floats, variance: Floats, limit: int) -> Ints:
    """Early knots for a barrier at a log `distance`: each d for which it is close by day 2d ≤ `limit`."""
    days = _NEAR_DAYS[limit >= 2 * _NEAR_DAYS]
    return days[(distance**2 < _CLOSE**2 * variance[2 * days]).any(axis=1)]
