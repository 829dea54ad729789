"""What local variance does to a part as it enters a stretch, where it is cut and projected."""

from collections.abc import Sequence

import numpy as np

from engines.pde.adjoint.products import along, summed
from engines.pde.adjoint.quadrature import Quadrature, at_points, sampled
from engines.pde.sweep.parts import Record
from scenarios.support.arrays import Floats


def on_entry(record: Record, dual: Floats, axis: int, quadrature: Quadrature) -> Floats:
    """By point of an axis's quadrature: the slope in the log of the variance there.

    The projection leaves out what is finer than the mesh in each jump. That would diffuse away within days,
    the sooner the higher the variance, and it is most of one strike's vega. Other axes count as projected.
    """
    target, own = record.targets[axis], record.expansion.bases[axis]
    tests, values = quadrature.tests, quadrature.values
    drop, modes = target.knots[0] - own.knots[0], target.to_splines
    x, found = quadrature.x + drop, np.zeros(len(quadrature.x))

    def along_others(matrices: Sequence[Floats]) -> Floats:
        product = dual[None]
        for j, matrix in enumerate(matrices):
            product = product if j == axis else along(matrix.T.astype(dual.dtype), product, j)
        return product

    for source, sign, lows in record.sources:
        basis, low = source.bases[axis], lows[axis]
        matrices = [a.projection(b, c) for a, b, c in zip(record.targets, source.bases, lows, strict=True)]
        product = sign * modes @ summed(along_others(matrices), source.modes[None], axis)
        before, after = (product @ basis.to_splines.T)[None], (product @ (modes @ matrices[axis]).T)[None]
        whole = at_points(tests, before, sampled(basis, x)) * (x >= low)
        found += quadrature.lengths * (at_points(tests, after, values) - whole)[0]
        if x[0] < low < record.barrier:  # a moved barrier's cut, which goes down with the vol
            cut = np.array([low])
            saved = own.weight(cut - drop) * at_points(sampled(target, cut), before, sampled(basis, cut))
            found[x.searchsorted(low)] += saved.item() * (record.barrier - low) / 2
    for amount, lows in record.jumps:
        steps = [each.steps(np.array([low])).T for each, low in zip(record.targets, lows, strict=True)]
        # The splines add up to one.
        sides = np.array([modes @ steps[axis][:, 0], np.ones(len(modes))])
        weights = modes @ along_others(steps).ravel()
        after, whole = at_points(tests, weights[:, None] * sides[:, None], values)
        found += amount * quadrature.lengths * (after - whole * (x >= lows[axis]))
    return found
