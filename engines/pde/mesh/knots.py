"""Non-uniform knots on one axis, from a list of places that need resolving."""

from typing import NamedTuple

import numpy as np

from scenarios.support.arrays import Floats, kernel, subroutine

_SUBSTEPS = 4


class Feature(NamedTuple):
    """Knots are at most `spacing` apart from `low` to `high`; outside, that grows by `growth` × distance."""

    low: float
    high: float
    spacing: float
    growth: float


@subroutine
def _knot_below(features: Floats, x: float, resolution: float) -> float:
    for _ in range(_SUBSTEPS):
        spacing = np.inf
        for f in range(len(features)):
            distance = max(features[f, 0] - x, x - features[f, 1], 0.0)
            spacing = min(spacing, features[f, 2] + features[f, 3] * distance)
        x -= spacing / (resolution * _SUBSTEPS)
    return x


@kernel
def knots_from(features: Floats, low: float, high: float, resolution: float) -> Floats:
    """Knots from `low` to `high`, laid from the top so that meshes with the same upper features coincide.

    Parts of a note then make equal and opposite errors where their kinks cancel.
    """
    count, x, below = 1, high, _knot_below(features, high, resolution)
    while count < 2 or x - low > low - below:
        count, x, below = count + 1, below, _knot_below(features, below, resolution)
    # The lowest knot misses `low` by up to half an element: spread that over the lowest few.
    miss, spread, x = low - x, min(4, count - 1), high
    knots = np.empty(count)
    for k in range(count - 1, 0, -1):
        knots[k] = x + miss * max(1.0 - k / spread, 0.0)
        x = _knot_below(features, x, resolution)
    knots[0] = low
    return knots
