"""The model's marks along paths: the value and Greeks of the note and its puts, and each day's carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.hedging.marks.carry import Carry, carry_of, vol_ratios
from engines.hedging.marks.deltas import SPOT_STEP, DeltaKind, lowered
from engines.hedging.marks.periods import ModelPeriod, PeriodSolver, StoredSlices
from engines.hedging.marks.put_marks import PutMarks, mark_puts
from engines.hedging.marks.remarking import CAUSES, Handover, handover_of
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.puts import Puts
from engines.notes.schedule import Schedule
from scenarios.support.arrays import Floats


@dataclass(frozen=True)
class GreeksWanted:
    """What is wanted beside the price."""

    gamma_paths: int  # gamma is read on this many of the first paths
    deltas: tuple[DeltaKind, ...]  # the first is the market's own
    puts: tuple[Puts, ...] = ()
    by_cause: bool = False  # a change of model is split into vega, skew, rho and so on

    def sweeps(self, smiles: int, underlyings: int) -> float:
        """Roughly how many a period takes."""
        rules = {(kind.shift, rule) for kind in self.deltas for rule in kind.weights}
        buckets = sum(len(puts.tenors) * len(puts.strikes) for puts in self.puts)
        return (
            len({kind.shift for kind in self.deltas}) + smiles * (len(rules) + 1) + underlyings * buckets / 2
        )


@dataclass(frozen=True, eq=False)
class Marks:
    """The holder's figures per 100 of face, after each day's payment; zero once the note has ended."""

    value: Floats  # (entry,)
    deltas: dict[DeltaKind, Floats]  # (entry, underlying); the first is under the market's sticky rule
    gamma: Floats  # (entry of the first paths, underlying, underlying), with local vol held
    # What the sticky rule adds to the value's own slope. It has no entries where that is nothing.
    smile_delta: Floats  # (entry of the first paths, underlying)
    # Local vol over the vol at the forward. It has no entries without a smile, and all for a quanto's.
    vol_ratios: Floats  # (entry of the first paths, underlying)
    remarked: Floats  # (day, cause): how much of the value came from a change of model, over a history
    carry: Carry
    puts: dict[Puts, list[PutMarks]]  # by day

    @property
    def delta(self) -> Floats:
        """Under the market's sticky rule."""
        return next(iter(self.deltas.values()))


@dataclass(frozen=True, eq=False)
class PeriodMarks:
    """A period's marks, and what its model says of the next model's first day."""

    marks: Marks
    handover: Handover | None


def mark(
    table: PathTable, period: ModelPeriod, needs: GreeksWanted, stored: StoredSlices | None = None
) -> PeriodMarks:
    """Mark a period's entries as the sweep passes their days, or else from a stored run's slices."""
    solver, schedule = PeriodSolver(table, period), table.hedged.schedule
    rows, dynamics = solver.rows, solver.dynamics
    with_gamma = table.open_paths(needs.gamma_paths)
    gamma_offsets = np.append(0, np.cumsum(with_gamma[rows]))
    count, width = table.offsets[rows.stop] - table.offsets[rows.start], len(schedule.underlyings)
    value, last_value = np.zeros(count), None
    local = np.zeros((count, width), np.float32)  # as precise as the solver, in half the memory
    gamma = np.zeros((gamma_offsets[-1], width, width), np.float32)
    for row, read in solver.read(dynamics, solver.live, with_gamma=with_gamma, stored=stored):
        if row == rows.stop:
            last_value = float(read.price[0])
        else:
            entries, first = solver.entries(row), gamma_offsets[row - rows.start]
            value[entries], local[entries] = read.price, read.delta
            gamma[first : first + len(read.gamma)] = read.gamma
    deltas = _deltas(solver, needs.deltas, None if stored else value, local)
    by_rule = np.zeros((0, width), np.float32)
    if deltas[needs.deltas[0]] is not local:
        starts = table.offsets[rows] - table.offsets[rows.start] - gamma_offsets[:-1]
        first_paths = np.arange(gamma_offsets[-1]) + np.repeat(starts, with_gamma[rows])
        by_rule = deltas[needs.deltas[0]][first_paths] - local[first_paths]
    ratio_paths = dynamics.has_smile * (table.count if dynamics.quanto.any() else needs.gamma_paths)
    marks = Marks(
        value,
        deltas,
        gamma,
        by_rule,
        vol_ratios(table, rows, dynamics, ratio_paths) if ratio_paths else np.ones((0, width), np.float32),
        np.zeros((len(rows), len(CAUSES))),
        carry_of(table, rows, period.market, dynamics),
        {puts: mark_puts(solver, puts, needs.deltas) for puts in needs.puts},
    )
    return PeriodMarks(marks, None if last_value is None else handover_of(solver, last_value, needs.by_cause))


def joined(periods: Sequence[PeriodMarks]) -> Marks:
    """The marks of consecutive periods as one."""
    if len(periods) == 1:
        return periods[0].marks
    marks, row = _concatenated([period.marks for period in periods]), 0
    for period in periods:
        row += len(period.marks.remarked)
        if period.handover:
            marks.remarked[row] = period.handover.by_cause(marks.value[row])
    return marks


def _deltas(
    solver: PeriodSolver, kinds: Sequence[DeltaKind], value: Floats | None, local: Floats
) -> dict[DeltaKind, Floats]:
    """Each kind's, given the note's local delta, and its value if that was solved on the period's meshes."""
    own, found = solver.table.hedged.schedule, {}
    has_barrier = own.payoff.untouched and not own.payoff.knocked_in(solver.table.hedged.state)
    for shift in {kind.shift for kind in kinds}:
        schedule, base, slopes = own, value, local
        alike = [kind for kind in kinds if kind.shift == shift]
        rules = {rule for kind in alike for rule in kind.weights} if solver.dynamics.has_smile else set()
        if shift and has_barrier:
            schedule = lowered(own, shift)
            base, slopes = _solved(solver, schedule, solver.dynamics, local)
        elif rules and base is None:
            base = _solved(solver, schedule, solver.dynamics, local)[0]
        added = {rule: _smile_deltas(solver, schedule, rule, base, local) for rule in rules}
        for kind in alike:
            found[kind] = sum(
                (weight * added[rule] for rule, weight in kind.weights.items() if rules), slopes
            )
    return {kind: found[kind] for kind in kinds}


def _solved(solver: PeriodSolver, schedule: Schedule, dynamics: Any, like: Floats) -> tuple[Floats, Floats]:
    """The value and the local delta of the period's entries."""
    value, delta = np.zeros(len(like)), np.zeros_like(like)
    for row, read in solver.read(dynamics, solver.rows, schedule=schedule):
        value[solver.entries(row)], delta[solver.entries(row)] = read.price, read.delta
    return value, delta


def _smile_deltas(solver: PeriodSolver, schedule: Schedule, rule: str, base: Any, like: Floats) -> Floats:
    """What the value gains per point of level, as a sticky rule moves local vol with that spot."""
    deltas, table = np.zeros_like(like), solver.table
    levels = table.levels[table.offsets[solver.rows.start] : table.offsets[solver.rows.stop]]
    for i in range(like.shape[1]):
        if moved := solver.smile_moved(rule, i):
            gain = _solved(solver, schedule, moved, like)[0] - base
            deltas[:, i] = gain / (SPOT_STEP * np.maximum(levels[:, i], 1.0))
    return deltas


def _concatenated(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, list):
        return [each for part in parts for each in part]
    if isinstance(first, dict):
        return {key: _concatenated([part[key] for part in parts]) for key in first}
    return type(first)(**_concatenated([vars(part) for part in parts]))
