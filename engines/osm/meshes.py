"""The default mesh of one axis: dense at the spot, the strikes and the barriers."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engines.notes.note_state import NoteState
from engines.pde.mesh.barrier import barrier_shift
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

_REACH = 3.0  # standard deviations to maturity, either side of the spot
_BARRIER_REACH = 2.0  # further, to take in a barrier, where the value jumps by tens of points
_SAMPLES = 4000  # log levels at which the density is tabulated


@dataclass(frozen=True)
class _Spacing:
    """The wanted density of a mesh, as the number of `cells` below each of some log levels."""

    logs: Floats
    cells: Floats

    def at(self, level: float) -> float:
        """The width of a cell at a level, in points."""
        return level / float(np.interp(math.log(level), self.logs, np.gradient(self.cells, self.logs)))

    def between(self, low: float, high: float) -> list[float]:
        """The nodes strictly between two levels."""
        first, last = np.interp(np.log([low, high]), self.logs, self.cells)
        cells = np.linspace(first, last, max(round(last - first), 1) + 1)[1:-1]
        return np.exp(np.interp(cells, self.cells, self.logs)).tolist()


def default_axis(
    note_state: NoteState, dynamics: Dynamics, axis: int, count: int, time_step: float, dirichlet: bool
) -> Floats:
    """About `count` levels for one underlying: nodes at the barriers and the spot, and more between."""
    payoff, upcoming = note_state.schedule.payoff, note_state.schedule.next_fixing(note_state.date)
    spacing = _spacing(note_state, dynamics, axis, count)
    lowest, highest = np.exp(spacing.logs[[0, -1]])
    boundaries = {watch.level for watch in payoff.watches if watch.continuous}
    if dirichlet:
        boundaries |= {f.strike for f in payoff.fixings[upcoming:-1] if f.observation is not None}
    wanted = []
    for level in (w.level for w in payoff.watches if w.until >= upcoming and not w.continuous):
        if level < lowest:  # out of reach, and a lone narrow cell would be unstable
            continue
        width = spacing.at(level)
        if time_step < 1:  # several steps to a close are nearly Gaussian, and the barrier is best midway
            wanted += [level - width / 2, level + width / 2]
        else:
            depth = _depth_of_last_cleared(note_state, dynamics, axis, width / level, time_step)
            wanted.append(level * (1 - depth))
    fixed = list(boundaries)
    for level in (*wanted, float(note_state.levels[axis]), lowest, highest):
        if all(abs(level - node) > 0.4 * spacing.at(level) for node in fixed):
            fixed.append(level)
    filled = [node for low, high in pairwise(sorted(fixed)) for node in spacing.between(low, high)]
    return np.array(sorted([0.0, *fixed, *filled]))


def _spacing(note_state: NoteState, dynamics: Dynamics, axis: int, count: int) -> _Spacing:
    """Cells grow with the distance from the nearest level that matters, and where the spot will not go."""
    schedule, spot = note_state.schedule, math.log(note_state.levels[axis])
    upcoming = schedule.next_fixing(note_state.date)
    days = [dynamics.day(date) for date in schedule.dates[upcoming:]]
    deviations = np.sqrt(dynamics.variance[days, axis])
    drift = dynamics.drift[days[-1], axis]
    top_jump = max(pays.breaks[-1] for fixing in schedule.payoff.fixings[upcoming:] for pays in fixing.pays)
    low = spot + min(drift, 0) - _REACH * deviations[-1]
    barriers = [math.log(watch.level) for watch in schedule.payoff.watches if watch.until >= upcoming]
    within_reach = [barrier for barrier in barriers if barrier > low - _BARRIER_REACH * deviations[-1]]
    low = min([low, *(barrier - 0.5 * deviations[-1] for barrier in within_reach)])
    high = max(spot + max(drift, 0), math.log(top_jump)) + _REACH * deviations[-1]
    logs = np.linspace(low, high, _SAMPLES)

    def near(centre: float, width: float, deviation: float) -> Floats:
        """A density that peaks over `width` at `centre`, and is lower if the spot is far from there."""
        distance = max(abs(centre - spot) - abs(drift), 0.0) / deviation
        return (1 + distance**2) ** -0.5 / np.hypot(logs - centre, width)

    period = deviations[-1] / math.sqrt(max(days[-1] / 180, 1))
    densities = [near(spot, min(deviations[0], period), deviations[0])]
    for fixing, deviation in zip(schedule.payoff.fixings[upcoming:], deviations, strict=True):
        levels = {level for pays in fixing.pays for level in pays.breaks if level}
        densities += [near(math.log(level), 0.6 * min(deviation, period), deviation) for level in levels]
    for watch in schedule.payoff.watches:
        if watch.until >= upcoming:
            deviation = deviations[watch.until - upcoming]
            width = min(0.6 * min(deviation, period), max(abs(spot - math.log(watch.level)), 0.1 * period))
            densities.append(near(math.log(watch.level), width, deviation))
    cells = np.cumsum(np.linalg.norm(densities, ord=6, axis=0))  # a smooth maximum
    return _Spacing(logs, (cells - cells[0]) * (count - 2) / (cells[-1] - cells[0]))


def _depth_of_last_cleared(
    note_state: NoteState, dynamics: Dynamics, axis: int, width: float, time_step: float
) -> float:
    """The distance of the node under a barrier, as a fraction of it, that knocks in as often as closes do.

    An implicit step jumps k cells with a chance proportional to q^|k|. So the barrier acts as a continuous
    one q/(1 - q) cells under the last node that is cleared, and that is put where closes would put it.
    """
    days = (note_state.schedule.closes[axis] - np.datetime64(note_state.date, "D")).astype(int)
    days, variance = days[days > 0], np.ascontiguousarray(dynamics.variance[:, axis])
    step_variance = variance[days[-1]] * max(1 / len(days), time_step / days[-1])
    overshoot = 0.5 * (math.sqrt(1 + 2 * step_variance / width**2) - 1)  # q/(1 - q)
    shift = barrier_shift(days, variance, 0, days[-1])
    return float(np.clip(shift - overshoot * width, 0.01 * width, 0.5 * width))
