"""A fixing, applied to the parts of a note's value.

`worst >= K` is a product of one step along each axis, and a payment is a sum or integral of such products.
So both are projected on the modes exactly, jumps and diagonal kinks included, and cost no order of accuracy.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.payoff import Fixing, Payment
from engines.pde.space.basis import Basis, precision, sum_of_products
from engines.pde.sweep.parts import Entry, Expansion, Source
from scenarios.support.arrays import Floats

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def before_fixing(
    fixing: Fixing, discount: float, after: Sequence[Expansion | None], part: int, entry: Entry
) -> tuple[list[Source], Floats]:
    """One part just before a fixing: the terms that it takes from the parts `after`, and its payment's modes.

    In state s the note is worth `pays[s]` plus, below `ends_at[s]`, the sum of parts 0 to s. Part s is
    the difference between states s and s - 1. `discount` takes the payment from its day to the fixing's.
    """
    ends_at, sources = fixing.ends_at[part], []
    for index, expansion in enumerate(after[: part + 1]):
        subtracted_below = fixing.ends_at[part - 1] if index < part else 0.0
        if expansion is None or ends_at == subtracted_below:
            continue
        for level, sign in ((subtracted_below, 1.0), (ends_at, -1.0)):
            if level < math.inf:
                sources.append(Source(expansion, sign, [max(low, _log(level)) for low in entry.lows]))
    return sources, discount * projected_payment(_payment(fixing, part), entry.targets, entry.lows)


def jumps_paid(
    fixing: Fixing, discount: float, part: int, lows: Sequence[float]
) -> list[tuple[float, list[float]]]:
    """The jumps of the payment in `before_fixing`: each amount, and by axis the log level of its edge."""
    payment, jumps, before = _payment(fixing, part), [], (0.0, 0.0)
    for start, intercept, slope in zip(payment.breaks, payment.intercepts, payment.slopes, strict=True):
        jump = intercept - before[0] + (slope - before[1]) * start
        jumps.append((discount * jump, [max(low, _log(start)) for low in lows]))
        before = intercept, slope
    return jumps


def _payment(fixing: Fixing, part: int) -> Payment:
    return fixing.pays[part].plus(fixing.pays[part - 1], -1.0) if part else fixing.pays[0]


def _log(level: float) -> float:
    return math.log(level) if level else -math.inf


def projected_payment(payment: Payment, bases: tuple[Basis, ...], lows: Sequence[float]) -> Floats:
    """The modes of a payment f: its jump at each break K, and the integral of f'(K), times `worst >= K`."""
    bottom = min(basis.knots[0] for basis in bases)
    places: list[ArrayLike] = []
    weights: list[ArrayLike] = []
    value = 0.0
    ends = (*payment.breaks[1:], math.inf)
    pieces = zip(payment.breaks, ends, payment.intercepts, payment.slopes, strict=True)
    for start, end, intercept, slope in pieces:
        low, high = max(_log(start), bottom), _log(end)
        if high <= low:
            continue
        if abs(jump := intercept + slope * math.exp(low) - value) > 1e-12:
            places.append([low])
            weights.append([jump])
        value = intercept + slope * end if slope else intercept
        if slope:
            edges = np.unique(np.clip(np.concatenate([lows, *(basis.knots for basis in bases)]), low, high))
            half = np.diff(edges)[:, None] / 2
            x = edges[:-1, None] + half * (1 + _POINTS)
            places.append(x.ravel())
            weights.append((slope * np.exp(x) * half * _WEIGHTS).ravel())
    dtype = precision(len(bases))
    if not places:
        return np.zeros([basis.size for basis in bases], dtype)
    x = np.concatenate(places)
    steps = [basis.steps(np.maximum(x, low)).astype(dtype) for basis, low in zip(bases, lows, strict=True)]
    return sum_of_products(np.concatenate(weights).astype(dtype), steps)
