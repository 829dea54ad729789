"""The adjoint's way through a tape: from the day that is read, forward to maturity."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engines.pde.space.basis import along_axes, sum_of_products
from engines.pde.space.splines import design
from engines.pde.sweep.parts import Expansion, Part, Record
from scenarios.support.arrays import Floats

_BYTES_A_RUN = 2**25  # of a history that is held at once, unless a single step's is more


class Run(NamedTuple):
    """Some steps of a record, from number `first`. The arrays are by (step, end, mode), as a history is."""

    record: Record
    first: int
    values: Floats
    duals: Floats


class Paid(NamedTuple):
    """The present value of what the fixing on a day pays."""

    day: int
    value: float


def seeds(x: Floats, weights: Sequence[tuple[Part, float]]) -> dict[Expansion, Floats]:
    """The weights on each part's last modes that read a weighted sum of the parts at log levels `x`."""
    found = {}
    for part, weight in weights:
        if weight and (last := part.expansion):
            pairs = zip(last.bases, x, strict=True)
            values = [design(basis.knots, level[None])[0] @ basis.to_splines for basis, level in pairs]
            found[last] = sum_of_products(np.array([float(weight)]), values).astype(last.modes.dtype)
    return found


def carry_forward(tape: Sequence[Record], duals: dict[Expansion, Floats]) -> Iterator[Run | Paid]:
    """The solution and its adjoint over every step that bears on `duals`, and what is paid on the way."""
    for record in reversed(tape):
        if (dual := duals.pop(record.expansion, None)) is None:
            continue
        stretch, count = record.stretch, len(record.steps)
        for first, values in _histories(record):
            last, history = first + len(values), np.empty_like(values)
            cut = stretch.cut[first:last].copy()
            cut[0] = stretch.cut[last] if last < count else False  # going forward, that one comes first
            steps = (record.steps[first:last], cut, stretch.exponential_steps - first)
            record.stepper.march_forward(dual, *steps, history)
            yield Run(record, first, values, history)
        paid = _inner(dual, record.entered)
        for source, sign, lows in record.sources:
            triples = zip(record.targets, source.bases, lows, strict=True)
            back = along_axes([target.projection(basis, low).T for target, basis, low in triples], dual)
            duals[source] = duals.get(source, 0.0) + sign * back
            paid -= sign * _inner(back, source.modes)
        yield Paid(int(stretch.times[0]), paid)


def _histories(record: Record) -> Iterator[tuple[int, Floats]]:
    """A record's history in runs, last first, each with its first step. One not kept is made again."""
    count, modes, stretch = len(record.steps), record.entered, record.stretch
    # Beyond the root of the count, shorter runs would only take more starts to be held.
    length = max(_BYTES_A_RUN // (2 * modes.nbytes), round((count / 4) ** 0.5), 1)
    firsts = range(0, count, length)
    if record.history is not None:
        yield from ((first, record.history[first : first + length]) for first in reversed(firsts))
        return
    steps, starts = (record.steps, stretch.cut, stretch.exponential_steps), [modes.copy()]
    for first in firsts[:-1]:
        starts.append(starts[-1].copy())
        record.stepper.march(starts[-1], *steps, first, first + length)
    for first in reversed(firsts):
        history = np.empty((min(length, count - first), 2, modes.size), modes.dtype)
        own = (record.steps[first:], stretch.cut[first:], stretch.exponential_steps - first)
        record.stepper.march(starts.pop(), *own, 0, len(history), history)
        yield first, history


def _inner(first: Floats, second: Floats) -> float:
    return float(np.vdot(first.astype(float), second.astype(float)))
