"""From inputs to a plan of work. All bad input is found here, before anything is written."""

import datetime as dt
import importlib.metadata
import platform
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.instruments.positions import Position
from engines.interface import Cost
from engines.notes.note_state import NoteState
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from engines.risk.measures import BUCKETED, FROM_ONE_SOLVE, OUTCOMES, Figures
from engines.risk.note.ladders import ALL
from pipeline.cluster import Pool, in_order
from pipeline.runs.baskets import Basket, Exposure, shocks_of
from pipeline.runs.entries import Block, Planned
from pipeline.runs.settings import RunSettings
from pipeline.runs.work import Work
from pipeline.smiles import warn_of_repairs, warn_of_smiles
from scenarios.market.currencies import is_foreign
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario, check_names
from scenarios.shocks.stress import daily_moves, fx_moves, spot_moves
from scenarios.shocks.vol_changes import VolChanges, vol_changes
from scenarios.support.arrays import Days, Floats
from scenarios.support.errors import InputError, InputWarning, is_strict, located, some, suggestion
from storage.readers.market.market_history import DailySurfaces
from storage.runs.book import NOTES_A_BLOCK
from storage.runs.header import Header
from storage.runs.inputs import Entry
from storage.runs.positions import figures_of
from storage.runs.records import Target
from storage.runs.undone import planned_remarks
from storage.stores.location import Location
from storage.stores.names import safe_names

_LIBRARIES = ("els", "numpy", "scipy", "numba", "zarr", "exchange_calendars")


@dataclass(frozen=True, eq=False)
class Plan:
    """A run's header, and its tasks by name. A task's work is built where it is done, and then dropped."""

    header: Header
    location: Location
    tasks: dict[str, list[Entry]]  # the notes that each serves
    costs: dict[str, Cost]
    baskets: dict[Exposure, Basket]
    hedges: Figures  # of the header's holdings

    def target(self, name: str) -> Target:
        """Where a task writes."""
        notes = {entry.group: entry.terms.id for entry in self.tasks[name]}
        return Target(self.location, self.header.fingerprint, name, notes, self.header.measures)

    def work(self, name: str) -> Work:
        """A task's."""
        entry = self.tasks[name][0]
        return Work(self.baskets[Exposure.of(entry.terms, self.header.market)], entry, self.target(name))


def plan_of(
    notes: Sequence[Note],
    market: Market,
    scenarios: Sequence[Scenario],
    history: History | None,
    settings: RunSettings,
    location: Location,
    holdings: Sequence[Position],
    surfaces: Mapping[str, DailySurfaces],
    pool: Pool,
) -> Plan:
    """Resolve every note and scenario, and find the notes whose solves are equal."""
    settings.pricing.check_buckets(market)
    exposures: dict[Exposure, Note] = {}
    for note in notes:
        if exposures.setdefault(Exposure.of(note, market), note) is note:
            note_state_of(note, market, history)  # what the market lacks is then reported with a note's row
    listed = [own.underlying for own in holdings if own.kind != "fx"]
    names = list(dict.fromkeys([*(name for note in notes for name in note.underlyings), *listed]))
    if ALL in names:
        raise InputError(f"an underlying is named '{ALL}', which is the ladder of all together. Rename it.")
    for scenario in scenarios:
        with located(scenario.place):
            check_names(market, scenario)
    cubes = _cubes(scenarios, settings)
    shocks = {own: shocks_of(market, scenarios, own, history) for own in exposures}
    used = {note.currency for note in notes} | {own.currency for own in holdings}
    codes = sorted(code for code in used if code and is_foreign(market, code))
    days, day_moves = _past_days(history, names, codes, market, settings.var_days)
    repaired = [scenarios[n].name for n in sorted({n for own in shocks.values() for n in own.repaired})]
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    header = Header(
        (),
        market,
        scenarios,
        history,
        settings.as_json() | {"cubes": list(cubes)},
        versions | {"python": platform.python_version()},
        names,
        np.array([spot_moves(scenario, names, history) for scenario in scenarios]),
        repaired,
        days,
        day_moves[:, : len(names)],
        [*FROM_ONE_SOLVE, *settings.stored_greeks(market), *BUCKETED * settings.pricing.buckets, *OUTCOMES],
        codes,
        np.vstack(
            [*(fx_moves(scenario, codes, history) for scenario in scenarios), day_moves[:, len(names) :]]
        ),
        holdings,
        _vol_changes(surfaces, market, history, names, days),
    )
    baskets = {own: Basket.of(header, own.underlyings, shocks[own], settings, cubes) for own in exposures}
    groups, starts = safe_names(note.id for note in notes), range(0, len(notes), NOTES_A_BLOCK)

    def block(start: int) -> Block:
        own = {groups[n]: notes[n] for n in range(start, min(start + NOTES_A_BLOCK, len(notes)))}
        needed = {key: baskets[key] for key in {Exposure.of(note, market) for note in own.values()}}
        return Block(own, market, history, needed, is_strict())  # so that no solver's warning comes too late

    entries, tasks, costs = _merged(notes, _planned(map(block, starts), len(starts), pool))
    header = replace(header, entries=entries)
    _warn(header, settings)
    warn_of_repairs(shocks.values(), scenarios)
    return Plan(header, location, tasks, costs, baskets, figures_of(header))


def _planned(blocks: Iterable[Block], count: int, pool: Pool) -> Iterator[Planned]:
    for found in in_order(pool.map(Block.planned, blocks, label="Planning", total=count)):
        if isinstance(found, InputError):
            raise found
        yield from found


def _merged(
    notes: Sequence[Note], planned: Iterable[Planned]
) -> tuple[list[Entry], dict[str, list[Entry]], dict[str, Cost]]:
    """The entries, and each task's notes and cost. A task is named after its first note."""
    entries, names = [], dict[str, str]()
    tasks: dict[str, list[Entry]] = {}
    costs: dict[str, Cost] = {}
    known: dict[tuple[dt.date, ...], tuple[dt.date, ...]] = {}
    for note, (entry, terms, cost, copy_bytes) in zip(notes, planned, strict=True):
        name = terms and names.setdefault(terms, entry.group)
        dates, pay_dates = (known.setdefault(own, own) for own in (entry.dates, entry.pay_dates))
        # A worker's copy of the note is dropped, and notes that have the same dates share them.
        entries.append(replace(entry, terms=note, solves=name, dates=dates, pay_dates=pay_dates))
        if name:
            tasks.setdefault(name, []).append(entries[-1])
            costs[name] = costs[name] + Cost(bytes=copy_bytes) if name in costs else cost
    return entries, tasks, costs


def _past_days(
    history: History | None, names: Sequence[str], codes: Sequence[str], market: Market, count: int | None
) -> tuple[Days, Floats]:
    if not count:
        return np.array([], "datetime64[D]"), np.empty((0, len(names) + len(codes)))
    if history is None:
        raise InputError("--var-days replays the moves of a price history. Give --prices.")
    return daily_moves(history, names, market.date, count, codes)


def _vol_changes(
    surfaces: Mapping[str, DailySurfaces],
    market: Market,
    history: History | None,
    names: Sequence[str],
    days: Days,
) -> dict[str, VolChanges]:
    if not surfaces:
        return {}
    if history is None or not len(days):
        raise InputError("--surfaces gives VaR its moves of vol. Give --var-days too, or leave it out.")
    if unused := [name for name in surfaces if name not in names]:
        _warn_of("--surfaces changes nothing for an underlying of no note or position:", unused)
    days = history.trading_days(names, dt.date.min, days[-1].item())[-len(days) - 1 :]
    return {
        name: vol_changes(market, name, surfaces[name], history, days) for name in names if name in surfaces
    }


def _cubes(scenarios: Sequence[Scenario], settings: RunSettings) -> dict[str, int]:
    numbers = {scenario.name: number for number, scenario in enumerate(scenarios)}
    for name in settings.cubes:
        if name not in numbers and name != "all":
            raise InputError(f"--cubes '{name}' is not a scenario, or all. {suggestion(name, numbers)}")
    wanted = numbers if "all" in settings.cubes else {"base", *settings.cubes}
    return {name: number for name, number in numbers.items() if name in wanted}


def _warn(header: Header, settings: RunSettings) -> None:
    def positions(entries: Iterable[Entry]) -> Iterator[NoteState]:
        return (entry.note_state(entry.schedule(), header.market.date) for entry in entries)

    samples = {(entry.engine, entry.unknown_past): entry for entry in header.entries}
    days = [scenario.days for scenario in header.scenarios]
    settings.pricing.warn_of_unused(list(positions(samples.values())), days=days)
    warn_of_smiles(positions(entry for entry in header.entries if entry.status == "live"), header.market)
    for remark in planned_remarks(header):
        warnings.warn(remark, InputWarning, stacklevel=2)
    if header.repaired:
        _warn_of(
            "the shocked correlations were impossible, and the nearest valid ones stand in, in",
            header.repaired,
        )
    replays = len(header.days) or any(scenario.stretch for scenario in header.scenarios)
    known = header.history.days if header.history else ()
    if replays and (still := [code for code in header.currencies if code not in known]):
        _warn_of(
            "VaR and stretches of history hold an exchange rate still if --fx has no series of it:", still
        )
    if ahead := [entry.terms.id for entry in header.entries if entry.status == "not struck"]:
        _warn_of(f"not struck by {header.market.date}, so stored but with no weight in any total:", ahead)


def _warn_of(what: str, names: Sequence[str]) -> None:
    warnings.warn(f"{what} {some([repr(name) for name in names], 5)}.", InputWarning, stacklevel=2)
