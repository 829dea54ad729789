"""Products of adjoints and solutions, summed over every axis but one. Arrays are by (node, mode...)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engines.pde.adjoint.forward import Run
from scenarios.support.arrays import Floats


def over_spans(
    run: Run, times: Floats, starts: list[int], slopes: Sequence[Floats], decays: Sequence[Floats]
) -> list[Floats]:
    """For each axis i, by (span, j, mode, mode): the mean over the span of the adjoint times the solution.

    Unless j is i, the solution is first taken through `slopes[j][span]` along j. `decays[i]` is by (span,
    mode): the log of how much diffusion along that axis shrinks the mode.
    """
    shape, exponential = run.record.entered.shape, run.record.stretch.exponential_steps - run.first
    found: list[Floats] = [np.empty((len(starts) - 1, len(shape), size, size)) for size in shape]
    typed = [matrices.astype(run.values.dtype) for matrices in slopes]
    lengths = (times[:-1] - times[1:]).astype(run.values.dtype)
    for span, (first, last) in enumerate(pairwise(starts)):
        shares, matrices = lengths[first:last, None] / lengths[first:last].sum(), [own[span] for own in typed]
        duals, values = run.duals[first:last], run.values[first:last]
        if first < exponential:
            ends = [_products(duals[:, end] * shares, values[:, end], shape, matrices) for end in range(2)]
            for means, decay, later, earlier in zip(found, decays, *ends, strict=True):
                means[span] = earlier + (later - earlier) * _share_of_later(decay[span] / (last - first))
        else:  # ADI flips a stiff mode and does not damp it, which the middle of a step cancels
            middles = (duals[:, 0] + duals[:, 1]) * (shares / 4), values[:, 0] + values[:, 1]
            for means, middle in zip(found, _products(*middles, shape, matrices), strict=True):
                means[span] = middle
    return found


def _share_of_later(decays: Floats) -> Floats:
    """By (mode of the adjoint, mode of the solution): what a step's later end counts for in their mean.

    It is exact for a product that decays at the difference of their rates.
    """
    apart = decays - decays[:, None]
    apart[np.abs(apart) < 1e-4] = 1e-4
    return 0.5 + 1 / apart - 0.5 / np.tanh(apart / 2)


def _products(
    duals: Floats, values: Floats, shape: tuple[int, ...], slopes: Sequence[Floats]
) -> list[Floats]:
    duals, values, axes = duals.reshape(-1, *shape), values.reshape(-1, *shape), range(len(shape))
    sloped = [along(matrix, values, j) for j, matrix in enumerate(slopes)]
    return [np.array([summed(duals, values if j == i else sloped[j], i) for j in axes]) for i in axes]


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Each node's values, multiplied by the matrix along an axis."""
    before, size, after = values.shape[: axis + 1], values.shape[axis + 1], values.shape[axis + 2 :]
    product = (
        matrix @ values.reshape(math.prod(before), size, -1) if after else values.reshape(-1, size) @ matrix.T
    )
    return product.reshape(*before, -1, *after)


def summed(duals: Floats, values: Floats, axis: int) -> Floats:
    """By the mode of each along an axis: their product, summed over the nodes and the other axes."""
    if axis == values.ndim - 2:
        return duals.reshape(-1, duals.shape[-1]).T @ values.reshape(-1, values.shape[-1])
    first, second = (each.swapaxes(0, axis + 1).reshape(each.shape[axis + 1], -1) for each in (duals, values))
    return first @ second.T
