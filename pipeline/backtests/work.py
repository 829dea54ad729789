"""A backtest's first two stages as tasks. The result is the same, bit for bit, on any number of workers."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engines.hedging.day_loop import hedge_days
from engines.hedging.ledger.book import BookLedger, HedgedBook
from engines.hedging.ledger.order_log import LoggedNote, OrderLog
from engines.hedging.marked_note import MarkedNote, Targets
from engines.hedging.marks.marks import GreeksWanted, PeriodMarks, joined, mark
from engines.hedging.marks.models import Models, model_periods, single_period
from engines.hedging.marks.periods import ModelPeriod, StoredSlices
from engines.hedging.outcomes import NoteDetail, NoteOutcome, outcome_of
from engines.hedging.paths.path_table import HedgedNote, PathTable, follow_paths
from engines.hedging.settings import BookDays, HedgeSettings, PathCounts
from engines.hedging.strategies.decisions import decide_ahead
from engines.hedging.strategies.strategies import is_built_in
from engines.interface import Cost
from engines.settings import cube_engine
from engines.waits import announce
from pipeline.backtests.plan import Plan
from pipeline.cluster import Cluster, Pool, in_order
from scenarios.market.history import History
from scenarios.support.errors import located
from scenarios.worlds.paths import Recorded, Simulated, Simulation

EXPLAINED_PATHS = 1000
_LARGEST_BATCH = 25_000
_BYTES_A_BATCH = 1.5e9  # for one note's marks and the book's orders, if no note were to end early
_GROUP_BYTES = 0.4e9  # for the other notes' marks: a larger book takes the day loop in groups
_BYTES_TO_WORKERS = 1.5e9  # for all the copies of a history's marks that the strategies' tasks carry
_ONE_PATH = PathCounts(1, 1, 1)
# Rough one-core seconds, for choosing whether to start a cluster, and for telling of a long wait.
_SECONDS_A_PATH_DAY = (2e-8, 6e-8, 1e-7, 4e-7)  # by underlyings, over all of a note's days
_SECONDS_A_DECISION, _SECONDS_A_SMILE = 2e-5, 0.02
_QUICKER = "Fewer notes, {} or more workers are quicker."


class Batch(NamedTuple):
    """A book's results on a batch of paths."""

    days: BookDays
    outcomes: list[NoteOutcome]  # by note
    books: list[HedgedBook]  # by strategy

    @property
    def details(self) -> list[NoteDetail]:
        """Each note day by day, which only the first batch has."""
        return [outcome.detail for outcome in self.outcomes if outcome.detail]


def hedge_history(plan: Plan, history: History, models: Models, cluster: Cluster) -> Batch:
    """Share the notes' solves among the workers, and then the strategies, each with the whole book."""
    settings, wanted = plan.settings, plan.settings.greeks_wanted(_ONE_PATH)
    solves: dict[tuple[np.datetime64, int], list[_Solve]] = defaultdict(list)
    tables, costs, marking = [], list[tuple[str, Cost]](), _Costs(wanted)
    for number, (hedged, stored) in enumerate(zip(plan.hedged_notes, plan.stored, strict=True)):
        closes = history.last_closes(hedged.note.underlyings, hedged.days)
        tables.append(
            table := follow_paths(hedged, Recorded(hedged.days, closes), settings.frictions.next_close)
        )
        deciding = len(table.days) * len(settings.strategies) * _SECONDS_A_DECISION
        costs.append((hedged.note.id, Cost(0, deciding)))
        for period in model_periods(hedged, models, history, table.days[-1]):
            # The notes that are solved afresh on one day share a task, and so the fit of that day's surfaces.
            key = period.dates[0], -1 if period.is_daily else number
            solves[key].append(_Solve(number, table, period, wanted, stored))
            if not stored:
                costs.append((hedged.note.id, marking.of(hedged, period)))
    dates = np.unique(np.concatenate([table.days for table in tables]))
    days = BookDays(dates, np.ones(len(dates)))
    with cluster.pool(sum(cost.seconds for _, cost in costs), reads=plan.inputs.run) as pool:
        announce(costs, pool.workers, _QUICKER.format("a shorter span (--from, --to)"))
        notes = _mark_history(tables, [solves[key] for key in sorted(solves)], pool)
        if not all(map(is_built_in, settings.strategies.values())):
            decided = in_order(pool.map(_decide, [(note, settings) for note in notes], label="Deciding"))
            notes = [replace(note, decided=targets) for note, targets in zip(notes, decided, strict=True)]
        task = _StrategiesTask(notes, list(settings.strategies), settings, days)
        books = _hedge_strategies(task, pool, cluster)
    return Batch(days, [outcome_of(note, days, _ONE_PATH) for note in notes], books)


class _Solve(NamedTuple):
    """One period of one note to be marked."""

    number: int  # the note's, in the book
    table: PathTable
    period: ModelPeriod
    wanted: GreeksWanted
    stored: StoredSlices | None


class _StrategiesTask(NamedTuple):
    """A history's whole book, to be hedged under the strategies `names`."""

    notes: Sequence[MarkedNote]
    names: Sequence[str]
    settings: HedgeSettings
    days: BookDays


def _mark_history(tables: Sequence[PathTable], tasks: Sequence[list[_Solve]], pool: Pool) -> list[MarkedNote]:
    periods: list[list[PeriodMarks]] = [[] for _ in tables]
    for solves, results in zip(tasks, in_order(pool.map(_solve, tasks, label="Solving")), strict=True):
        for solve, marks in zip(solves, results, strict=True):
            periods[solve.number].append(marks)
    return [MarkedNote(table, joined(marks)) for table, marks in zip(tables, periods, strict=True)]


def _solve(solves: list[_Solve]) -> list[PeriodMarks]:
    return [mark(solve.table, solve.period, solve.wanted, solve.stored) for solve in solves]


def _decide(task: tuple[MarkedNote, HedgeSettings]) -> dict[str, Targets]:
    return decide_ahead(*task)


def _hedge_strategies(task: _StrategiesTask, pool: Pool, cluster: Cluster) -> list[HedgedBook]:
    """Give each worker a share of the strategies, or run them here if only one worker could be used."""
    count, copies = len(task.names), int(_BYTES_TO_WORKERS // sum(note.nbytes for note in task.notes))
    shares = min(count, pool.workers, copies)
    with Cluster(progress=cluster.progress).pool(0.0) as here:
        pool, shares = (pool, shares) if shares > 1 else (here, count)
        tasks = [task._replace(names=task.names[share.start : share.stop]) for share in _split(count, shares)]
        return [book for books in in_order(pool.map(_hedge_whole, tasks, label="Hedging")) for book in books]


def _hedge_whole(task: _StrategiesTask) -> list[HedgedBook]:
    books = [BookLedger(task.days, task.settings.frictions, _ONE_PATH, len(task.notes)) for _ in task.names]
    for name, book in zip(task.names, books, strict=True):
        hedge_days(task.notes, name, task.settings, book)
    return [book.closed() for book in books]


def hedge_world(plan: Plan, simulation: Simulation, paths: int, cluster: Cluster) -> list[Batch]:
    """Share batches of paths among the workers. With fewer batches than workers, share out the notes."""
    market, notes = simulation.inputs.market, len(plan.hedged_notes)
    interest = market.rate.accumulated(simulation.inputs.years, market.days_in_year)
    days = BookDays(simulation.inputs.days, np.exp(-interest))
    tasks = []
    for numbers in _split(paths, math.ceil(paths / _batch_size(plan, days))):
        explained = min(len(numbers), EXPLAINED_PATHS) if numbers.start == 0 else 0
        counts = PathCounts(len(numbers), explained, min(plan.sampled_paths, explained))
        batch = _Paths(simulation, numbers, counts, days, plan.settings, notes)
        tasks.append([_NoteTask(batch, *note) for note in zip(plan.hedged_notes, plan.stored, strict=True)])
    marking, costs = _Costs(plan.settings.greeks_wanted(_ONE_PATH)), []
    for hedged, stored in zip(plan.hedged_notes, plan.stored, strict=True):
        solving = 0.0 if stored else len(tasks) * marking.of(hedged, single_period(hedged, market)).seconds
        reading = paths * len(hedged.days) * _SECONDS_A_PATH_DAY[len(hedged.note.underlyings) - 1]
        costs.append((hedged.note.id, Cost(len(tasks), solving + reading)))
    seconds = sum(cost.seconds for _, cost in costs)
    with cluster.pool(seconds if len(tasks) * notes > 1 else 0.0, reads=plan.inputs.run) as pool:
        announce(costs, pool.workers, _QUICKER.format("fewer --paths"))
        if len(tasks) >= pool.workers or notes == 1:
            return list(in_order(pool.map(_hedge_batch, tasks, label="Hedging")))
        return [_hedge_batch_by_note(task, pool) for task in tasks]


@dataclass(frozen=True, eq=False)
class _Paths:
    """The paths `numbers` of a simulation, and how a book of so many `notes` is hedged on them."""

    simulation: Simulation
    numbers: range
    counts: PathCounts
    days: BookDays
    settings: HedgeSettings
    notes: int

    def open_books(self) -> dict[str, BookLedger]:
        """An empty account of the book for each strategy."""
        frictions, names = self.settings.frictions, self.settings.strategies
        return {name: BookLedger(self.days, frictions, self.counts, self.notes) for name in names}


class _NoteTask(NamedTuple):
    """One note to be marked on a batch of paths."""

    paths: _Paths
    hedged: HedgedNote
    stored: StoredSlices | None


def _hedge_batch(tasks: Sequence[_NoteTask]) -> Batch:
    """Mark the notes, and take them through the days together under each strategy."""
    paths, outcomes, notes = tasks[0].paths, [], map(_mark_note, tasks)
    books = paths.open_books()
    while group := _next_group(notes):
        outcomes += [outcome_of(note, paths.days, paths.counts) for note in group]
        for name, book in books.items():
            hedge_days(group, name, paths.settings, book)
        group.clear()  # frees these marks before the next group's are made
    return Batch(paths.days, outcomes, [book.closed() for book in books.values()])


def _hedge_batch_by_note(tasks: Sequence[_NoteTask], pool: Pool) -> Batch:
    """Have the workers mark and hedge a note each, and net the orders here. No marks leave a worker."""
    books, outcomes = tasks[0].paths.open_books().values(), []
    for outcome, by_strategy in in_order(pool.map(_hedge_note, tasks, label="Hedging")):
        outcomes.append(outcome)
        for logged, book in zip(by_strategy, books, strict=True):
            logged.enter_in(book)
    return Batch(tasks[0].paths.days, outcomes, [book.closed() for book in books])


def _hedge_note(task: _NoteTask) -> tuple[NoteOutcome, list[LoggedNote]]:
    paths, note, by_strategy = task.paths, _mark_note(task), []
    for name in paths.settings.strategies:
        log = OrderLog(paths.days, paths.settings.frictions, paths.counts, note.table)
        hedge_days([note], name, paths.settings, log)
        by_strategy.append(log.logged)
    return outcome_of(note, paths.days, paths.counts), by_strategy


def _mark_note(task: _NoteTask) -> MarkedNote:
    paths, hedged, settings = task.paths, task.hedged, task.paths.settings
    source = Simulated(paths.simulation, hedged.note.underlyings, paths.numbers)
    table = follow_paths(hedged, source, settings.frictions.next_close)
    period = single_period(hedged, paths.simulation.inputs.market)
    note = MarkedNote(table, mark(table, period, settings.greeks_wanted(paths.counts), task.stored).marks)
    # With one note the days already come in order, and `_batch_size` allows no memory for its targets.
    return replace(note, decided=decide_ahead(note, settings)) if paths.notes > 1 else note


def _next_group(notes: Iterator[MarkedNote]) -> list[MarkedNote]:
    """The next notes, up to the one with which they reach `_GROUP_BYTES`."""
    group, size = [], 0
    for note in notes:
        group.append(note)
        if (size := size + note.nbytes) >= _GROUP_BYTES:
            break
    return group


def _split(count: int, parts: int) -> list[range]:
    """The numbers below `count` in consecutive ranges of nearly equal length."""
    edges = np.linspace(0, count, parts + 1).astype(int).tolist()
    return list(itertools.starmap(range, itertools.pairwise(edges)))


def _batch_size(plan: Plan, days: BookDays) -> int:
    """The paths that fit `_BYTES_A_BATCH`, by a rough count of the doubles that one path takes on one day."""
    wanted = plan.settings.greeks_wanted(PathCounts(total=1, explained=0, sampled=0))
    width = max(len(hedged.note.underlyings) for hedged in plan.hedged_notes)
    doubles = 2 + width * (2 + len(wanted.deltas) + width * wanted.gamma_paths) / 2  # Greeks are singles
    for puts in wanted.puts:
        count = len(puts.tenors) * len(puts.strikes)
        doubles += width * count * (2 + (len(wanted.deltas) + (count + 1) * (1 / puts.every + 0.03)) / 2)
    if len(plan.hedged_notes) > 1:  # the book's waiting orders, and the targets that are decided ahead
        doubles += len(plan.settings.strategies) * (6 + 2 * width + len(plan.names))
    return int(np.clip(_BYTES_A_BATCH / (8 * doubles * len(days.dates)), 100, _LARGEST_BATCH))


class _Costs:
    """The cost of marking a book's periods.

    There may be a million, so one on each basket of underlyings is costed from its meshes. The others scale
    the rule of thumb as that one does.
    """

    def __init__(self, wanted: GreeksWanted) -> None:
        self._wanted, self._scales = wanted, dict[tuple[str, ...], float]()

    def of(self, hedged: HedgedNote, period: ModelPeriod) -> Cost:
        """The cost of one period's solves, which one task takes in turn."""
        names, market = hedged.note.underlyings, period.market
        a_solve = partial(cube_engine().seconds_per_solve, hedged.schedule, market, period.dates.tolist())
        if names not in self._scales:
            with located(hedged.note.place):
                self._scales[names] = a_solve(partial(period.dynamics_of, hedged, market)) / a_solve()
        smiles = sum(market.underlying(name).has_smile for name in names)
        seconds = self._scales[names] * a_solve() + _SECONDS_A_SMILE * smiles
        return Cost(1, seconds * self._wanted.sweeps(smiles, len(names)))
