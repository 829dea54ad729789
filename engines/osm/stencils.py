"""Three-point differences on an uneven mesh: for the steps, and for reading Greeks."""

import functools
from collections.abc import Sequence

import numpy as np

from engines.valuation import GridGreeks
from scenarios.support.arrays import Floats


def stencils_of(axes: Sequence[Floats]) -> Floats:
    """Weights by (axis, operator, band, node), where the bands are the nodes below, here and above.

    The operators are x·∂x, x²·∂xx, and the x·∂x of the cross terms (Kim 2016, section 3). They vanish on the
    first node, where the value is only discounted. Past the last node the value is linear.
    """
    stencils = np.zeros((len(axes), 3, 3, max(map(len, axes))))
    for (slope, curvature, cross), nodes in zip(stencils, axes, strict=True):
        last = len(nodes) - 1
        x, below, above = nodes[1:-1], np.diff(nodes)[:-1], np.diff(nodes)[1:]
        curvature[::2, 1:last] = 2 * x**2 / (below + above) / np.array([below, above])
        slope[::2, 1:last] = x / (below + above) * np.array([-above / below, below / above])
        cross[::2, 1:last] = x / (below + above) * np.array([[-1], [1]])
        top = nodes[-1] / (nodes[-1] - nodes[-2])
        slope[0, last], cross[::2, last] = -top, (-top, top)
    stencils[:, :, 1] = -stencils[:, :, 0] - stencils[:, :, 2]
    return stencils


def read_at(values: Floats, axes: Sequence[Floats], levels: Floats) -> GridGreeks:
    """The value and its three-point differences at the nodes, interpolated linearly to `levels`."""
    windows, weights = zip(*map(_weights_at, axes, levels), strict=True)
    # By the order of the derivative along each axis, from 0 to 2.
    derivatives = functools.reduce(lambda u, w: np.tensordot(u, w, (0, 1)), weights, values[windows])
    orders = np.eye(len(axes), dtype=int)
    return GridGreeks(
        derivatives[(0,) * len(axes)],
        np.array([derivatives[tuple(a)] for a in orders]),
        np.array([[derivatives[tuple(a + b)] for b in orders] for a in orders]),
    )


def _weights_at(nodes: Floats, level: float) -> tuple[slice, Floats]:
    """The nodes around a level, and their weights in the value, the slope and the curvature there."""
    cell = int(np.clip(np.searchsorted(nodes, level) - 1, 0, len(nodes) - 2))
    share = (level - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    window = slice(max(cell - 1, 0), cell + 3)
    near = nodes[window]
    weights = np.zeros((3, len(near)))
    for node, weight in ((cell - window.start, 1 - share), (cell - window.start + 1, share)):
        first = int(np.clip(node - 1, 0, len(near) - 3))  # one-sided at an end of the mesh
        parabola = np.linalg.inv(np.vander(near[first : first + 3] - near[node], increasing=True))
        weights[:, first : first + 3] += weight * parabola * [[1], [1], [2]]
    return window, weights
