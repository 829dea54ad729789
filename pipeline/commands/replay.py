"""`els replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.commands import options
from pipeline.views.output import number, print_table

if TYPE_CHECKING:
    import xarray as xr

    from storage.exports.spreadsheets import Sheet


def replay(
    book: options.Book,
    prices: options.Prices = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first issue. [default: the first close]")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last issue. [default: the last close]")
    ] = None,
    strike_date: options.StrikeDate = None,
    notional: options.Notional = None,
    day_first: options.DayFirst = None,
    market: Annotated[
        Path | None, typer.Option("--market", metavar="FILE", help="A market, for its splits and calendars.")
    ] = None,
    roll: options.Roll = None,
    lead_days: options.LeadDays = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Issue each note again on every past day, and count the outcomes."""
    import pipeline
    from pipeline.views.frames import Output

    output = Output(as_json, out, overwrite, [book, market, *(prices or ())])
    counts = pipeline.replay(
        book,
        prices,
        start=start,
        end=end,
        strike_date=strike_date,
        notional=notional,
        day_first=day_first,
        market=market,
        roll=roll,
        lead_days=lead_days,
        workers=workers,
        scheduler=scheduler,
        progress=sys.stderr.isatty(),
    )
    records = _records(counts)
    if not output.send([_sheet(records)], {"notes": records}):
        return
    for record in records:
        title = f"{record['id']}: issued from {record['first_issue']} to {record['last_issue']}"
        rows = [
            (label, f"{count:,}", number(100 * count / record["runs"], 2)) for label, count in _lines(record)
        ]
        print_table(title, ["outcome", "issues", "%"], rows)


def _sheet(records: list[dict[str, Any]]) -> "Sheet":
    import pandas as pd

    from storage.exports.spreadsheets import Sheet

    rows = [
        {"id": record["id"]}
        | {key: pd.Timestamp(record[key]) for key in ("first_issue", "last_issue")}
        | {"outcome": label, "issues": count, "share": count / record["runs"]}
        for record in records
        for label, count in _lines(record)
    ]
    title = "Outcomes of each note, issued on every past day. An indented line is a part of the one above"
    return Sheet("outcomes", title, pd.DataFrame(rows))


def _records(counts: "xr.Dataset") -> list[dict[str, Any]]:
    values = {str(name): variable.to_numpy() for name, variable in counts.items()}
    buckets, records = counts["loss"].to_numpy().tolist(), []
    for index, name in enumerate(counts["note"].to_numpy()):
        record = {"id": name} | {key: column[index].tolist() for key, column in values.items()}
        observations = record.pop("observations")
        record |= {key: record[key][:observations] for key in ("calls", "lizards")}
        record |= {key: str(values[key][index])[:10] for key in ("first_issue", "last_issue")}
        records.append(record | {"loss_buckets": dict(zip(buckets, record["loss_buckets"], strict=True))})
    return records


def _lines(record: dict[str, Any]) -> list[tuple[str, int]]:
    lines = []
    for observation, (calls, lizards) in enumerate(zip(record["calls"], record["lizards"], strict=True), 1):
        lines.append((f"called on observation {observation}", calls))
        lines += [("  of which by lizard", lizards)] * bool(lizards)
    lines += [("matured without loss", record["matured"]), ("matured with a loss", record["losses"])]
    lines += [(f"  of {bucket}%", count) for bucket, count in record["loss_buckets"].items() if count]
    lines += [("still running", record["running"]), ("all", record["runs"])]
    return [*lines, ("  of which knocked in", record["knock_ins"])]
