"""The backward sweep: from maturity to the earliest date asked for, handing out slices on the way."""

import contextlib
import datetime as dt
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from engines.notes.schedule import Schedule
from engines.pde.mesh.problem import Problem
from engines.pde.slices.slices import Slice, TensorSpline
from engines.pde.space.basis import Bases
from engines.pde.sweep.averaging import averaged_slices
from engines.pde.sweep.controls import Controls
from engines.pde.sweep.fixings import before_fixing, jumps_paid
from engines.pde.sweep.layout import Layout
from engines.pde.sweep.parts import Context, Part, Record
from engines.pde.sweep.ridges import RidgePlan
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

MAX_UNDERLYINGS = 4


def sweep(
    schedule: Schedule,
    dynamics: Dynamics,
    dates: Iterable[dt.date],
    *,
    focus: Floats | None = None,
    top_state: int | None = None,
    resolution: float = 1.0,
    mesh_dynamics: Dynamics | None = None,
    read_at: Floats | None = None,
) -> Iterator[Slice]:
    """A note's value at every level on each of `dates`, latest first.

    The meshes are refined around the levels `focus` for the earliest date. States above `top_state` are
    left out. `resolution` multiplies the knots and the time steps. A bump passes the unbumped dynamics as
    `mesh_dynamics`, so that the two solves share their meshes and their errors cancel. If the slices are read
    only within the range of `read_at`, by (point, underlying), corrections that are zero there are spared.
    """
    count = len(schedule.underlyings)
    if count > MAX_UNDERLYINGS:
        raise InputError(f"the PDE takes up to {MAX_UNDERLYINGS} underlyings, not {count}. Use --engine mc.")
    days, maturity = {dynamics.day(date) for date in dates}, dynamics.day(schedule.maturity)
    if not all(0 <= day <= maturity for day in days):
        raise ValueError(f"dates must lie between {dynamics.start} and {schedule.maturity}")
    if maturity in days:
        yield Slice(schedule.maturity, ())
    if not (wanted := tuple(sorted(days - {maturity}))):
        return
    meshed, levels = mesh_dynamics or dynamics, None if focus is None else tuple(focus)

    def solve(plain: Schedule, law: Dynamics) -> Iterator[Slice]:
        yield from Sweep(Problem(plain, meshed, wanted, levels, resolution), law, top_state, read_at).slices()

    if schedule.averaged:
        yield from averaged_slices(schedule, dynamics, solve, top_state)
    else:
        yield from solve(schedule, dynamics)


class Sweep:
    """One solve of a problem under `dynamics`, which may be bumped.

    If a `tape` is given, each stretch of time steps is recorded on it for the adjoint.
    """

    def __init__(
        self,
        problem: Problem,
        dynamics: Dynamics,
        top_state: int | None,
        read_at: Floats | None,
        tape: list[Record] | None = None,
    ) -> None:
        layout, bases = _plan(problem)
        if dynamics is not problem.dynamics and (dynamics.has_smile or problem.dynamics.has_smile):
            # A small move of a smile changes its first hours' local vol greatly, and bases hold that vol.
            bases = Bases(dynamics)
        self._schedule, self._context = problem.schedule, Context(dynamics, layout, bases, tape)
        self.parts = [Part(watch, self._context) for watch in (None, *layout.payoff.watches[:top_state])]
        self.controls = Controls(_ridge_plan(layout, len(self.parts)), read_at, self._context)

    def slices(self) -> Iterator[Slice]:
        """The value on each wanted day, latest first. The caller's BLAS is left as it was between them."""
        slices = self._through_intervals()
        for _ in self._context.layout.wanted:
            with one_blas_thread():
                latest = next(slices)
            yield latest

    def _through_intervals(self) -> Iterator[Slice]:
        layout, start = self._context.layout, self._context.dynamics.start
        for e in reversed(range(layout.first, len(layout.days))):
            streams, ridges = list(self._from_fixing(e)), self.controls.carry_back(e)
            for day in reversed(layout.wanted_in(e)):
                splines = tuple(next(stream) for stream in streams)
                yield Slice(start + dt.timedelta(day), splines, next(ridges))
            for stream in (*streams, ridges):
                next(stream, None)  # on to the interval's start

    def _from_fixing(self, e: int) -> Iterator[Iterator[TensorSpline]]:
        """Apply fixing `e` to each part, and yield that part's splines on the interval's wanted days."""
        layout, tape, schedule = self._context.layout, self._context.tape, self._schedule
        fixing, after = schedule.payoff.fixings[e], [part.expansion for part in self.parts]
        discount = self._context.dynamics.discount_factor(schedule.dates[e], schedule.pay_dates[e])
        for index, part in enumerate(self.parts):
            if part.watch and part.watch.until < e:
                yield itertools.repeat(TensorSpline.zero(len(schedule.underlyings)))
                continue
            stretches = layout.stretches(part.watch, e)
            entry = part.entry(stretches[0])
            part.enter(entry, *before_fixing(fixing, discount, after, index, entry))
            if tape:
                tape[-1].jumps = jumps_paid(fixing, discount, index, entry.lows)
            yield part.carry_back(stretches)


@functools.lru_cache(maxsize=1)
def _plan(problem: Problem) -> tuple[Layout, Bases]:
    """A sweep's layout and bases, cached for its bumps."""
    return Layout(problem), Bases(problem.dynamics)


_ridge_plan = functools.lru_cache(maxsize=1)(RidgePlan)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """A context with BLAS on one thread: more would slow these small products, and change their sums."""
    if all(library.num_threads == 1 for library in _blas().lib_controllers):
        return contextlib.nullcontext()
    return _blas().limit(limits=1)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
