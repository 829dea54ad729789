"""Long time steps in a flat market, with the cross derivatives taken exactly.

Along an axis the derivative is antisymmetric, so its eigenvectors are pairs of waves, like a cosine and a
sine. In those, correlated diffusion is a multiplication by a Gaussian, as in a Fourier method. The rest of
the equation acts along single axes, and is a matrix exponential for each. The two commute on whatever the
mesh resolves, so a few of Strang's steps span an interval at any correlation, where ADI takes dozens.

They do not commute on a barrier that absorbs, so a part that is held at zero on one takes ADI steps.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, hessenberg

from engines.pde.space.basis import Basis, along_axes
from scenarios.support.arrays import Bools, Floats, Ints, kernel, subroutine

# A dying wave shrinks by no more than this exponent a step, so that it does not become a slow denormal.
_LEAST_EXPONENT = -20.0
_STEPS_KEPT = 8


class Waves(NamedTuple):
    """An axis's waves: the cosines, and then their sines. Those that carry its end values stand still."""

    numbers: Floats  # by pair: ∂ takes its sine to this times its cosine
    to_modes: Floats
    from_modes: Floats
    curvature: Floats  # -∂² as the waves see it, in the modes


@functools.lru_cache(maxsize=32)
def waves_of(basis: Basis) -> Waves:
    """The eigenvectors of a basis's derivative, which is antisymmetric on functions with ends of zero."""
    derivative, ends = _with_mean_ends(basis)
    still, moving = np.hsplit(np.linalg.qr(ends, "complete")[0], [ends.shape[1]])
    # In tridiagonal form it couples only even vectors with odd ones (Ward and Gray 1978).
    tridiagonal, vectors = hessenberg(moving.T @ derivative @ moving, calc_q=True, check_finite=False)
    left, numbers, right = np.linalg.svd(tridiagonal[::2, 1::2])
    cosines, sines = moving @ vectors[:, ::2] @ left, moving @ vectors[:, 1::2] @ right.T
    if len(left) > len(right):  # a lone cosine gets a sine of nothing, and the longest wavelength
        sines, numbers = _with_a_zero(sines), np.append(numbers, 1 / np.ptp(basis.knots))
    if still.shape[1] == 1:
        still = _with_a_zero(still)
    # These waves, added to a still vector, cancel its derivative.
    slopes = derivative @ still
    in_cosines, in_sines = sines.T @ slopes / numbers[:, None], -cosines.T @ slopes / numbers[:, None]
    level = still + cosines @ in_cosines + sines @ in_sines
    to_modes = np.hstack([cosines, level[:, :1], sines, level[:, 1:]])
    duals = [cosines - still @ in_cosines.T, still[:, :1], sines - still @ in_sines.T, still[:, 1:]]
    numbers, from_modes = np.append(numbers, 0.0), np.hstack(duals).T
    return Waves(numbers, to_modes, from_modes, to_modes * np.tile(numbers, 2) ** 2 @ from_modes)


def _with_mean_ends(basis: Basis) -> tuple[Floats, Floats]:
    """The derivative if a function's value at each free end is its mean under the end spline; those means.

    The projection of a jump rings at the very end of a mesh, but leaves that mean exact.
    """
    splines = np.linalg.inv(basis.to_splines[-basis.size :])  # by (mode, spline): their inner product
    derivative, means = basis.derivative, []
    for end, outwards in ((-1, 1.0), (0, -1.0))[: 1 if basis.pinned else 2]:
        means.append(splines[:, end] / (splines[:, end] @ splines.sum(axis=1)))
        value = basis.to_splines[end]
        derivative = derivative - outwards / 2 * np.outer(value, value - means[-1])
    return derivative, np.column_stack(means)


def _with_a_zero(columns: Floats) -> Floats:
    return np.column_stack([columns, np.zeros(len(columns))])


class _Step(NamedTuple):
    """By axis, the half steps along it, alone and with the change to waves and back; and the Gaussian."""

    halves: list[Floats]
    into: list[Floats]
    out_of: list[Floats]
    exponent: Floats
    gaussian: Floats


class WaveStepper:
    """Carries modes back in time on one set of bases. `barrier` is the log level at which cuts fall."""

    def __init__(self, bases: Sequence[Basis], dtype: np.dtype, barrier: float | None = None) -> None:
        self.bases, self._dtype = bases, dtype
        self._cuts = [basis.projection(basis, barrier) for basis in bases if barrier is not None]
        *self._waves, last = map(waves_of, bases)
        # On the last axis each cosine lies beside its sine, as the two parts of a complex number.
        order = np.arange(len(last.from_modes)).reshape(2, -1).T.ravel()
        self._waves.append(last._replace(to_modes=last.to_modes[:, order], from_modes=last.from_modes[order]))
        self._shape = np.array([len(waves.from_modes) for waves in self._waves])
        self._steps: dict[bytes, _Step] = {}
        self._matrices: dict[tuple, list[Floats]] = {}

    def carry(self, modes: Floats, steps: Floats, cut: Bools, stops: Sequence[int]) -> Iterator[Floats]:
        """Take steps in place, each after a cut along the axes that `cut` marks. They are rows of totals.

        After each number of steps in `stops` it yields the function's coefficients as B-splines.
        """
        state, wanted = modes, set(stops)
        before: tuple[bytes, _Step] | None = None
        # Equal steps differ by the rounding of running totals, which single precision hides.
        for taken, (totals, cuts) in enumerate(zip(steps.astype(np.float32), cut.tolist(), strict=False), 1):
            key, step = totals.tobytes(), self._step(totals)
            if (link := (before and before[0], key, *cuts)) not in self._matrices:
                matrices = [into @ self._cuts[i] if cuts[i] else into for i, into in enumerate(step.into)]
                self._matrices[link] = self._products(matrices, before[1].out_of if before else None)
            state, before = along_axes(self._matrices[link], state), (key, step)
            _diffuse(state.ravel(), self._shape, step.gaussian)
            if taken == len(steps):
                modes[...] = along_axes(step.out_of, state)
            if taken in wanted:
                if (key,) not in self._matrices:
                    self._matrices[key,] = self._products([b.to_splines for b in self.bases], step.out_of)
                yield along_axes(self._matrices[key,], state)

    def _products(self, matrices: list[Floats], firsts: list[Floats] | None) -> list[Floats]:
        return [(a @ firsts[i] if firsts else a).astype(self._dtype) for i, a in enumerate(matrices)]

    def _step(self, totals: Floats) -> _Step:
        if step := self._steps.get(totals.tobytes()):
            return step
        halves: list[Floats]
        if short := self._steps.get((totals / 2).tobytes()):
            halves, exponent = [half @ half for half in short.halves], 2 * short.exponent
        else:
            halves, exponent = self._split(totals.astype(float))
        into: list[Floats] = [
            waves.from_modes @ half for waves, half in zip(self._waves, halves, strict=True)
        ]
        out_of: list[Floats] = [
            half @ waves.to_modes for waves, half in zip(self._waves, halves, strict=True)
        ]
        # The discount, and the factor by which `_diffuse` is too large.
        out_of[0] *= np.exp(-float(totals[-1])) / 2 ** (len(halves) - 1)
        if len(self._steps) == _STEPS_KEPT:
            self._steps.clear()
            self._matrices.clear()
        gaussian = np.exp(np.maximum(exponent, _LEAST_EXPONENT))
        step = self._steps[totals.tobytes()] = _Step(halves, into, out_of, exponent, gaussian)
        return step

    def _split(self, totals: Floats) -> tuple[list[Floats], Floats]:
        """A step's halves along the axes, and the exponent of its Gaussian."""
        count = len(self.bases)
        covariance = totals[count:-1].reshape(count, count)
        variances = covariance.diagonal().copy()
        deviations = np.sqrt(variances + 1e-30)
        # The waves take the least share of each axis's diffusion that keeps their Gaussian bounded.
        share = min(1 - np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))[0], 1.0)
        np.fill_diagonal(covariance, share * variances)
        halves = []
        exponent, crossed = np.zeros((), self._dtype), np.zeros(count)
        for i, (basis, waves) in enumerate(zip(self.bases, self._waves, strict=True)):
            diffusion = variances[i] / 2 * (share * waves.curvature - np.diag(basis.curvatures))
            halves.append(expm((diffusion + totals[i] * basis.derivative) / 2))
            k = waves.numbers if i == count - 1 else np.append(waves.numbers, -waves.numbers)
            exponent = exponent[..., None] - k * (crossed[..., i, None] + covariance[i, i] / 2 * k)
            crossed = crossed[..., None, :] + k[:, None] * covariance[i] if i < count - 1 else crossed
        return halves, exponent.astype(self._dtype).ravel()


@kernel
def _diffuse(u: Floats, shape: Ints, gaussian: Floats) -> None:
    """Multiply waves by a Gaussian in their numbers, and by 2 for each axis but the last.

    The Gaussian is of travelling waves: along each axis but the last, the rising ones and then the falling.
    """
    run = len(u) // shape[0]
    for axis in range(1, len(shape) - 1):
        for at in range(0, len(u), run):
            _to_travelling(u[at : at + run // 2], u[at + run // 2 : at + run])
        run //= shape[axis]
    half = len(u) // 2
    a, b, rising, falling = u[:half], u[half:], gaussian[: half // 2], gaussian[half // 2 :]
    for k in range(np.uintp(half // 2)):
        re, im = np.uintp(2) * k, np.uintp(2) * k + np.uintp(1)
        even, odd = rising[k] + falling[k], rising[k] - falling[k]
        a[re], a[im], b[re], b[im] = (
            even * a[re] - odd * b[im],
            even * a[im] + odd * b[re],
            even * b[re] + odd * a[im],
            even * b[im] - odd * a[re],
        )
    run = len(u) // shape[0]
    for axis in range(1, len(shape) - 1):
        for at in range(0, len(u), run):
            _to_standing(u[at : at + run // 2], u[at + run // 2 : at + run])
        run //= shape[axis]


@subroutine
def _to_travelling(a: Floats, b: Floats) -> None:
    """a + ib and a - ib, of complex numbers."""
    for k in range(np.uintp(len(a) // 2)):
        re, im = np.uintp(2) * k, np.uintp(2) * k + np.uintp(1)
        a[re], a[im], b[re], b[im] = a[re] - b[im], a[im] + b[re], a[re] + b[im], a[im] - b[re]


@subroutine
def _to_standing(a: Floats, b: Floats) -> None:
    """Twice the inverse of `_to_travelling`."""
    for k in range(np.uintp(len(a) // 2)):
        re, im = np.uintp(2) * k, np.uintp(2) * k + np.uintp(1)
        a[re], a[im], b[re], b[im] = a[re] + b[re], a[im] + b[im], a[im] - b[im], b[re] - a[re]
