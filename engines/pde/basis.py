"""One axis's splines, recombined into the modes that diffusion along that axis leaves uncoupled.

In these modes the mass matrix is the identity and the second derivative is diagonal. That factorises the
axis's implicit solve once, for every step length and every vol.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dsygvd

from engines.pde import splines
from scenarios.arrays import Floats


class Basis:
    """The modes on a mesh of log levels. They vanish at its lowest knot if `pinned`; other ends are flat."""

    def __init__(self, knots: Floats, pinned: bool) -> None:
        self.knots = knots
        self._table = splines.polynomials(knots)
        mass, slope, stiffness = splines.operators(knots, self._table)
        first = int(pinned)
        curvatures, modes, failure = dsygvd(stiffness[first:, first:], mass[first:, first:])
        if failure:
            raise ArithmeticError(f"the modes of a mesh of {len(knots)} knots could not be found")
        self.size = len(curvatures)
        self.curvatures: Floats = np.maximum(curvatures, 0.0)  # the eigenvalues of -d²/dx²
        self.to_splines: Floats = np.zeros((len(mass), self.size))
        self.to_splines[first:] = modes
        self.derivative: Floats = self.to_splines.T @ slope @ self.to_splines
        self._projections: dict[tuple[Basis, float], Floats] = {}

    def projection(self, source: "Basis", low: float) -> Floats:
        """The matrix that takes a function on `source`, zeroed below `low`, to its closest fit here."""
        if (source, low) not in self._projections:
            overlaps = splines.overlaps(self.knots, self._table, source.knots, source._table, low)
            self._projections[source, low] = self.to_splines.T @ overlaps @ source.to_splines
        return self._projections[source, low]

    def steps(self, lows: Floats) -> Floats:
        """By (low, mode): the closest fit to a step from 0 to 1 at each of `lows`."""
        return splines.tails(self.knots, self._table, lows) @ self.to_splines


class Bases:
    """Each basis is built once for a solve and its bumps."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, bool], Basis] = {}

    def on(self, knots: Floats, pinned: bool) -> Basis:
        """The basis on these knots."""
        key = (knots.tobytes(), pinned)
        if key not in self._known:
            self._known[key] = Basis(knots, pinned)
        return self._known[key]


def along_axes(matrices: Sequence[Floats], values: Floats) -> Floats:
    """Multiply each axis of `values` by its matrix."""
    result = values
    for matrix in matrices:  # each product moves its axis from the front to the back
        result = result.reshape(matrix.shape[1], -1).T @ matrix.T.astype(values.dtype, copy=False)
    return result.reshape([len(matrix) for matrix in matrices])


def sum_of_products(weights: Floats, factors: Sequence[Floats]) -> Floats:
    """The sum over k of `weights[k]` times the outer product of every `factors[axis][k]`."""

    def outer(rows: Floats, factor: Floats) -> Floats:
        return (rows[:, :, None] * factor[:, None, :]).reshape(len(rows), -1)

    half = len(factors) // 2
    left = functools.reduce(outer, factors[:half], weights[:, None])
    right = functools.reduce(outer, factors[half:])
    return (left.T @ right).reshape([factor.shape[1] for factor in factors])
