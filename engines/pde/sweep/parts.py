"""One part of a note's value, carried back through an interval."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.mesh.barrier import CUT_SHARE, barrier_shift, barrier_variance
from engines.pde.slices.slices import TensorSpline
from engines.pde.space.basis import Bases, Basis, along_axes
from engines.pde.steppers.line_steps import LineStepper
from engines.pde.steppers.local_steps import LocalStepper
from engines.pde.steppers.stepper import Stepper, totals_of
from engines.pde.steppers.timeline import over_steps
from engines.pde.steppers.waves import WaveStepper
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

    def projected(self, bases: tuple[Basis, ...], lows: Sequence[float]) -> Floats:
        """Its modes in other bases, after zeroing it wherever any axis is below its low."""
        if bases == self.bases and max(lows) == -math.inf:
            return self.modes.copy()
        triples = zip(bases, self.bases, lows, strict=True)
        return along_axes([basis.projection(source, low) for basis, source, low in triples], self.modes)

    def spline(self) -> TensorSpline:
        """The same function as B-splines, which can be read at a point."""
        coefficients = along_axes([basis.to_splines for basis in self.bases], self.modes)
        return TensorSpline(tuple(basis.knots for basis in self.bases), coefficients)


class Entry(NamedTuple):
    """How a part enters a stretch: it is projected on `targets`, and zeroed where an axis is below its low.

    The targets are the stretch's `bases`, moved down by any dividend of its last day.
    """

    bases: tuple[Basis, ...]
    targets: tuple[Basis, ...]
    lows: list[float]


class Source(NamedTuple):
    """`sign` times an expansion, zeroed wherever an axis is below its low."""

    expansion: Expansion
    sign: float
    lows: list[float]


@dataclass(eq=False)
class Record:
    """A part's way through one stretch, kept for the adjoint.

    `history` is as `take_steps` fills it. Once the tape is full it is None, and the steps are taken again.
    """

    expansion: Expansion
    stretch: Stretch
    targets: tuple[Basis, ...]
    sources: Sequence[Source]
    shifts: list[float]  # by axis, of a moved barrier
    entered: Floats  # the modes before the first step
    history: Floats | None
    stepper: Stepper | LineStepper
    steps: Floats
    barrier: float
    jumps: Sequence[tuple[float, list[float]]] = ()  # of the payment, as `jumps_paid` gives them


class Part:
    """The knocked-in value if `watch` is None; else what that watch adds while it is intact.

    It adds a record of each stretch to `tape`, if there is one.
    """

    def __init__(
        self, watch: Watch | None, dynamics: Dynamics, layout: Layout, known: Bases, tape: list[Record] | None
    ) -> None:
        self.watch, self._tape = watch, tape
        self._history: Floats | None = None
        self.expansion: Expansion | None = None  # None while the part is zero
        self._dynamics, self._layout, self._known = dynamics, layout, known
        self._barrier = math.log(watch.level) if watch else -math.inf
        self._is_banded = layout.effort.is_banded and dynamics.has_smile
        self._stepper: Stepper | LineStepper | None = None
        self._waves: WaveStepper | None = None
        self._variances: dict[int, Floats] = {}

    @cached_property
    def _totals(self) -> Floats:
        return totals_of(self._dynamics, self._layout.jumps(self._dynamics))

    def on_moved_barrier(self, stretch: Stretch) -> bool:
        """Whether the part is held at zero a little below its barrier, in place of a cut at each close."""
        return self.watch is not None and not self.watch.continuous and not stretch.each_close

    def entry(self, stretch: Stretch) -> Entry:
        """How the part passes from the close of a stretch's last day on to its mesh."""
        moved, was_moved = self.on_moved_barrier(stretch), self.expansion and self.expansion.on_moved_barrier
        day, drops = int(stretch.times[0]), self._dynamics.drops
        bases, targets, lows = [], [], []
        diagonal = not self._is_banded or self._tape is not None  # the adjoint weighs modes by their decay
        for i, knots in enumerate(stretch.knots):
            shift = self._shift(i, stretch) if moved or was_moved else 0.0
            drop = drops[day, i] - drops[day - 1, i] if self._layout.is_ex_date[day, i] else 0.0
            if moved:
                knots = knots.copy()
                knots[: len(_FOLLOWING)] -= shift * _FOLLOWING[: len(knots)]
            bases.append(self._known.on(knots, self.watch is not None, i, stretch.slab, diagonal))
            targets.append(bases[-1].shifted(drop))
            if moved and was_moved:
                # A dividend lifts the layer above the barrier to where paths are many, so its mass counts.
                lows.append(self._barrier - max(CUT_SHARE * shift, shift + drop) if drop else -math.inf)
            elif moved or was_moved:
                lows.append(self._barrier - CUT_SHARE * shift)
            else:
                lows.append(self._barrier if self._layout.is_close[day, i] else -math.inf)
        return Entry(tuple(bases), tuple(targets), lows)

    def enter(
        self, stretch: Stretch, entry: Entry, sources: Sequence[Source], modes: Floats | None = None
    ) -> None:
        """Begin a stretch as the sum of `modes` and `sources`."""
        for expansion, sign, lows in sources:
            projected = expansion.projected(entry.targets, lows)
            modes = projected if modes is None else modes + sign * projected
        assert modes is not None
        self.expansion = Expansion(entry.bases, modes, self.on_moved_barrier(stretch))
        if self._tape is not None:
            shifts = [self._shift(i, stretch) for i in range(modes.ndim) if self.expansion.on_moved_barrier]
            shape = (len(stretch.times) - 1, 2, modes.size)
            held = sum(record.history.nbytes for record in self._tape if record.history is not None)
            has_room = held + math.prod(shape) * modes.itemsize <= _BYTES_OF_HISTORY
            self._history = np.empty(shape, modes.dtype) if has_room else None
            stepper = self._stepper_for(stretch, self.expansion)
            self._tape.append(
                Record(
                    self.expansion,
                    stretch,
                    entry.targets,
                    sources,
                    shifts,
                    modes.copy(),
                    self._history,
                    stepper,
                    stepper.steps(self._totals, stretch.times),
                    self._barrier,
                )
            )

    def _shift(self, axis: int, stretch: Stretch) -> float:
        """How far the barrier is moved down. It is rounded, so that like intervals share a basis."""
        if axis not in self._variances:
            self._variances[axis] = barrier_variance(self._dynamics, axis, self._barrier)
        closes, variance = self._layout.closes[axis], self._variances[axis]
        earlier, later = int(stretch.times[-1]), math.ceil(stretch.times[0])
        if not self._layout.paired and len(self._layout.wanted) == 1:
            return round(barrier_shift(closes, variance, earlier, later), 8)
        # A short stretch has more or less than its share of weekends, so the gaps are those of whole weeks.
        weeks = max(round((later - earlier) / 7), 4)
        first = int(
            closes[max(closes.searchsorted((earlier + later - 7 * weeks) / 2), closes.searchsorted(1))]
        )
        days = np.arange(len(variance), dtype=float)
        gaps = barrier_shift(closes, days, min(first, int(closes[-1]) - 1), first + 7 * weeks)
        return round(gaps * math.sqrt((variance[later] - variance[earlier]) / (later - earlier)), 8)

    def carry_back(self, stretches: list[Stretch]) -> Iterator[TensorSpline]:
        """Step through an interval from just before its fixing, and yield the part on each wanted day."""
        for number, stretch in enumerate(stretches):
            assert self.expansion is not None
            if number:
                entry = self.entry(stretch)
                self.enter(stretch, entry, [Source(self.expansion, 1.0, entry.lows)])
            modes, (later, earlier) = self.expansion.modes, stretch.times[[0, -1]].astype(int)
            interest = self._dynamics.discount.item(later) - self._dynamics.discount.item(earlier)
            most = _MOST_GROWTH * math.exp(max(-interest, 0.0)) * _norm(modes)
            # A bump may give a flat market a smile, and the adjoint transposes ADI's steps.
            by_waves = stretch.waves and not self._dynamics.has_smile and self._tape is None
            for spline in (self._by_waves if by_waves else self._by_adi)(stretch, self.expansion):
                if not _norm(modes) <= most:
                    raise ArithmeticError("the PDE is unstable in this market. Use --engine mc.")
                if spline:
                    yield spline

    def _by_waves(self, stretch: Stretch, expansion: Expansion) -> Iterator[TensorSpline | None]:
        """As `_by_adi`. The modes change only at the end."""
        assert stretch.waves
        times, cut, stops = stretch.waves
        if self._waves is None or self._waves.bases != expansion.bases:
            barrier = self._barrier if stretch.each_close else None
            self._waves = WaveStepper(expansion.bases, expansion.modes.dtype, barrier)
        knots = tuple(basis.knots for basis in expansion.bases)
        for coefficients in self._waves.carry(expansion.modes, over_steps(self._totals, times), cut, stops):
            yield TensorSpline(knots, coefficients)
        yield None

    def _by_adi(self, stretch: Stretch, expansion: Expansion) -> Iterator[TensorSpline | None]:
        """Take a stretch's steps. It yields the part on each wanted day, and None at any other pause."""
        modes, stepper = expansion.modes, self._stepper_for(stretch, expansion)
        steps = (stepper.steps(self._totals, stretch.times), stretch.cut, stretch.exponential_steps)
        # An exponential step is all but exact with one axis and no smile, or with a higher degree.
        is_exact = (modes.ndim == 1 and not self._dynamics.has_smile) or self._layout.effort.degree > 2
        exact = stretch.exponential_steps * is_exact
        for first, last in pairwise(sorted({0, *stretch.stops, len(stretch.times) - 1})):
            if last <= exact or stretch.each_close or last - first < (2 if self._layout.paired else 4):
                stepper.march(modes, *steps, first, last, self._history)
            else:
                stepper.extrapolate(modes, *steps, first, last, self._history)
            yield expansion.spline() if last in stretch.stops else None

    def _stepper_for(self, stretch: Stretch, expansion: Expansion) -> Stepper | LineStepper:
        if self._stepper is None or self._stepper.bases != expansion.bases:
            bases, dtype, degree = expansion.bases, expansion.modes.dtype, self._layout.effort.degree
            barrier = self._barrier if stretch.each_close else None
            smile = (self._dynamics, self._totals, self._layout.wanted)
            if not self._dynamics.has_smile:
                self._stepper = Stepper(bases, dtype, barrier, degree)
            elif self._is_banded:
                self._stepper = LineStepper(bases, barrier, *smile, self._layout.slabs.turns)
            else:
                self._stepper = LocalStepper(bases, dtype, barrier, degree, *smile)
        return self._stepper


def _norm(modes: Floats) -> float:
    return math.sqrt(np.vdot(modes, modes))
