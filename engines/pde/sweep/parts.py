"""One part of a note's value, carried back through an interval, and the tape that records its way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.mesh.barrier import CUT_SHARE, barrier_shift, barrier_variance
from engines.pde.slices.slices import TensorSpline
from engines.pde.space.basis import Bases, Basis, along_axes, precision
from engines.pde.steppers.choice import choose_stepper
from engines.pde.steppers.stepper import StepOptions, Stepper, totals_of
from engines.pde.steppers.timeline import Timeline
from engines.pde.sweep.layout import Layout, Stretch
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

# The lowest knots follow a moved barrier by these shares. The rest stay, so a bump shares its base's errors.
_FOLLOWING = np.array([1.0, 0.75, 0.5, 0.25])
# Diffusion shrinks a part. Growth by this much, discounting apart, is a breakdown and no price.
_MOST_GROWTH = 2.0
_BYTES_OF_HISTORY = 2**27  # on one tape


@dataclass(eq=False)
class Expansion:
    """A function of the log levels, in the modes of each axis."""

    bases: tuple[Basis, ...]
    modes: Floats
    on_moved_barrier: bool


class Entry(NamedTuple):
    """How a part enters a stretch: it is projected on `targets`, and zeroed where an axis is below its low.

    The targets are the stretch's `bases`, moved down by any dividend of its last day.
    """

    stretch: Stretch
    bases: tuple[Basis, ...]
    targets: tuple[Basis, ...]
    lows: list[float]  # log levels, by axis


class Source(NamedTuple):
    """One term of a part as it enters a stretch: `sign` times an expansion, zeroed below `lows`."""

    expansion: Expansion
    sign: float
    lows: list[float]

    def projections(self, targets: tuple[Basis, ...]) -> list[Floats]:
        """By axis: the matrix from the expansion's modes to those of the target."""
        triples = zip(targets, self.expansion.bases, self.lows, strict=True)
        return [target.projection(basis, low) for target, basis, low in triples]

    def projected(self, targets: tuple[Basis, ...]) -> Floats:
        """The term's modes in the bases `targets`, before its sign."""
        if targets == self.expansion.bases and max(self.lows) == -math.inf:
            return self.expansion.modes.copy()
        return along_axes(self.projections(targets), self.expansion.modes)


@dataclass(eq=False)
class Record:
    """A part's way through one stretch. A *tape* is a sweep's list of them, which the adjoint retraces."""

    expansion: Expansion
    targets: tuple[Basis, ...]  # of its entry
    sources: Sequence[Source]
    entered: Floats  # the modes before the first step
    stepper: Stepper
    timeline: Timeline
    history: Floats | None  # as a `Stepper` fills it. None once the tape is full: the steps are taken again
    barrier: float  # log level
    shifts: list[float]  # by axis, how far the barrier is moved down; empty if it is not
    jumps: Sequence[tuple[float, list[float]]] = ()  # of the payment, as `jumps_paid` gives them


class Context:
    """The market, plan, bases and tape that all the parts of one sweep share."""

    def __init__(self, dynamics: Dynamics, layout: Layout, bases: Bases, tape: list[Record] | None) -> None:
        self.dynamics, self.layout, self.bases, self.tape = dynamics, layout, bases, tape
        self.options = StepOptions(
            totals_of(dynamics, layout.dividends(dynamics)),
            precision(len(layout.closes)),
            layout.effort.degree,
            dynamics if dynamics.has_smile else None,
            layout.wanted,
            layout.slabs.turns,
            is_banded=layout.effort.is_banded and dynamics.has_smile,
            for_adjoint=tape is not None,
        )


class Part:
    """The knocked-in value if `watch` is None; else the value that this watch adds while it is intact."""

    def __init__(self, watch: Watch | None, context: Context) -> None:
        self.watch, self._context = watch, context
        self._dynamics, self._layout, self._options = context.dynamics, context.layout, context.options
        self.expansion: Expansion | None = None  # None while the part is zero
        self._barrier = math.log(watch.level) if watch else -math.inf
        self._history: Floats | None = None  # of the present stretch
        self._steppers: dict[type[Stepper], Stepper] = {}  # the latest of each kind
        self._variances: dict[int, Floats] = {}

    def _on_moved_barrier(self, stretch: Stretch) -> bool:
        """Whether the part is held at zero a little below its barrier, in place of a cut at each close."""
        return self.watch is not None and not self.watch.continuous and not stretch.each_close

    def entry(self, stretch: Stretch) -> Entry:
        """How the part passes from the close of a stretch's last day on to its mesh."""
        moved, was_moved = self._on_moved_barrier(stretch), self.expansion and self.expansion.on_moved_barrier
        day, drops = int(stretch.timeline.times[0]), self._dynamics.drops
        bases, targets, lows = [], [], []
        # Banded steps need no eigenvectors, but the adjoint weighs each mode by its rate of decay.
        diagonal = not self._options.is_banded or self._options.for_adjoint
        for i, knots in enumerate(stretch.knots):
            shift = self._shift(i, stretch) if moved or was_moved else 0.0
            drop = drops[day, i] - drops[day - 1, i] if self._layout.is_ex_date[day, i] else 0.0
            if moved:
                knots = knots.copy()
                knots[: len(_FOLLOWING)] -= shift * _FOLLOWING[: len(knots)]
            bases.append(self._context.bases.on(knots, self.watch is not None, i, stretch.slab, diagonal))
            targets.append(bases[-1].shifted(drop))
            if moved and was_moved:
                # A dividend lifts the layer above the barrier to where paths are many, so its mass counts.
                lows.append(self._barrier - max(CUT_SHARE * shift, shift + drop) if drop else -math.inf)
            elif moved or was_moved:
                lows.append(self._barrier - CUT_SHARE * shift)
            else:
                lows.append(self._barrier if self._layout.is_close[day, i] else -math.inf)
        return Entry(stretch, tuple(bases), tuple(targets), lows)

    def enter(self, entry: Entry, sources: Sequence[Source], modes: Floats | None = None) -> None:
        """Begin a stretch as the sum of the `sources` and of a payment's `modes`."""
        for source in sources:
            projected = source.projected(entry.targets)
            modes = projected if modes is None else modes + source.sign * projected
        assert modes is not None
        moved = self._on_moved_barrier(entry.stretch)
        self.expansion = Expansion(entry.bases, modes, moved)
        if (tape := self._context.tape) is None:
            return
        stepper, timeline = self._stepper(entry.stretch, entry.bases)
        shape = (timeline.steps, 2, modes.size)
        held = sum(record.history.nbytes for record in tape if record.history is not None)
        has_room = held + math.prod(shape) * modes.itemsize <= _BYTES_OF_HISTORY
        self._history = np.empty(shape, modes.dtype) if has_room else None
        shifts = [self._shift(i, entry.stretch) for i in range(modes.ndim) if moved]
        plain = timeline._replace(extrapolated_from=math.inf)  # a history is of the finer steps alone
        start = self.expansion, entry.targets, sources, modes.copy()
        tape.append(Record(*start, stepper, plain, self._history, self._barrier, shifts))

    def _shift(self, axis: int, stretch: Stretch) -> float:
        """How far the barrier is moved down. It is rounded, so that like intervals share a basis."""
        if axis not in self._variances:
            self._variances[axis] = barrier_variance(self._dynamics, axis, self._barrier)
        closes, variance = self._layout.closes[axis], self._variances[axis]
        earlier, later = int(stretch.timeline.times[-1]), math.ceil(stretch.timeline.times[0])
        if not self._layout.paired and len(self._layout.wanted) == 1:
            return round(barrier_shift(closes, variance, earlier, later), 8)
        # A short stretch has more or less than its share of weekends, so the gaps are those of whole weeks.
        weeks = max(round((later - earlier) / 7), 4)
        nearest = closes.searchsorted((earlier + later - 7 * weeks) / 2)
        first = int(closes[max(nearest, closes.searchsorted(1))])
        days = np.arange(len(variance), dtype=float)
        gaps = barrier_shift(closes, days, min(first, int(closes[-1]) - 1), first + 7 * weeks)
        return round(gaps * math.sqrt((variance[later] - variance[earlier]) / (later - earlier)), 8)

    def carry_back(self, stretches: list[Stretch]) -> Iterator[TensorSpline]:
        """Step through an interval from just before its fixing, and yield the part on each wanted day."""
        for number, stretch in enumerate(stretches):
            assert self.expansion is not None
            if number:
                entry = self.entry(stretch)
                self.enter(entry, [Source(self.expansion, 1.0, entry.lows)])
            modes, knots = self.expansion.modes, tuple(basis.knots for basis in self.expansion.bases)
            stepper, timeline = self._stepper(stretch, self.expansion.bases)
            later, earlier = timeline.times[[0, -1]].astype(int)
            interest = self._dynamics.discount.item(later) - self._dynamics.discount.item(earlier)
            most = _MOST_GROWTH * math.exp(max(-interest, 0.0)) * math.sqrt(np.vdot(modes, modes))
            for coefficients in stepper.splines_at_stops(modes, timeline, self._history):
                _check_norm(modes, most)
                yield TensorSpline(knots, coefficients)
            _check_norm(modes, most)

    def _stepper(self, stretch: Stretch, bases: tuple[Basis, ...]) -> tuple[Stepper, Timeline]:
        """A stretch's stepper and its steps. Stretches on the same bases share one, and so its matrices."""
        kind, timeline = choose_stepper(self._options, stretch.timeline, stretch.long_steps)
        if kind not in self._steppers or self._steppers[kind].bases != bases:
            self._steppers[kind] = kind(bases, self._barrier if stretch.each_close else None, self._options)
        return self._steppers[kind], timeline


def _check_norm(modes: Floats, most: float) -> None:
    if not math.sqrt(np.vdot(modes, modes)) <= most:
        raise ArithmeticError("the PDE is unstable in this market. Use --engine mc.")
