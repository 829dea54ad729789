"""The table of a run's notes, with each one's status, price and risk, that closes its report."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from engines.risk.note.entry import Entry
from pipeline.views.columns import amount, cash_greeks, face, fixed, labelled
from pipeline.views.table import Column, Table
from storage.runs.run import Run
from storage.runs.tables import Tables


def _by_note(run: Run, tables: Tables, entries: Sequence[Entry], faces: Mapping[str, float]) -> pd.DataFrame:
    """A row for each of the run's `entries`. `faces` are their notionals in the book's currency."""
    today, rows = run.market.date, []
    for entry in entries:
        terms = entry.terms
        rows.append(
            {"note": terms.id, "underlyings": "/".join(terms.underlyings), "structure": terms.structure}
            | ({"currency": terms.currency or tables.currency} if tables.currency else {})
            | {"status": _status(entry, run, today), "notional": faces[terms.id]}
            | {"next_fixing": None if entry.ending else next((d for d in entry.dates if d > today), None)}
            | {"worst_level": min(entry.levels) if entry.status == "live" else np.nan}
        )
    frame = pd.DataFrame(rows).assign(price=run.book["price"].isel(scenario=0).to_numpy())
    return frame.join(tables.risk(by=["note"]).droplevel("scenario"), on="note")


def _status(entry: Entry, run: Run, today: dt.date) -> str:
    if entry.terms.id in run.failed:
        return f"failed: {run.failed[entry.terms.id]}"
    if entry.ending:
        return f"ended {entry.ending.date}: {entry.ending.kind}"
    if entry.status == "live" and (entry.unknown_past or entry.knocked_in):
        return "knocked in" if entry.knocked_in else "past unknown"
    return entry.status_on(today)


RUN_NOTES = Table(
    "notes",
    "Every note",
    _by_note,
    {
        **labelled("note", "underlyings", "structure", "currency", "status", "next_fixing"),
        "worst_level": Column("Worst level", form=fixed(1)),
        "price": Column("Price"),
        "notional": face("Face"),
        "value": amount("Value"),
        **cash_greeks("cash_delta", "cash_vega"),
    },
)
