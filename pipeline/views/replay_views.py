"""The outcomes of notes issued on every past day, as `els replay` shows them."""

from typing import Any

import pandas as pd
import xarray as xr

from pipeline.views.columns import fixed
from pipeline.views.destination import Destination
from pipeline.views.table import Column, Records, Table
from storage.exports.spreadsheets import PERCENT

_SPAN = ("first_issue", "last_issue")


def _records(counts: xr.Dataset) -> Records:
    """Each note's counts, for JSON."""
    columns = {str(name): variable.to_numpy() for name, variable in counts.items()}
    buckets, records = counts["loss"].to_numpy().tolist(), []
    for index, note in enumerate(counts["note"].to_numpy()):
        record = {"id": note} | {key: column[index].tolist() for key, column in columns.items()}
        observations = record.pop("observations")
        record |= {key: record[key][:observations] for key in ("calls", "lizards")}
        record |= {key: str(columns[key][index])[:10] for key in _SPAN}
        records.append(record | {"loss_buckets": dict(zip(buckets, record["loss_buckets"], strict=True))})
    return records


def _lines(record: dict[str, Any]) -> list[tuple[str, int]]:
    """Each outcome of one note's issues, with its count."""
    lines = []
    for observation, (calls, lizards) in enumerate(zip(record["calls"], record["lizards"], strict=True), 1):
        lines.append((f"called on observation {observation}", calls))
        lines += [("  of which by lizard", lizards)] * bool(lizards)
    lines += [("matured without loss", record["matured"]), ("matured with a loss", record["losses"])]
    lines += [(f"  of {bucket}%", count) for bucket, count in record["loss_buckets"].items() if count]
    lines += [("still running", record["running"]), ("all", record["runs"])]
    return [*lines, ("  of which knocked in", record["knock_ins"])]


def _by_outcome(records: Records) -> Records:
    return [
        {"id": record["id"], **{key: pd.Timestamp(record[key]) for key in _SPAN}}
        | {"outcome": outcome, "issues": count, "share": count / record["runs"]}
        for record in records
        for outcome, count in _lines(record)
    ]


_OUTCOMES = Table(
    "outcomes",
    "Outcomes of each note, issued on every past day. An indented line is a part of the one above",
    _by_outcome,
    {"share": Column(unit=PERCENT, form=fixed(2, scale=100), heading="%")},
    printed=("outcome", "issues", "share"),
)


def show_replay(counts: xr.Dataset, destination: Destination) -> None:
    """Show the result of `pipeline.replay`. The terminal has a table for each note."""
    records, title = _records(counts), "{id}: issued from {first_issue} to {last_issue}"
    printed = (_OUTCOMES.read([record]).changed(title=title.format(**record)) for record in records)
    destination.show([_OUTCOMES.read(records)], lambda: {"notes": records}, printed)
