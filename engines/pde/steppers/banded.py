"""Banded steps: one underlying under local vol.

On one axis a banded solve costs less than a change of basis, so nothing is explicit, and one basis serves
while local vol changes its shape. Each step divides the equation by its local variance, as a `Basis` does
by its slab's, and takes a rational function of it that is close to the exponential.
"""

import math
from collections.abc import Sequence

import numpy as np

from engines.pde.space.basis import Basis
from engines.pde.space.variances import variances
from engines.pde.steppers.banded_kernels import band_of, march, products_of
from engines.pde.steppers.stepper import StepOptions, Stepper
from engines.pde.steppers.timeline import Timeline, over_steps
from scenarios.support.arrays import Floats


class Banded(Stepper):
    """Steps taken in B-splines, between which matrices are banded. They need no extrapolation."""

    def __init__(self, bases: Sequence[Basis], barrier: float | None, options: StepOptions) -> None:
        super().__init__(bases, barrier, options)
        (basis,) = bases
        self._to_splines = basis.to_splines[int(basis.pinned) :]
        self._from_splines = self._to_splines.T @ basis.mass
        self._points, samples, lengths, cut_element = basis.points, basis.samples, basis.lengths, -1
        if barrier is not None:
            cut_element, points, more_samples, more_lengths = basis.above(barrier)
            self._points, lengths = np.append(self._points, points), np.append(lengths, more_lengths)
            samples = np.concatenate([samples, more_samples])
        self._mesh = products_of(samples, lengths), band_of(basis.stiffness), cut_element

    def step_back(self, modes: Floats, timeline: Timeline, history: Floats | None = None) -> None:
        splines = self._to_splines @ modes
        kept = self._take(splines, timeline, forward=False, keep=history is not None)
        modes[:] = self._from_splines @ splines
        if history is not None:
            history[:] = kept @ self._from_splines.T

    def step_forward(self, adjoint: Floats, timeline: Timeline, history: Floats) -> None:
        splines = adjoint @ self._from_splines
        history[:] = self._take(splines, timeline, forward=True, keep=True) @ self._to_splines
        adjoint[:] = splines @ self._to_splines

    def _take(self, splines: Floats, timeline: Timeline, forward: bool, keep: bool) -> Floats:
        """Take the steps in place, or their transposes if `forward`. Returns their history, if it is kept."""
        dynamics, times, starts = self._options.smile, timeline.times, self._options.groups(timeline.times)
        assert dynamics
        edges, history = times[starts], np.empty((timeline.steps * keep, 2, len(splines)))
        quanto = dynamics.quanto[0] / math.sqrt(dynamics.days_in_year)
        market = variances(dynamics, 0, edges, self._points), over_steps(self._options.totals, edges), quanto
        march(splines, *self._mesh, *market, times, starts, timeline.cut.ravel(), forward, history)
        return history
