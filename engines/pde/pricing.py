"""The PDE behind the engines' interface."""

import datetime as dt
import math
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from engines.interface import Cost, CubeEngine, Piece, Request
from engines.notes.note_state import NoteState
from engines.notes.schedule import Schedule
from engines.pde.cost import WORTH_COUNTING, counted_seconds, is_usual, usual_seconds
from engines.pde.division import BY_STRIKE, FINER_BY_STRIKE, Division
from engines.pde.mesh.problem import Problem
from engines.pde.slices.slices import Slice, difference
from engines.pde.slices.solutions import BumpedSlice, Solution
from engines.pde.sweep.averaging import is_accurate
from engines.pde.sweep.layout import Layout
from engines.pde.sweep.sweep import MAX_UNDERLYINGS, sweep
from engines.risk.measures import STICKY_DELTAS, Figures, bump_count, bumps_of
from engines.risk.note.stencil import stencil_of
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.shocks.bumps import Bump
from scenarios.support.arrays import Floats

if TYPE_CHECKING:
    from engines.pde.adjoint.greeks import TapedSweep

# An adjoint costs this many sweeps, plus this many seconds for each underlying.
_SWEEPS_AN_ADJOINT, _SECONDS_AN_ADJOINT = 1.5, 0.02
_BYTES_HELD_A_BUMP = 2**22
_COEFFICIENTS_AN_AXIS = 30  # of a slice, roughly, at resolution 1


@dataclass(frozen=True)
class Pde(CubeEngine):
    """B-spline Galerkin with ADI steps. `resolution` multiplies the knots and the time steps."""

    name, options, most_underlyings = "pde", ("resolution",), MAX_UNDERLYINGS

    resolution: float = 1.0

    def suits(self, note_state: NoteState, dates: Sequence[dt.date]) -> bool:
        schedule = note_state.schedule
        return not schedule.is_averaging(note_state.date) and all(
            is_accurate(schedule, note_state.past_state, date) for date in dates
        )

    def slices(
        self, schedule: Schedule, dynamics: Dynamics, dates: Iterable[dt.date], **options: Any
    ) -> Iterator[Slice]:
        return sweep(schedule, dynamics, dates, resolution=self.resolution, **options)

    def is_accurate(self, schedule: Schedule, state: int, date: dt.date) -> bool:
        return is_accurate(schedule, state, date)

    def seconds_per_solve(
        self,
        schedule: Schedule,
        market: Market,
        dates: Sequence[dt.date],
        dynamics: Callable[[], Dynamics] | None = None,
        focus: Floats | None = None,
    ) -> float:
        seconds = usual_seconds(schedule, market, dates, self.resolution)
        if dynamics is None or (seconds < WORTH_COUNTING and is_usual(schedule, market, dates[0])):
            return seconds
        problem = self._problem(schedule, dynamics(), dates, focus)
        return counted_seconds(replace(problem, is_quiet=True)) if problem.wanted else seconds

    def _problem(
        self, schedule: Schedule, dynamics: Dynamics, dates: Sequence[dt.date], focus: Floats | None
    ) -> Problem:
        wanted = tuple(dynamics.day(date) for date in dates if date < schedule.maturity)
        return Problem(schedule, dynamics, wanted, None if focus is None else tuple(focus), self.resolution)

    def numbers_per_slice(self, underlyings: int) -> float:
        return (_COEFFICIENTS_AN_AXIS * self.resolution) ** underlyings

    def rehearse(self, request: Request) -> None:
        focus = request.note_state.levels if request.points else None
        problem = self._problem(request.note_state.schedule, request.dynamics(), _dates(request), focus)
        if problem.wanted:
            Layout(problem).all_stretches()

    def cost(self, request: Request) -> Cost:
        dates, count = _dates(request), len(request.note_state.levels)
        if not dates:
            return Cost()
        # A taped sweep and its adjoints are one solve: workers cannot share them.
        plan, lead = Division.of(request), request.like or request
        focus = lead.note_state.levels if lead.points else None
        # A copy's dynamics are dropped, where the request's own would be kept and sent to the workers.
        dynamics = cache(lambda: (request.like or replace(request)).base_dynamics)

        def a_sweep(days: Sequence[dt.date]) -> float:
            return self.seconds_per_solve(request.note_state.schedule, request.market, days, dynamics, focus)

        sweeps = 1 + 2 * bump_count(plan.swept, count)
        cost = Cost(sweeps, sweeps * a_sweep(dates))
        for number, shares in plan.by_adjoint.items():
            seconds = a_sweep([request.points[number].date])
            cost += Cost() if plan.tapes_price else Cost(1, seconds)
            for names, rows in shares:
                finer = FINER_BY_STRIKE.get(count, 0.0) ** (count + 1) * (BY_STRIKE in names)
                a_point = (1 + finer) * _SWEEPS_AN_ADJOINT * seconds + _SECONDS_AN_ADJOINT * count
                cost += Cost(0, finer * seconds + int(rows.sum()) * a_point)
        return cost

    def pieces(self, request: Request) -> list[Piece]:
        """A piece for the price's sweep and one for each bump; or one for all, if no slices are needed."""
        if not _dates(request):
            return []
        swept = Division.of(request).swept
        if not request.kept_dates and not swept:
            return super().pieces(request)
        note_state = request.note_state
        numbers = self.numbers_per_slice(len(note_state.levels))
        size = 4 * numbers * (note_state.schedule.payoff.top_state + 1) * len(_dates(request))
        return [
            Piece(partial(self._all_slices, request, bump), size) for bump in (None, *_bumps(request, swept))
        ]

    def combine(self, request: Request, done: Sequence[Any]) -> list[Figures]:
        return self.solve(request, done) if isinstance(done[0], tuple) else done[0]

    def solve(self, request: Request, swept: Sequence[Iterable[Slice]] = ()) -> list[Figures]:
        """The figures of each set of points. `swept` has the slices from `pieces`, if workers made them."""
        figures: list[Figures] = [{} for _ in request.points]
        dynamics, plan = request.dynamics(), Division.of(request)
        taped = self._taped(request, dynamics, 0) if plan.tapes_price else None
        swept = swept or ([[_as_stored(taped.slice)]] if taped else ())
        for solution in self._solutions(request, dynamics, plan.swept, swept) if _dates(request) else ():
            if request.keep:
                request.keep(solution, dynamics)
            for number, points in enumerate(request.points):
                if points.date == solution.price.date and len(points.states):
                    figures[number] = solution.at(points, request.note_state.schedule, dynamics)
        for number, shares in plan.by_adjoint.items():
            adjoint = taped or self._taped(request, dynamics, number)
            for names, rows in shares:
                for name, values in adjoint.greeks(names, rows, figures[number]).items():
                    figures[number].setdefault(name, np.zeros((len(rows), *values.shape[1:])))[rows] = values
        return figures

    def _taped(self, request: Request, base: Dynamics, number: int) -> "TapedSweep":
        from engines.pde.adjoint.greeks import TapedSweep  # late: most requests need none of it

        return TapedSweep(request, base, request.points[number], self.resolution)

    def _solutions(
        self, request: Request, base: Dynamics, greeks: Sequence[str], swept: Sequence[Iterable[Slice]]
    ) -> Iterator[Solution]:
        """The price's and the bumps' slices on each date, latest first."""
        bumps = _bumps(request, greeks)
        with ExitStack() as files:
            swept = swept or [
                self._slices(request, base, None),
                *(files.enter_context(_set_aside(self._slices(request, base, bump))) for bump in bumps),
            ]
            for price, *others in zip(*swept, strict=True):
                bumped = [BumpedSlice(b.greek, b.axes, s) for b, s in zip(bumps, others, strict=True)]
                yield Solution(price, bumped, greeks)

    def _all_slices(self, request: Request, bump: Bump | None) -> tuple[Slice, ...]:
        return tuple(self._slices(request, request.dynamics(), bump))

    def _slices(self, request: Request, base: Dynamics, bump: Bump | None) -> Iterator[Slice]:
        """The slices of the price, or of a bump's Greek. With points, meshes are refined at the spot."""
        lead = request.like or request
        focus = lead.note_state.levels if lead.points else None
        meshed = request.like.base_dynamics if request.like else base
        top, read_at = None, None
        if not request.kept_dates:  # a kept slice may be read in any state and at any level
            top = max(int(points.states.max(initial=0)) for points in request.points)
            read_at = np.concatenate([points.levels for points in request.points])

        def swept(dynamics: Dynamics) -> Iterator[Slice]:
            options = {"focus": focus, "top_state": top, "mesh_dynamics": meshed, "read_at": read_at}
            return self.slices(request.note_state.schedule, dynamics, _dates(request), **options)

        if bump is None:
            return map(_as_stored, swept(base))
        sides = zip(swept(request.dynamics(bump.up)), swept(request.dynamics(bump.down)), strict=True)
        return (_as_stored(difference(up, down, bump.weight)) for up, down in sides)


def _bumps(request: Request, greeks: Sequence[str]) -> list[Bump]:
    note_state, has_deltas = request.note_state, not set(greeks).isdisjoint(STICKY_DELTAS)
    steps = stencil_of(note_state, request.base_dynamics).steps if has_deltas else None
    return bumps_of(request.market, note_state.schedule.underlyings, greeks, steps)


def _dates(request: Request) -> list[dt.date]:
    request = request.like or request
    return sorted({*request.kept_dates, *(points.date for points in request.points if len(points.states))})


def _as_stored(values: Slice) -> Slice:
    """A slice in a store's single precision, so that figures are the same before and after storing."""
    if not all(math.isfinite(part.coefficients.sum()) for part in values.parts):
        raise ArithmeticError("the solver gave a value that is not finite.")
    return values.mapped(lambda coefficients: coefficients.astype(np.float32))


@contextmanager
def _set_aside(slices: Iterable[Slice]) -> Iterator[Iterator[Slice]]:
    """Finish a bump now, and keep it on disk if it is large: 22 four-asset sweeps at once would not fit."""
    with tempfile.SpooledTemporaryFile(_BYTES_HELD_A_BUMP) as file:
        count = 0
        for values in slices:
            pickle.dump(values, file)
            count += 1
        file.seek(0)
        yield (pickle.load(file) for _ in range(count))


value = Pde.value
