"""The notes to hedge and the terms of their hedge, checked before any work is done."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.periods import StoredSlices
from engines.hedging.paths.hedged_notes import LeftOut, in_world, over_history, world_closes
from engines.hedging.paths.path_table import HedgedNote
from engines.hedging.settings import Frictions, HedgeSettings
from engines.hedging.strategies.strategies import barrier_shift, delta_kind, puts_of
from engines.instruments.contracts import multiplier_of
from engines.notes.schedule import anniversaries
from engines.notes.terms import Note
from engines.settings import cube_engine
from pipeline.backtests.inputs import Inputs
from pipeline.backtests.options import ByUnderlying, Trading
from pipeline.backtests.stored import slices_in
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.arrays import Days, Floats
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


def plan_of(inputs: Inputs, notes: Sequence[Note], trading: Trading, *, is_history: bool) -> Plan:
    """Plan the hedge of the `notes` that are alive in the window."""
    candidates = _candidates(inputs, notes, inputs.history if is_history else None)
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
    rows = len(strategies) * sum(len(hedged.days) for hedged in hedged_notes)  # of one path's ledgers
    sampled_paths = min(max(_ROWS_FOR_SAMPLES // rows, 1), _SAMPLE_PATHS)
    multipliers = np.array([multiplier_of(market, name) or 0.0 for name in names]) if with_futures else None
    frictions = Frictions(names, cost / 1e4, (cost + tax) / 1e4, trading.next_close, multipliers)
    has_smile = bool(inputs.surfaces) or any(market.underlyings[name].has_smile for name in names)
    has_real_fx = any(np.any(hedged.real_fx) for hedged in hedged_notes)
    further_terms = has_smile or has_real_fx or with_futures or any(map(puts_of, strategies.values()))
    settings = HedgeSettings(strategies, frictions, market.sticky_rule, further_terms)
    run = inputs.run
    stored = slices_in(run, hedged_notes, market, is_history) if run else [None] * len(hedged_notes)
    return Plan(inputs, hedged_notes, left_out, stored, names, settings, sampled_paths, cost, tax)


def _candidates(inputs: Inputs, notes: Sequence[Note], paths: History | None) -> list[HedgedNote | LeftOut]:
    """Each note as it is hedged over the history `paths`, or else in a simulated world.

    Dating thousands of notes is slow. So the ledgers' rows start as a lower bound, which each note makes
    more exact, and a book that is too large is refused as soon as that is sure.
    """
    market, window, candidates = inputs.market, inputs.window, []
    fewest = _fewest_days(inputs, notes, paths)
    days = sum(fewest)
    for note, bound in zip(notes, fewest, strict=True):
        _check_rows(days * len(inputs.strategies))
        if paths:
            candidates.append(hedged := over_history(note, market, paths, window))
        else:
            candidates.append(hedged := in_world(note, market, inputs.history, window))
        days += (len(hedged.days) if isinstance(hedged, HedgedNote) else 0) - bound
    _check_rows(days * len(inputs.strategies))
    return candidates


def _fewest_days(inputs: Inputs, notes: Sequence[Note], paths: History | None) -> list[int]:
    """By note: a lower bound on the days of its hedge. It is zero if its past may have ended it."""
    market, window = inputs.market, inputs.window
    start = window.first if paths else market.date
    # A hedge runs on for a fortnight after maturity, which leaves room for the dates to roll back.
    maturities = [_nominal_maturity(note) - dt.timedelta(2 * note.lead_days) for note in notes]
    horizon = max(maturities, default=market.date)

    @functools.cache
    def closes(names: tuple[str, ...]) -> Days:
        if paths:
            return paths.trading_days(names, dt.date.min, min(paths.days_of(n)[-1] for n in names).item())
        return functools.reduce(np.union1d, world_closes(market, names, horizon))

    fewest = []
    for note, maturity in zip(notes, maturities, strict=True):
        first = max(note.strike_date, start or note.strike_date)
        span = np.array([first, window.cut(maturity)], "datetime64[D]")
        with located(note.place):
            earliest, latest = closes(note.underlyings).searchsorted(span).tolist()
        fewest.append(0 if inputs.history and note.strike_date < first else max(latest - earliest, 0))
    return fewest


def _nominal_maturity(note: Note) -> dt.date:
    struck = np.array([note.strike_date], "datetime64[D]")
    return note.dates[-1] if note.dates else anniversaries(struck, note.period, note.offsets)[0, -1].item()


def _check_rows(rows: int) -> None:
    if rows > MAX_LEDGER_ROWS:
        raise InputError(
            f"the ledgers could take {rows:,} rows or more (notes × days × strategies), and the limit is "
            f"{MAX_LEDGER_ROWS:,}. Give fewer notes or strategies at a time."
        )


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
