"""The variables of a result that follow the sampled paths: ledgers, trades, holdings and events."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from engines.hedging.ledger.explain import TERMS
from engines.hedging.outcomes import NoteDetail
from engines.hedging.paths.events import ENDINGS
from engines.hedging.strategies.strategies import puts_of
from pipeline.backtests.plan import Plan
from pipeline.backtests.work import Batch
from scenarios.support.arrays import Floats

Variables = dict[str, Any]

# The dimensions of each column of the ledger, before that of its rows.
_LEDGER_DIMS = {
    **dict.fromkeys(("knocked_in", "price", "payment"), ()),
    **dict.fromkeys(("cash", "pnl", "puts"), ("strategy",)),
    "explain": ("strategy", "term"),
    **dict.fromkeys(("level", "close", "delta"), ("underlying",)),
    **dict.fromkeys(("holding", "trade"), ("strategy", "underlying")),
}
_PUT_COLUMNS = {"path": "int32", "date": "M8[ns]", "underlying": "O", "kind": "O", "expiry": "M8[ns]"}


def as_text(values: Iterable[str]) -> np.ndarray:
    """Text in the type that a result holds it in."""
    return np.array(list(values), object)


def as_dates(values: Any) -> np.ndarray:
    """Dates in the type that a result holds them in, with NaT for None."""
    return np.array(values, "datetime64[D]").astype("datetime64[ns]")


def sample_variables(plan: Plan, batch: Batch) -> Variables:
    """Each note's ledger and events, the book's P&L, holdings and trades by day, and any trades in puts."""
    ledger, by_sample = _ledger(plan, batch), ("strategy", "sample", "date")
    trades = np.stack([book.bought.swapaxes(0, 1) for book in batch.books])
    count = trades.shape[1]
    holdings = _net_holdings(ledger["ledger_holding"][1], batch.details, trades.shape)
    variables = ledger | _events(plan, batch.details)
    variables |= {
        "date": as_dates(batch.days.dates),
        "sample": np.arange(count),
        "sample_pnl": (by_sample, np.stack([book.pnl[:, :count].T for book in batch.books])),
        "sample_holding": ((*by_sample, "underlying"), holdings),
        "sample_trade": ((*by_sample, "underlying"), trades),
    }
    if any(map(puts_of, plan.settings.strategies.values())):
        return variables | _put_trades(batch)
    del variables["ledger_puts"]
    return variables


def endings(plan: Plan, batch: Batch) -> Variables:
    """How each note fared on the one path of a history."""
    notes = batch.details
    last_events = [next((event for event in note.events if event.kind in ENDINGS), None) for note in notes]
    knock_ins = [
        next((event.date for event in note.events if event.kind == "knock_in"), hedged.knock_in_date)
        for hedged, note in zip(plan.hedged_notes, notes, strict=True)
    ]
    return {
        "outcome": ("note", as_text(event.kind if event else "live" for event in last_events)),
        "end_date": ("note", as_dates([event and event.date for event in last_events])),
        "knock_in_date": ("note", as_dates(knock_ins)),
        "last_date": ("note", as_dates([batch.days.dates[note.rows[-1]] for note in notes])),
    }


def _ledger(plan: Plan, batch: Batch) -> Variables:
    """A row for each note, sampled path and day. An underlying that a note lacks has no level or close."""
    notes = batch.details
    edges = np.cumsum([0, *(len(note.rows) for note in notes)])
    variables: Variables = {
        "ledger_note": ("row", np.repeat(np.arange(len(notes), dtype=np.int32), np.diff(edges))),
        "ledger_sample": ("row", np.concatenate([note.paths for note in notes])),
        "ledger_date": ("row", as_dates(batch.days.dates[np.concatenate([note.rows for note in notes])])),
    }
    sizes = {"strategy": len(batch.books), "term": len(TERMS), "underlying": len(plan.names)}
    for name, dims in _LEDGER_DIMS.items():
        fill = {"level": np.nan, "close": np.nan, "knocked_in": False}.get(name, 0.0)
        shape = (*(sizes[dim] for dim in dims), edges[-1])
        variables[f"ledger_{name}"] = ((*dims, "row"), np.full(shape, fill))
    for number, (hedged, note) in enumerate(zip(plan.hedged_notes, notes, strict=True)):
        rows = slice(edges[number], edges[number + 1])
        columns = plan.settings.frictions.columns_of(hedged.note.underlyings)
        for name, values in note.ledgers([book.records[number] for book in batch.books]).items():
            dims, whole = variables[f"ledger_{name}"]
            whole[(..., columns, rows) if "underlying" in dims else (..., rows)] = values
    return variables


def _net_holdings(by_row: Floats, notes: Sequence[NoteDetail], shape: tuple[int, ...]) -> Floats:
    """The book's holdings by (strategy, sample, day, underlying), from the ledger's."""
    holdings, first_row = np.zeros(shape), 0
    for note in notes:
        for sample in range(shape[1]):
            entries = np.flatnonzero(note.paths == sample)
            days = np.arange(note.rows[entries[0]], note.rows[entries[-1]] + 1)
            # On a day when none of a note's markets closes, it holds what it held the day before.
            latest = entries[np.searchsorted(note.rows[entries], days, side="right") - 1]
            holdings[:, sample, days] += by_row[:, :, first_row + latest].swapaxes(1, 2)
        first_row += len(note.rows)
    return holdings


def _events(plan: Plan, notes: Sequence[NoteDetail]) -> Variables:
    numbers = [number for number, note in enumerate(notes) for _ in note.events]
    events = [event for note in notes for event in note.events]
    notionals = np.array([hedged.note.notional for hedged in plan.hedged_notes], float)[numbers]
    return {
        "event_note": ("event", np.array(numbers, np.int32)),
        "event_sample": ("event", np.array([event.path for event in events], np.int32)),
        "event_date": ("event", as_dates([event.date for event in events])),
        "event_kind": ("event", as_text(event.kind for event in events)),
        "event_level": ("event", np.array([event.worst for event in events], float)),
        "event_paid": ("event", np.array([event.paid for event in events], float) * notionals / 100),
    }


def _put_trades(batch: Batch) -> Variables:
    """A row for each trade in a put, in order of strategy, note, path and date."""
    rows = [
        (strategy, note, trade)
        for strategy, book in enumerate(batch.books)
        for note, record in enumerate(book.records)
        for trade in sorted(record.put_trades, key=lambda trade: trade.path)
    ]
    variables: Variables = {
        "put_strategy": ("put", np.array([row[0] for row in rows], np.int32)),
        "put_note": ("put", np.array([row[1] for row in rows], np.int32)),
    }
    for name in (*_PUT_COLUMNS, "strike", "price", "units", "value", "cost"):
        column = np.array([getattr(trade, name) for *_, trade in rows], _PUT_COLUMNS.get(name, float))
        variables["put_sample" if name == "path" else f"put_{name}"] = ("put", column)
    return variables
