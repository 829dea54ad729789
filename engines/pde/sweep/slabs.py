"""The days on which a sweep must stop and take new bases: ex-dates, and changes in local vol."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from engines.pde.mesh.problem import Problem
from engines.pde.space.variances import turning_days, variances
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Bools, Floats

# A dividend under this share of a day's move is taken as drift.
_SMALL_DROP = 0.2
# Within a slab, local variance changes at one level by at most this many times what it does at another.
_MOST_CHANGE_OF_SHAPE = 1.7
_PROBES = 0.05 * np.sinh(np.linspace(-5.0, 4.0, 37))  # in log moneyness
_MOST_STEPS_A_SLAB = 48
# The edges, in days, of the slabs within the first day, if local vol changes its shape during that day.
HOURS = (1.0, 1 / 7, 1 / 49, 0.0)
_FIRST_WEEKS = 28  # days
# On a moved barrier: a piece's length over its distance from a wanted day, times its range of log variance.
_MOST_UNSTEADINESS = 0.1
_SHORTEST_REST = 0.4  # of a piece: a rest that is shorter joins it


def large_drops(dynamics: Dynamics) -> Bools:
    """By (day, underlying): the ex-dates whose dividends are too large to be taken as drift."""
    if not dynamics.drops[-1].any():
        return np.zeros(dynamics.drops.shape, bool)
    drops = np.diff(dynamics.drops, axis=0, prepend=0.0)
    return np.abs(drops) > _SMALL_DROP * np.sqrt(dynamics.covariance[-1].diagonal() / len(drops))


class Slabs:
    """The spans of days over which a sweep keeps its bases, which hold the span's mean local vol.

    A *turn* is a day on which a local vol has changed its shape by enough to matter. Each is also one of
    the slabs' `edges`, unless the steps are banded: those take their local vol step by step.
    """

    def __init__(self, problem: Problem, ex_dates: list[int], is_banded: bool) -> None:
        dynamics, first, fixings = problem.dynamics, problem.wanted[0], problem.days
        self.edges = self.turns = [first, fixings[-1]]
        self.is_sharp, self._is_banded = False, is_banded  # sharp if day 0 alone is a slab
        self._steps_a_day: Floats = np.zeros(2)
        if not dynamics.has_smile:
            return
        self.edges = self.turns = _turns(dynamics, first, fixings, ex_dates)
        self.is_sharp = self.turns[:2] == [0, 1]
        if is_banded:  # one mesh for the sharp smile of the first weeks, and one for the rest
            middle = next((day for day in fixings if day >= first + _FIRST_WEEKS), fixings[-1])
            self.edges = sorted({first, middle, fixings[-1]})
        else:
            self._steps_a_day = _fewest_steps(dynamics, self.edges) / np.diff(self.edges)

    def before(self, day: int) -> tuple[int, int, float]:
        """The first and last days of the slab that leads up to `day`, and the fewest steps a day in it."""
        number = bisect_left(self.edges, day)
        return self.edges[number - 1], self.edges[number], self._steps_a_day.item(number - 1)

    def turns_in(self, first: int, last: int) -> tuple[float, ...]:
        """A slab's first and last days, and the times between at which local vol takes another shape."""
        hours = HOURS[2:0:-1] if self._is_banded and self.is_sharp and first == 0 else ()
        return first, *hours, *(day for day in self.turns if first < day < last), last


def _turns(dynamics: Dynamics, first: int, fixings: list[int], ex_dates: list[int]) -> list[int]:
    last = fixings[-1]
    days = np.unique(np.clip([first, *fixings, *ex_dates, *turning_days(dynamics).round()], first, last))
    shapes = _shapes(dynamics, days)
    starts = [0]
    for k in range(1, len(shapes)):
        if np.ptp(shapes[k] - shapes[starts[-1]], axis=1).max() > math.log(_MOST_CHANGE_OF_SHAPE):
            starts.append(k)
    hours = [1] if first == 0 and _is_sharp_at_first(dynamics) else []
    return sorted({*days[starts].astype(int).tolist(), *hours, last})


def _fewest_steps(dynamics: Dynamics, edges: list[int]) -> Floats:
    """By slab: the steps that its local vols need, if part of them is explicit.

    A fit to short, deep quotes can rise tenfold within one step's spread. So the number is the square of
    the steepest slope, in log level, of the slab's standard deviation. Under SSVI that is under one.
    """
    deviations = np.exp(_shapes(dynamics, np.array(edges, float)) / 2)
    return np.minimum(((np.diff(deviations) / np.diff(_PROBES)) ** 2).max(axis=(1, 2)), _MOST_STEPS_A_SLAB)


def _is_sharp_at_first(dynamics: Dynamics) -> bool:
    """Whether a local vol changes shape within the first day, as SSVI's does: it has a cusp at the start."""
    early, late = _shapes(dynamics, np.array([0.0, 0.1, 1.0]))
    return bool(np.ptp(early - late, axis=1).max() > 0.5 * math.log(_MOST_CHANGE_OF_SHAPE))


def _shapes(dynamics: Dynamics, days: Floats) -> Floats:
    """By (span between days, underlying with a smile, probe): the log of local variance."""
    smiles = [(i, local.centre[int(days[0])]) for i, local in enumerate(dynamics.local_vols) if local]
    return np.log(np.stack([variances(dynamics, i, days, centre + _PROBES) for i, centre in smiles], axis=1))


def steady_pieces(daily: Floats, wanted: int, earlier: int, later: int) -> Iterator[int]:
    """The days that split a span into pieces of steady enough vol for one shift of a barrier to serve.

    `daily` is the variance at the barrier by (day, underlying), and the sweep is next read on `wanted`.
    """
    while True:
        span = np.log(np.maximum(daily[earlier:later], 1e-12))
        spread = (np.maximum.accumulate(span) - np.minimum.accumulate(span)).max(axis=1)
        lengths = np.arange(1, len(span) + 1)
        over = np.flatnonzero(spread * lengths > _MOST_UNSTEADINESS * (earlier - wanted + lengths / 2))
        if not len(over) or len(span) - over[0] < max(3, _SHORTEST_REST * over[0]):
            return
        earlier += int(over[0])
        yield earlier
