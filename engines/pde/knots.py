"""Non-uniform meshes of log levels, from a list of places that need resolving."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, kernel

_SUBSTEPS = 4


class Feature(NamedTuple):
    """Knots are at most `spacing` apart from `low` to `high`; outside, that grows by `growth` × distance."""

    low: float
    high: float
    spacing: float
    growth: float


@kernel
def _next_knot(features: Floats, x: float, direction: float) -> float:
    for _ in range(_SUBSTEPS):
        spacing = np.inf
        for f in range(len(features)):
            distance = max(features[f, 0] - x, x - features[f, 1], 0.0)
            spacing = min(spacing, features[f, 2] + features[f, 3] * distance)
        x += direction * spacing / _SUBSTEPS
    return x


@kernel
def knots_from(features: Floats, low: float, high: float) -> Floats:
    """Knots from `low` to `high`, laid from the top so that meshes with the same upper features coincide.

    Parts of a note then make equal and opposite errors where their kinks cancel.
    """
    count, x = 1, high
    while x > low:
        count, x = count + 1, _next_knot(features, x, -1.0)
    knots = np.empty(count)
    knots[-1] = high
    for k in range(count - 2, -1, -1):
        knots[k] = _next_knot(features, knots[k + 1], -1.0)
    if count > 2 and knots[1] - low < low - knots[0]:
        knots = knots[1:].copy()
    # The last knot misses `low` by up to half an element: spread that over the lowest few.
    miss, spread = low - knots[0], min(4, len(knots) - 1)
    for k in range(spread):
        knots[k] += miss * (1.0 - k / spread)
    knots[0] = low
    return knots
