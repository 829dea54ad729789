"""The model's marks along paths: the value and Greeks of the note and its puts, and each day's carry.

An *entry* is one path on one day, in the order of the note's `PathTable`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.hedging.marks.carry import Carry, carry_of, vol_ratios
from engines.hedging.marks.deltas import DeltaKind, lowered, rules_for
from engines.hedging.marks.periods import ModelPeriod, PeriodSolver, StoredSlices
from engines.hedging.marks.put_marks import PutMarks, mark_puts
from engines.hedging.marks.remarking import CAUSES, Handover, handover_of
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.puts import Puts
from engines.notes.schedule import Schedule
from engines.risk.sticky_delta import smile_share, sticky_delta
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats


@dataclass(frozen=True)
class GreeksWanted:
    """The figures that the strategies and the explain need beside the note's value."""

    gamma_paths: int  # gamma is read on this many of the first paths
    deltas: tuple[DeltaKind, ...]  # the first is that of the market's sticky rule
    puts: tuple[Puts, ...] = ()
    by_cause: bool = False  # a change of model is split into vega, skew, rho and so on

    def sweeps(self, smiles: int, underlyings: int) -> float:
        """Roughly how many PDE sweeps a period takes, if `smiles` of the `underlyings` have a smile."""
        shifts = {kind.shift for kind in self.deltas}
        rules = {(kind.shift, rule) for kind in self.deltas for rule in rules_for([kind])}
        buckets = sum(len(puts.tenors) * len(puts.strikes) for puts in self.puts)
        return len(shifts) + smiles * (len(rules) + 1) + underlyings * buckets / 2


@dataclass(frozen=True, eq=False)
class Marks:
    """The holder's figures per 100 of face, after each day's payment; zero once the note has ended."""

    value: Floats  # (entry,)
    deltas: dict[DeltaKind, Floats]  # (entry, underlying); the first is under the market's sticky rule
    gamma: Floats  # (entry of the first paths, underlying, underlying), with local vol held
    # The smile's share of `delta`: what the sticky rule adds to the local delta. Empty if that is nothing.
    smile_delta: Floats  # (entry of the first paths, underlying)
    # Local vol over the vol at the forward. Empty without a smile; with a quanto it covers every path.
    vol_ratios: Floats  # (entry of the first paths, underlying)
    remarked: Floats  # (day, cause): how much of the value came from a change of model, over a history
    carry: Carry
    puts: dict[Puts, list[PutMarks]]  # by day

    @property
    def delta(self) -> Floats:
        """The delta under the market's sticky rule, by (entry, underlying)."""
        return next(iter(self.deltas.values()))


@dataclass(frozen=True, eq=False)
class PeriodMarks:
    """A period's marks and, if another model follows, the old model's value on that one's first day."""

    marks: Marks
    handover: Handover | None


def mark(
    table: PathTable, period: ModelPeriod, needs: GreeksWanted, stored: StoredSlices | None = None
) -> PeriodMarks:
    """Mark a period's entries as the sweep passes their days, or else from a stored run's slices."""
    solver = PeriodSolver(table, period)
    rows, dynamics = solver.rows, solver.dynamics
    with_gamma = table.open_paths(needs.gamma_paths)
    gamma_offsets = np.append(0, np.cumsum(with_gamma[rows]))
    count, width = solver.levels.shape
    value, handover_value = np.zeros(count), None
    local = np.zeros((count, width), np.float32)  # as precise as the solver, in half the memory
    gamma = np.zeros((gamma_offsets[-1], width, width), np.float32)
    for row, greeks in solver.read(dynamics, solver.live, with_gamma=with_gamma, stored=stored):
        if row == rows.stop:
            handover_value = float(greeks.price[0])
        else:
            entries, first = solver.entries(row), gamma_offsets[row - rows.start]
            value[entries], local[entries] = greeks.price, greeks.delta
            gamma[first : first + len(greeks.gamma)] = greeks.gamma
    deltas = _deltas(solver, needs.deltas, None if stored else value, local)
    smile_delta = np.zeros((0, width), np.float32)
    if deltas[needs.deltas[0]] is not local:
        starts = table.offsets[rows] - table.offsets[rows.start] - gamma_offsets[:-1]
        gamma_entries = np.arange(gamma_offsets[-1]) + np.repeat(starts, with_gamma[rows])
        smile_delta = deltas[needs.deltas[0]][gamma_entries] - local[gamma_entries]
    ratio_paths = dynamics.has_smile * (table.count if dynamics.quanto.any() else needs.gamma_paths)
    marks = Marks(
        value,
        deltas,
        gamma,
        smile_delta,
        vol_ratios(table, rows, dynamics, ratio_paths) if ratio_paths else np.ones((0, width), np.float32),
        np.zeros((len(rows), len(CAUSES))),
        carry_of(table, rows, period.market, dynamics),
        {puts: mark_puts(solver, puts, needs.deltas) for puts in needs.puts},
    )
    handover = None if handover_value is None else handover_of(solver, handover_value, needs.by_cause)
    return PeriodMarks(marks, handover)


def joined(periods: Sequence[PeriodMarks]) -> Marks:
    """The marks of consecutive periods as one, with each change of model entered in `remarked`."""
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
    """Each kind of delta by (entry, underlying), from the note's `local` delta and further solves.

    `value` is None if it came from a stored run, whose meshes are not those that the differences need.
    """
    hedged = solver.table.hedged
    deltas: dict[DeltaKind, Floats] = {}
    has_barrier = hedged.schedule.payoff.untouched and not hedged.schedule.payoff.knocked_in(hedged.state)
    for shift in {kind.shift for kind in kinds}:
        schedule, base_value, base_delta = hedged.schedule, value, local
        alike = [kind for kind in kinds if kind.shift == shift]
        rules = rules_for(alike) if solver.dynamics.has_smile else set()
        if shift and has_barrier:
            schedule = lowered(schedule, shift)
            base_value, base_delta = _solved(solver, schedule, solver.dynamics)
        elif rules and base_value is None:
            base_value = _solved(solver, schedule, solver.dynamics)[0]
        shares = {rule: _smile_shares(solver, schedule, rule, base_value) for rule in rules}
        deltas |= {kind: sticky_delta(base_delta, shares, kind.ssr) for kind in alike}
    return {kind: deltas[kind] for kind in kinds}


def _solved(solver: PeriodSolver, schedule: Schedule, dynamics: Dynamics) -> tuple[Floats, Floats]:
    """The value and the local delta of the period's entries."""
    value, delta = np.zeros(len(solver.levels)), np.zeros(solver.levels.shape, np.float32)
    for row, greeks in solver.read(dynamics, solver.rows, schedule=schedule):
        value[solver.entries(row)], delta[solver.entries(row)] = greeks.price, greeks.delta
    return value, delta


def _smile_shares(solver: PeriodSolver, schedule: Schedule, rule: str, value: Any) -> Floats:
    """The smile's share of a rule's delta, by (entry, underlying), given the `value` with no smile moved."""
    shares = np.zeros(solver.levels.shape, np.float32)
    for i, levels in enumerate(solver.levels.T):
        if moved := solver.smile_moved(rule, i):
            shares[:, i] = smile_share(_solved(solver, schedule, moved)[0] - value, levels.clip(1.0))
    return shares


def _concatenated(parts: Sequence[Any]) -> Any:
    """Arrays or lists end to end. Dictionaries and dataclasses of them are joined field by field."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, list):
        return [item for part in parts for item in part]
    if isinstance(first, dict):
        return {key: _concatenated([part[key] for part in parts]) for key in first}
    return type(first)(**_concatenated([vars(part) for part in parts]))
