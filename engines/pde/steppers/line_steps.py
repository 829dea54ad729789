"""The time steps of one underlying under local vol.

On one axis a banded solve costs less than a change of basis, so nothing is explicit, and one basis serves
while local vol changes its shape. Each step divides the equation by its own local variance, as a `Basis` does
by its slab's, and takes a rational function of it that is close to the exponential.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from engines.pde.space.basis import Basis
from engines.pde.space.variances import variances
from engines.pde.steppers.bands import band_of, march, products_of
from engines.pde.steppers.local_steps import shared_steps
from engines.pde.steppers.timeline import over_steps
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Bools, Floats


class LineStepper:
    """What a `LocalStepper` is on one axis, but with every step exponential."""

    def __init__(
        self,
        bases: Sequence[Basis],
        barrier: float | None,
        dynamics: Dynamics,
        totals: Floats,
        wanted: Sequence[int],
        turns: Sequence[int],
    ) -> None:
        self.bases, self._basis, self._barrier = bases, bases[0], barrier
        self._dynamics, self._totals, self._wanted = dynamics, totals, wanted
        self._turns = np.array(turns)
        basis, first = self._basis, int(self._basis.pinned)
        self._to_splines = basis.to_splines[first:]
        self._from_splines = self._to_splines.T @ basis.mass
        self._stiffness, self._cut_element = band_of(basis.stiffness), -1
        self._points, samples, lengths = basis.points, basis.samples, basis.lengths
        if barrier is not None:
            self._cut_element, points, more_samples, more_lengths = basis.above(barrier)
            self._points, lengths = np.append(self._points, points), np.append(lengths, more_lengths)
            samples = np.concatenate([samples, more_samples])
        self._products = products_of(samples, lengths)

    def steps(self, totals: Floats, times: Floats) -> Floats:
        """The steps between falling `times`: rows of (later day, earlier day)."""
        return np.column_stack([times[:-1], times[1:]])

    def march(
        self,
        modes: Floats,
        steps: Floats,
        cut: Bools,
        exponential: int,
        first: int,
        last: int,
        history: Floats | None = None,
    ) -> None:
        """As `Stepper.march`."""
        splines = self._to_splines @ modes
        kept = self._take(splines, steps[first:last], cut[first:last, 0], False, history is not None)
        modes[:] = self._from_splines @ splines
        if history is not None:
            history[first:last] = kept @ self._from_splines.T

    extrapolate = march  # the steps are short enough without

    def march_forward(
        self, dual: Floats, steps: Floats, cut: Bools, exponential: int, history: Floats
    ) -> None:
        """As `Stepper.march_forward`."""
        cuts = cut[: len(steps), 0].copy()
        if cuts[0] and self._barrier is not None:  # it stands for the cut that follows these steps
            dual[:], cuts[0] = dual @ self._basis.projection(self._basis, self._barrier), False
        splines = dual @ self._from_splines
        history[:] = self._take(splines, steps, cuts, True, True) @ self._to_splines
        dual[:] = splines @ self._to_splines

    def _take(self, splines: Floats, steps: Floats, cut: Bools, forward: bool, keep: bool) -> Floats:
        """Take steps in place, or their transposes if `forward`. Returns their history, if that is kept."""
        times = np.append(steps[:, 0], steps[-1, 1])
        starts = shared_steps(times, self._wanted[bisect_right(self._wanted, times[-1]) - 1], self._turns)
        edges, history = times[starts], np.empty((len(steps) * keep, 2, len(splines)))
        variance = variances(self._dynamics, 0, edges, self._points)
        quanto = self._dynamics.quanto[0] / math.sqrt(self._dynamics.days_in_year)
        market = variance, over_steps(self._totals, edges), quanto
        mesh = self._products, self._stiffness, self._cut_element
        march(splines, *mesh, *market, times, starts, np.ascontiguousarray(cut), forward, history)
        return history
