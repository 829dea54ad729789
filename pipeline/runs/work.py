"""One unit of a run: a note, or several that differ only in id and notional, valued and stored."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from engines.interface import Cost, Request, Task
from engines.pde.slices.solutions import Solution
from engines.risk.measures import bump_count, filled
from engines.risk.note.entry import Entry
from engines.risk.note.reading import dated, origin_of
from engines.risk.note.revaluation import Done, Result, Revaluation
from engines.settings import cube_engine
from pipeline.runs.baskets import Basket
from pipeline.runs.coverage import level_axis, node_count, stored_dates
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats
from storage.runs.cubes import CubeShape, CubeWriter, labelled_states
from storage.runs.records import RecordWriter, Target
from storage.runs.slices import SliceWriter

# Measured, and rounded up: the share of bytes left after compression, and the costs of writing.
_COMPRESSED = 0.8
_BYTES_A_RECORD, _BYTES_A_NOTE, _BYTES_A_FILE = 50_000, 150_000, 20_000  # with their folders
_SECONDS_A_NOTE, _SECONDS_A_DATE, _SECONDS_A_BYTE = 0.08, 0.008, 2e-8
_SECONDS_A_RECORD = 0.01


@dataclass(frozen=True, eq=False)
class Work:
    """A job that revalues a note and stores the result. It has no `target` while it is only being costed."""

    basket: Basket
    entry: Entry
    target: Target | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone: the worker rebuilds the cached properties, which are far larger."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def revaluation(self) -> Revaluation:
        """The note under every scenario."""
        return self.basket.revaluation(self.entry)

    @cached_property
    def dates(self) -> list[dt.date]:
        """The dates of the cube."""
        basket, schedule = self.basket, self.revaluation.note_state.schedule
        return stored_dates(basket.settings.dates, schedule, basket.shocks.markets[0].date, basket.history)

    @property
    def is_held(self) -> bool:
        """Whether the note is in the book on the market date. If not, only its cube is wanted."""
        return self.entry.is_held(self.basket.shocks.markets[0].date)

    def shared_tasks(self, done: Done, workers: int) -> list[tuple[int, Task]]:
        """The revaluation's next round of Monte Carlo tasks."""
        return self.revaluation.shared_tasks(done, workers)

    def pieces(self, room: float) -> list[tuple[int, Task]]:
        """The revaluation's solves as separate tasks. The cube's other dates are too large to split so."""
        return self.revaluation.pieces(room) if self.is_held else []

    def rehearse(self) -> None:
        """Give the warnings that the solves would, without solving."""
        note = self.revaluation
        others = [request for _, request in self._other_dates()] if note.engine.makes_cubes else []
        for request in [*(note.requests if self.is_held else ()), *others]:
            note.engine.rehearse(request)

    def finish(self, done: Done) -> bool:
        """Value the note, and write its slices, its cube, its figures and last its record."""
        assert self.target
        note, record = self.revaluation, RecordWriter(self.target)
        if not self._has_cube:
            result = note.finish(done)
            past = {"weights": self._weights(result)}
            record.commit(len(note.note_state.levels), result.figures, result.probes, past)
            return True
        note_state, daily = note.note_state, self.basket.settings.dates == "daily"
        axes = [level_axis(note_state.note, level, daily) for level in note_state.levels.tolist()]
        cube = CubeWriter(record.cube, self._cube_shape(axes), note_state.schedule)
        slices = SliceWriter(record.solves, len(axes))

        def keep(market: int, solution: Solution, dynamics: Dynamics) -> None:
            """Store a date's solution as the sweep under market number `market` passes it."""
            slices.add(market, solution.with_only(self.basket.greeks))
            cube.add(np.flatnonzero(self._cube_markets == market).tolist(), solution, dynamics)

        figures = filled(["price"], note.days.shape, len(axes), np.nan)
        probes: Floats = np.empty((0, 2))
        weights = self._weights(None)
        if self.is_held:
            kept = [
                replace(r, keep=partial(keep, n)) if r.kept_dates else r for n, r in enumerate(note.requests)
            ]
            result = note.finish(done, kept)
            figures, probes, weights = result.figures, result.probes, self._weights(result)
        for market, request in self._other_dates():
            note.engine.figures(replace(request, keep=partial(keep, market)))
        attributes = slices.finish() | {
            "markets": note.shocks.market_of.tolist(),
            "weights": weights,
            "level_ranges": [[axis[0], axis[-1]] for axis in axes],
        }
        record.commit(len(axes), figures, probes, attributes)
        return True

    def _weights(self, result: Result | None) -> list[float]:
        """The chance of each state before today's close."""
        note = self.revaluation
        chances = np.zeros(note.note_state.schedule.payoff.top_state + 1)
        if result:
            chances[note.states] = result.chances.mean(axis=0)
        else:
            chances[note.note_state.past_state] = 1.0
        return chances.tolist()

    @property
    def cost(self) -> Cost:
        """A rough cost of the task if it served one note, found without solving."""
        note, settings = self.revaluation, self.basket.settings
        if not self._has_cube:
            return note.cost + Cost(0, _SECONDS_A_RECORD, _BYTES_A_RECORD)
        others = [request for _, request in self._other_dates()]
        count, parts = len(note.note_state.levels), note.note_state.schedule.payoff.top_state + 1
        requests = [*(note.requests if self.is_held else ()), *others]
        slices = sum(  # on each kept date, the price and a slice for each bump
            (1 + bump_count({*r.bumped} & {*self.basket.greeks}, count)) * len(r.kept_dates) for r in requests
        )
        numbers = slices * parts * cube_engine(settings.resolution).numbers_per_slice(count)
        size, dates = 4 * _COMPRESSED * numbers + self.copy_bytes, len(self.basket.cubes) * len(self.dates)
        writing = _SECONDS_A_NOTE + _SECONDS_A_DATE * dates + _SECONDS_A_BYTE * size
        return sum(map(note.engine.cost, requests), Cost(0, writing, size))

    @cached_property
    def copy_bytes(self) -> float:
        """The rough bytes of the cube, of which each note that the task serves has a copy."""
        if not self._has_cube:
            return 0.0
        nodes = node_count(self.entry.terms, self.basket.settings.dates == "daily")
        cube = self._cube_shape([np.empty(nodes)] * len(self.entry.levels))
        chunks = len(cube.measures) * len(cube.scenarios) * len(cube.dates) / cube.dates_a_chunk
        return 4 * _COMPRESSED * cube.size + _BYTES_A_NOTE + _BYTES_A_FILE * chunks

    @property
    def _has_cube(self) -> bool:
        return self.revaluation.engine.makes_cubes and not self.entry.book_only

    @property
    def _cube_greeks(self) -> tuple[str, ...]:
        """The bumped Greeks that the cube holds."""
        return (
            self.basket.greeks if self.basket.settings.has_bumps_on_all_dates(len(self.entry.levels)) else ()
        )

    @property
    def _cube_markets(self) -> np.ndarray:
        """The number of the market of each scenario in the cube."""
        return self.revaluation.shocks.market_of[list(self.basket.cubes.values())]

    def _other_dates(self) -> list[tuple[int, Request]]:
        """Requests for the cube's dates that no scenario needs, each with its market's number.

        They are swept separately, so that the book's figures do not depend on which dates are stored.
        """
        revaluation, requests = self.revaluation, []
        state, note = revaluation.note_state, self.entry.terms
        for number in np.unique(self._cube_markets).tolist():
            market, by_origin = revaluation.shocks.markets[number], dict[dt.date, list[dt.date]]()
            already_kept = revaluation.requests[number].kept_dates if self.is_held else ()
            for date in sorted(set(self.dates) - set(already_kept)):
                origin = origin_of(note.strike_date, market.date, date, state.is_forward)
                by_origin.setdefault(origin, []).append(date)
            for origin, dates in by_origin.items():
                moved = dated(market, origin, note, state.initial)
                requests.append((number, Request(state, moved, [], self._cube_greeks, kept_dates=dates)))
        return requests

    def _cube_shape(self, axes: Sequence[Floats]) -> CubeShape:
        note_state = self.revaluation.note_state
        states = labelled_states(note_state.note, note_state.schedule.payoff)
        has_smile = any(market.has_smile for market in self.revaluation.shocks.markets)
        return CubeShape(
            list(self.basket.cubes),
            self.dates,
            axes,
            states,
            self._cube_greeks,
            {"sticky": "local"} if has_smile else {},
        )
