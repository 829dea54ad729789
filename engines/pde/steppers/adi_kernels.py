"""The compiled loops of ADI and exponential steps, for any number of axes.

The pricing equation splits into diffusion along each axis, which is diagonal in that axis's modes, and the
*coupling*: drift and cross derivatives, which are dense products along the axes and go to BLAS.
Arrays are flat, so that one compiled kernel serves every dimension.

The usual step is Hundsdorfer-Verwer ADI. It damps a fresh jump badly, so a short step just after one may be
*exponential* instead: exact along the axes, and of second order in the coupling. Both apply it twice.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenarios.support.arrays import Bools, Floats, Ints, kernel, subroutine

# Hundsdorfer-Verwer is stable for any correlations from θ = 0.293, 0.402 and 0.515 on two, three and four
# axes (in 't Hout and Welfert 2009). Its error is least near one half.
_THETA = (0.5, 0.5, 0.5, 0.52)
# A dying mode is set to zero here, before it becomes a slow denormal.
_NEGLIGIBLE = 1e-13
_THREAD = threading.local()


class Steps(NamedTuple):
    """Time steps as `march` reads them. Steps of one group share their matrices, which are `packed`.

    An axis's first kind of matrix is ∂, times the local vol if there is one. Only local vol has a second
    kind: the drift, and the diffusion that the implicit part leaves over.
    """

    totals: Floats  # (step, column): the growth of `totals_of`, or under local vol the matrices' factors
    groups: Ints  # (step,)
    matrices: Floats  # (group, kind, axis, element)


def packed(matrices: Sequence[Floats], dtype: type[np.floating]) -> Floats:
    """A matrix for each axis, flat and padded to one length. The last is transposed, as BLAS likes it."""
    rows = np.zeros((len(matrices), max(matrix.size for matrix in matrices)), dtype)
    for row, matrix in zip(rows, [*matrices[:-1], matrices[-1].T], strict=True):
        row[: matrix.size] = matrix.ravel()
    return rows


def scratch(modes: Floats) -> Floats:
    """The `work` of `march`: rows as long as `modes`, each starting on a cache line.

    A thread's sweeps share them: a note's bumps advance together, and four axes take 100 MB.
    """
    rows, width = modes.ndim + 4, (modes.nbytes + 63) // 64 * 64
    if len(getattr(_THREAD, "bytes", ())) < rows * width:
        raw = np.empty(rows * width + 64, np.uint8)
        _THREAD.bytes = raw[-raw.ctypes.data % 64 :][: rows * width]
    return _THREAD.bytes[: rows * width].view(modes.dtype).reshape(rows, -1)


@subroutine
def _multiply(matrices: Floats, shape: Ints, axis: int, source: Floats, target: Floats) -> None:
    """Multiply `source` along one axis by that axis's matrix, into `target`."""
    n, outer, inner = shape[axis], 1, 1
    for i in range(axis):
        outer *= shape[i]
    for i in range(axis + 1, len(shape)):
        inner *= shape[i]
    size = outer * n * inner
    if size == n:  # one axis: a call to BLAS would cost more than the sums
        for row in range(n):
            target[row] = 0.0
        for column in range(n):
            value, at = source[column], np.uintp(column * n)
            for k in range(np.uintp(n)):
                target[k] += value * matrices[axis, at + k]
        return
    matrix = matrices[axis, : n * n].reshape(n, n)
    if axis == len(shape) - 1:
        np.dot(source[:size].reshape(outer, n), matrix, target[:size].reshape(outer, n))
        return
    sources, targets = source[:size].reshape(outer, n, inner), target[:size].reshape(outer, n, inner)
    for block in range(outer):
        np.dot(matrix, sources[block], targets[block])


@subroutine
def _combine(target: Floats, a: float, x: Floats, b: float, y: Floats) -> None:
    weight_x, weight_y = target.dtype.type(a), target.dtype.type(b)
    for k in range(len(x)):
        target[k] = weight_x * x[k] + weight_y * y[k]


@subroutine
def _add(target: Floats, a: float, x: Floats, b: float, y: Floats) -> None:
    weight_x, weight_y = target.dtype.type(a), target.dtype.type(b)
    for k in range(len(x)):
        target[k] += weight_x * x[k] + weight_y * y[k]


@subroutine
def _couple(u: Floats, shape: Ints, matrices: Floats, totals: Floats, work: Floats) -> None:
    """Put the coupling in work[0]: Σi ∂i (drift_i·u + Σj>i covariance_ij·∂j u), by 2(axes - 1) products.

    The sums take the last axis first, so that the first axis, whose products are the quickest, gets two.
    Under local vol each drift is a matrix of its operator, and takes one more product.
    """
    count, size, is_flat = len(shape), len(u), len(matrices) == 1
    # `inner` gathers one axis's bracket, and `outer` takes its derivative. Rows 1 to `last` hold each ∂j u.
    last, result, inner, outer = count - 1, work[0, :size], work[count, :size], work[count + 1, :size]
    if count == 1:
        _multiply(matrices[-1], shape, 0, u, inner)
        _combine(result, totals[0], inner, 0.0, inner)
        return
    for j in range(last):
        _multiply(matrices[0], shape, j, u, work[j + 1, :size])
    final, weight = work[last, :size], 1.0 * (last > 1)  # the weight of `outer`, which is added later
    for turn in range(last):
        i = turn - 1 if turn else last
        row, terms, more = totals[(i + 1) * count :], inner, turn + 1  # the row has its covariances
        if is_flat or count == 2:
            _combine(inner, totals[i] * is_flat, u, row[turn], work[turn + 1, :size])
        elif turn < last - 1:
            _combine(inner, row[turn], work[turn + 1, :size], row[more], work[more + 1, :size])
            more += 1
        else:
            terms, weight = final, row[turn]
        for j in range(more, last):
            _add(inner, row[j], work[j + 1, :size], 0.0, final)
        _multiply(matrices[0], shape, i, terms, outer if turn else result)
        if 0 < turn < last - 1:
            _add(result, 1.0, outer, 0.0, outer)
    # The terms that are left are added two at a time.
    if not is_flat:
        _multiply(matrices[1], shape, 0, u, final)
    _add(result, totals[last - 1 if is_flat else 0], final, weight, outer if last > 1 else final)
    for i in range(1, 0 if is_flat else count, 2):
        _multiply(matrices[1], shape, i, u, inner)
        if i < last:
            _multiply(matrices[1], shape, i + 1, u, outer)
        _add(result, totals[i], inner, totals[i + 1] * (i < last), outer if i < last else inner)


@subroutine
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
def march(
    u: Floats,
    shape: Ints,
    curvatures: Floats,
    cuts: Floats,
    work: Floats,
    steps: Floats,
    groups: Ints,
    matrices: Floats,
    cut: Bools,
    first_exponential: int,
    end_of_exponential: int,
    degree: int,
    history: Floats,
) -> None:
    """Take `Steps` in place on the flat modes `u`, each after the `cuts` along the axes that `cut` marks.

    `curvatures` are each axis's eigenvalues of -∂². An empty `history` is not filled.
    """
    count, size, row, theta = len(shape), len(u), len(u) // shape[0], _THETA[len(shape) - 1]
    rates, factors = np.empty(curvatures.shape, u.dtype), np.empty(curvatures.shape, u.dtype)
    rate_sum, product = np.empty(row, u.dtype), np.empty(row, u.dtype)
    coupled, kept, stage = work[0, :size], work[count + 2, :size], work[count + 3, :size]
    diffusion, variances = (rates[0], factors[0], rate_sum, product), np.zeros(count)
    for step, totals in enumerate(steps):
        operator, is_exponential = matrices[groups[step]], first_exponential <= step < end_of_exponential
        stale = step in (0, first_exponential, end_of_exponential)
        for i in range(count):  # equal steps differ by the rounding of running totals
            variance = totals[count + i * (count + 1)]
            stale |= abs(variance - variances[i]) > 1e-10 * variance
            variances[i] = variance
        if stale:
            for i in range(count):
                for m in range(shape[i]):
                    rate = rates[i, m] = 0.5 * variances[i] * curvatures[i, m]
                    factors[i, m] = np.exp(-min(rate / 2, 20.0)) if is_exponential else 1 / (1 + theta * rate)
            _spread(rates, factors, shape, rate_sum, product)

        source, cuts_made = u, 0
        for i in range(count):
            if cut[step, i]:
                target = work[cuts_made % 2, :size]
                _multiply(cuts, shape, i, source, target)
                source, cuts_made = target, cuts_made + 1
        if len(history):
            _combine(history[step, 0], 1.0, source, 0.0, source)
        discounted = np.exp(-totals[-1])
        if is_exponential:
            # With E half the axes' diffusion and C the coupling: E·(1 + C + C²/2 + ...)·E·u.
            _damp(kept, source, 1.0, factors[0], product)
            _couple(kept, shape, operator, totals, work)
            for power in range(degree, 1, -1):
                _combine(stage, 1.0, kept, 1 / power, coupled)
                _couple(stage, shape, operator, totals, work)
            _add(kept, 1.0, coupled, 0.0, coupled)
            _damp(u, kept, discounted, factors[0], product)
        else:
            if cuts_made:
                _combine(u, 1.0, source, 0.0, source)
            _couple(u, shape, operator, totals, work)
            _predict(u, coupled, kept, stage, diffusion)
            _couple(stage, shape, operator, totals, work)
            _correct(u, coupled, kept, stage, diffusion, discounted)
        if len(history):
            _combine(history[step, 1], 1.0, u, 0.0, u)


# In the loops below, `m` runs over the first axis and `k` over all the others. `diffusion` holds the first
# axis's rates of decay and implicit solves, and then the others' sums and products of those, from `_spread`.
# Unsigned indices spare the test for a negative one, which would stop vectorisation.


@subroutine
def _damp(target: Floats, source: Floats, scale: float, factors: Floats, product: Floats) -> None:
    real, row = target.dtype.type, len(product)
    for m in range(len(target) // row):
        factor, at = real(scale * factors[m]), np.uintp(m * row)
        for k in range(np.uintp(row)):
            value = factor * product[k] * source[at + k]
            target[at + k] = value if abs(value) > real(_NEGLIGIBLE) else real(0.0)


@subroutine
def _predict(u: Floats, coupled: Floats, slope: Floats, change: Floats, diffusion: tuple) -> None:
    """With F the whole operator times the step, and P the implicit solves: slope = F·u, change = P·F·u."""
    rates, solves, rate_sum, product = diffusion
    row = len(product)
    for m in range(len(u) // row):
        rate, solve, at = rates[m], solves[m], np.uintp(m * row)
        for k in range(np.uintp(row)):
            whole = coupled[at + k] - (rate + rate_sum[k]) * u[at + k]
            slope[at + k], change[at + k] = whole, solve * product[k] * whole


@subroutine
def _correct(
    u: Floats, coupled: Floats, slope: Floats, change: Floats, diffusion: tuple, discounted: float
) -> None:
    """With y the predicted change, u becomes u + y + P·(F·u - y + F·y/2), discounted."""
    rates, solves, rate_sum, product = diffusion
    real, row = u.dtype.type, len(product)
    for m in range(len(u) // row):
        rate, solve, at = rates[m], solves[m], np.uintp(m * row)
        for k in range(np.uintp(row)):
            y = change[at + k]
            rest = slope[at + k] - y + real(0.5) * (coupled[at + k] - (rate + rate_sum[k]) * y)
            value = real(discounted) * (u[at + k] + y + solve * product[k] * rest)
            u[at + k] = value if abs(value) > real(_NEGLIGIBLE) else real(0.0)
