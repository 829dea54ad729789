"""Delta and gamma from prices at nearby levels, with steps that shrink near a strike or a barrier."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from engines.notes.note_state import NoteState
from engines.valuation import GridGreeks
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

_STEP = 0.15  # of the distance over which the price can bend: the differences then err by under 1%
_GENTLER = 1.6  # a barrier bends the price less sharply than a strike does
_SHARPER = 0.4  # under a smile, whose first days of local vol bend the price close to the spot
_FAR = 3.0  # standard deviations, beyond which a strike is far


@dataclass(frozen=True, eq=False)
class Stencil:
    """Central differences in log level. Arrays are by underlying."""

    levels: Floats  # where the Greeks are wanted
    centre: Floats  # the log of `levels`, unless a step down from there would cross a continuous barrier
    steps: Floats

    def points(self, pairs: bool) -> Floats:
        """Log levels: the centre, steps up, then the same steps down. `pairs` adds those of cross gamma."""
        single = np.diag(self.steps)
        moves = np.array([*single, *(first + second for first, second in combinations(single, 2) if pairs)])
        return self.centre + np.vstack([np.zeros_like(self.steps), moves, -moves])

    def greeks(self, price: Floats, values: Floats) -> GridGreeks:
        """Delta and gamma, from the `price` at `levels` and the `values` at `points` along the last axis."""
        count, steps = len(self.steps), self.steps
        up, down = np.split(values[..., 1:], 2, axis=-1)
        bends = up + down - 2 * values[..., :1]
        second = bends[..., :count, None] * np.eye(count)
        for pair, (i, j) in zip(range(count, up.shape[-1]), combinations(range(count), 2), strict=False):
            second[..., i, j] = second[..., j, i] = (bends[..., pair] - bends[..., i] - bends[..., j]) / 2
        second /= np.outer(steps, steps)
        first = (up - down)[..., :count] / (2 * steps) + second @ (np.log(self.levels) - self.centre)
        gamma = (second - first[..., None] * np.eye(count)) / np.outer(self.levels, self.levels)
        return GridGreeks(price, first / self.levels, gamma)


def stencil_of(note_state: NoteState, dynamics: Dynamics) -> Stencil:
    """A note's stencil, whose steps are a share of the shortest distance over which its price bends.

    A strike bends the price over one standard deviation of the move up to its date, and a barrier over a
    day's. Either bends it more gently from afar, in proportion to the distance.
    """
    schedule, here = note_state.schedule, np.log(note_state.levels)
    variance = np.diagonal(dynamics.covariance, axis1=1, axis2=2)
    today, upcoming = dynamics.day(note_state.date), schedule.next_fixing(note_state.date)
    moves = np.sqrt(np.maximum(variance[today:] - variance[today], 1e-8))
    scale = np.minimum(moves[(schedule.maturity - note_state.date).days], 0.3)
    for date, fixing in zip(schedule.dates[upcoming:], schedule.payoff.fixings[upcoming:], strict=True):
        for level in {*fixing.pays[note_state.state].breaks, *fixing.ends_at} - {0.0, math.inf}:
            distance = np.abs(here - math.log(level))
            scale = np.minimum(scale, np.maximum(moves[(date - note_state.date).days], distance / _FAR))
    scale = scale * np.where([vol is not None for vol in dynamics.local_vols], _SHARPER, 1.0)
    floor = -math.inf
    for watch in schedule.payoff.watches[: note_state.state]:
        if watch.until >= upcoming:
            scale = np.minimum(scale, _GENTLER * np.maximum(moves[1], here - math.log(watch.level)))
            floor = math.log(watch.level) if watch.continuous else floor
    return Stencil(note_state.levels, np.maximum(here, floor + 1.01 * _STEP * scale), _STEP * scale)
