"""One part of a note's value, carried back through a leg."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.adi import Stepper, Steps
from engines.pde.barrier import barrier_shift
from engines.pde.basis import Basis, along_axes
from engines.pde.layout import Stretch
from engines.pde.mesh import T
from engines.pde.slices import Surface
from scenarios.arrays import Floats, Ints
from scenarios.dynamics import Dynamics


@dataclass(eq=False)
class Field:
    """A function of the log levels, in the modes of each axis."""

    bases: tuple[Basis, ...]
    modes: Floats
    on_moved_barrier: bool

    def projected(self, bases: tuple[Basis, ...], lows: Floats) -> Floats:
        """Its modes in other bases, after zeroing it wherever any axis is below its low."""
        if bases == self.bases and all(low <= basis.knots[0] for basis, low in zip(bases, lows, strict=True)):
            return self.modes.copy()
        triples = zip(bases, self.bases, lows.tolist(), strict=True)
        return along_axes([basis.projection(source, low) for basis, source, low in triples], self.modes)

    def surface(self) -> Surface:
        """The same function as B-splines, which can be read at a point."""
        coefficients = along_axes([basis.to_splines for basis in self.bases], self.modes)
        return Surface(tuple(basis.knots for basis in self.bases), coefficients)


class Part:
    """The knocked-in value if `watch` is None; else what that watch adds while it is intact."""

    def __init__(self, watch: Watch | None, dynamics: Dynamics, closes: list[Ints]) -> None:
        self.watch, self.dynamics, self.closes = watch, dynamics, closes
        self.field: Field | None = None  # None while the part is zero
        self._barrier = math.log(watch.level) if watch else -math.inf
        self._bases: dict[bytes, Basis] = {}

    def on_moved_barrier(self, stretch: Stretch) -> bool:
        return self.watch is not None and not self.watch.continuous and not stretch.each_close

    def bases(self, stretch: Stretch) -> tuple[Basis, ...]:
        """A stretch's bases. A bump moves the barrier a little further, and leaves the upper knots alone."""
        bases = []
        for i, knots in enumerate(stretch.knots):
            if self.on_moved_barrier(stretch):
                knots = knots - self._shift(i, stretch) * np.maximum(1 - np.arange(len(knots)) / 4, 0)
            key = knots.tobytes()
            if key not in self._bases:
                self._bases[key] = Basis(knots, pinned=self.watch is not None)
            bases.append(self._bases[key])
        return tuple(bases)

    def _shift(self, axis: int, stretch: Stretch) -> float:
        closes = self.closes[axis]
        first, last = np.searchsorted(closes, stretch.times[[-1, 0]], side="right")
        days = np.append(max(closes[first - 1], 0) if first else 0, closes[first : max(last, first + 1)])
        return round(barrier_shift(np.diff(self.dynamics.covariance[days, axis, axis])), 8)

    def entry_cut(self, stretch: Stretch) -> Floats:
        """The log level, by axis, below which the part is zero on the last day of a stretch."""
        count, day = len(stretch.knots), int(stretch.times[0])
        was_moved = self.field is not None and self.field.on_moved_barrier
        if not self.watch or self.watch.continuous or (was_moved and not stretch.each_close):
            return np.full(count, self._barrier if self.watch and self.watch.continuous else -math.inf)
        if stretch.each_close and not was_moved:
            return np.array([self._barrier if day in closes else -math.inf for closes in self.closes])
        share = T.cut_in if stretch.each_close else T.cut_out
        return np.array([self._barrier - share / 0.5826 * self._shift(i, stretch) for i in range(count)])

    def carry_back(self, stretches: list[Stretch]) -> Iterator[Surface]:
        """Step through a leg from just before its fixing, and yield the part on each wanted day."""
        for number, stretch in enumerate(stretches):
            assert self.field is not None
            if number:
                bases = self.bases(stretch)
                modes = self.field.projected(bases, self.entry_cut(stretch))
                self.field = Field(bases, modes, self.on_moved_barrier(stretch))
            field, times = self.field, stretch.times
            steps = Steps(*self.dynamics.between(times[1:], times[:-1]), stretch.cut, stretch.exponential)
            stepper = Stepper(field.bases, field.modes.dtype, self._barrier if stretch.each_close else None)
            STATS[0] += len(times) * field.modes.size ** (1 + 1 / field.modes.ndim) / 20
            done = 0
            for stop in stretch.stops:
                stepper.march(field.modes, steps, done, stop)
                done = stop
                yield field.surface()
            stepper.march(field.modes, steps, done, len(times) - 1)


STATS = [0]
