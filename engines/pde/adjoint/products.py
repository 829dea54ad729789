"""Products of adjoints and solutions, summed over every axis but one. Arrays are by (node, mode...)."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from engines.pde.adjoint.forward import Run
from scenarios.arrays import Floats


def over_spans(run: Run, times: Floats, starts: list[int], slopes: Sequence[Floats]) -> list[Floats]:
    """For each axis i, by (span, j, mode, mode): the mean over the span of the adjoint times the solution.

    Unless j is i, the solution is first taken through `slopes[j][span]` along j.
    """
    shape, count = run.record.entered.shape, len(run.record.targets)
    found: list[Floats] = [np.empty((len(starts) - 1, count, size, size)) for size in shape]
    typed = [matrices.astype(run.values.dtype) for matrices in slopes]
    for span, (duals, values) in enumerate(_nodes(run, times, starts)):
        sloped = [along(matrices[span], values, j) for j, matrices in enumerate(typed)]
        for i in range(count):
            for j in range(count):
                found[i][span, j] = summed(duals, values if j == i else sloped[j], i)
    return found


def _nodes(run: Run, times: Floats, starts: list[int]) -> Iterator[tuple[Floats, Floats]]:
    """For each span, the adjoints and solutions whose products add up to their mean over it.

    An exponential step damps a stiff mode, and counts by its two ends. ADI flips one, so its middle counts.
    """
    shape, exponential = run.record.entered.shape, run.record.stretch.exponential_steps - run.first
    lengths = (times[:-1] - times[1:]).astype(run.values.dtype)
    for first, last in pairwise(starts):
        shares = lengths[first:last, None] / lengths[first:last].sum()
        duals, values = run.duals[first:last], run.values[first:last]
        if first < exponential:
            duals = duals * (shares / 2)[:, None]
        else:
            duals, values = (duals[:, 0] + duals[:, 1]) * (shares / 4), values[:, 0] + values[:, 1]
        yield duals.reshape(-1, *shape), values.reshape(-1, *shape)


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
    blocks = math.prod(values.shape[: axis + 1])
    first, second = (each.reshape(blocks, each.shape[axis + 1], -1) for each in (duals, values))
    return (first @ second.transpose(0, 2, 1)).sum(axis=0)
