"""The passes over a reading's points, other than the splines': a ridge's shares, and the change to levels."""

import numpy as np

from scenarios.support.arrays import Bools, Floats, kernel


@kernel
def shares_at(table: Floats, x: Floats, drift: tuple[float, ...], has_part: Bools) -> Floats:
    """A part's shares at log levels `x`, interpolated in its table. A tuple's loop is unrolled."""
    levels, shares, last = table[0], table[1], table.shape[1] - 1
    found, inside, total = np.empty(len(x)), np.empty(len(x) + 1, np.uintp), 0
    for point in range(len(x)):  # most lie beyond the table, so they are sorted out first, with no branch
        worst = x[point, 0] + drift[0]
        for i in range(1, len(drift)):
            worst = min(worst, x[point, i] + drift[i])
        is_wanted, is_inside = has_part[point], worst < levels[last]
        found[point], inside[total] = (worst if is_inside else shares[last]) if is_wanted else 0.0, point
        total += is_wanted & is_inside
    for at in inside[:total]:
        worst, low, span = max(found[at], levels[0]), 0, last
        while span > 1:
            low += span // 2 * (levels[np.uintp(low + span // 2)] <= worst)
            span -= span // 2
        high = min(low + 1, last)
        weight = (worst - levels[low]) / (levels[high] - levels[low]) if last else 0.0
        found[at] = shares[low] + weight * (shares[high] - shares[low])
    return found


@kernel
def to_levels(levels: Floats, delta: Floats, gamma: Floats) -> None:
    """From derivatives in log level to derivatives in level, in place."""
    for point in range(len(gamma)):
        for i in range(levels.shape[1]):
            gamma[point, i, i] -= delta[point, i]
            for j in range(levels.shape[1]):
                gamma[point, i, j] /= levels[point, i] * levels[point, j]
    slopes, divisors = delta.reshape(-1), levels.reshape(-1)
    for k in range(len(slopes)):
        slopes[k] /= divisors[k]
