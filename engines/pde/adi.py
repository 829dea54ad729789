"""The time steps, for any number of axes.

The pricing equation splits into diffusion along each axis, which is diagonal in that axis's modes, and the
*coupling*: drift and cross derivatives, which are dense products along the axes and go to BLAS.
Arrays are flat, so that one compiled kernel serves every dimension.
"""

import math
from collections.abc import Sequence

import numpy as np

from engines.pde.basis import Basis
from scenarios.arrays import Bools, Floats, Ints, kernel

# Hundsdorfer-Verwer is stable for any correlations from θ = 0.293, 0.402 and 0.515 on two, three and four
# axes (in 't Hout and Welfert 2009). Its error is least near one half.
_THETA = (0.5, 0.5, 0.5, 0.52)
# Added and taken away again, this rounds a dying mode to zero before it becomes a slow denormal.
_NEGLIGIBLE = 1e-18


class Stepper:
    """Carries modes back in time on one set of bases. `barrier` is the log level at which cuts fall."""

    def __init__(self, bases: Sequence[Basis], dtype: np.dtype, barrier: float | None = None) -> None:
        self._shape = np.array([basis.size for basis in bases])
        self._curvatures = _packed([basis.curvatures for basis in bases], np.dtype(float))
        self._derivatives = self._cuts = _packed([basis.derivative for basis in bases], dtype)
        if barrier is not None:
            self._cuts = _packed([basis.projection(basis, barrier) for basis in bases], dtype)
        self._work = _aligned(len(bases) + 4, math.prod(self._shape.tolist()), dtype)

    def alternate(self, modes: Floats, drift: Floats, covariance: Floats, discount: Floats) -> None:
        """Hundsdorfer-Verwer ADI, in place. The arguments are totals over each step."""
        theta = _THETA[modes.ndim - 1]
        totals = (drift, covariance, discount)
        _alternate(modes.ravel(), self._shape, self._curvatures, self._derivatives, self._work, *totals, theta)

    def close_to_close(
        self, modes: Floats, drift: Floats, covariance: Floats, discount: Floats, cut: Bools, terms: int
    ) -> None:
        """Short steps, in place, each after a cut at the barrier along the axes that `cut` marks.

        A cut leaves a jump, which one ADI step would smooth wrongly by some per cent. So diffusion along
        the axes is taken exactly, and the coupling by `terms` terms of its exponential series.
        """
        _close_to_close(
            modes.ravel(),
            *(self._shape, self._curvatures, self._derivatives, self._cuts, self._work),
            *(drift, covariance, discount, cut, terms),
        )


def _packed(arrays: Sequence[Floats], dtype: np.dtype) -> Floats:
    packed = np.zeros((len(arrays), max(array.size for array in arrays)), dtype)
    for row, array in zip(packed, arrays, strict=True):
        row[: array.size] = array.ravel()
    return packed


def _aligned(rows: int, size: int, dtype: np.dtype) -> Floats:
    """Scratch rows that each start on a cache line."""
    line = 64 // dtype.itemsize
    width = -(-size // line) * line
    raw = np.empty(rows * width + line, dtype)
    start = -raw.ctypes.data % 64 // dtype.itemsize
    return raw[start : start + rows * width].reshape(rows, width)


@kernel
def _multiply(matrices: Floats, shape: Ints, axis: int, source: Floats, target: Floats) -> None:
    """target = that axis's matrix, applied along the axis of source."""
    n, outer, inner = shape[axis], 1, 1
    for i in range(axis):
        outer *= shape[i]
    for i in range(axis + 1, len(shape)):
        inner *= shape[i]
    matrix, size = matrices[axis, : n * n].reshape(n, n), outer * n * inner
    if inner == 1:
        np.dot(source[:size].reshape(outer, n), matrix.T, target[:size].reshape(outer, n))
        return
    sources, targets = source[:size].reshape(outer, n, inner), target[:size].reshape(outer, n, inner)
    for block in range(outer):
        np.dot(matrix, sources[block], targets[block])


@kernel
def _combine(target: Floats, a: float, x: Floats, b: float, y: Floats) -> None:
    weight_x, weight_y = target.dtype.type(a), target.dtype.type(b)
    for k in range(len(x)):
        target[k] = weight_x * x[k] + weight_y * y[k]


@kernel
def _add(target: Floats, a: float, x: Floats) -> None:
    weight = target.dtype.type(a)
    for k in range(len(x)):
        target[k] += weight * x[k]


@kernel
def _couple(
    u: Floats, shape: Ints, derivatives: Floats, drift: Floats, covariance: Floats, work: Floats
) -> None:
    """work[0] = Σi ∂i (drift_i·u + Σj>i covariance_ij·∂j u), in 2(d - 1) products. Overwrites rows 1 to d + 1."""
    last, size = len(shape) - 1, len(u)
    result, inner, outer = work[0, :size], work[last + 1, :size], work[last + 2, :size]
    if last == 0:
        _multiply(derivatives, shape, last, u, inner)
        _combine(result, drift[0], inner, 0.0, inner)
        return
    for j in range(1, last + 1):
        _multiply(derivatives, shape, j, u, work[j, :size])
    for i in range(last):
        _combine(inner, drift[i], u, covariance[i, last], work[last, :size])
        for j in range(i + 1, last):
            _add(inner, covariance[i, j], work[j, :size])
        _multiply(derivatives, shape, i, inner, outer if i else result)
        if i:
            _add(result, 1.0, outer)
    _add(result, drift[last], work[last, :size])


@kernel
def _spread(rates: Floats, factors: Floats, shape: Ints, rate_sum: Floats, factor_product: Floats) -> None:
    """The sum of the rates and the product of the factors over the grid of every axis but the first."""
    rate_sum[0], factor_product[0], size = 0.0, 1.0, 1
    for axis in range(len(shape) - 1, 0, -1):
        for m in range(shape[axis] - 1, -1, -1):
            for k in range(size):
                rate_sum[m * size + k] = rate_sum[k] + rates[axis, m]
                factor_product[m * size + k] = factor_product[k] * factors[axis, m]
        size *= shape[axis]


@kernel
def _alternate(
    u: Floats,
    shape: Ints,
    curvatures: Floats,
    derivatives: Floats,
    work: Floats,
    drift: Floats,
    covariance: Floats,
    discount: Floats,
    theta: float,
) -> None:
    """With F the whole operator times the step, and P the product of the axes' implicit solves:

    y = P·F(u), then u + y + P·(F(u) - y + F(y)/2).
    """
    real, count, size, row = u.dtype.type, len(shape), len(u), len(u) // shape[0]
    rates, solves = np.empty(curvatures.shape, u.dtype), np.empty(curvatures.shape, u.dtype)
    rate_sum, solve = np.empty(row, u.dtype), np.empty(row, u.dtype)
    slope, change = work[count + 2, :size], work[count + 3, :size]
    for step in range(len(discount)):
        for i in range(count):
            for m in range(shape[i]):
                rates[i, m] = 0.5 * covariance[step, i, i] * curvatures[i, m]
                solves[i, m] = 1.0 / (1.0 + theta * rates[i, m])
        _spread(rates, solves, shape, rate_sum, solve)

        _couple(u, shape, derivatives, drift[step], covariance[step], work)
        for m in range(shape[0]):
            rate, factor, at = rates[0, m], solves[0, m], np.uintp(m * row)
            for k in range(np.uintp(row)):
                slope[at + k] = work[0, at + k] - (rate + rate_sum[k]) * u[at + k]
                change[at + k] = factor * solve[k] * slope[at + k]

        _couple(change, shape, derivatives, drift[step], covariance[step], work)
        kept = real(np.exp(-discount[step]))
        for m in range(shape[0]):
            rate, factor, at = rates[0, m], solves[0, m], np.uintp(m * row)
            for k in range(np.uintp(row)):
                y = change[at + k]
                rest = slope[at + k] - y + real(0.5) * (work[0, at + k] - (rate + rate_sum[k]) * y)
                value = kept * (u[at + k] + y + factor * solve[k] * rest)
                u[at + k] = value if abs(value) > real(_NEGLIGIBLE) else real(0.0)


@kernel
def _series_shift(covariance: Floats, terms: int) -> float:
    """The share of the axes' damping that joins the series, which keeps it stable at any correlation.

    The coupling is at most `reach` times the diffusion; a cut-off series tolerates `limit` times.
    """
    reach = 0.0
    for i in range(len(covariance)):
        total = -1.0
        for j in range(len(covariance)):
            total += abs(covariance[i, j]) / np.sqrt(covariance[i, i] * covariance[j, j] + 1e-300)
        reach = max(reach, total)
    limit = (2.0 * np.pi * terms) ** (0.5 / terms)
    return max(reach - limit, 0.0) / (1.0 + limit)


@kernel
def _close_to_close(
    u: Floats,
    shape: Ints,
    curvatures: Floats,
    derivatives: Floats,
    cuts: Floats,
    work: Floats,
    drift: Floats,
    covariance: Floats,
    discount: Floats,
    cut: Bools,
    terms: int,
) -> None:
    """Half the axes' diffusion, the coupling's series by Horner's rule, and the other half."""
    real, count, size, row = u.dtype.type, len(shape), len(u), len(u) // shape[0]
    rates, halves = np.zeros(curvatures.shape, u.dtype), np.ones(curvatures.shape, u.dtype)
    rate_sum, half = np.empty(row, u.dtype), np.empty(row, u.dtype)
    spare, series = work[count + 2, :size], work[count + 3, :size]
    for step in range(len(discount)):
        if step == 0 or _differ(covariance[step], covariance[step - 1]):
            shift = _series_shift(covariance[step], terms)
            for i in range(count):
                for m in range(shape[i]):
                    rate = 0.5 * covariance[step, i, i] * curvatures[i, m]
                    rates[i, m] = shift * rate
                    halves[i, m] = np.exp(-min(0.5 * (1.0 + shift) * rate, 16.0))
            _spread(rates, halves, shape, rate_sum, half)

        source = u
        for i in range(count):
            if cut[step, i]:
                target = work[i % 2, :size] if source.ctypes.data != work[i % 2].ctypes.data else spare
                _multiply(cuts, shape, i, source, target)
                source = target
        for m in range(shape[0]):
            factor, at = halves[0, m], np.uintp(m * row)
            for k in range(np.uintp(row)):
                value = factor * half[k] * source[at + k]
                series[at + k] = value if abs(value) > real(_NEGLIGIBLE) else real(0.0)
        _combine(spare, 1.0, series, 0.0, series)

        for term in range(terms, 0, -1):
            _couple(series, shape, derivatives, drift[step], covariance[step], work)
            share = real(1.0 / term)
            for m in range(shape[0]):
                rate, at = rates[0, m], np.uintp(m * row)
                for k in range(np.uintp(row)):
                    coupled = work[0, at + k] + (rate + rate_sum[k]) * series[at + k]
                    series[at + k] = spare[at + k] + share * coupled

        kept = real(np.exp(-discount[step]))
        for m in range(shape[0]):
            factor, at = kept * halves[0, m], np.uintp(m * row)
            for k in range(np.uintp(row)):
                value = factor * half[k] * series[at + k]
                u[at + k] = value if abs(value) > real(_NEGLIGIBLE) else real(0.0)


@kernel
def _differ(first: Floats, second: Floats) -> bool:
    """Whether two steps' covariances differ by more than the rounding of their running totals."""
    for i in range(len(first)):
        for j in range(i + 1):
            if abs(first[i, j] - second[i, j]) > 1e-10 * first[i, i]:
                return True
    return False
