"""A fixing on the mesh: what it pays, and where it ends the note."""

import functools
from collections.abc import Sequence

import numpy as np

from engines.notes.payoff import Fixing, Payment
from scenarios.support.arrays import Floats


def apply_fixing(
    parts: Floats, axes: Sequence[Floats], averaged: bool, fixing: Fixing, discount: float
) -> None:
    """Turn the parts after a fixing into the parts before it, in place."""
    worst = functools.reduce(np.minimum, np.ix_(*axes))
    np.cumsum(parts, axis=0, out=parts)
    for values, payment, ends_at in zip(parts, fixing.pays, fixing.ends_at, strict=False):
        values *= 1 - at_or_above(axes, ends_at, averaged)
        values += discount * payment(worst)
        for level in payment.breaks[1:] if averaged else ():
            values += discount * jump_at(payment, level) * (at_or_above(axes, level, True) - (worst >= level))
    for state in range(len(parts) - 1, 0, -1):
        parts[state] -= parts[state - 1]


def at_or_above(axes: Sequence[Floats], level: float, averaged: bool) -> Floats:
    """1 where the worst level is at or above `level`, else 0: at each node, or averaged over its cell."""
    shares = []
    for nodes in axes:
        edges = np.concatenate([nodes[:1], (nodes[:-1] + nodes[1:]) / 2, nodes[-1:]])
        share = np.clip((edges[1:] - level) / np.diff(edges), 0, 1) if averaged else 1.0 * (nodes >= level)
        shares.append(share)
    return functools.reduce(np.multiply.outer, shares)


def jump_at(payment: Payment, level: float) -> float:
    """The payment at `level`, less that just below it."""
    return float(payment(level) - payment(np.nextafter(level, 0)))
