"""The backward sweep: from maturity to the earliest date asked for, handing out slices on the way."""

import contextlib
import datetime as dt
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from engines.notes.schedule import Schedule
from engines.pde.slices.slices import Slice, TensorSpline
from engines.pde.space.basis import Bases
from engines.pde.sweep.averaging import averaged_slices
from engines.pde.sweep.controls import Controls
from engines.pde.sweep.fixings import before_fixing, jumps_paid
from engines.pde.sweep.layout import Layout
from engines.pde.sweep.parts import Part, Record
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
    if schedule.averaged:
        options: dict[str, Any] = {
            "dates": list(dates),
            "focus": focus,
            "top_state": top_state,
            "resolution": resolution,
            "read_at": read_at,
        }
        solve = functools.partial(sweep, mesh_dynamics=mesh_dynamics or dynamics, **options)
        yield from averaged_slices(schedule, dynamics, solve, top_state)
        return
    wanted = sorted({dynamics.day(date) for date in dates})
    if wanted and not 0 <= wanted[0] <= wanted[-1] <= dynamics.day(schedule.maturity):
        raise ValueError(f"dates must lie between {dynamics.start} and {schedule.maturity}")
    if wanted and wanted[-1] == dynamics.day(schedule.maturity):
        wanted.pop()
        yield Slice(schedule.maturity, ())
    if not wanted:
        return
    meshed = mesh_dynamics or dynamics
    slices = begin(schedule, dynamics, meshed, tuple(wanted), focus, top_state, resolution, read_at)[0]
    for _ in wanted:
        with one_blas_thread():
            latest = next(slices)
        yield latest


def begin(
    schedule: Schedule,
    dynamics: Dynamics,
    mesh_dynamics: Dynamics,
    wanted: tuple[int, ...],
    focus: Floats | None,
    top_state: int | None,
    resolution: float,
    read_at: Floats | None,
    tape: list[Record] | None = None,
) -> tuple[Iterator[Slice], list[Part], list[Part]]:
    """A sweep to days before maturity, yet to be run: its slices, its parts, and their ridges' controls."""
    spot = None if focus is None else tuple(focus)
    layout, bases = _plan(schedule, mesh_dynamics, wanted, spot, resolution)
    if dynamics is not mesh_dynamics and (dynamics.has_smile or mesh_dynamics.has_smile):
        # A smile moved by a little has, in its first hours, a far larger local vol, so it weights its own.
        bases = Bases(dynamics)
    watches = (None, *schedule.payoff.watches[:top_state])
    parts = [Part(watch, dynamics, layout, bases, tape) for watch in watches]
    plan = _ridge_plan(schedule, mesh_dynamics, layout, len(parts))
    controls = Controls(plan, read_at, dynamics, layout, bases, tape)
    return _intervals(schedule, dynamics, layout, parts, controls, tape), parts, controls.parts


@functools.lru_cache(maxsize=1)
def _plan(
    schedule: Schedule,
    dynamics: Dynamics,
    wanted: tuple[int, ...],
    focus: tuple[float, ...] | None,
    resolution: float,
) -> tuple[Layout, Bases]:
    """A sweep's layout and bases, cached for its bumps, which pass the same schedule and dynamics."""
    return Layout(schedule, dynamics, wanted, focus, resolution), Bases(dynamics)


@functools.lru_cache(maxsize=1)
def _ridge_plan(schedule: Schedule, dynamics: Dynamics, layout: Layout, states: int) -> RidgePlan:
    return RidgePlan(schedule.payoff, dynamics, layout, states)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """A context with BLAS on one thread: more would slow these small products, and change their sums."""
    if all(library.num_threads == 1 for library in _blas().lib_controllers):
        return contextlib.nullcontext()
    return _blas().limit(limits=1)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _intervals(
    schedule: Schedule,
    dynamics: Dynamics,
    layout: Layout,
    parts: list[Part],
    controls: Controls,
    tape: list[Record] | None,
) -> Iterator[Slice]:
    nothing = TensorSpline.zero(len(schedule.underlyings))
    for e in reversed(range(layout.first, len(schedule.dates))):
        expansions = [part.expansion for part in parts]
        discount = dynamics.discount_factor(schedule.dates[e], schedule.pay_dates[e])
        days = layout.wanted_in(e)
        streams: list[Iterator[TensorSpline]] = []
        for index, part in enumerate(parts):
            if part.watch and part.watch.until < e:
                streams.append(itertools.repeat(nothing, len(days)))
                continue
            stretches = layout.stretches(part.watch, e)
            entry, fixing = part.entry(stretches[0]), schedule.payoff.fixings[e]
            paid, sources = before_fixing(fixing, discount, expansions, index, entry.targets, entry.lows)
            part.enter(stretches[0], entry, sources, paid)
            if tape:
                tape[-1].jumps = jumps_paid(fixing, discount, index, entry.lows)
            streams.append(part.carry_back(stretches))
        ridges = controls.carry_back(e)
        for day in reversed(days):
            splines = tuple(next(stream) for stream in streams)
            yield Slice(dynamics.start + dt.timedelta(day), splines, next(ridges))
        for stream in (*streams, ridges):
            next(stream, None)  # on to the interval's start
