"""The loops of stepped paths: each step's normals, and the lowest levels on the way. See stepped.py."""

import numpy as np

from scenarios.support.arrays import Floats, kernel


@kernel
def bridge_normals(
    free: Floats, left: Floats, moves: Floats, slope: Floats, z: Floats, normals: Floats
) -> None:
    """Each step's normals, given the `moves` still to be made in the days `left`, which are brought down.

    `free` is by (step, underlying, path), and `normals` by (underlying, step, node, path).
    """
    for step in range(len(free)):
        length = left[step] - left[step + 1]
        root = np.float32(np.sqrt(length))
        pull, spread = np.float32(root / left[step]), np.float32(np.sqrt(left[step + 1] / left[step]))
        for i in range(len(moves)):
            own, rest, tilt = free[step, i], moves[i], np.float32(slope[i] * root)
            for p in range(len(own)):
                own[p] = pull * rest[p] + spread * own[p]
                rest[p] -= root * own[p]
            for node in range(len(z)):
                out, at = normals[i, step, node], z[node]
                for p in range(len(own)):
                    out[p] = own[p] + tilt * at[p]


@kernel
def lower_to_closes(trail: Floats, offsets: Floats, lows: Floats) -> None:
    """Bring the lows down to each close. A step that does not end on one has an infinite offset."""
    for step in range(len(trail)):
        own, offset = trail[step], offsets[step]
        if offset < np.inf:
            for p in range(len(lows)):
                lows[p] = min(lows[p], own[p] + offset)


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

    Only a minimum near the barrier matters, so the vol is that halfway between the path and the barrier.
    """
    for step in range(len(trail)):
        start, drawn = trail[step - 1] if step else before, exponentials[step]
        early, late = (
            np.float32(centres[step] - barrier),
            np.float32(centres[step + 1] - drops[step] - barrier),
        )
        drop, variance, skew = (
            np.float32(drops[step]),
            np.float32(2 * variances[step]),
            np.float32(skews[step] / 2),
        )
        one, half, level = np.float32(1), np.float32(0.5), np.float32(barrier)
        for row in range(len(lows)):
            for node in range(lows.shape[1]):
                first, second, low = start[row, node], trail[step, row, node], lows[row, node]
                for p in range(len(low)):
                    a, b = first[p] + early, second[p] + late
                    reach = variance * drawn[p] * (one + min(max(skew * (a + b), -half), half))
                    low[p] = min(
                        low[p], level + min(half * (a + b - np.sqrt((a - b) * (a - b) + reach)), b + drop)
                    )
