"""A backtest as tasks. Sums are taken in one order, so the result is the same on any number of workers."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engines.hedging.ledger.account import Account, HedgeSettings, hedge
from engines.hedging.ledger.book import Batch, BookAxes, net
from engines.hedging.marks.marks import GreeksWanted, PeriodMarks, joined, mark
from engines.hedging.marks.models import Models, model_periods, single_period
from engines.hedging.marks.periods import ModelPeriod, StoredSlices
from engines.hedging.paths.path_table import HedgedNote, PathTable, record
from engines.settings import cube_engine
from pipeline.backtests.plan import Plan
from pipeline.cluster import Pool, compute, in_order
from scenarios.market.history import History
from scenarios.worlds.paths import Recorded, Simulated, Simulation

EXPLAINED_PATHS = 1000
_LARGEST_BATCH = 25_000
_BYTES_A_BATCH = 1.5e9  # were no note to end early
# Rough one-core seconds, for choosing whether to start a cluster.
_SECONDS_A_PATH_DAY = (2e-8, 6e-8, 1e-7, 4e-7)  # by underlyings, over all of a note's days
_SECONDS_A_DECISION, _SECONDS_A_SMILE = 2e-5, 0.02

_Solve = tuple[int, PathTable, ModelPeriod, GreeksWanted, StoredSlices | None]  # led by the note's number


def hedge_history(
    plan: Plan, history: History, models: Models, where: dict[str, Any]
) -> tuple[BookAxes, list[Batch]]:
    """Solve the notes' periods side by side, and then hedge the notes side by side.

    All the notes that are solved afresh on one day share a task, and so that day's fit.
    """
    tables, solves, seconds, needs = [], defaultdict[Any, list[_Solve]](list), 0.0, plan.settings.needs(1)
    for number, (hedged, stored) in enumerate(zip(plan.hedged_notes, plan.stored, strict=True)):
        closes = history.last_closes(hedged.note.underlyings, hedged.days)
        tables.append(
            table := record(hedged, Recorded(hedged.days, closes), plan.settings.frictions.next_close)
        )
        seconds += len(table.days) * len(plan.settings.strategies) * _SECONDS_A_DECISION
        for period in model_periods(hedged, models, history, table.days[-1]):
            solves[period.dates[0], -1 if period.is_daily else number].append(
                (number, table, period, needs, stored)
            )
            seconds += 0 if stored else _solving_seconds(hedged, period, needs)
    days = np.unique(np.concatenate([table.days for table in tables]))
    axes = BookAxes(plan.names, days, np.ones(len(days)))
    with compute(seconds=seconds, **where) as pool:
        tasks = [(table, list[PeriodMarks](), plan.settings_of(table.hedged)) for table in tables]
        for found in in_order(pool.map(_mark, [solves[key] for key in sorted(solves)], label="Solving")):
            for number, marks in found:
                tasks[number][1].append(marks)
        return axes, [net(in_order(pool.map(_hedge_marked, tasks, label="Hedging")), axes, plan.settings, 1)]


def hedge_world(
    plan: Plan, simulation: Simulation, paths: int, where: dict[str, Any]
) -> tuple[BookAxes, list[Batch]]:
    """Hedge the book on batches of paths. With fewer batches than workers, share out the notes instead."""
    inputs = simulation.inputs
    interest = inputs.market.rate.accumulated(inputs.years, inputs.market.days_in_year)
    axes = BookAxes(plan.names, inputs.days, np.exp(-interest))
    edges = np.linspace(0, paths, math.ceil(paths / _batch_size(plan, axes)) + 1).astype(int)
    tasks = [
        _BatchTask(_explaining(plan, min(b, EXPLAINED_PATHS) * (a == 0)), simulation, axes, range(a, b))
        for a, b in itertools.pairwise(edges.tolist())
    ]
    seconds = sum(
        len(tasks) * _solving_seconds(hedged, single_period(hedged, inputs.market), plan.settings.needs(1))
        + paths * len(hedged.days) * _SECONDS_A_PATH_DAY[len(hedged.note.underlyings) - 1]
        for hedged in plan.hedged_notes
    )
    with compute(seconds=seconds if len(tasks) * len(plan.hedged_notes) > 1 else 0.0, **where) as pool:
        if len(tasks) >= pool.workers or len(plan.hedged_notes) == 1:
            return axes, list(in_order(pool.map(_hedge_batch, tasks, label="Hedging")))
        return axes, [_hedge_batch(task, pool) for task in tasks]


@dataclass(frozen=True, eq=False)
class _BatchTask:
    """A plan's notes on some of a simulation's paths."""

    plan: Plan
    simulation: Simulation
    axes: BookAxes
    numbers: range

    def by_note(self) -> Iterator["_BatchTask"]:
        for hedged, stored in zip(self.plan.hedged_notes, self.plan.stored, strict=True):
            yield replace(self, plan=replace(self.plan, hedged_notes=[hedged], stored=[stored]))


def _hedge_batch(task: _BatchTask, pool: Pool | None = None) -> Batch:
    accounts: Iterable[Account] = map(_hedge_note, task.by_note())
    if pool:
        accounts = in_order(
            pool.map(_hedge_note, task.by_note(), label="Hedging", total=len(task.plan.hedged_notes))
        )
    return net(accounts, task.axes, task.plan.settings, len(task.numbers))


def _hedge_note(task: _BatchTask) -> Account:
    (hedged,), (stored,) = task.plan.hedged_notes, task.plan.stored
    settings = task.plan.settings_of(hedged)
    source = Simulated(task.simulation, hedged.note.underlyings, task.numbers)
    table = record(hedged, source, settings.frictions.next_close)
    period = single_period(hedged, task.simulation.inputs.market)
    return _hedge_marked((table, [mark(table, period, settings.needs(table.count), stored)], settings))


def _mark(solves: list[_Solve]) -> list[tuple[int, PeriodMarks]]:
    return [(solve[0], mark(*solve[1:])) for solve in solves]


def _hedge_marked(task: tuple[PathTable, list[PeriodMarks], HedgeSettings]) -> Account:
    table, periods, settings = task
    return hedge(table, joined(periods), settings)


def _explaining(plan: Plan, paths: int) -> Plan:
    return replace(plan, settings=replace(plan.settings, explained=paths))


def _batch_size(plan: Plan, axes: BookAxes) -> int:
    """The paths that fit the memory of one task, which holds one note's path table and the book's trades."""
    strategies, needs = len(plan.settings.strategies), replace(plan.settings, explained=0).needs(1)
    width = max(len(hedged.note.underlyings) for hedged in plan.hedged_notes)
    numbers = 2 + width * (2 + len(needs.deltas) + width * needs.gamma_paths) / 2
    for puts in needs.puts:
        count = len(puts.tenors) * len(puts.strikes)
        numbers += width * count * (2 + (len(needs.deltas) + (count + 1) * (1 / puts.every + 0.03)) / 2)
    if plan.settings.netted:
        numbers += strategies * (6 + 2 * width + len(plan.names))
    return int(np.clip(_BYTES_A_BATCH / (8 * numbers * len(axes.days)), 100, _LARGEST_BATCH))


def _solving_seconds(hedged: HedgedNote, period: ModelPeriod, needs: GreeksWanted) -> float:
    seconds = cube_engine().seconds_per_solve(hedged.schedule, period.dates[0].item(), len(period.dates))
    smiles = sum(period.market.underlying(name).has_smile for name in hedged.note.underlyings)
    return (seconds + _SECONDS_A_SMILE * smiles) * needs.sweeps(smiles, len(hedged.note.underlyings))
