"""Products of adjoints and solutions, summed over every axis but one. Arrays are by (step, mode...)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engines.pde.adjoint.forward import Batch
from scenarios.support.arrays import Floats


def over_spans(
    batch: Batch, starts: list[int], slopes: Sequence[Floats], decays: Sequence[Floats]
) -> list[Floats]:
    """For each axis i, by (span, j, mode, mode): the mean over the span of the adjoint times the solution.

    Unless j is i, the solution is first taken through `slopes[j][span]` along j. `decays[i]` is by (span,
    mode): the log of how much diffusion along that axis shrinks the mode.
    """
    shape, times = batch.record.entered.shape, batch.timeline.times
    by_axis: list[Floats] = [np.empty((len(starts) - 1, len(shape), size, size)) for size in shape]
    typed = [matrices.astype(batch.values.dtype) for matrices in slopes]
    lengths = (times[:-1] - times[1:]).astype(batch.values.dtype)
    for span, (first, last) in enumerate(pairwise(starts)):
        shares = lengths[first:last, None] / lengths[first:last].sum()
        matrices = [by_span[span] for by_span in typed]
        adjoints, values = batch.adjoints[first:last], batch.values[first:last]
        if first < batch.timeline.exponential:
            ends = [_products(adjoints[:, end] * shares, values[:, end], shape, matrices) for end in range(2)]
            for means, decay, later, earlier in zip(by_axis, decays, *ends, strict=True):
                means[span] = earlier + (later - earlier) * _share_of_later(decay[span] / (last - first))
        else:  # ADI flips a stiff mode and does not damp it, which the middle of a step cancels
            middles = (adjoints[:, 0] + adjoints[:, 1]) * (shares / 4), values[:, 0] + values[:, 1]
            for means, middle in zip(by_axis, _products(*middles, shape, matrices), strict=True):
                means[span] = middle
    return by_axis


def _share_of_later(decays: Floats) -> Floats:
    """By (mode of the adjoint, mode of the solution): the weight of a step's later end in their mean.

    It is exact for a product that decays at the difference of their rates.
    """
    apart = decays - decays[:, None]
    apart[np.abs(apart) < 1e-4] = 1e-4
    return 0.5 + 1 / apart - 0.5 / np.tanh(apart / 2)


def _products(
    adjoints: Floats, values: Floats, shape: tuple[int, ...], slopes: Sequence[Floats]
) -> list[Floats]:
    adjoints, values, axes = adjoints.reshape(-1, *shape), values.reshape(-1, *shape), range(len(shape))
    sloped = [along(matrix, values, j) for j, matrix in enumerate(slopes)]
    return [np.array([summed(adjoints, values if j == i else sloped[j], i) for j in axes]) for i in axes]


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Each step's values, multiplied by the matrix along an axis."""
    before, size, after = values.shape[: axis + 1], values.shape[axis + 1], values.shape[axis + 2 :]
    if after:
        product = matrix @ values.reshape(math.prod(before), size, -1)
    else:
        product = values.reshape(-1, size) @ matrix.T
    return product.reshape(*before, -1, *after)


def summed(adjoints: Floats, values: Floats, axis: int) -> Floats:
    """By (adjoint's mode, value's mode) on one axis: their product, summed over steps and other axes."""
    if axis == values.ndim - 2:
        return adjoints.reshape(-1, adjoints.shape[-1]).T @ values.reshape(-1, values.shape[-1])
    first, second = (a.swapaxes(0, axis + 1).reshape(a.shape[axis + 1], -1) for a in (adjoints, values))
    return first @ second.T
