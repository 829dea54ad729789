"""Products of adjoints and solutions, summed over every axis but one. Arrays are by (node, mode...)."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from engines.pde.adjoint.forward import Run
from engines.pde.adjoint.quadrature import Quadrature, modes_at, splines_at
from engines.pde.parts import Record
from scenarios.arrays import Floats


def over_spans(run: Run, times: Floats, starts: list[int], slopes: Sequence[Floats]) -> list[Floats]:
    """For each axis i, by (span, j, mode, mode): the mean over the span of the adjoint times the solution.

    Unless j is i, the solution is first taken through `slopes[j][span]` along j.
    """
    shape, count = run.record.entered.shape, len(run.record.targets)
    found: list[Floats] = [np.empty((len(starts) - 1, count, size, size)) for size in shape]
    typed = [matrices.astype(run.values.dtype) for matrices in slopes]
    for span, (duals, values) in enumerate(_nodes(run, times, starts)):
        sloped = [_along(matrices[span], values, j) for j, matrices in enumerate(typed) if count > 1]
        for i in range(count):
            for j in range(count):
                found[i][span, j] = _summed(duals, values if j == i else sloped[j], i)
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


def left_out(record: Record, dual: Floats, axis: int, quadrature: Quadrature) -> Floats:
    """By point: the adjoint times what the projection along an axis left out, on entering a stretch.

    That is the part of a jump that is finer than the mesh. It would diffuse away within days, and it is most
    of the vega of one strike. The other axes are taken as projected.
    """
    targets, modes = record.targets, quadrature.values()
    x = quadrature.x + (targets[axis].knots[0] - record.expansion.bases[axis].knots[0])

    def along_others(matrices: Sequence[Floats]) -> Floats:
        found = dual[None]
        for j, matrix in enumerate(matrices):
            found = found if j == axis else _along(matrix.T.astype(dual.dtype), found, j)
        return found

    found = np.zeros(len(x))
    for source, sign, lows in record.sources:
        triples = zip(targets, source.bases, lows, strict=True)
        matrices = [target.projection(basis, low) for target, basis, low in triples]
        whole = modes_at(source.bases[axis], *splines_at(source.bases[axis], x)) * (x >= lows[axis])[:, None]
        weights = modes @ _summed(along_others(matrices), source.modes[None], axis)
        found += sign * np.einsum("qm,qm->q", weights, whole - modes @ matrices[axis])
    for amount, lows in record.jumps:
        steps = [target.steps(np.array([low])).T for target, low in zip(targets, lows, strict=True)]
        found += (
            amount * (modes @ along_others(steps).ravel()) * ((x >= lows[axis]) - modes @ steps[axis][:, 0])
        )
    return found * quadrature.measure


def _along(matrix: Floats, values: Floats, axis: int) -> Floats:
    before, size, after = values.shape[: axis + 1], values.shape[axis + 1], values.shape[axis + 2 :]
    product = (
        matrix @ values.reshape(math.prod(before), size, -1) if after else values.reshape(-1, size) @ matrix.T
    )
    return product.reshape(*before, -1, *after)


def _summed(duals: Floats, values: Floats, axis: int) -> Floats:
    if axis == values.ndim - 2:
        return duals.reshape(-1, duals.shape[-1]).T @ values.reshape(-1, values.shape[-1])
    blocks = math.prod(values.shape[: axis + 1])
    first, second = (each.reshape(blocks, each.shape[axis + 1], -1) for each in (duals, values))
    return (first @ second.transpose(0, 2, 1)).sum(axis=0)
