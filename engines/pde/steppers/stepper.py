"""The contract that every time-stepping scheme keeps, and the options that they all read."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.pde.space.basis import Basis, along_axes
from engines.pde.steppers.timeline import Timeline, group_starts
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints


class StepOptions(NamedTuple):
    """The equation that a sweep steps, and how. They hold for all of its meshes."""

    totals: Floats  # from `totals_of`
    dtype: type[np.floating] = np.float64  # of the modes
    degree: int = 2  # of an exponential step's series in the drift and cross terms
    smile: Dynamics | None = None  # the dynamics, if they have local vols
    wanted: Sequence[int] = (0,)  # the days on which the sweep is read, rising
    turns: Sequence[int] = ()  # the days on which a local vol changes its shape
    is_banded: bool = False  # the meshes are planned for banded steps
    for_adjoint: bool = False  # the steps must keep a history, and be taken forward too

    def groups(self, times: Floats) -> Ints:
        """The indices of the `times` that bound groups of steps, each of which takes one mean local vol."""
        read_on = self.wanted[bisect_right(self.wanted, times[-1]) - 1]
        return group_starts(times, read_on, np.array(self.turns, int))


def totals_of(dynamics: Dynamics, dividends: Floats | float = 0.0) -> Floats:
    """By day, one row of running totals: each axis's drift, the flat covariance matrix, and the discount.

    `dividends` is the part of the drift that the sweep takes as jumps on ex-dates, and the steps must not.
    """
    covariance = dynamics.covariance.reshape(len(dynamics.drift), -1)
    return np.column_stack([dynamics.drift - dividends, covariance, dynamics.discount])


class Stepper(ABC):
    """Solves the pricing equation on one set of bases: back in time for a value, and forward for its adjoint.

    Making one does the work that depends on the mesh alone. A cut zeroes the value below the log level
    `barrier`. A *history*, by (step, 2, mode), holds the modes at each step's later time, after any cut, and
    at its earlier time.
    """

    def __init__(self, bases: Sequence[Basis], barrier: float | None, options: StepOptions) -> None:
        self.bases, self._barrier, self._options = bases, barrier, options

    @abstractmethod
    def step_back(self, modes: Floats, timeline: Timeline, history: Floats | None = None) -> None:
        """Carry `modes` in place from the timeline's first time back to its last, and fill any `history`."""

    def step_forward(self, adjoint: Floats, timeline: Timeline, history: Floats) -> None:
        """The transpose of `step_back`, to the scheme's accuracy. Only one chosen `for_adjoint` has it.

        `adjoint` holds weights that read a price off the modes at the timeline's last time. It becomes the
        weights that read the same price at the first time, and `history` gets those in between.
        """
        raise NotImplementedError

    def splines_at_stops(
        self, modes: Floats, timeline: Timeline, history: Floats | None = None
    ) -> Iterator[Floats]:
        """Step back as `step_back` does, and at each stop yield the value's B-spline coefficients."""
        stops, to_splines = set(timeline.stops), [basis.to_splines for basis in self.bases]
        for first, last in pairwise(sorted({0, *stops, timeline.steps})):
            kept = None if history is None else history[first:last]
            self.step_back(modes, timeline.between(first, last), kept)
            if last in stops:
                yield along_axes(to_splines, modes)
