"""A barrier that is watched at closes, as a lower one that is watched all the time."""

import numpy as np

from engines.pde.space.variances import running_variance
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints, kernel

# -ζ(1/2)/√(2π), from Broadie, Glasserman and Kou (1997).
_SHIFT_PER_DEVIATION = 0.5826
# With uneven gaps the long ones count for more. Weighting by this power of the variance gives the exact
# shift of a five-day week, and comes within 1% for weeks with holidays.
_GAP_POWER = 0.67
# The true value has a thin layer above the barrier that the moved one lacks. On passing from one to the
# other, a cut at this share of the shift below the true barrier keeps the mass of that layer.
CUT_SHARE = 0.24


def barrier_variance(dynamics: Dynamics, axis: int, barrier: float) -> Floats:
    """By day: the running variance that sets a log barrier's shift. Local vol is taken half way down it."""
    totals = running_variance(dynamics, axis, barrier)
    if not dynamics.local_vols[axis]:
        return totals
    shift = _SHIFT_PER_DEVIATION * np.sqrt(totals[-1] / len(totals) * 7 / 5)
    return running_variance(dynamics, axis, barrier - shift / 2)


@kernel
def barrier_shift(closes: Ints, variance: Floats, earlier: int, later: int) -> float:
    """How far down the log barrier moves between two days, given the total variance up to each day."""
    weighted = weights = 0.0
    previous = 0
    for close in closes:
        if close > earlier:
            gap = max(variance[close] - variance[previous], 1e-300)
            weight = gap**_GAP_POWER
            weighted, weights = weighted + weight * np.sqrt(gap), weights + weight
        if close >= later:
            break
        previous = max(close, 0)
    return _SHIFT_PER_DEVIATION * weighted / weights
