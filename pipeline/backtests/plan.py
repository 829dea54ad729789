"""What is to be hedged and how, checked before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from engines.hedging.ledger.account import HedgeSettings
from engines.hedging.ledger.ledger import Frictions
from engines.hedging.marks.periods import StoredSlices
from engines.hedging.paths.path_table import HedgedNote
from engines.hedging.strategies.strategies import Strategy, barrier_shift, delta_kind, puts_of
from engines.settings import cube_engine
from pipeline.backtests.stored import slices_in
from scenarios.market.market import Market
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, located, suggestion
from storage.stores.location import Location

ByUnderlying: TypeAlias = float | Mapping[str, float]

THE_REST = "*"
INSTRUMENTS = ("spot", "futures")
MAX_LEDGER_ROWS = 30_000_000
_SAMPLE_PATHS, _ROWS_FOR_SAMPLES = 5, 2_000_000
_MAX_BP = 1000.0


@dataclass(frozen=True, eq=False)
class Plan:
    """`stored` has, for each note, a run's slices or None to solve for them. Arrays run over `names`."""

    hedged_notes: Sequence[HedgedNote]
    stored: Sequence[StoredSlices | None]
    names: list[str]
    settings: HedgeSettings
    cost_bp: Floats
    sales_tax_bp: Floats

    def settings_of(self, hedged: HedgedNote) -> HedgeSettings:
        """The settings with the frictions of one note's underlyings."""
        columns = np.array([self.names.index(name) for name in hedged.note.underlyings])
        return replace(self.settings, frictions=self.settings.frictions.of(columns))


def plan_of(
    hedged_notes: Sequence[HedgedNote],
    market: Market,
    strategies: Mapping[str, Strategy],
    cost_bp: ByUnderlying,
    sales_tax_bp: ByUnderlying,
    next_close: bool,
    instrument: str,
    run: Location | None,
    *,
    redated: bool,
    has_surfaces: bool = False,
) -> Plan:
    """`redated` says that each note's model is `starting_model`, and not the market as it is dated."""
    if instrument not in INSTRUMENTS:
        raise InputError(f"--instrument '{instrument}' is not known. {suggestion(instrument, INSTRUMENTS)}")
    for name, strategy in strategies.items():
        with located(f"strategy '{name}'"):
            delta_kind(strategy, market.sticky_rule)
    for hedged in hedged_notes:
        _check_note(hedged, market, strategies, from_run=run is not None)
    used = {name for hedged in hedged_notes for name in hedged.note.underlyings}
    names = [name for name in market.underlyings if name in used]
    cost = _by_underlying("--cost-bp", cost_bp, names, market, default=None)
    tax = _by_underlying("--sales-tax-bp", sales_tax_bp, names, market, default=0.0)
    rows = len(strategies) * sum(len(hedged.days) for hedged in hedged_notes)
    if rows > MAX_LEDGER_ROWS:
        raise InputError(
            f"the ledgers could take {rows:,} rows (notes × days × strategies), and the limit is "
            f"{MAX_LEDGER_ROWS:,}. Give fewer notes or strategies at a time."
        )
    samples = min(max(_ROWS_FOR_SAMPLES // rows, 1), _SAMPLE_PATHS)
    underlyings = [market.underlyings[name] for name in names]
    multipliers = np.array([own.future.multiplier if own.future else 0.0 for own in underlyings])
    frictions = Frictions(
        cost / 1e4, (cost + tax) / 1e4, next_close, multipliers if instrument == "futures" else None
    )
    further = has_surfaces or instrument == "futures" or any(map(puts_of, strategies.values()))
    further |= any(own.has_smile for own in underlyings) or any(np.any(h.real_fx) for h in hedged_notes)
    settings = HedgeSettings(
        strategies, frictions, 1, samples, len(hedged_notes) > 1, market.sticky_rule, further
    )
    stored = slices_in(run, hedged_notes, market, redated) if run else [None] * len(hedged_notes)
    return Plan(hedged_notes, stored, names, settings, cost, tax)


def _check_note(
    hedged: HedgedNote, market: Market, strategies: Mapping[str, Strategy], from_run: bool
) -> None:
    note = hedged.note
    if len(note.underlyings) > (limit := cube_engine().most_underlyings):
        raise InputError(
            f"{note.place}: has {len(note.underlyings)} underlyings, but a backtest takes its daily Greeks "
            f"from the PDE, which stops at {limit}. Take it out of the book."
        )
    for name, strategy in strategies.items():
        if puts_of(strategy) and any(market.underlying(own).hurst != 0.5 for own in note.underlyings):
            raise InputError(
                f"{note.place}: strategy '{name}' needs vega by strike, which a hurst exponent rules "
                "out. Remove one."
            )
        if (shift := barrier_shift(strategy)) and from_run:
            raise InputError(f"strategy '{name}' needs a solve with a moved barrier. Leave out --from-run.")
        if note.barrier is not None and not 0 <= shift <= note.barrier - 1:
            raise InputError(
                f"{note.place}: strategy '{name}' lowers its barrier of {note.barrier:g} by {shift:g}. "
                f"Give 0 to {note.barrier - 1:g} points."
            )


def _by_underlying(
    flag: str, given: ByUnderlying, names: list[str], market: Market, default: float | None
) -> Floats:
    table = dict(given) if isinstance(given, Mapping) else {THE_REST: given}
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
