"""One fixing's payments on stepped paths, averaged over each path's window of z. See stepped.py.

Across a window, whose points u run from 0 to 1, a log level is the parabola through its three known values.
Levels rise with u, so each call, coupon and barrier is a threshold in u.
"""

import math

import numpy as np

from engines.montecarlo.integrate import Queries
from engines.montecarlo.payments import PaymentTables
from scenarios.support.arrays import Floats, Ints, kernel, subroutine

NODES = np.array([0.0, 0.5, 1.0])
_GAUSS = 0.5 / math.sqrt(3)


@kernel
def settle_window(
    tables: PaymentTables,
    e: int,
    queries: Queries,
    rows: Ints,
    levels: Floats,
    lows: Floats,
    starts: Floats,
    width: float,
    paths: Ints,
    alive: Floats,
    values: Floats,
) -> None:
    """Add fixing e's payments to `values`. The note is alive for u under `alive`, by (query, path).

    `levels` are by (row, node, path), and `lows` by (whether continuous, row, node, path).
    """
    breaks, intercepts, slopes = tables.breaks, tables.intercepts, tables.slopes
    for q in range(len(rows)):
        own, rule = rows[q], queries.rules[q]
        for p in range(len(paths)):
            high, paid = alive[q, p], 0.0
            for s in range(queries.states[q], -1, -1):
                if high <= 0:
                    break
                low = 0.0
                if s:
                    low = _reaching(lows[int(tables.continuous[s - 1])], own, p, tables.barriers[s - 1])
                if low >= high:
                    continue
                for j in range(slopes.shape[3]):
                    intercept, slope = intercepts[rule, e, s, j], slopes[rule, e, s, j]
                    if intercept == 0.0 and slope == 0.0:
                        continue
                    a = max(low, _reaching(levels, own, p, breaks[rule, e, s, j]))
                    b = min(high, _reaching(levels, own, p, breaks[rule, e, s, j + 1]))
                    if a < b:
                        worst = _mean_worst(levels, own, p, a, b, starts[p], width) if slope else 0.0
                        paid += (intercept + slope * worst) * _share(a, b, starts[p], width)
                ends = max(low, _reaching(levels, own, p, tables.ends_at[e, s]))
                if ends < high:
                    alive[q, p] = ends
                high = low
            values[paths[p], queries.columns[q, e]] += queries.factors[q, e] * paid


@subroutine
def _nodes(levels: Floats, row: int, p: int) -> tuple[float, float, float]:
    """The values at the window's start, middle and end. One of no width has a single node."""
    last = levels.shape[1] - 1
    return (
        np.float64(levels[row, 0, p]),
        np.float64(levels[row, last // 2, p]),
        np.float64(levels[row, last, p]),
    )


@subroutine
def _reaching(levels: Floats, rows: Ints, p: int, target: float) -> float:
    """The u from which every underlying is at or above `target`; 1 if there is none."""
    u = 0.0
    for row in rows:
        first, middle, last = _nodes(levels, row, p)
        if first < target:
            if last < target:
                return 1.0
            gap, slope, bend = target - first, 4 * middle - 3 * first - last, 2 * (first + last) - 4 * middle
            u = max(u, min(2 * gap / (slope + math.sqrt(max(slope * slope + 4 * bend * gap, 0.0))), 1.0))
    return u


@subroutine
def _mean_worst(levels: Floats, rows: Ints, p: int, a: float, b: float, start: float, width: float) -> float:
    """The mean of the worst level for u from a to b, by Gauss's two-point rule."""
    total = weights = 0.0
    for node in (0.5 - _GAUSS, 0.5 + _GAUSS):
        u, worst = a + (b - a) * node, math.inf
        for row in rows:
            first, middle, last = _nodes(levels, row, p)
            worst = min(
                worst, first + u * (4 * middle - 3 * first - last + u * (2 * (first + last) - 4 * middle))
            )
        weight = math.exp(-0.5 * (start + width * u) ** 2)
        total, weights = total + weight * math.exp(worst), weights + weight
    return total / weights


@subroutine
def _share(a: float, b: float, start: float, width: float) -> float:
    """The chance that u is between a and b, given that z is in the window."""
    if b - a == 1.0:
        return 1.0
    x, w = -start * math.sqrt(0.5), -width * math.sqrt(0.5)
    return (math.erfc(x + w * b) - math.erfc(x + w * a)) / (math.erfc(x + w) - math.erfc(x))
