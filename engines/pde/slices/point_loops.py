"""Two compiled loops over the points that are read: a ridge's shares, and the change from logs to levels."""

import numpy as np

from scenarios.support.arrays import Bools, Floats, kernel


@kernel
def shares_at(table: Floats, x: Floats, drift: tuple[float, ...], has_part: Bools) -> Floats:
    """A `Control`'s shares at log levels `x`. `drift` is a tuple, so that the loop over it is unrolled."""
    levels, shares, last = table[0], table[1], table.shape[1] - 1
    result, inside, total = np.empty(len(x)), np.empty(len(x) + 1, np.uintp), 0
    for point in range(len(x)):  # most lie beyond the table, so they are sorted out first, with no branch
        worst = x[point, 0] + drift[0]
        for i in range(1, len(drift)):
            worst = min(worst, x[point, i] + drift[i])
        is_wanted, is_inside = has_part[point], worst < levels[last]
        result[point], inside[total] = (worst if is_inside else shares[last]) if is_wanted else 0.0, point
        total += is_wanted & is_inside
    for at in inside[:total]:
        worst, low, span = max(result[at], levels[0]), 0, last
        while span > 1:
            low += span // 2 * (levels[np.uintp(low + span // 2)] <= worst)
            span -= span // 2
        high = min(low + 1, last)
        weight = (worst - levels[low]) / (levels[high] - levels[low]) if last else 0.0
        result[at] = shares[low] + weight * (shares[high] - shares[low])
    return result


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
