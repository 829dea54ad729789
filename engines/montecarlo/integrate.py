"""The kernels: each path's payments, integrated over z in closed form. See bridge.py for z and the knots."""

import math
from typing import NamedTuple

import numpy as np

from engines.montecarlo.bridge import Bridge
from engines.montecarlo.claims import Claims
from engines.montecarlo.sampling import Draws
from scenarios.arrays import Floats, Ints, kernel


class Queries(NamedTuple):
    """Claims to value on the same paths, each from its own levels and state."""

    levels: Floats  # (query, underlying), logarithms
    states: Ints  # (query,)
    claims: Ints  # (query,)
    columns: Ints  # (query, fixing): where in the result that fixing's payment is added
    factors: Floats  # (query, fixing): what it is multiplied by, such as a discount factor


class Effort(NamedTuple):
    """Where the kernel stops looking."""

    reach: float = 6.5  # z beyond this has no weight
    rarity: float = 8.0  # days are skipped if the chance of a new low among them is under exp(-rarity)
    substeps: int = 4  # in a day, under a continuous watch of several underlyings


class _Scratch(NamedTuple):
    noise: Floats  # (day, underlying)
    keys: Ints  # (day,): the key of the path whose noise that day holds
    spans: Ints  # (span, 2): the queue of stretches still to be searched
    work: Floats  # (4, underlying)


def integrate(bridge: Bridge, claims: Claims, queries: Queries, draws: Draws, effort: Effort) -> Floats:
    """The claims' values by (path, column), given all of each path but z."""
    days, count = bridge.mean.shape
    scratch = _Scratch(
        np.zeros((days, count)),
        np.zeros(days, np.uint64),
        np.zeros((2 * days, 2), np.int64),
        np.zeros((4, count)),
    )
    values = np.zeros((len(draws.keys), queries.columns.max() + 1))
    _integrate(bridge, claims, queries, draws, effort, scratch, values)
    return values


@kernel
def _integrate(
    bridge: Bridge,
    claims: Claims,
    queries: Queries,
    draws: Draws,
    effort: Effort,
    scratch: _Scratch,
    values: Floats,
) -> None:
    """The note is alive for z under `alive`, and in each state over one stretch of z, from low to high."""
    count = queries.levels.shape[1]
    level, shift = np.empty(count), np.empty(count)
    for path in range(len(values)):
        _draw_knots(bridge, draws.normals[path], scratch.noise, scratch.work)
        for q in range(len(queries.states)):
            c, alive = queries.claims[q], effort.reach
            for e in range(len(claims.days)):
                day, high, paid = claims.days[e], alive, 0.0
                for i in range(count):
                    level[i] = queries.levels[q, i] + bridge.mean[day, i] + scratch.noise[day, i]
                    shift[i] = bridge.shift[day, i]
                for s in range(queries.states[q], -1, -1):
                    low = -effort.reach
                    if s > 0:
                        cap = min(high, _reaching(claims.agree_from[c, e, s - 1], level, shift))
                        if cap > low:
                            start, key = queries.levels[q], draws.keys[path]
                            low = _intact_from(
                                bridge, claims, effort, scratch, draws.quantiles, key, start, s - 1, day, cap
                            )
                        if low >= cap:
                            continue  # the state below is right wherever the two differ
                    for j in range(claims.slopes.shape[3]):
                        intercept, slope = claims.intercepts[c, e, s, j], claims.slopes[c, e, s, j]
                        if intercept == 0.0 and slope == 0.0:
                            continue
                        a = max(low, _reaching(claims.breaks[c, e, s, j], level, shift))
                        b = min(high, _reaching(claims.breaks[c, e, s, j + 1], level, shift))
                        if a < b and intercept != 0.0:
                            paid += intercept * _mass(a, b)
                        if a < b and slope != 0.0:
                            paid += slope * _worst_between(a, b, level, shift)
                    ends = max(low, _reaching(claims.ends_at[e, s], level, shift))
                    if ends < high:
                        alive = ends
                    high = low
                values[path, queries.columns[q, e]] += queries.factors[q, e] * paid


@kernel
def _draw_knots(bridge: Bridge, normals: Floats, noise: Floats, work: Floats) -> None:
    knots, count = normals.shape
    z = 0.0
    for k in range(knots):
        for i in range(count):
            z += bridge.direction[k, i] * normals[k, i]
    for k in range(knots):
        for i in range(count):
            work[0, i] = normals[k, i] - z * bridge.direction[k, i]
        _draw_day(
            bridge.gain, bridge.root, noise, work, bridge.order[k, 0], bridge.order[k, 1], bridge.order[k, 2]
        )


@kernel
def _draw_day(
    gain: Floats, root: Floats, noise: Floats, work: Floats, day: int, left: int, right: int
) -> None:
    """From the normals in `work[0]`."""
    for i in range(noise.shape[1]):
        value = noise[left, i]
        for j in range(noise.shape[1]):
            value += gain[day, i, j] * (noise[right, j] - noise[left, j]) + root[day, i, j] * work[0, j]
        noise[day, i] = value


@kernel
def _hash_normals(quantiles: Floats, key: np.uint64, counter: int, work: Floats) -> None:
    """Put in `work[0]` the normals that a key and a counter stand for: SplitMix64, four to a number."""
    bits = np.uint64(0)
    for i in range(work.shape[1]):
        if i % 4 == 0:
            bits = key + np.uint64(4 * counter + i // 4) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            bits ^= bits >> np.uint64(31)
        work[0, i] = quantiles[bits & np.uint64(0xFFFF)]
        bits >>= np.uint64(16)


@kernel
def _intact_from(
    bridge: Bridge,
    claims: Claims,
    effort: Effort,
    scratch: _Scratch,
    quantiles: Floats,
    key: np.uint64,
    start: Floats,
    watch: int,
    until: int,
    cap: float,
) -> float:
    """The least z that keeps a watch intact to day `until`, or anything from `cap` up if it is that high.

    Spans are halved, widest first, while some underlying might cross the barrier there at the z so far.
    """
    noise, spans, mean, shift = scratch.noise, scratch.spans, bridge.mean, bridge.shift
    barrier, continuous, count = claims.barriers[watch], claims.continuous[watch], len(start)
    z, head, tail = -effort.reach, 0, 0
    while bridge.knots[tail] < until:
        day = bridge.knots[tail + 1]
        spans[tail, 0], spans[tail, 1] = bridge.knots[tail], day
        tail += 1
        for i in range(count):
            gap = barrier - start[i] - mean[day, i] - noise[day, i]
            if gap > z * shift[day, i] and (continuous or claims.closes[day, i]):
                z = gap / shift[day, i]
    while head < tail and z < cap:
        left, right = spans[head, 0], spans[head, 1]
        head += 1
        day, near = (left + right) // 2, False
        if day == left and not continuous:
            continue
        for i in range(count):
            room = (
                start[i] - barrier - (day > left) * (bridge.bend[day, i, 0] + abs(z) * bridge.bend[day, i, 1])
            )
            before = max(room + mean[left, i] + noise[left, i] + z * shift[left, i], 0.0)
            after = room + mean[right, i] + noise[right, i] + z * shift[right, i]
            near |= 2 * before * after < effort.rarity * (
                bridge.variance[right, i] - bridge.variance[left, i]
            )
        if not near:
            continue
        if day == left:
            z = _intact_within_day(bridge, effort, scratch, quantiles, key, start, barrier, right, z)
            continue
        if scratch.keys[day] != key:
            scratch.keys[day] = key
            _hash_normals(quantiles, key, day, scratch.work)
            _draw_day(bridge.gain, bridge.root, noise, scratch.work, day, left, right)
        for i in range(count):
            gap = barrier - start[i] - mean[day, i] - noise[day, i]
            if gap > z * shift[day, i] and (continuous or claims.closes[day, i]):
                z = gap / shift[day, i]
        spans[tail, 0], spans[tail, 1], spans[tail + 1, 0], spans[tail + 1, 1] = left, day, day, right
        tail += 2
    return z


@kernel
def _intact_within_day(
    bridge: Bridge,
    effort: Effort,
    scratch: _Scratch,
    quantiles: Floats,
    key: np.uint64,
    start: Floats,
    barrier: float,
    day: int,
    z: float,
) -> float:
    """Raise z until the barrier is not touched between two days.

    A bridge from a to b above a barrier touches it with chance exp(-2ab/variance), which is exact for one
    underlying. Several share a Gaussian copula, over sub-steps that make its error negligible.
    """
    work, root, count = scratch.work, bridge.daily_root, len(start)
    steps = effort.substeps if count > 1 else 1
    here, there = work[1], work[2]
    for i in range(count):
        here[i] = start[i] - barrier + bridge.mean[day - 1, i] + scratch.noise[day - 1, i]
    for step in range(steps):
        counter, rest = (2 * step + 1) * len(root) + day, steps - step
        _hash_normals(quantiles, key, counter, work)
        for i in range(count):
            last = start[i] - barrier + bridge.mean[day, i] + scratch.noise[day, i]
            move = _mixed(root, day, i, work) * math.sqrt((rest - 1) / (rest * steps))
            there[i] = here[i] + (last - here[i]) / rest + move
        _hash_normals(quantiles, key, counter + len(root), work)
        for i in range(count):
            variance = bridge.variance[day, i] - bridge.variance[day - 1, i]
            rise = (bridge.shift[day, i] - bridge.shift[day - 1, i]) / steps
            u = bridge.shift[day - 1, i] + step * rise
            a, b = here[i] + z * u, there[i] + z * (u + rise)
            if min(a, b) <= 0 or 2 * a * b * steps < effort.rarity * variance:
                chance = _mass(-math.inf, _mixed(root, day, i, work) / math.sqrt(variance))
                z += _lift(a, u, b, u + rise, -0.5 * math.log(chance) * variance / steps)
            here[i] = there[i]
    return z


@kernel
def _mixed(root: Floats, day: int, i: int, work: Floats) -> float:
    total = 0.0
    for j in range(i + 1):
        total += root[day, i, j] * work[0, j]
    return total


@kernel
def _lift(a: float, u: float, b: float, v: float, product: float) -> float:
    """The least x ≥ 0 at which a + ux and b + vx are positive and multiply to `product` or more."""
    linear = a * v + b * u
    root = math.sqrt((a * v - b * u) ** 2 + 4 * max(u * v, 0.0) * product)
    if linear > 0:
        return max(2 * (product - a * b) / (linear + root), 0.0)
    return (root - linear) / (2 * u * v) if u * v > 0 else math.inf


@kernel
def _reaching(target: float, level: Floats, shift: Floats) -> float:
    """The z from which the worst log level is at least `target`."""
    if math.isinf(target):
        return target
    z = -math.inf
    for i in range(len(level)):
        z = max(z, (target - level[i]) / shift[i])
    return z


@kernel
def _mass(a: float, b: float) -> float:
    """The chance that z is between a and b."""
    return 0.5 * (math.erfc(-b * math.sqrt(0.5)) - math.erfc(-a * math.sqrt(0.5)))


@kernel
def _worst_between(a: float, b: float, level: Floats, shift: Floats) -> float:
    """The expectation of the worst level over z from a to b: each underlying's, where it is the worst."""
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
                high = low = a
                break
        if low < high:
            total += math.exp(level[i] + 0.5 * shift[i] ** 2) * _mass(low - shift[i], high - shift[i])
    return total
