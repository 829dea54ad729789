"""One fixing's payments on stepped paths, averaged over each path's window of z. See stepped.py.

Across a window, whose points u run from 0 to 1, a log level is the parabola through its values at `NODES`.
Levels rise with u, so each call, coupon and barrier is a threshold in u.
"""

import math

import numpy as np

from engines.montecarlo.integrate import Queries
from engines.montecarlo.payments import PaymentTables
from scenarios.support.arrays import Floats, Ints, kernel, subroutine

NODES = np.array([0.0, 0.5, 1.0])
_GAUSS = 0.5 / math.sqrt(3)  # how far the points of Gauss's two-point rule on (0, 1) are from the middle


@kernel
def settle_window(
    tables: PaymentTables,
    e: int,
    queries: Queries,
    rows: Ints,
    width: float,
    levels: Floats,
    lows: Floats,
    starts: Floats,
    paths: Ints,
    alive: Floats,
    values: Floats,
) -> None:
    """Add fixing e's payments to `values`. The note is alive for u under `alive`, by (query, path).

    `levels` are by (row, node, path) and `lows` by (whether continuous, row, node, path), where `rows` are a
    `Walk`'s. The windows are `width` wide from `starts`, and `paths` are the paths' places in `values`.
    """
    breaks, intercepts, slopes = tables.breaks, tables.intercepts, tables.slopes
    for q in range(len(rows)):
        used, rule = rows[q], queries.rules[q]
        for p in range(len(paths)):
            high, paid = alive[q, p], 0.0
            for s in range(queries.states[q], -1, -1):
                if high <= 0:
                    break
                low = 0.0
                if s:
                    low = _reaching(lows[int(tables.continuous[s - 1])], used, p, tables.barriers[s - 1])
                if low >= high:
                    continue
                for j in range(slopes.shape[3]):
                    intercept, slope = intercepts[rule, e, s, j], slopes[rule, e, s, j]
                    if intercept == 0.0 and slope == 0.0:
                        continue
                    a = max(low, _reaching(levels, used, p, breaks[rule, e, s, j]))
                    b = min(high, _reaching(levels, used, p, breaks[rule, e, s, j + 1]))
                    if a < b:
                        worst = _mean_worst(levels, used, p, a, b, starts[p], width) if slope else 0.0
                        paid += (intercept + slope * worst) * _share(a, b, starts[p], width)
                ends = max(low, _reaching(levels, used, p, tables.ends_at[e, s]))
                if ends < high:
                    alive[q, p] = ends
                high = low
            values[paths[p], queries.columns[q, e]] += queries.factors[q, e] * paid


@subroutine
def _parabola(levels: Floats, row: int, p: int) -> tuple[float, float, float, float]:
    """A log level at u = 0 and at u = 1, and its coefficients of u and u². With one node it is flat."""
    end = levels.shape[1] - 1
    first, last = np.float64(levels[row, 0, p]), np.float64(levels[row, end, p])
    middle = np.float64(levels[row, end // 2, p])
    return first, last, 4 * middle - 3 * first - last, 2 * (first + last) - 4 * middle


@subroutine
def _reaching(levels: Floats, rows: Ints, p: int, target: float) -> float:
    """The u from which every underlying is at or above `target`; 1 if there is none."""
    u = 0.0
    for row in rows:
        first, last, slope, bend = _parabola(levels, row, p)
        if first < target:
            if last < target:
                return 1.0
            gap = target - first
            u = max(u, min(2 * gap / (slope + math.sqrt(max(slope * slope + 4 * bend * gap, 0.0))), 1.0))
    return u


@subroutine
def _mean_worst(levels: Floats, rows: Ints, p: int, a: float, b: float, start: float, width: float) -> float:
    """The mean of the worst level for u from a to b, by Gauss's two-point rule."""
    total = weights = 0.0
    for node in (0.5 - _GAUSS, 0.5 + _GAUSS):
        u, worst = a + (b - a) * node, math.inf
        for row in rows:
            first, _, slope, bend = _parabola(levels, row, p)
            worst = min(worst, first + u * (slope + u * bend))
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
