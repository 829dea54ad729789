"""The task that solves a note by the PDE under every market, and writes its slices, cube and figures."""

import datetime as dt
import math
import pickle
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engines.pde.pricing import seconds_per_solve
from engines.pde.slices import Slice, difference
from engines.pde.sweep import sweep
from pipeline.runs.coverage import level_axis, node_count
from pipeline.runs.work import Cost, Outcome, Work, check_finite, fill, reason_of
from scenarios.arrays import Floats
from scenarios.bumps import Bump, bumps_of
from scenarios.dynamics import Dynamics, dynamics_of
from scenarios.market import Market
from storage.location import StoreError
from storage.runs.cubes import CubeShape, CubeWriter, labelled_states
from storage.runs.figures import BumpedSlice, Figures, Solution, at_points, blank
from storage.runs.points import origin_of
from storage.runs.records import RecordWriter, record_failure
from storage.runs.slices import SliceWriter, as_stored

# Measured, and rounded up: coefficients along an axis, what compression leaves, and the costs of writing.
_COEFFICIENTS_AN_AXIS, _COMPRESSED = 30, 0.8
_BYTES_A_NOTE, _BYTES_A_FILE = 150_000, 20_000  # with their folders
_SECONDS_A_NOTE, _SECONDS_A_DATE, _SECONDS_A_BYTE = 0.08, 0.008, 2e-8
_BYTES_HELD_A_BUMP = 2**22


@dataclass(frozen=True)
class Pass:
    """One sweep of one market, and one more for each side of each bump if `bumped`."""

    market: int
    origin: dt.date  # the date to which that market is moved
    dates: Sequence[dt.date]
    bumped: bool
    is_today: bool  # its meshes are refined at today's levels, and the scenarios are read from it


def passes_of(work: Work) -> list[Pass]:
    """Today has a pass of its own, so that the book does not depend on which other dates are stored."""
    schedule, today, settings = work.position.schedule, work.market.date, work.settings
    with_cubes = {int(work.shocks.market_of[number]) for number in work.cubes.values()}
    passes, everywhere = [], settings.bumps_in_all_scenarios(len(work.shocks.markets))
    for market in range(len(work.shocks.markets)):
        own = set()
        if work.is_held:
            days = work.days[work.shocks.market_of == market].tolist()
            own = {date for day in {0, *days} if (date := today + dt.timedelta(day)) <= schedule.maturity}
            bumped = everywhere or (market in with_cubes and settings.bumps != "none")
            passes.append(Pass(market, today, sorted(own), bumped, True))
        by_origin: dict[dt.date, list[dt.date]] = {}
        for date in work.dates if market in with_cubes else ():
            if date not in own:
                by_origin.setdefault(origin_of(schedule.strike_date, today, date), []).append(date)
        bumped = settings.bumps_on_all_dates(len(schedule.underlyings))
        passes += [Pass(market, origin, dates, bumped, False) for origin, dates in by_origin.items()]
    return passes


def cost_on_grids(work: Work) -> Cost:
    """A rough cost, found without solving."""
    note, schedule, settings = work.position.note, work.position.schedule, work.settings
    count, parts = len(note.underlyings), schedule.payoff.top_state + 1
    bumps = count + 1 + math.comb(count, 2)
    solves, seconds, slices = 0, 0.0, 0
    for one in passes_of(work):
        sweeps = 1 + 2 * bumps * one.bumped
        solves += sweeps
        seconds += sweeps * seconds_per_solve(schedule, one.dates[0], len(one.dates))
        slices += (1 + bumps * one.bumped) * len(one.dates)
    cube = _cube_shape(work, [np.empty(node_count(note, settings.dates == "daily"))] * count)
    numbers = slices * parts * (_COEFFICIENTS_AN_AXIS * settings.resolution) ** count
    copies, dates = len(work.target.notes), len(work.cubes) * len(work.dates)
    size = 4 * _COMPRESSED * (numbers + copies * cube.size)
    writing = _SECONDS_A_NOTE + _SECONDS_A_DATE * dates + _SECONDS_A_BYTE * size
    size += copies * (_BYTES_A_NOTE + _BYTES_A_FILE * len(cube.variables) * dates / cube.dates_a_chunk)
    return Cost(solves, size, seconds * settings.resolution ** (count + 1) + writing)


def solve_on_grids(work: Work) -> Outcome:
    """Do the work. A fault of the note is recorded, and one of the disk is raised: it would hit them all."""
    started, failure = time.perf_counter(), None
    try:
        _solve(work)
    except (StoreError, OSError):
        raise
    except Exception as error:
        record_failure(work.target, failure := reason_of(error))
    return Outcome(work.target.solves, failure, time.perf_counter() - started)


def _solve(work: Work) -> None:
    position, daily = work.position, work.settings.dates == "daily"
    axes = [level_axis(position.note, level, daily) for level in position.levels.tolist()]
    record = RecordWriter(work.target)
    cube = CubeWriter(record.cube, _cube_shape(work, axes), position.schedule)
    slices = SliceWriter(record.solves, len(axes))
    weights, cube_markets = work.weights(), work.shocks.market_of[list(work.cubes.values())]
    readings = _Readings(work, weights)
    for one in passes_of(work):
        market = replace(work.shocks.markets[one.market], date=one.origin)
        dynamics = _dynamics(work, market)
        for solution in _solutions(work, one, market, dynamics):
            slices.add(one.market, solution)
            cube.add(np.flatnonzero(cube_markets == one.market).tolist(), solution, dynamics)
            if one.is_today:
                readings.take(one.market, solution, dynamics)
    attributes = slices.finish() | {
        "markets": work.shocks.market_of.tolist(),
        "weights": weights.tolist(),
        "level_ranges": [[axis[0], axis[-1]] for axis in axes],
    }
    record.commit(*readings.finish(), attributes)


def _cube_shape(work: Work, axes: Sequence[Floats]) -> CubeShape:
    states = labelled_states(work.position.note, work.position.schedule.payoff)
    return CubeShape(list(work.cubes), work.dates, axes, states, work.settings.bumps_on_all_dates(len(axes)))


def _dynamics(work: Work, market: Market) -> Dynamics:
    schedule = work.position.schedule
    return dynamics_of(market, schedule.underlyings, schedule.pay_dates[-1])


def _solutions(work: Work, one: Pass, market: Market, base: Dynamics) -> Iterator[Solution]:
    """Each date of a pass, latest first."""
    schedule = work.position.schedule

    swept = partial(
        sweep,
        schedule,
        dates=one.dates,
        focus=work.position.levels if one.is_today else None,
        resolution=work.settings.resolution,
        mesh_dynamics=base,
    )

    def slopes(bump: Bump) -> Iterator[Slice]:
        sides = zip(swept(_dynamics(work, bump.up)), swept(_dynamics(work, bump.down)), strict=True)
        return (as_stored(difference(up, down, bump.weight)) for up, down in sides)

    bumps = bumps_of(market, schedule.underlyings) if one.bumped else []
    with ExitStack() as files:
        waiting = [files.enter_context(_set_aside(slopes(bump))) for bump in bumps]
        for price, *others in zip(swept(base), *waiting, strict=True):
            check_finite(*(part.coefficients for values in (price, *others) for part in values.parts))
            bumped = [BumpedSlice(b.greek, b.axes, values) for b, values in zip(bumps, others, strict=True)]
            yield Solution(as_stored(price), bumped)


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


class _Readings:
    """Reads the scenarios and the probes from the solutions as they pass."""

    def __init__(self, work: Work, weights: Floats) -> None:
        self._work, self._weights = work, weights
        self._waiting = work.groups() if work.is_held else {}
        self._figures = blank(*work.levels.shape)
        self._probes = np.empty((0, 2))

    def take(self, market: int, solution: Solution, dynamics: Dynamics) -> None:
        work, date = self._work, solution.price.date
        if (rows := self._waiting.pop((market, date), None)) is not None:
            fill(self._figures, rows, self._read(solution, dynamics, date, work.levels[rows]))
        if (market, date) == (0, work.market.date):
            levels, moved = work.probes
            found = self._read(Solution(solution.price), dynamics, date, levels)
            self._probes = np.stack([found["price"], (found["delta"] * levels * moved).sum(axis=1)], axis=1)

    def finish(self) -> tuple[Figures, Floats]:
        """What still waits lies after maturity, where the payoff alone decides."""
        for (_, date), rows in self._waiting.items():
            fill(self._figures, rows, self._read(None, None, date, self._work.levels[rows]))
        return self._figures, self._probes

    def _read(
        self, solution: Solution | None, dynamics: Dynamics | None, date: dt.date, levels: Floats
    ) -> Figures:
        span = (self._work.market.date, date)
        return at_points(solution, self._work.position.schedule, dynamics, span, levels, self._weights)
