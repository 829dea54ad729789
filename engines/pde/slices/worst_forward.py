"""The value of the worst underlying on a later day, in closed form (Johnson 1987), with its derivatives.

It depends on the vols only through the variance of each pair's log ratio. Under local vol that variance is
taken half way along the likeliest path on which the two meet, which is right to first order in the skew.
Where a third underlying bends that path, the value follows and the derivatives do not.
"""

import math

import numpy as np

from engines.pde.space.variances import variances
from engines.valuation import GridGreeks
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, kernel, subroutine

# A smile's standard deviations are tabulated at log levels from here, this far apart.
_LOWEST, _SPACING, _LEVELS = 0.0, 0.025, 200
# Two underlyings are taken to be at most this many standard deviations apart, where their path is sought.
_FARTHEST = 10.0
_BLOCK = 64  # points that go through each formula together, so that its loop is vectorised

# Plackett's formula integrates over the correlations, scaled from 0 to 1. These are two quadratures for it,
# each a row of points and one of weights. The first goes as 1 - u³, which crowds the points where a density
# may be singular. The second is good to 1e-7 while no eigenvalue of the correlations is below `_MILD`.
_U, _W = (np.array(np.polynomial.legendre.leggauss(12)) + np.array([[1], [0]])) / 2
_CROWDED = np.array([1 - _U**3, 3 * _W * _U**2])
_PLAIN, _MILD = (np.array(np.polynomial.legendre.leggauss(5)) + np.array([[1], [0]])) / 2, 0.35
# The normal's tail beyond z, over exp(-z²/2), in powers of 1 / (1 + z/4): a fit to within 1e-10, up to z = 8.
_TAIL = (
    *(0.0021968746224, 0.0713863752872, 0.2582572085034, -0.4094050252422, 1.0712168641479),
    *(-1.1697689007956, 0.9754161286906, -0.3419598444361, 0.0426603191241),
)


def terms_of(dynamics: Dynamics, day: int, maturity: int) -> Floats:
    """The formula's inputs between two days, in one row.

    It holds the discount factor; by underlying the log growth, and then the quanto's drift per standard
    deviation; the correlations; and by underlying the standard deviation, at one level or at many.
    """
    covariance = dynamics.covariance[maturity] - dynamics.covariance[day]
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    quanto = dynamics.quanto * math.sqrt((maturity - day) / dynamics.days_in_year)
    growth = dynamics.drift[maturity] - dynamics.drift[day] + covariance.diagonal() / 2 - quanto * deviation
    correlations = covariance / np.outer(deviation, deviation)
    if dynamics.has_smile:
        deviation = np.stack([_deviations(dynamics, i, day, maturity) for i in range(len(growth))])
    discount = math.exp(dynamics.discount[day] - dynamics.discount[maturity])
    return np.concatenate([[discount], growth, quanto, correlations.ravel(), deviation.ravel()])


def _deviations(dynamics: Dynamics, axis: int, day: int, maturity: int) -> Floats:
    """By tabulated level: the local standard deviation, averaged over where a path from there goes."""
    x = _LOWEST + _SPACING * np.arange(_LEVELS)
    if not (local := dynamics.local_vols[axis]):
        return np.sqrt(variances(dynamics, axis, (day, maturity), x)[0] + 1e-12)
    x += local.centre[day:maturity].mean() - local.centre[day]
    reach = np.sqrt(variances(dynamics, axis, (day, maturity), x)[0])
    around = variances(dynamics, axis, (day, maturity), np.concatenate([x - reach, x, x + reach]))
    return np.array([1, 4, 1]) / 6 @ np.sqrt(around.reshape(3, -1))


def add_worst_forward(terms: Floats, x: Floats, weights: Floats, sums: GridGreeks) -> None:
    """Add `weights` times the value and its derivatives in `x`, by (point, axis), to `sums`.

    `sums.gamma` may cover only the first points.
    """
    count = x.shape[1]
    law, table = terms[1 : (count + 1) ** 2].reshape(-1, count), terms[(count + 1) ** 2 :].reshape(count, -1)
    _add(terms[0], law, table, _CROWDED, _PLAIN, x, weights, sums.price, sums.delta, sums.gamma)


@subroutine
def _deviation_at(table: Floats, axis: int, x: float) -> tuple[float, float]:
    """A standard deviation and its slope, by the cubic of Catmull and Rom."""
    if table.shape[1] == 1:
        return table[axis, 0], 0.0
    unclamped = (x - _LOWEST) / _SPACING
    at = min(max(unclamped, 1.0), _LEVELS - 2.000001)
    k, t = int(at), at - int(at)
    a, b, c, d = table[axis, k - 1], table[axis, k], table[axis, k + 1], table[axis, k + 2]
    first, second, third = (c - a) / 2, a - 2.5 * b + 2 * c - d / 2, (d - a) / 2 + 1.5 * (b - c)
    slope = (first + t * (2 * second + 3 * t * third)) / _SPACING if at == unclamped else 0.0
    return max(b + t * (first + t * (second + t * third)), 0.5 * min(b, c)), slope


@subroutine
def _exp(x: float) -> float:
    """exp(x) to ten digits where it counts, and zero below -32. The library's would not vectorise."""
    u = max(x, -32.0) / 64
    y = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * (1 / 720 + u / 5040))))))
    for _ in range(6):
        y *= y
    return y if x > -32.0 else 0.0


@subroutine
def _normal(z: float) -> float:
    t, tail = 4 / (4 + abs(z)), 0.0
    for power in range(len(_TAIL) - 1, -1, -1):
        tail = tail * t + _TAIL[power]
    tail *= _exp(-0.5 * z * z)
    return tail if z < 0 else 1 - tail


@subroutine
def _density(z: float) -> float:
    return _exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@subroutine
def _clipped(correlation: float) -> float:
    return min(max(correlation, -0.99999), 0.99999)


@subroutine
def _is_mild(r: Floats, count: int) -> bool:
    """Whether the first point's correlations stay positive definite with `_MILD` off their diagonal."""
    d, a, b, c = 1 - _MILD, r[1, 0, 0], r[2, 0, 0], r[2, 1, 0]
    return abs(a) < d and (count < 3 or d**3 + 2 * a * b * c > d * (a * a + b * b + c * c))


@subroutine
def _all_below(h: Floats, r: Floats, count: int, rule: Floats, chance: Floats) -> None:
    """The normal distribution function of up to three variables with correlations `r` (Plackett 1954)."""
    for p in range(_BLOCK):
        chance[p] = 1.0
    for i in range(count):
        for p in range(_BLOCK):
            chance[p] *= _normal(h[i, p])
    density = np.empty(_BLOCK)
    for i in range(count):
        for j in range(i):
            k = 3 - i - j
            for node in range(rule.shape[1]):
                share, weight = rule[0, node], rule[1, node] / (2 * math.pi)
                for p in range(_BLOCK):
                    rho, first, second = share * r[i, j, p], h[i, p], h[j, p]
                    scale = 1 / math.sqrt(1 - rho * rho)
                    power = (rho * first * second - (first * first + second * second) / 2) * scale * scale
                    density[p] = weight * r[i, j, p] * scale * _exp(power)
                for p in range(_BLOCK if count == 3 else 0):
                    rho, on_i, on_j = share * r[i, j, p], share * r[k, i, p], share * r[k, j, p]
                    by_i, by_j = (on_i - rho * on_j) / (1 - rho * rho), (on_j - rho * on_i) / (1 - rho * rho)
                    spread = math.sqrt(max(1 - by_i * on_i - by_j * on_j, 1e-12))
                    density[p] *= _normal((h[k, p] - by_i * h[i, p] - by_j * h[j, p]) / spread)
                for p in range(_BLOCK):
                    chance[p] += density[p]


@subroutine
def _given(h: Floats, r: Floats, count: int, known: int, given_h: Floats, given_r: Floats) -> None:
    """The bounds and the correlation of the other variables, given that one is at its bound."""
    for other in range(count - 1):
        k = other + (other >= known)
        for p in range(_BLOCK):
            given_h[other, p] = (h[k, p] - r[k, known, p] * h[known, p]) / math.sqrt(1 - r[k, known, p] ** 2)
    j, k = int(known == 0), 2 - int(known == 2)
    for p in range(_BLOCK if count == 3 else 0):
        on_j, on_k = r[j, known, p], r[k, known, p]
        given_r[1, 0, p] = _clipped((r[k, j, p] - on_j * on_k) / math.sqrt((1 - on_j**2) * (1 - on_k**2)))


@subroutine
def _spread(law: Floats, table: Floats, x: Floats, singles: Floats, pairs: Floats) -> None:
    """Fill in `_add`'s figures by underlying and by pair, for a block of log levels."""
    deviation, growth, gearing = singles[0], singles[1], singles[2]
    apart, skews, steeper = pairs[0], pairs[1], pairs[2]
    for i in range(len(x)):
        for p in range(_BLOCK):
            deviation[i, p], slope = _deviation_at(table, i, x[i, p])
            growth[i, p], gearing[i, p] = law[0, i] + law[1, i] * deviation[i, p], 1 + law[1, i] * slope
        for j in range(i):
            for p in range(_BLOCK):
                rho, gap = law[2 + i, j], x[i, p] + growth[i, p] - x[j, p] - growth[j, p]
                first, second = deviation[i, p], deviation[j, p]
                variance = first**2 + second**2 - 2 * rho * first * second + 1e-14
                pull = 0.5 * first * (first - rho * second) / variance  # half of i's share of the way
                if gap * gap > _FARTHEST**2 * variance:
                    gap = math.copysign(_FARTHEST * math.sqrt(variance), gap)
                first, first_slope = _deviation_at(table, i, x[i, p] - pull * gap)
                second, second_slope = _deviation_at(table, j, x[j, p] + (0.5 - pull) * gap)
                variance = first**2 + second**2 - 2 * rho * first * second + 1e-14
                apart[i, j, p] = apart[j, i, p] = math.sqrt(variance)
                by_first = 2 * (first - rho * second) * first_slope
                by_second = 2 * (second - rho * first) * second_slope
                skews[i, j, p], skews[j, i, p] = by_first, by_second
                steeper[i, j, p] = by_first * (1 - pull) + by_second * (0.5 - pull)
                steeper[j, i, p] = by_first * pull + by_second * (0.5 + pull)


@kernel
def _add(
    discount: float,
    law: Floats,
    table: Floats,
    crowded: Floats,
    plain: Floats,
    levels: Floats,
    weights: Floats,
    price: Floats,
    delta: Floats,
    gamma: Floats,
) -> None:
    """The rows of `law` are the growth, the quanto's drift, and the correlations. `p` is a block's point."""
    count, has_smile = law.shape[1], table.shape[1] > 1
    chosen, total = np.empty(len(levels) + 1, np.uintp), 0
    for point in range(len(levels)):
        chosen[total] = point
        total += weights[point] != 0.0
    singles, pairs = np.zeros((7, 4, _BLOCK)), np.zeros((5, 4, 4, _BLOCK))
    # By underlying: its standard deviation and log growth, and the slope of its log forward in its log level.
    deviation, growth, gearing = singles[0], singles[1], singles[2]
    x, h, given_h = singles[3], singles[4], singles[5]  # h are the bounds of the normal distribution function
    amount, chance, slopes = singles[6, 0], singles[6, 1], singles[6, 2]
    # By pair: the standard deviation of their log ratio, and its variance's derivative in the first's level.
    # The derivative is `skews` if the point at which they meet stays, and `steeper` if it moves along.
    apart, skews, steeper, r, given_r = pairs[0], pairs[1], pairs[2], pairs[3], pairs[4]
    for start in range(0, total, _BLOCK):
        points = chosen[start : min(start + _BLOCK, total)]
        for p in range(len(points)):
            for i in range(count):
                x[i, p] = levels[points[p], i]
        if has_smile or not start:
            _spread(law, table, x[:count], singles, pairs)
        for i in range(count):  # with this underlying as numeraire, the chance that it ends worst
            for a in range(count - 1):
                j = a + (a >= i)
                for p in range(_BLOCK):
                    gap = x[j, p] + growth[j, p] - x[i, p] - growth[i, p]
                    h[a, p] = gap / apart[i, j, p] - apart[i, j, p] / 2
                for b in range(a):
                    k = b + (b >= i)
                    for p in range(_BLOCK):
                        to_a, to_b, between = apart[i, j, p], apart[i, k, p], apart[j, k, p]
                        r[a, b, p] = _clipped((to_a**2 + to_b**2 - between**2) / (2 * to_a * to_b))
                    for p in range(_BLOCK):
                        r[b, a, p] = r[a, b, p]
            rule = plain if not has_smile and _is_mild(r, count - 1) else crowded
            _all_below(h, r, count - 1, rule, chance)
            for p in range(_BLOCK):
                amount[p] = discount * _exp(min(x[i, p] + growth[i, p], 32.0))
            for p in range(len(points)):
                point = points[p]
                amount[p] *= weights[point]
                price[point] += amount[p] * chance[p]
                delta[point, i] += amount[p] * chance[p] * gearing[i, p]
                if point < len(gamma):
                    gamma[point, i, i] += amount[p] * chance[p] * gearing[i, p] ** 2
            for a in range(i, count - 1 if has_smile or points[0] < len(gamma) else 0):
                j = a + 1
                _given(h, r, count - 1, a, given_h, given_r)
                _all_below(given_h, given_r, count - 2, rule, chance)
                for p in range(len(points)):
                    # The pair's cross gamma, which is also minus twice the derivative in their variance.
                    point, density = points[p], amount[p] * _density(h[a, p]) / apart[i, j, p]
                    cross = density * chance[p]
                    if point < len(gamma):
                        gamma[point, i, i] -= cross * gearing[i, p] ** 2
                        gamma[point, j, j] -= cross * gearing[j, p] ** 2
                        gamma[point, i, j] += cross * gearing[i, p] * gearing[j, p]
                        gamma[point, j, i] += cross * gearing[i, p] * gearing[j, p]
                    if not has_smile:
                        continue
                    delta[point, i] -= 0.5 * cross * steeper[i, j, p]
                    delta[point, j] -= 0.5 * cross * steeper[j, i, p]
                    # Under a smile the cross gamma's slopes count too: first those that other rivals give it.
                    for k in range(count):
                        slopes[k] = 0.0
                    for other in range(count - 2):
                        b = other + (other >= a)
                        k = b + (b >= i)
                        steep = density * _density(given_h[other, p]) / math.sqrt(1 - r[a, b, p] ** 2)
                        if count == 4:
                            rho = given_r[1, 0, p]
                            bound = given_h[1 - other, p] - rho * given_h[other, p]
                            steep *= _normal(bound / math.sqrt(1 - rho * rho))
                        by_k, by_j = steep / apart[i, k, p], -steep * r[a, b, p] / apart[i, j, p]
                        slopes[k], slopes[j], slopes[i] = by_k, slopes[j] + by_j, slopes[i] - by_k - by_j
                    slopes[i], slopes[j] = slopes[i] + cross / 2, slopes[j] + cross / 2
                    for one, another in ((i, j), (j, i)):  # they bend the likeliest path, and so move its vol
                        bent = -cross * deviation[one, p] / 2
                        for k in range(count):
                            bent += law[2 + one, k] * deviation[k, p] * slopes[k]
                        price[point] -= 0.25 * skews[one, another, p] * deviation[one, p] * bent
                    towards = cross * (h[a, p] / apart[i, j, p] + 0.5)
                    slopes[i], slopes[j] = slopes[i] + towards, slopes[j] - towards
                    for k in range(count if point < len(gamma) else 0):
                        for one, another in ((i, j), (j, i)):
                            gamma[point, k, one] -= 0.5 * slopes[k] * steeper[one, another, p]
                            gamma[point, one, k] -= 0.5 * slopes[k] * steeper[one, another, p]
