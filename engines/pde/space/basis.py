"""One axis's splines, recombined into *modes*: the eigenfunctions of diffusion along that axis.

In these modes the mass matrix is the identity and the second derivative is diagonal. That factorises the
axis's implicit solve once, for every step length and every vol.

Under local vol the equation is first divided by the local variance, which so becomes a weight in the mass
matrix. Knots too far apart to follow a rough vol then still see its right mean, the harmonic one.
"""

import copy
import functools
import weakref
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dsygvd, dtrtri

from engines.pde.space import splines
from engines.pde.space.variances import variances
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats


class Basis:
    """The modes on a mesh of log levels. They vanish at its lowest knot if `pinned`; other ends are flat.

    `variance` gives the local variance at log levels, up to a factor. Unless `diagonal`, the modes are
    only orthonormal, which is all that banded steps need. `table` has the splines' polynomials, and `tests`
    has Galerkin's test functions: the splines times the weight.
    """

    def __init__(
        self,
        knots: Floats,
        pinned: bool,
        variance: Callable[[Floats], Floats] | None = None,
        diagonal: bool = True,
    ) -> None:
        self.knots, self.pinned = knots, pinned
        self.weight: Callable[[Floats], Floats] = np.ones_like  # in the mass matrix, at log levels
        self.table = self.tests = splines.polynomials(knots)
        self.points, self.lengths = splines.gauss_points(knots)
        _, self.samples = splines.samples(knots, self.table, self.points)
        self.weights: Floats = np.ones(len(self.points))  # at the points
        if variance:
            at_points = np.maximum(variance(self.points), 1e-300)
            typical = at_points.item(len(at_points) // 2)
            self.weight = lambda x: typical / np.maximum(variance(x), 1e-300)
            self.weights = typical / at_points
            self.tests = splines.weighted(self.samples, self.weights)
        mass, self._slope, self.stiffness = splines.operators(self.samples, self.lengths, self.weights)
        first = int(pinned)
        self.mass = mass[first:, first:]
        self.size, self.curvatures = len(self.mass), np.empty(0)  # the eigenvalues of -d²/dx²
        if diagonal:
            curvatures, modes, failure = dsygvd(self.stiffness[first:, first:], self.mass)
            self.curvatures = np.maximum(curvatures, 0.0)
        else:
            root, failure = dpotrf(self.mass)
            modes = dtrtri(root)[0]
        if failure:
            raise ArithmeticError(f"the modes of a mesh of {len(knots)} knots could not be found")
        self.to_splines: Floats = np.zeros((len(mass), self.size))
        self.to_splines[first:] = modes
        # Weak keys, or bases would hold each other, and pile up in a worker until a full collection.
        self._projections: dict[tuple[weakref.ref[Basis], float], Floats] = {}

    @functools.cached_property
    def derivative(self) -> Floats:
        """The matrix of ∂ in the modes. It holds only without a local vol."""
        return self.to_splines.T @ self._slope @ self.to_splines

    def above(self, low: float) -> tuple[int, Floats, Floats, Floats]:
        """The element that holds `low`; and the points, samples and lengths of its part above that."""
        element = int(self.knots.searchsorted(low, "right")) - 1
        points, lengths = splines.gauss_points(np.array([low, self.knots[element + 1]]))
        return element, points, splines.samples(self.knots, self.table, points)[1], lengths

    def shifted(self, distance: float) -> "Basis":
        """This basis moved along its axis, as a dividend moves the solution."""
        if not distance:
            return self
        moved = copy.copy(self)
        moved.knots, moved._projections = self.knots + distance, {}
        return moved

    def projection(self, source: "Basis", low: float) -> Floats:
        """The matrix that takes a function on `source`, zeroed below `low`, to its closest fit here.

        The function is flat beyond the ends of its mesh.
        """
        if (key := (weakref.ref(source), low)) not in self._projections:
            overlaps = splines.overlaps(self.knots, self.tests, source.knots, source.table, low)
            if not source.pinned and max(low, self.knots[0]) < source.knots[0]:
                tails = splines.tails(self.knots, self.tests, np.array([low, source.knots[0]]))
                overlaps[:, 0] += tails[0] - tails[1]
            if self.knots[-1] > source.knots[-1]:
                overlaps[:, -1] += splines.tails(self.knots, self.tests, source.knots[-1:])[0]
            self._projections[key] = self.to_splines.T @ overlaps @ source.to_splines
        return self._projections[key]

    def holding_ends(self, operator: Floats) -> Floats:
        """The closest operator that leaves a function's values at both ends of the mesh as they are.

        Where drift dominates, too little diffusion is left to tell the equation what flows in.
        """
        ends = self.to_splines[[-1] if self.pinned else [0, -1]]
        return operator - ends.T @ np.linalg.solve(ends @ ends.T, ends) @ operator

    def steps(self, lows: Floats) -> Floats:
        """By (low, mode): the closest fit to a step from 0 to 1 at each of `lows`."""
        return splines.tails(self.knots, self.tests, lows) @ self.to_splines


class Bases:
    """A cache that builds each basis once for some dynamics. Without a smile it serves the bumps too."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._known: dict[Hashable, Basis] = {}

    def on(
        self, knots: Floats, pinned: bool, axis: int, slab: tuple[float, float], diagonal: bool = True
    ) -> Basis:
        """The basis on these knots, for an axis's local vol between the two days of a slab."""
        dynamics = self._dynamics
        key = (knots.tobytes(), pinned, diagonal, dynamics.local_vols[axis] and (axis, slab))
        if key not in self._known:
            variance = (lambda x: variances(dynamics, axis, slab, x)[0]) if dynamics.has_smile else None
            self._known[key] = Basis(knots, pinned, variance, diagonal)
        return self._known[key]


def precision(axes: int) -> type[np.floating]:
    """The type of the modes. Single precision halves the time of a large grid."""
    return np.float64 if axes <= 2 else np.float32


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
