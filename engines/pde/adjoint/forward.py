"""The adjoint's way through a tape: from the day that is read, forward to maturity."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engines.pde.space.basis import along_axes, sum_of_products
from engines.pde.space.splines import design
from engines.pde.steppers.timeline import Timeline
from engines.pde.sweep.parts import Expansion, Part, Record
from scenarios.support.arrays import Floats

_BYTES_A_BATCH = 2**25  # of a history that is held at once, unless a single step's is more


class Batch(NamedTuple):
    """Some consecutive steps of a record, few enough to hold. The arrays are a `Stepper`'s histories."""

    record: Record
    timeline: Timeline
    is_first: bool  # it begins at the record's entry
    values: Floats
    adjoints: Floats


class Paid(NamedTuple):
    """The present value of what the fixing on a day pays."""

    day: int
    value: float


def seeds(x: Floats, weights: Sequence[tuple[Part, float]]) -> dict[Expansion, Floats]:
    """The adjoint's start: weights on the parts' last modes, which read their weighted sum at point `x`."""
    adjoints = {}
    for part, weight in weights:
        if weight and (last := part.expansion):
            pairs = zip(last.bases, x, strict=True)
            values = [design(basis.knots, level[None])[0] @ basis.to_splines for basis, level in pairs]
            adjoints[last] = sum_of_products(np.array([float(weight)]), values).astype(last.modes.dtype)
    return adjoints


def carry_forward(tape: Sequence[Record], adjoints: dict[Expansion, Floats]) -> Iterator[Batch | Paid]:
    """The solution and its adjoint over every step that bears on the `seeds`, and the payments on the way."""
    for record in reversed(tape):
        if (adjoint := adjoints.pop(record.expansion, None)) is None:
            continue
        for first, values in _histories(record):
            timeline, history = record.timeline.between(first, first + len(values)), np.empty_like(values)
            record.stepper.step_forward(adjoint, timeline, history)
            yield Batch(record, timeline, first == 0, values, history)
        paid = _inner(adjoint, record.entered)  # less what came from the sources, this is the payment's
        for source in record.sources:
            back = along_axes([matrix.T for matrix in source.projections(record.targets)], adjoint)
            adjoints[source.expansion] = adjoints.get(source.expansion, 0.0) + source.sign * back
            paid -= source.sign * _inner(back, source.expansion.modes)
        yield Paid(int(record.timeline.times[0]), paid)


def _histories(record: Record) -> Iterator[tuple[int, Floats]]:
    """A record's history in batches, last first, each with the number of its first step.

    If the tape had no room for it, the steps are taken again: once to find each batch's start, and once more.
    """
    modes, timeline, stepper = record.entered, record.timeline, record.stepper
    # Below the root of the number of steps, shorter batches would only mean more starts to hold.
    length = max(_BYTES_A_BATCH // (2 * modes.nbytes), round((timeline.steps / 4) ** 0.5), 1)
    firsts = range(0, timeline.steps, length)
    if record.history is not None:
        yield from ((first, record.history[first : first + length]) for first in reversed(firsts))
        return
    starts = [modes.copy()]
    for first in firsts[:-1]:
        starts.append(starts[-1].copy())
        stepper.step_back(starts[-1], timeline.between(first, first + length))
    for first in reversed(firsts):
        batch = timeline.between(first, first + length)
        history = np.empty((batch.steps, 2, modes.size), modes.dtype)
        stepper.step_back(starts.pop(), batch, history)
        yield first, history


def _inner(first: Floats, second: Floats) -> float:
    return float(np.vdot(first.astype(float), second.astype(float)))
