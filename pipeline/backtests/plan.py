"""The notes to hedge and the terms of their hedge, checked before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.periods import StoredSlices
from engines.hedging.paths.hedged_notes import LeftOut
from engines.hedging.paths.path_table import HedgedNote
from engines.hedging.settings import Frictions, HedgeSettings
from engines.hedging.strategies.strategies import barrier_shift, delta_kind, puts_of
from engines.instruments.contracts import multiplier_of
from engines.settings import cube_engine
from pipeline.backtests.inputs import Inputs
from pipeline.backtests.options import ByUnderlying, Trading
from pipeline.backtests.stored import slices_in
from scenarios.market.market import Market
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, located, some, suggestion, warn

THE_REST = "*"
INSTRUMENTS = ("spot", "futures")
MAX_LEDGER_ROWS = 30_000_000
_SAMPLE_PATHS, _ROWS_FOR_SAMPLES = 5, 2_000_000
_MAX_BP = 1000.0


@dataclass(frozen=True, eq=False)
class Plan:
    """A backtest that is ready to run."""

    inputs: Inputs
    hedged_notes: Sequence[HedgedNote]
    left_out: Sequence[LeftOut]
    stored: Sequence[StoredSlices | None]  # by hedged note: a run's slices, or None to solve for them
    names: list[str]  # the hedged notes' underlyings, in the market's order
    settings: HedgeSettings
    sampled_paths: int  # the most paths whose whole ledgers are kept
    cost_bp: Floats  # by underlying, as is the tax
    sales_tax_bp: Floats

    @property
    def with_smiles(self) -> list[str]:
        """The underlyings that have a smile, in the market or from daily surfaces."""
        underlyings, surfaces = self.inputs.market.underlyings, self.inputs.surfaces
        return [name for name in self.names if underlyings[name].has_smile or name in surfaces]


def plan_of(
    inputs: Inputs, candidates: Sequence[HedgedNote | LeftOut], trading: Trading, *, over_history: bool
) -> Plan:
    """Plan the hedge of the `candidates` that are alive in the window."""
    market, strategies, with_futures = inputs.market, inputs.strategies, trading.instrument == "futures"
    alive = [note for note in candidates if isinstance(note, HedgedNote)]
    hedged_notes = [inputs.currencies.applied(hedged, with_futures) for hedged in alive]
    left_out = [note for note in candidates if isinstance(note, LeftOut)]
    reasons = some([f"'{note.id}' ({note.reason})" for note in left_out])
    if not hedged_notes:
        raise InputError(f"no note is alive in those days{reasons and ': '}{reasons}. Check the dates.")
    if left_out:
        warn(f"left out: {reasons}.")
    if (instrument := trading.instrument) not in INSTRUMENTS:
        raise InputError(f"--instrument '{instrument}' is not known. {suggestion(instrument, INSTRUMENTS)}")
    for name, strategy in strategies.items():
        with located(f"strategy '{name}'"):
            delta_kind(strategy, market.sticky_rule)
    for hedged in hedged_notes:
        _check_note(hedged, inputs)

    used = {name for hedged in hedged_notes for name in hedged.note.underlyings}
    names = [name for name in market.underlyings if name in used]
    cost = _by_underlying("--cost-bp", trading.cost_bp, names, market, default=None)
    tax = _by_underlying("--sales-tax-bp", trading.sales_tax_bp, names, market, default=0.0)
    sampled_paths = _sampled_paths(len(strategies) * sum(len(hedged.days) for hedged in hedged_notes))
    multipliers = np.array([multiplier_of(market, name) or 0.0 for name in names]) if with_futures else None
    frictions = Frictions(names, cost / 1e4, (cost + tax) / 1e4, trading.next_close, multipliers)
    has_smile = bool(inputs.surfaces) or any(market.underlyings[name].has_smile for name in names)
    has_real_fx = any(np.any(hedged.real_fx) for hedged in hedged_notes)
    further_terms = has_smile or has_real_fx or with_futures or any(map(puts_of, strategies.values()))
    settings = HedgeSettings(strategies, frictions, market.sticky_rule, further_terms)
    run = inputs.run
    stored = slices_in(run, hedged_notes, market, over_history) if run else [None] * len(hedged_notes)
    return Plan(inputs, hedged_notes, left_out, stored, names, settings, sampled_paths, cost, tax)


def _sampled_paths(rows: int) -> int:
    """The number of paths to keep whole ledgers for, if those of one path take so many rows."""
    if rows > MAX_LEDGER_ROWS:
        raise InputError(
            f"the ledgers could take {rows:,} rows (notes × days × strategies), and the limit is "
            f"{MAX_LEDGER_ROWS:,}. Give fewer notes or strategies at a time."
        )
    return min(max(_ROWS_FOR_SAMPLES // rows, 1), _SAMPLE_PATHS)


def _check_note(hedged: HedgedNote, inputs: Inputs) -> None:
    note, market = hedged.note, inputs.market
    if len(note.underlyings) > (limit := cube_engine().most_underlyings):
        raise InputError(
            f"{note.place}: has {len(note.underlyings)} underlyings, but a backtest takes its daily Greeks "
            f"from the PDE, which stops at {limit}. Take it out of the book."
        )
    for name, strategy in inputs.strategies.items():
        if puts_of(strategy) and any(market.underlying(u).hurst != 0.5 for u in note.underlyings):
            raise InputError(
                f"{note.place}: strategy '{name}' needs vega by strike, which a hurst exponent rules "
                "out. Remove one."
            )
        if (shift := barrier_shift(strategy)) and inputs.run:
            raise InputError(f"strategy '{name}' needs a solve with a moved barrier. Leave out --from-run.")
        if note.barrier is not None and not 0 <= shift <= note.barrier - 1:
            raise InputError(
                f"{note.place}: strategy '{name}' lowers its barrier of {note.barrier:g} by {shift:g}. "
                f"Give 0 to {note.barrier - 1:g} points."
            )


def _by_underlying(
    flag: str, bp: ByUnderlying, names: list[str], market: Market, default: float | None
) -> Floats:
    table = dict(bp) if isinstance(bp, Mapping) else {THE_REST: bp}
    for name, value in table.items():
        if name != THE_REST and name not in market.underlyings:
            raise InputError(f"{flag}: '{name}' is not in the market. {suggestion(name, market.underlyings)}")
        if not 0 <= value <= _MAX_BP:
            raise InputError(f"{flag} {value:g} is out of range. Give 0 to {_MAX_BP:g} basis points.")
    values = [table.get(name, table.get(THE_REST, default)) for name in names]
    if None in values:
        missing = names[values.index(None)]
        raise InputError(f"{flag} has nothing for {missing}. Add {missing}=X, or a number for all the rest.")
    return np.array(values, float)
