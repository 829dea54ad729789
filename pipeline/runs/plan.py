"""From inputs to a plan of work. All bad input is found here, before anything is written."""

import datetime as dt
import importlib.metadata
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.instruments.positions import Position
from engines.interface import Cost
from engines.notes.note_state import NoteState
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from engines.risk.book.hedges import LABEL
from engines.risk.book.position_figures import Stresses, position_figures
from engines.risk.measures import BUCKETED, FROM_ONE_SOLVE, OUTCOMES, Figures
from engines.risk.note.entry import Entry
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
from scenarios.support.errors import InputError, is_strict, located, some, suggestion, warn
from storage.readers.market.market_history import DailySurfaces
from storage.runs.book import NOTES_A_BLOCK
from storage.runs.header import Header
from storage.runs.records import Target
from storage.runs.root import writer_of
from storage.runs.undone import planned_remarks
from storage.stores.location import Location
from storage.stores.names import safe_names
from storage.stores.writer import StoreWriter

_LIBRARIES = ("els", "numpy", "scipy", "numba", "zarr", "exchange_calendars")


@dataclass(frozen=True, eq=False)
class RunRequest:
    """The arguments of `pipeline.run`, read and checked: what to value, and where to store it."""

    notes: Sequence[Note]
    market: Market
    holdings: Sequence[Position]
    surfaces: Mapping[str, DailySurfaces]  # past implied vols, by underlying
    history: History | None  # past closes, and exchange rates
    scenarios: Sequence[Scenario]
    settings: RunSettings
    location: Location
    overwrite: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """A run's header, its store's writer, and its tasks by name."""

    header: Header
    writer: StoreWriter
    tasks: dict[str, list[Entry]]  # the notes that each serves
    costs: dict[str, Cost]
    baskets: dict[Exposure, Basket]
    hedges: Figures  # of the header's holdings

    def target(self, name: str) -> Target:
        """Where a task writes."""
        notes = {entry.group: entry.terms.id for entry in self.tasks[name]}
        return Target(self.writer.location, self.header.fingerprint, name, notes, self.header.measures)

    def work(self, name: str) -> Work:
        """A task's work. It is built when it is due and then dropped, to keep a large plan small."""
        entry = self.tasks[name][0]
        return Work(self.baskets[Exposure.of(entry.terms, self.header.market)], entry, self.target(name))


def plan_of(request: RunRequest, pool: Pool) -> Plan:
    """Resolve every note and scenario, and find the notes whose solves are equal."""
    market, history = request.market, request.history
    scenarios, settings = request.scenarios, request.settings
    settings.pricing.check_buckets(market)
    _check_labels(request)
    exposures: dict[Exposure, Note] = {}
    for note in request.notes:
        if exposures.setdefault(Exposure.of(note, market), note) is note:
            note_state_of(note, market, history)  # what the market lacks is then reported with a note's row
    names = _underlyings(request)
    for scenario in scenarios:
        with located(scenario.place):
            check_names(market, scenario)
    cubes = _cubes(scenarios, settings)
    shocks = {exposure: shocks_of(market, scenarios, exposure, history) for exposure in exposures}
    repaired = sorted({number for shocked in shocks.values() for number in shocked.repaired})
    header = _header(request, names, list(cubes), [scenarios[number].name for number in repaired])
    baskets = {key: Basket.of(header, key.underlyings, shocks[key], settings, cubes) for key in exposures}
    entries, tasks, costs = _merged(request.notes, _planned(request, baskets, pool))
    header = replace(header, entries=entries)
    _warn_of_inputs(header, settings)
    warn_of_repairs(shocks.values(), scenarios)
    hedges = _hedge_figures(header)
    writer = writer_of(request.location, header, overwrite=request.overwrite)
    return Plan(header, writer, tasks, costs, baskets, hedges)


def _check_labels(request: RunRequest) -> None:
    """Refuse a note whose id is a position's label, since tables would add the two in one row."""
    by_label = {LABEL + position.id: position for position in request.holdings}
    for note in request.notes:
        if position := by_label.get(note.id):
            raise InputError(f"{note.place}: its id is the label in tables of {position.place}. Rename one.")


def _underlyings(request: RunRequest) -> list[str]:
    """The underlyings of the notes and then of the hedges, each once."""
    of_hedges = [position.underlying for position in request.holdings if position.kind != "fx"]
    names = list(dict.fromkeys([*(name for note in request.notes for name in note.underlyings), *of_hedges]))
    if ALL in names:
        raise InputError(f"an underlying is named '{ALL}', which is the ladder of all together. Rename it.")
    return names


def _header(request: RunRequest, names: list[str], cubes: list[str], repaired: list[str]) -> Header:
    """The run's header, as yet without its notes' entries."""
    market, history = request.market, request.history
    scenarios, settings = request.scenarios, request.settings
    used = {note.currency for note in request.notes} | {position.currency for position in request.holdings}
    codes = sorted(code for code in used if code and is_foreign(market, code))
    days, day_moves = _past_days(history, names, codes, market, settings.var_days)
    day_spot_moves, day_fx_moves = np.hsplit(day_moves, [len(names)])
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    buckets = BUCKETED if settings.pricing.buckets else ()
    return Header(
        entries=(),
        market=market,
        scenarios=scenarios,
        history=history,
        settings=settings.as_json() | {"cubes": cubes},
        versions=versions | {"python": platform.python_version()},
        underlyings=names,
        spot_moves=np.array([spot_moves(scenario, names, history) for scenario in scenarios]),
        repaired=repaired,
        days=days,
        day_moves=day_spot_moves,
        measures=[*FROM_ONE_SOLVE, *settings.stored_greeks(market), *buckets, *OUTCOMES],
        currencies=codes,
        fx_moves=np.vstack([*(fx_moves(scenario, codes, history) for scenario in scenarios), day_fx_moves]),
        holdings=request.holdings,
        vol_changes=_vol_changes(request.surfaces, market, history, names, days),
    )


def _planned(request: RunRequest, baskets: Mapping[Exposure, Basket], pool: Pool) -> Iterator[Planned]:
    """Each note resolved and costed, in the book's order. The pool does a block of notes at a time."""
    notes, market = request.notes, request.market
    groups, starts = safe_names(note.id for note in notes), range(0, len(notes), NOTES_A_BLOCK)

    def block(start: int) -> Block:
        by_group = {groups[n]: notes[n] for n in range(start, min(start + NOTES_A_BLOCK, len(notes)))}
        needed = {key: baskets[key] for key in {Exposure.of(note, market) for note in by_group.values()}}
        # Where a warning is an error, a solver's must come now, before anything is written.
        return Block(by_group, market, request.history, needed, rehearses=is_strict())

    for planned in in_order(pool.map(Block.planned, map(block, starts), label="Planning", total=len(starts))):
        if isinstance(planned, InputError):
            raise planned
        yield from planned


def _merged(
    notes: Sequence[Note], planned: Iterable[Planned]
) -> tuple[list[Entry], dict[str, list[Entry]], dict[str, Cost]]:
    """Give notes with equal terms one task, named after the first.

    Returns every note's entry, and each task's notes and cost.
    """
    entries, task_of_terms = [], dict[str, str]()
    tasks: dict[str, list[Entry]] = {}
    costs: dict[str, Cost] = {}
    interned: dict[tuple[dt.date, ...], tuple[dt.date, ...]] = {}
    for note, (entry, terms, cost, copy_bytes) in zip(notes, planned, strict=True):
        name = task_of_terms.setdefault(terms, entry.group) if terms else ""
        # To save memory, the worker's copy of the note is dropped, and equal tuples of dates are shared.
        dates, pay_dates = (interned.setdefault(days, days) for days in (entry.dates, entry.pay_dates))
        entries.append(replace(entry, terms=note, solves=name, dates=dates, pay_dates=pay_dates))
        if name:
            tasks.setdefault(name, []).append(entries[-1])
            costs[name] = costs[name] + Cost(bytes=copy_bytes) if name in costs else cost
    return entries, tasks, costs


def _hedge_figures(header: Header) -> Figures:
    """The hedges' figures under every scenario. They need no engine, so the client computes them."""

    def spot_moves_of(name: str) -> tuple[Floats, Floats]:
        column = header.underlyings.index(name)
        return header.spot_moves[:, column], header.day_moves[:, column]

    stresses = Stresses(header.scenarios, spot_moves_of, header.fx_rates, header.vol_changes)
    return position_figures(header.holdings, header.market, stresses, header.measures)


def _past_days(
    history: History | None, names: Sequence[str], codes: Sequence[str], market: Market, count: int | None
) -> tuple[Days, Floats]:
    """The `count` days that VaR replays, and their moves by (day, underlyings and then currencies)."""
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
    """The changes of implied vol on the `days` that VaR replays, for each underlying that has surfaces."""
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
    """The numbers of the scenarios that get a cube, by name."""
    numbers = {scenario.name: number for number, scenario in enumerate(scenarios)}
    for name in settings.cubes:
        if name not in numbers and name != "all":
            raise InputError(f"--cubes '{name}' is not a scenario, or all. {suggestion(name, numbers)}")
    wanted = numbers if "all" in settings.cubes else {"base", *settings.cubes}
    return {name: number for name, number in numbers.items() if name in wanted}


def _warn_of_inputs(header: Header, settings: RunSettings) -> None:
    def note_states(entries: Iterable[Entry]) -> Iterator[NoteState]:
        return (entry.note_state(entry.schedule(), header.market.date) for entry in entries)

    samples = {(entry.engine, entry.unknown_past): entry for entry in header.entries}
    days = [scenario.days for scenario in header.scenarios]
    settings.pricing.warn_of_unused(list(note_states(samples.values())), days=days)
    warn_of_smiles(note_states(entry for entry in header.entries if entry.status == "live"), header.market)
    for remark in planned_remarks(header):
        warn(remark)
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
    warn(f"{what} {some([repr(name) for name in names], 5)}.")
