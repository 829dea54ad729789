"""The loops of stepped paths: each step's normals, and the lowest levels on the way. See stepped.py."""

import numpy as np

from scenarios.support.arrays import Floats, kernel


@kernel
def bridge_normals(
    free: Floats, days_left: Floats, moves: Floats, daily_shift: Floats, z: Floats, normals: Floats
) -> None:
    """Condition the `free` normals, by (step, underlying, path), on reaching the next knot.

    `moves` are what the Brownian motions have yet to move, and are brought down step by step. Each node's
    share of z is then added, and the result written to `normals`, by (underlying, step, node, path).
    """
    for step in range(len(free)):
        before, after = days_left[step], days_left[step + 1]
        root = np.float32(np.sqrt(before - after))
        pull, spread = np.float32(root / before), np.float32(np.sqrt(after / before))
        for i in range(len(moves)):
            normal, rest, tilt = free[step, i], moves[i], np.float32(daily_shift[i] * root)
            for p in range(len(normal)):
                normal[p] = pull * rest[p] + spread * normal[p]
                rest[p] -= root * normal[p]
            for node in range(len(z)):
                out, node_z = normals[i, step, node], z[node]
                for p in range(len(normal)):
                    out[p] = normal[p] + tilt * node_z[p]


@kernel
def lower_to_closes(trail: Floats, offsets: Floats, lows: Floats) -> None:
    """Bring the lows down to each close, which is k + offset. A step with no close has an infinite offset."""
    for step in range(len(trail)):
        k, offset = trail[step], offsets[step]
        if offset < np.inf:
            for p in range(len(lows)):
                lows[p] = min(lows[p], k[p] + offset)


@kernel
def lower_between_closes(
    before: Floats,
    trail: Floats,
    centres: Floats,
    drops: Floats,
    barrier: float,
    variances: Floats,
    skews: Floats,
    exponentials: Floats,
    lows: Floats,
) -> None:
    """Bring the lows down to the minimum of a Brownian bridge over each step, and to its end after a drop.

    From a to b above the barrier, that minimum is (a + b − √((a − b)² + 2·variance·exponential)) / 2. Only
    one near the barrier matters, so `skews` move the variance to halfway between the path and the barrier.
    """
    one, half, level = np.float32(1), np.float32(0.5), np.float32(barrier)
    for step in range(len(trail)):
        start, drawn = trail[step - 1] if step else before, exponentials[step]
        early, drop = np.float32(centres[step] - barrier), np.float32(drops[step])
        late = np.float32(centres[step + 1] - drops[step] - barrier)
        variance, skew = np.float32(2 * variances[step]), np.float32(skews[step] / 2)
        for row in range(len(lows)):
            for node in range(lows.shape[1]):
                first, second, low = start[row, node], trail[step, row, node], lows[row, node]
                for p in range(len(low)):
                    a, b = first[p] + early, second[p] + late
                    reach = variance * drawn[p] * (one + min(max(skew * (a + b), -half), half))
                    minimum = half * (a + b - np.sqrt((a - b) * (a - b) + reach))
                    low[p] = min(low[p], level + min(minimum, b + drop))
