"""The terms of the pricing equation along one axis, as matrices between its splines."""

import numpy as np

from engines.pde.space.basis import Basis
from engines.pde.space.splines import DEGREE, ORDER
from engines.pde.space.variances import variances
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, kernel


class Operators:
    """One axis's terms over each span between `days`. The steps' quadrature gives them the same rough vol."""

    def __init__(self, basis: Basis, dynamics: Dynamics, axis: int, days: Floats) -> None:
        self._basis, variance = basis, variances(dynamics, axis, days, basis.points)
        values, slopes, bends = np.ascontiguousarray(basis.samples.transpose(1, 0, 2))
        measure = basis.lengths * basis.weights
        self.decays = (variance * basis.weights).mean(axis=1)[:, None] * basis.curvatures / 2  # (span, mode)
        self.drift = _integrals(values, slopes, measure[None])[0]  # ∂
        self.sloped = _integrals(values, slopes, measure * np.sqrt(variance))  # σ·∂
        self.diffusion = _integrals(values, bends - slopes, measure * variance / 2)  # σ²·(∂² - ∂)/2

    def flows(self, products: Floats) -> Floats:
        """By span: the value that flows out at a barrier on the lowest knot, from the two slopes there."""
        knots = self._basis.knots
        return self._basis.weight(knots[:1]) * (DEGREE / (knots[1] - knots[0])) ** 2 * products[:, 1, 1]


@kernel
def _integrals(left: Floats, right: Floats, weights: Floats) -> Floats:
    """By (span, spline, spline): the sum over the Gauss points of the weight, the left and the right."""
    size = len(left) // ORDER + DEGREE
    integrals = np.zeros((len(weights), size, size))
    for span in range(len(weights)):
        for q in range(len(left)):
            e = np.uintp(q // ORDER)
            for i in range(np.uintp(ORDER)):
                value = weights[span, q] * left[q, i]
                for j in range(np.uintp(ORDER)):
                    integrals[span, e + i, e + j] += value * right[q, j]
    return integrals
