"""The price's slope in local variance that arises at a part's entry to a stretch, where it is projected."""

from collections.abc import Sequence

import numpy as np

from engines.pde.adjoint.products import along, summed
from engines.pde.adjoint.quadrature import Quadrature, at_points, sampled
from engines.pde.sweep.parts import Record
from scenarios.support.arrays import Floats


def on_entry(record: Record, adjoint: Floats, axis: int, quadrature: Quadrature) -> Floats:
    """By point of an axis's quadrature: the slope in the log of the variance there.

    The projection leaves out what is finer than the mesh in each jump. That would diffuse away within days,
    the sooner the higher the variance, and it is most of one strike's vega. Other axes count as projected.
    """
    target, unmoved = record.targets[axis], record.expansion.bases[axis]
    tests, values = quadrature.tests, quadrature.values
    drop, modes = target.knots[0] - unmoved.knots[0], target.to_splines
    x, slopes = quadrature.x + drop, np.zeros(len(quadrature.x))

    def along_others(matrices: Sequence[Floats]) -> Floats:
        product = adjoint[None]
        for j, matrix in enumerate(matrices):
            product = product if j == axis else along(matrix.T.astype(adjoint.dtype), product, j)
        return product

    # Each term adds the adjoint times its projection, less the adjoint times the whole of it.
    for source in record.sources:
        basis, low = source.expansion.bases[axis], source.lows[axis]
        matrices = source.projections(record.targets)
        product = source.sign * modes @ summed(along_others(matrices), source.expansion.modes[None], axis)
        before, after = (product @ basis.to_splines.T)[None], (product @ (modes @ matrices[axis]).T)[None]
        whole = at_points(tests, before, sampled(basis, x)) * (x >= low)
        slopes += quadrature.lengths * (at_points(tests, after, values) - whole)[0]
        if x[0] < low < record.barrier:  # a moved barrier's cut, which goes down with the vol
            cut = np.array([low])
            saved = unmoved.weight(cut - drop) * at_points(sampled(target, cut), before, sampled(basis, cut))
            slopes[x.searchsorted(low)] += saved.item() * (record.barrier - low) / 2
    for amount, lows in record.jumps:
        steps = [basis.steps(np.array([low])).T for basis, low in zip(record.targets, lows, strict=True)]
        # The projected step, and the constant 1, whose coefficients are ones as the splines add up to one.
        sides = np.array([modes @ steps[axis][:, 0], np.ones(len(modes))])
        weights = modes @ along_others(steps).ravel()
        after, whole = at_points(tests, weights[:, None] * sides[:, None], values)
        slopes += amount * quadrature.lengths * (after - whole * (x >= lows[axis]))
    return slopes
