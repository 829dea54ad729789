"""Long time steps in a flat market, with the cross derivatives taken exactly.

Along an axis the derivative is antisymmetric, so its eigenvectors come in pairs of *waves*, like a cosine and
a sine. In those, correlated diffusion is a multiplication by a Gaussian, as in a Fourier method. The rest of
the equation acts along single axes, and is a matrix exponential for each. The two commute on whatever the
mesh resolves, so a few steps of Strang's splitting span an interval at any correlation. ADI takes dozens.

They do not commute on a barrier that absorbs, so a part that is held at zero on one takes ADI steps.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, hessenberg

from engines.pde.space.basis import Basis, along_axes
from engines.pde.steppers.stepper import StepOptions, Stepper
from engines.pde.steppers.timeline import Timeline, over_steps
from scenarios.support.arrays import Floats, Ints, kernel, subroutine

# A dying wave shrinks by no more than this exponent a step, so that it does not become a slow denormal.
_LEAST_EXPONENT = -20.0
_STEPS_KEPT = 8


class AxisWaves(NamedTuple):
    """One axis's cosines, and then their sines. The last pair has wave number zero, and carries its ends."""

    numbers: Floats  # by pair, the wave number: ∂ takes the sine to this times the cosine
    to_modes: Floats
    from_modes: Floats
    curvature: Floats  # -∂² as the waves see it, in the modes


@functools.lru_cache(maxsize=32)
def waves_of(basis: Basis) -> AxisWaves:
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
    return AxisWaves(numbers, to_modes, from_modes, to_modes * np.tile(numbers, 2) ** 2 @ from_modes)


def _with_mean_ends(basis: Basis) -> tuple[Floats, Floats]:
    """The derivative with each free end's value taken as a mean under the end spline; and those means.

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
    """One step's matrices, which are by axis, and its Gaussian in the wave numbers."""

    halves: list[Floats]  # half of the step along that axis alone
    into: list[Floats]  # that half, and then the change from modes to waves
    out_of: list[Floats]  # the change back, and then the other half
    exponent: Floats
    gaussian: Floats


class Waves(Stepper):
    """Steps that stay in the waves from the first time to the last. They keep no history."""

    def __init__(self, bases: Sequence[Basis], barrier: float | None, options: StepOptions) -> None:
        super().__init__(bases, barrier, options)
        self._cuts = [basis.projection(basis, barrier) for basis in bases if barrier is not None]
        *self._waves, last = map(waves_of, bases)
        # On the last axis each cosine lies beside its sine, as the two parts of a complex number.
        order = np.arange(len(last.from_modes)).reshape(2, -1).T.ravel()
        self._waves.append(last._replace(to_modes=last.to_modes[:, order], from_modes=last.from_modes[order]))
        self._shape = np.array([len(waves.from_modes) for waves in self._waves])
        self._steps: dict[bytes, _Step] = {}
        self._matrices: dict[tuple, list[Floats]] = {}

    def step_back(self, modes: Floats, timeline: Timeline, history: Floats | None = None) -> None:
        list(self.splines_at_stops(modes, timeline._replace(stops=[])))

    def splines_at_stops(
        self, modes: Floats, timeline: Timeline, history: Floats | None = None
    ) -> Iterator[Floats]:
        """One product along each axis ends a step, makes any cut, and begins the next step."""
        state, stops = modes, set(timeline.stops)
        last_key, unfinished = None, None
        # Equal steps differ by the rounding of running totals, which single precision hides.
        steps = over_steps(self._options.totals, timeline.times).astype(np.float32)
        for taken, (totals, cuts) in enumerate(zip(steps, timeline.cut.tolist(), strict=False), 1):
            key, step = totals.tobytes(), self._step(totals)
            if (link := (last_key, key, *cuts)) not in self._matrices:
                matrices = [into @ self._cuts[i] if cuts[i] else into for i, into in enumerate(step.into)]
                self._matrices[link] = self._products(matrices, unfinished)
            state, last_key, unfinished = along_axes(self._matrices[link], state), key, step.out_of
            _diffuse(state.ravel(), self._shape, step.gaussian)
            if taken == len(steps):
                modes[...] = along_axes(step.out_of, state)
            if taken in stops:
                if (key,) not in self._matrices:
                    self._matrices[key,] = self._products([b.to_splines for b in self.bases], step.out_of)
                yield along_axes(self._matrices[key,], state)

    def _products(self, matrices: list[Floats], firsts: list[Floats] | None) -> list[Floats]:
        """By axis: one matrix that applies any of `firsts`, and then that of `matrices`."""
        return [(m @ firsts[i] if firsts else m).astype(self._options.dtype) for i, m in enumerate(matrices)]

    def _step(self, totals: Floats) -> _Step:
        """The step with these `totals`. One twice as long as a known one is its square."""
        if step := self._steps.get(totals.tobytes()):
            return step
        halves: list[Floats]
        if short := self._steps.get((totals / 2).tobytes()):
            halves, exponent = [half @ half for half in short.halves], 2 * short.exponent
        else:
            halves, exponent = self._split(totals.astype(float))
        into: list[Floats] = [self._waves[i].from_modes @ half for i, half in enumerate(halves)]
        out_of: list[Floats] = [half @ self._waves[i].to_modes for i, half in enumerate(halves)]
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
        exponent, crossed = np.zeros((), self._options.dtype), np.zeros(count)
        for i, (basis, waves) in enumerate(zip(self.bases, self._waves, strict=True)):
            diffusion = variances[i] / 2 * (share * waves.curvature - np.diag(basis.curvatures))
            halves.append(expm((diffusion + totals[i] * basis.derivative) / 2))
            # The exponent is -kᵀ·covariance·k / 2 on the grid of wave numbers k, built up an axis at a time.
            k = waves.numbers if i == count - 1 else np.append(waves.numbers, -waves.numbers)
            exponent = exponent[..., None] - k * (crossed[..., i, None] + covariance[i, i] / 2 * k)
            crossed = crossed[..., None, :] + k[:, None] * covariance[i] if i < count - 1 else crossed
        return halves, exponent.astype(self._options.dtype).ravel()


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
    """Replace a and b by a + ib and a - ib. Each holds complex numbers, as pairs of reals."""
    for k in range(np.uintp(len(a) // 2)):
        re, im = np.uintp(2) * k, np.uintp(2) * k + np.uintp(1)
        a[re], a[im], b[re], b[im] = a[re] - b[im], a[im] + b[re], a[re] + b[im], a[im] - b[re]


@subroutine
def _to_standing(a: Floats, b: Floats) -> None:
    """Twice the inverse of `_to_travelling`."""
    for k in range(np.uintp(len(a) // 2)):
        re, im = np.uintp(2) * k, np.uintp(2) * k + np.uintp(1)
        a[re], a[im], b[re], b[im] = a[re] + b[re], a[im] + b[im], a[im] - b[im], b[re] - a[re]
