"""A stored run, opened for queries."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from engines.pde.slices.slices import Slice
from engines.risk.book.calendar import Outlook
from engines.risk.book.hedges import Hedges, as_row
from engines.risk.book.totals import Totals
from engines.risk.measures import MEASURES
from engines.risk.note.entry import Entry
from engines.risk.note.second_look import gaps_of
from engines.risk.note.weak_spots import warn_of_weak_spots
from engines.risk.note.what_if import Point, Reading, reading_at
from scenarios.market.currencies import is_foreign
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import fx_moves
from scenarios.support.errors import InputError, located, suggestion, warn
from storage.readers.tabular.dates import optional_date
from storage.runs import inputs, questions
from storage.runs.answers import answers_in_book, dataset_of, with_gaps
from storage.runs.book import BOOK
from storage.runs.records import Record
from storage.runs.reuse import stored_slices
from storage.runs.root import KIND, POSITIONS, PRICES
from storage.runs.tables import Tables
from storage.runs.undone import fixed_today, remarks_of
from storage.stores.documents import METADATA
from storage.stores.identity import PARTITIONS
from storage.stores.location import Location, StoreError, StoreInput
from storage.stores.reader import StoreReader, damaged

Names = str | Sequence[str] | None


def open_run(store: StoreInput, *, storage_options: Mapping[str, Any] | None = None) -> "Run":
    """Open the run at a path or an fsspec URL. One that is unfinished or damaged raises StoreError."""
    return Run(Location.of(store, storage_options))


class Run:
    """A finished run. It reads only what is asked for, and checks each file against its checksum.

    `attributes` are the root's, and `failed` gives the reason for each note that could not be valued.
    Get one from `open_run`: the constructor, `location`, `outlook`, `select`, `slices`, `tagged` and
    `undone` are internal.
    """

    def __init__(self, location: Location) -> None:
        self._store = StoreReader.open(location, KIND)
        self.location, self.attributes = location, self._store.attributes
        if not self.attributes["finished"]:
            raise StoreError(
                f"{location} is incomplete. `els status` tells how far it is, and the same `els run` command "
                "finishes it."
            )
        self.failed: dict[str, str] = self.attributes["failed"]
        self._inputs = self.attributes["inputs"]
        self._entries = {entry["terms"]["id"]: entry for entry in self._inputs["notes"]}
        self._scenarios = {scenario["name"]: row for row, scenario in enumerate(self._inputs["scenarios"])}
        self._market = inputs.market_of(self._inputs["market"], calendars=False)

    def __repr__(self) -> str:
        sizes = f"{len(self._entries)} notes, {len(self._scenarios)} scenarios"
        return f"<Run {self.location}: {sizes}, on {self._market.date}>"

    @property
    def notes(self) -> list[Note]:
        """The book that was run."""
        return [self._entry(note_id).terms for note_id in self._entries]

    @property
    def market(self) -> Market:
        """The market that was run."""
        return inputs.market_of(self._inputs["market"])

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenarios that were run, `base` first."""
        return [
            inputs.scenario_of(scenario, self._market.day_count) for scenario in self._inputs["scenarios"]
        ]

    @functools.cached_property
    def prices(self) -> pd.DataFrame | None:
        """The closes that the run was given, by date and underlying."""
        return self._store.dataset(PRICES)["close"].to_pandas() if self._inputs["prices"] else None

    @functools.cached_property
    def book(self) -> xr.Dataset:
        """Every note's figures by scenario, read lazily. Each variable states its `units` and `side`."""
        return self._store.dataset(BOOK)

    @functools.cached_property
    def positions(self) -> xr.Dataset | None:
        """The hedges' figures by scenario and position, read lazily; None if the run has none."""
        return self._store.dataset(POSITIONS) if "positions" in self._inputs else None

    def cube(self, note: str) -> xr.Dataset:
        """A note's price and Greeks over date, state and levels: the holder's, per 100 of face. Lazy."""
        entry = self._entry(note)
        if entry.book_only:
            raise InputError(f"{self.location} has no cube of note '{note}': {inputs.BOOK_ONLY}")
        cube = self._record(entry).cube(entry.group) if entry.solves else None
        if cube is None:
            reason = (
                "Monte Carlo valued it" if entry.solves else f"it is {entry.status}; --dates daily keeps it"
            )
            raise InputError(f"{self.location} has no cube of note '{note}': {reason}.")
        return cube.dataset()

    def query(
        self,
        note: Names = None,
        *,
        scenario: str = "base",
        date: dt.date | str | None = None,
        levels: Mapping[str, float] | None = None,
        knocked_in: bool = False,
        lowest: float | None = None,
        check: bool = False,
    ) -> xr.Dataset:
        """Prices and Greeks by note (default: all): the holder's, per 100 of face; NaN if not computed.

        `levels`, in percent of the initial fixings, count as that day's closes. `knocked_in`, or `lowest`,
        the lowest worst level so far, replace the note's real past. `date` must be a stored one.

        A price that is read where cubes are weak gets a warning. `check` solves each live note's point
        afresh, on finer meshes, and adds `check`, which is `agrees` or `differs`, with `fine_grid_price`,
        `fine_grid_difference` and `fine_grid_limit`.
        """
        entries, number = [self._entry(name) for name in self.select(note)], self._number(scenario)
        date = optional_date("date", date)
        point = Point(date, dict(levels or {}), knocked_in, lowest)
        questions.check_point(point, entries, self._underlyings(list(self._entries)) if levels else ())
        document = self._inputs["scenarios"][number]  # `resolved_spot` has a historical stretch's moves
        resolved = {**document, "spot": document.get("resolved_spot", document["spot"])}
        moves = inputs.scenario_of(resolved, self._market.day_count)
        today = self._market.date
        if date == today + dt.timedelta(moves.days):
            point = replace(point, date=None)
        if point.date is None and not levels:
            self._warn_of_undone([entry.terms.id for entry in entries], [scenario])
        answers, readings = {}, dict[str, Reading]()
        measures = [name for name in MEASURES if f"{BOOK}/{name}/{METADATA}" in self.attributes["files"]]
        where = self._market, moves, point, self._history, measures
        for entry in entries:
            with located(f"note '{entry.terms.id}'"):
                if questions.needs_slices(entry, point, today):
                    solved = questions.solved_in(self._record(entry), entry, today, number, point.date)
                    reading = reading_at(entry, solved.chances, solved.level_ranges, *where)
                    answers[entry.terms.id] = reading.answer(solved.solution_on)
                    readings |= {entry.terms.id: reading} if check else {}
                elif check and entry.is_held(today) and entry.is_solved_on_meshes:
                    chances = np.array(self._record(entry).attributes["weights"])
                    readings[entry.terms.id] = reading_at(entry, chances, (), *where)
        if point.date is None and levels and not moves.days:
            questions.warn_of_todays_close(entries, answers, today)
        if self.attributes["format_version"] == 1:
            questions.warn_of_ties(answers)
        sticky = questions.sticky_of(self._market, from_slices=bool(answers))
        if rest := [entry for entry in entries if entry.terms.id not in answers]:
            stored = answers_in_book(self.book, rest, number, today)
            answers |= {name: replace(answer, date=date or answer.date) for name, answer in stored.items()}
        dataset = dataset_of(entries, answers, {"scenario": scenario, "market_date": str(today)} | sticky)
        if check:
            questions.warn_of_unchecked(entries, answers)
            resolution = self.attributes["settings"]["resolution"]
            dataset = with_gaps(dataset, gaps_of(readings, answers, self.market, resolution))
        else:
            warn_of_weak_spots(entries, answers, self._market, moves)
        if self._market.currency:
            rates = self.book[["currency", "fx"]].isel(scenario=number, drop=True)
            rates = rates.sel(note=dataset["note"].values).load()
            dataset = dataset.assign(rates).assign_attrs(currency=self._market.currency)
        return dataset

    def tables(
        self,
        note: Names = None,
        *,
        underlying: Names = None,
        scenario: Names = None,
        skip_failed: bool = False,
    ) -> Tables:
        """Book risk, P&L, ladders, VaR, the calendar and other tables of some notes (default: all).

        `underlying` keeps the notes and positions on any of those. Positions hedge the whole book, so they
        are left out if `note` leaves out a note. A failed note is an error, unless `skip_failed`.
        """
        chosen = self.select(note, underlyings=underlying, skip_failed=skip_failed)
        for name in _listed(scenario):
            self._number(name)
        book = self.book if chosen == list(self._entries) else self.book.sel(note=chosen)
        names = _listed(underlying) or self._underlyings(chosen)
        is_whole = len(chosen) == len(self.select(underlyings=underlying, skip_failed=True))
        hedges = self._hedges(_listed(underlying)) if is_whole else None
        return Tables(
            Totals(book, names, hedges),
            self._market,
            _listed(scenario),
            functools.partial(self._warn_of_undone, chosen),
            self.tagged,
            lambda: self.outlook,
            self._var_moves(names),
        )

    def _hedges(self, underlyings: Sequence[str]) -> Hedges | None:
        if self.positions is None:
            return None
        held = [
            p for p in inputs.positions_of(self._inputs) if not underlyings or p.underlying in underlyings
        ]
        return Hedges(held, self.positions.sel(position=[p.id for p in held])) if held else None

    @functools.cached_property
    def outlook(self) -> Outlook:
        """The calendar and the expected cash flows, which are kept once they are found."""
        entries = [inputs.entry_of(entry) for name, entry in self._entries.items() if name not in self.failed]
        return Outlook(entries, self.market, lambda entry: self._record(entry).attributes["weights"])

    def tagged(self) -> list[Note]:
        """The notes and positions, to group by. Where the market names its currency, that is one more tag."""
        notes = [inputs.entry_of(entry).terms for entry in self._entries.values()]
        if home := self._market.currency:
            notes = [replace(note, tags={**note.tags, "currency": note.currency or home}) for note in notes]
        return [*notes, *map(as_row, inputs.positions_of(self._inputs))]

    def _var_moves(self, names: Sequence[str]) -> str:
        """The moves that the VaR of these underlyings replays, in words."""
        moved = [name for name in names if name in self._inputs.get("surfaces", ())]
        prices = "of spots" + " and the given exchange rates" * self._replays_fx()
        if not moved:
            return f"{prices} alone, so a hedged book can seem only to gain; --surfaces adds vols"
        still = ", ".join(name for name in names if name not in moved)
        return f"{prices}, and of the vols of {', '.join(moved)}" + (f" but not {still}" if still else "")

    def _replays_fx(self) -> bool:
        """Whether past exchange rates moved: the stored hash of their moves is not that of still ones."""
        if "fx_moves" not in self._inputs:
            return False
        held = [entry["terms"] for entry in self._entries.values()] + self._inputs.get("positions", [])
        codes = sorted({code for terms in held if is_foreign(self._market, code := terms.get("currency"))})
        unmoved = History({}, {}) if self._inputs["prices"] else None
        by_scenario = [fx_moves(scenario, codes, unmoved) for scenario in self.scenarios]
        still = np.vstack([*by_scenario, np.zeros((self.book.sizes.get("day", 0), len(codes)))])
        return bool(inputs.digest(still) != self._inputs["fx_moves"])

    def undone(self, notes: Sequence[str], shocks: Sequence[str] | str) -> list[str]:
        """Remarks on where some scenarios, `LADDERS` or `VAR` undo what today's close fixed."""
        today = self._market.date
        fixed = [
            inputs.entry_of(self._entries[name]) for name in notes if fixed_today(self._entries[name], today)
        ]
        return remarks_of(fixed, today, lambda: self.book, shocks, self.attributes["format_version"] > 1)

    def _warn_of_undone(self, notes: Sequence[str], shocks: Sequence[str] | str) -> None:
        for remark in self.undone(notes, shocks):
            warn(remark)

    def select(
        self, notes: Names = None, *, underlyings: Names = None, skip_failed: bool = False
    ) -> list[str]:
        """The ids among `notes` (default: all) on any of `underlyings`. A failed one is an error."""
        chosen = _listed(notes) or list(self._entries)
        for name in chosen:
            if name not in self._entries:
                raise InputError(f"{self.location} has no note '{name}'. {suggestion(name, self._entries)}")
        if wanted := _listed(underlyings):
            known = self._underlyings(chosen)
            for name in wanted:
                if name not in known:
                    raise InputError(f"no selected note is on '{name}'. {suggestion(name, known)}")
            chosen = [name for name in chosen if set(wanted) & set(self._underlyings([name]))]
        failed = [name for name in chosen if name in self.failed]
        if failed and (not skip_failed or len(failed) == len(chosen)):
            more = f" (and so did {len(failed) - 1} more)" if len(failed) > 1 else ""
            raise StoreError(
                f"{self.location} is incomplete: note '{failed[0]}' failed{more}: {self.failed[failed[0]]} "
                "Run it again, or give --skip-failed for the rest."
            )
        return [name for name in chosen if name not in self.failed]

    def slices(
        self, note: Note, schedule: Schedule, market: Market, dates: Iterable[dt.date]
    ) -> Iterator[Slice]:
        """A note's stored slices on `dates`, latest first, in place of a sweep under `market`.

        It is an error, raised at once, if the terms, schedule or market parameters are not the run's,
        or if a date is not stored. The market's date and spots may differ.
        """
        entry = self._entry(note.id)
        with located(f"{self.location}, note '{note.id}'"):
            slices = self._record(entry).slices() if entry.solves else None
            return stored_slices(entry, slices, self._inputs["market"], note, schedule, market, dates)

    def _entry(self, note: str) -> Entry:
        return inputs.entry_of(self._entries[self.select([note])[0]])

    def _number(self, scenario: str) -> int:
        if scenario not in self._scenarios:
            raise InputError(
                f"{self.location} has no scenario '{scenario}'. {suggestion(scenario, self._scenarios)}"
            )
        return self._scenarios[scenario]

    def _underlyings(self, notes: Sequence[str]) -> list[str]:
        return list(
            dict.fromkeys(name for note in notes for name in self._entries[note]["terms"]["underlyings"])
        )

    def _record(self, entry: Entry) -> Record:
        record = Record.read(self.location, entry.solves, self.attributes["fingerprint"])
        if record is None or record.failure:
            raise damaged(
                self.location, f"{PARTITIONS}/{entry.solves}/{METADATA} is missing or fails its checksum"
            )
        return record

    def _history(self) -> History | None:
        return None if self.prices is None else History.of(self.prices)


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(() if names is None else names))
