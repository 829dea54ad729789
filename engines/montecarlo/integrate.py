"""The payments on Gaussian paths, integrated over z in closed form.

z is the standard normal that raises every level at once, and the knots are the days that are drawn first.
See bridge.py for both.

The hot loops index with unsigned numbers, which Numba does not test for a negative sign.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import ArrayLike

from engines.montecarlo.bridge import Bridge
from engines.montecarlo.payments import PaymentTables
from engines.montecarlo.sampling import quantiles
from scenarios.support.arrays import Floats, Ints, kernel


class Queries(NamedTuple):
    """A *query* is one payment rule, to be valued from given levels and a given state, on shared paths."""

    levels: Floats  # (query, underlying), logarithms
    states: Ints  # (query,)
    rules: Ints  # (query,): which of the tables' payment rules
    columns: Ints  # (query, fixing): where in the result that fixing's payment is added
    factors: Floats  # (query, fixing): the payment's multiplier, such as a discount factor
    seen: Floats  # (query, underlying): the sum of the levels that an averaged last fixing has taken

    def on_fixings(self, fixings: slice) -> "Queries":
        """These queries, for some of the fixings alone."""
        return self._replace(columns=self.columns[:, fixings].copy(), factors=self.factors[:, fixings].copy())


def queries_of(
    levels: ArrayLike, states: ArrayLike, rules: ArrayLike, factors: Floats, seen: ArrayLike = 0.0
) -> Queries:
    """Queries that each add their payments, times `factors` by fixing, into one column of the result."""
    rows, fixings = np.indices((np.size(states), len(factors)))
    chosen = np.full(len(rows), rules, np.int64)
    levels = np.array(levels, float)
    return Queries(
        levels, np.array(states, np.int64), chosen, rows, factors[fixings], np.zeros_like(levels) + seen
    )


class SegmentStart(NamedTuple):
    """Where an earlier segment left the paths: each query's log levels have moved by `moves + z × shift`."""

    moves: Floats  # (path, underlying)
    shift: Floats  # (underlying,)
    z: Floats  # (path, query)
    weights: Floats  # (path, query): the chance of having survived to there


class Effort(NamedTuple):
    """The cut-offs that trade accuracy for speed."""

    reach: float = 6.5  # z beyond this has no weight
    rarity: float = 9.5  # days are skipped if the chance of a new low among them is under exp(-rarity)
    fade: float = 0.5  # the rarity falls by this × z², since a far z has little weight; above zero
    substeps: int = 4  # in a day, under a continuous watch of several underlyings
    window: float = 0.5  # of z, over which a stepped path is averaged for Greeks; 0 is exact, but rough


class _Scratch(NamedTuple):
    noise: Floats  # (day, underlying)
    keys: Ints  # (day,): the key of the path whose noise that day holds
    spans: Ints  # (span, 2): the queue of stretches still to be searched
    normals: Floats  # (underlying,): of the day being filled in
    quantiles: Floats  # see sampling.py


def integrate(
    bridge: Bridge,
    tables: PaymentTables,
    queries: Queries,
    noise: Floats,
    keys: Ints,
    effort: Effort,
    entry: SegmentStart | None = None,
) -> Floats:
    """The queries' values by (path, column), given each path's noise at the knots and its key."""
    days, count = bridge.mean.shape
    spans = np.zeros((2 * days, 2), uint64)
    scratch = _Scratch(np.zeros((days, count)), np.zeros(days, uint64), spans, np.zeros(count), quantiles())
    values = np.zeros((len(keys), queries.columns.max() + 1))
    if entry is None:
        shape = (len(keys), len(queries.states))
        entry = SegmentStart(np.zeros((len(keys), count)), np.zeros(count), np.zeros(shape), np.ones(shape))
    _integrate(bridge, tables, queries, entry, noise, keys, effort, scratch, values)
    return values


@kernel
def _integrate(
    bridge: Bridge,
    tables: PaymentTables,
    queries: Queries,
    entry: SegmentStart,
    noise: Floats,
    keys: Ints,
    effort: Effort,
    scratch: _Scratch,
    values: Floats,
) -> None:
    """Add up each query's payments on each path, over the fixings e, the states s and the linear pieces j.

    The note is alive for z under `alive`. A higher z breaks fewer watches, so each state holds over one
    stretch of z, from `low` to `high`.
    """
    count = uint64(noise.shape[2])
    level, shift, start = np.empty(count), np.empty(count), np.empty(count)

    def reaching(target: float) -> float:
        """The z from which the worst log level is at least `target`."""
        if math.isinf(target):
            return target
        z = -math.inf
        for i in range(count):
            z = max(z, (target - level[i]) / shift[i])
        return z

    for path in range(len(values)):
        for k in range(noise.shape[1]):
            for i in range(count):
                scratch.noise[uint64(bridge.knots[k + 1]), i] = noise[path, k, i]
        for q in range(len(queries.states)):
            rule, alive, weight = uint64(queries.rules[q]), effort.reach, entry.weights[path, q]
            if weight == 0.0:
                continue
            for i in range(count):
                start[i] = queries.levels[q, i] + entry.moves[path, i] + entry.z[path, q] * entry.shift[i]
            for e in range(len(tables.days)):
                day, high, paid = uint64(tables.days[e]), alive, 0.0
                for i in range(count):
                    level[i] = start[i] + bridge.mean[day, i] + scratch.noise[day, i]
                    shift[i] = bridge.shift[day, i]
                for s in range(queries.states[q], -1, -1):
                    low = -effort.reach
                    if s > 0:
                        cap = min(high, reaching(tables.agree_from[rule, e, s - 1]))
                        if cap <= low or cap <= reaching(tables.barriers[s - 1]):
                            continue  # the watch is broken wherever it would change the payment
                        low = _intact_from(
                            bridge, tables, effort, scratch, keys[path], start, s - 1, day, cap
                        )
                        if low >= cap:
                            continue
                    for j in range(tables.slopes.shape[3]):
                        intercept, slope = tables.intercepts[rule, e, s, j], tables.slopes[rule, e, s, j]
                        if intercept == 0.0 and slope == 0.0:
                            continue
                        a = max(low, reaching(tables.breaks[rule, e, s, j]))
                        b = min(high, reaching(tables.breaks[rule, e, s, j + 1]))
                        if a < b and intercept != 0.0:
                            paid += intercept * _mass(a, b)
                        if a < b and slope != 0.0:
                            paid += slope * _worst_between(a, b, level, shift)
                    ends = max(low, reaching(tables.ends_at[e, s]))
                    if ends < high:
                        alive = ends
                    high = low
                values[path, queries.columns[q, e]] += weight * queries.factors[q, e] * paid


@kernel
def _hashed(key: uint64, counter: uint64) -> uint64:
    """SplitMix64's number at that place in the key's sequence. Each 16 bits of it pick a normal."""
    bits = key + counter * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@kernel
def _normal(quantiles: Floats, key: uint64, counter: uint64, i: uint64) -> float:
    bits = _hashed(key, uint64(4) * counter + (i >> uint64(2)))
    return quantiles[(bits >> (uint64(16) * (i & uint64(3)))) & uint64(0xFFFF)]


@kernel
def _intact_from(
    bridge: Bridge,
    tables: PaymentTables,
    effort: Effort,
    scratch: _Scratch,
    key: uint64,
    start: Floats,
    watch: int,
    until: uint64,
    cap: float,
) -> float:
    """The least z that keeps a watch intact to day `until`, or anything from `cap` up if it is that high.

    The days between knots are filled in only as needed. Spans are halved, widest first, while some underlying
    might cross the barrier there at the z so far. `head` and `tail` are the ends of the queue of spans.
    """
    noise, keys, spans, normals, quantiles = scratch
    mean, shift, variance, closes = bridge.mean, bridge.shift, bridge.variance, tables.closes
    gain, root, bend, leeway = bridge.gain, bridge.root, bridge.bend, bridge.leeway
    barrier, continuous = tables.barriers[watch], tables.continuous[watch]
    count, one = uint64(len(start)), uint64(1)
    z, head, tail = -effort.reach, uint64(0), uint64(0)

    def raised(z: float, day: uint64) -> float:
        """The least number from z up that keeps every underlying above the barrier on that day."""
        for i in range(count):
            gap = barrier - start[i] - mean[day, i] - noise[day, i]
            if (gap > z * shift[day, i]) & (continuous | closes[day, i]):
                z = gap / shift[day, i]
        return z

    while uint64(bridge.knots[tail]) < until:
        spans[tail, 0], spans[tail, 1] = bridge.knots[tail], bridge.knots[tail + one]
        z = raised(z, spans[tail, 1])
        tail += one
    while head < tail and z < cap:
        left, right = spans[head, 0], spans[head, 1]
        head += one
        day, near = (left + right) >> one, False
        for i in range(count):
            # At the span's ends the underlying is a + zu and b + zv above the barrier, or more.
            room = start[i] - barrier - (day > left) * (bend[day, i, 0] + abs(z) * bend[day, i, 1])
            room += (not continuous) * leeway[day, i]
            a, b = room + mean[left, i] + noise[left, i], room + mean[right, i] + noise[right, i]
            u, v, half = shift[left, i], shift[right, i], 0.5 * (variance[right, i] - variance[left, i])
            # x, from z to `cap`, maximises z's density times the chance of a crossing, exp(-ab/half).
            x = min(max(z, -(a * v + b * u) / (2 * (u * v + effort.fade * half))), cap)
            near |= max(a + x * u, 0.0) * (b + x * v) < half * max(effort.rarity - effort.fade * x * x, 2.0)
        if not near:
            continue
        if day == left:
            if continuous:
                z = _intact_within_day(bridge, effort, scratch, key, start, barrier, right, z)
            continue
        if keys[day] != key:
            keys[day] = key
            for i in range(count):
                normals[i] = _normal(quantiles, key, day, uint64(i))
            for i in range(count):
                value = noise[left, i]
                for j in range(count):
                    value += (
                        gain[day, i, j] * (noise[right, j] - noise[left, j]) + root[day, i, j] * normals[j]
                    )
                noise[day, i] = value
        z = raised(z, day)
        spans[tail, 0], spans[tail, 1] = left, day
        tail += uint64(continuous | (day - left > one))
        spans[tail, 0], spans[tail, 1] = day, right
        tail += uint64(continuous | (right - day > one))
    return z


@kernel
def _intact_within_day(
    bridge: Bridge,
    effort: Effort,
    scratch: _Scratch,
    key: uint64,
    start: Floats,
    barrier: float,
    day: uint64,
    z: float,
) -> float:
    """Raise z until the barrier is not touched between two days.

    A bridge from a to b above a barrier touches it with chance exp(-2ab/variance), which is exact for one
    underlying. Several share a Gaussian copula, over sub-steps that make its error negligible.
    """
    root, count, eve = bridge.daily_root, len(start), day - uint64(1)
    steps = effort.substeps if count > 1 else 1

    def mixed(stream: int, i: int) -> float:
        """Underlying i's share of a draw with the day's covariance."""
        total = 0.0
        for j in range(i + 1):
            total += root[day, i, j] * _normal(
                scratch.quantiles, key, uint64(stream * len(root) + int(day)), uint64(j)
            )
        return total

    for i in range(count):
        here = start[i] - barrier + bridge.mean[eve, i] + scratch.noise[eve, i]
        last = start[i] - barrier + bridge.mean[day, i] - bridge.drops[day, i] + scratch.noise[day, i]
        variance = bridge.variance[day, i] - bridge.variance[eve, i]
        u, rise = bridge.shift[eve, i], (bridge.shift[day, i] - bridge.shift[eve, i]) / steps
        if min(here + z * u, last + z * bridge.shift[day, i]) > math.sqrt(effort.rarity * variance):
            continue
        for rest in range(steps, 0, -1):
            there = here + (last - here) / rest + mixed(2 * rest, i) * math.sqrt((rest - 1) / (rest * steps))
            a, b = here + z * u, there + z * (u + rise)
            if min(a, b) <= 0 or 2 * a * b * steps < effort.rarity * variance:
                chance = _mass(-math.inf, mixed(2 * rest - 1, i) / math.sqrt(variance))
                z += _lift(a, u, b, u + rise, -0.5 * math.log(chance) * variance / steps)
            here, u = there, u + rise
    return z


@kernel
def _lift(a: float, u: float, b: float, v: float, product: float) -> float:
    """The least x ≥ 0 at which a + ux and b + vx are positive and multiply to `product` or more."""
    linear = a * v + b * u
    root = math.sqrt((a * v - b * u) ** 2 + 4 * max(u * v, 0.0) * product)
    if linear > 0:
        return max(2 * (product - a * b) / (linear + root), 0.0)
    return (root - linear) / (2 * u * v) if u * v > 0 else math.inf


@kernel
def _mass(a: float, b: float) -> float:
    """The chance that z is between a and b."""
    return 0.5 * (math.erfc(-b * math.sqrt(0.5)) - math.erfc(-a * math.sqrt(0.5)))


@kernel
def _worst_between(a: float, b: float, level: Floats, shift: Floats) -> float:
    """The worst level, integrated against z's density from a to b: each underlying where it is the worst."""
    total = 0.0
    for i in range(len(level)):
        low, high = a, b
        for j in range(len(level)):
            gap, closing = level[j] - level[i], shift[i] - shift[j]
            if closing > 0:
                high = min(high, gap / closing)
            elif closing < 0:
                low = max(low, gap / closing)
            elif gap < 0 or (gap == 0 and j < i):
                high = -math.inf
        if low < high:
            total += math.exp(level[i] + 0.5 * shift[i] ** 2) * _mass(low - shift[i], high - shift[i])
    return total
