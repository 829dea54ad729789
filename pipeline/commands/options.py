"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(name: str, metavar: str, text: str) -> Any:
    """An option that takes a value."""
    return typer.Option(name, metavar=metavar, help=text)


Book = Annotated[Path, typer.Argument(metavar="BOOK", help="The notes: CSV or XLSX, one a row.")]
Run = Annotated[str, typer.Argument(metavar="RUN.zarr", help="The store: a path or an fsspec URL.")]
MarketFile = Annotated[Path, flag("--market", "FILE", "The market: TOML.")]
Prices = Annotated[
    list[str] | None,
    flag("--prices", "[NAME=]FILE", "Past closes: CSV or XLSX. May repeat."),
]
Surfaces = Annotated[
    list[str] | None,
    flag("--surfaces", "NAME=FILE", "An underlying's implied vols by date. May repeat."),
]
Fx = Annotated[
    list[str] | None,
    flag("--fx", "[CODE=]FILE", "Past exchange rates, a series a currency. May repeat."),
]
Positions = Annotated[Path | None, flag("--positions", "FILE", "The hedges: CSV or XLSX, one a row.")]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 01/02/2024 where a file leaves it open."),
]
StrikeDate = Annotated[str | None, flag("--strike-date", "DATE", "The strike date of notes that lack one.")]
Notional = Annotated[float | None, flag("--notional", "AMOUNT", "The notional of notes that lack one.")]
Roll = Annotated[
    str | None,
    flag("--roll", "following|preceding", "The roll of notes that lack one."),
]
LeadDays = Annotated[int | None, flag("--lead-days", "N", "The lead_days of notes that lack them.")]
CouponDates = Annotated[
    str | None,
    flag("--coupon-dates", "D/D/...", "The coupon_dates of monthly notes that lack them."),
]
Resolution = Annotated[float | None, flag("--resolution", "X", "pde: the grid's fineness. [default: 1]")]
Buckets = Annotated[bool, typer.Option("--buckets", help="Split vega by tenor and strike, and rho by tenor.")]
Seed = Annotated[int | None, flag("--seed", "K", "mc: the seed. [default: 0]")]
Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Start a local cluster of N. [default: one a core]"),
]
Scheduler = Annotated[str | None, flag("--scheduler", "ADDRESS", "Use a running Dask scheduler.")]
Out = Annotated[Path | None, flag("--out", "FILE", "Write the table as .xlsx, .csv or .parquet.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file at --out.")]
Strict = Annotated[bool, typer.Option("--strict", help="Stop at any warning, with exit code 2.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]


def as_arguments(flags: dict[str, Any], *omitted: str) -> dict[str, Any]:
    """A command's flags as keyword arguments for the function that does its work, which has the same names.

    `flags` is the command's `locals()`, taken on its first line. `as_json` and `omitted` are left out.
    """
    return {name: value for name, value in flags.items() if name not in ("as_json", *omitted)}
