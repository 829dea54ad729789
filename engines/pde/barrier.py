"""A barrier that is watched at closes, as a lower one that is watched all the time."""

import numpy as np

from scenarios.arrays import Floats

# -ζ(1/2)/√(2π), from Broadie, Glasserman and Kou (1997).
_SHIFT_PER_DEVIATION = 0.5826
# With uneven gaps, long ones count for more. This power gives the exact shift of a five-day week.
_GAP_POWER = 1.17


def barrier_shift(variances: Floats) -> float:
    """How far down the log barrier moves, given the variance between each close and the next."""
    weights = variances ** (_GAP_POWER - 0.5)
    return _SHIFT_PER_DEVIATION * float(weights @ np.sqrt(variances) / max(weights.sum(), 1e-300))
