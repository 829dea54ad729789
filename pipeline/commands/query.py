"""The command `els query`."""

from typing import Annotated

import typer

from pipeline.commands import options
from pipeline.commands.options import flag

_SHOW = (
    "Of a run: prices, risk, vega, pnl, ladders, var, knock-in-map, calendar, cash-flows, positions, "
    "orders, fx or margin. [default: prices] Of a backtest: summary, differences, notes, explain, "
    "daily, ledger, trades, net-trades, puts, margin or events."
)


def query(
    store: options.Run,
    note: Annotated[list[str] | None, flag("--note", "ID", "This note alone. May repeat.")] = None,
    scenario: Annotated[
        list[str] | None, flag("--scenario", "NAME", "[default: base] For risk and pnl it may repeat.")
    ] = None,
    underlying: Annotated[
        list[str] | None, flag("--underlying", "NAME", "Only the notes on this underlying. May repeat.")
    ] = None,
    date: Annotated[str | None, flag("--date", "DATE", "A stored date. [default: the scenario's]")] = None,
    level: Annotated[
        list[str] | None,
        flag("--level", "NAME=92", "A close, in percent of the initial fixing. May repeat."),
    ] = None,
    knocked_in: Annotated[bool, typer.Option("--knocked-in", help="As though it had knocked in.")] = False,
    lowest: Annotated[
        float | None, flag("--lowest", "LEVEL", "As though its worst level had been this low, and no lower.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Also solve that point afresh on a finer grid, and compare.")
    ] = False,
    show: Annotated[str | None, flag("--show", "TABLE", _SHOW)] = None,
    by: Annotated[
        list[str] | None, flag("--by", "WHAT", "Group by note, underlying, scenario or a tag. May repeat.")
    ] = None,
    confidence: Annotated[float | None, flag("--confidence", "P", "Of var. [default: 0.99]")] = None,
    skip_failed: Annotated[
        bool, typer.Option("--skip-failed", help="Leave out the notes that failed.")
    ] = False,
    paths: Annotated[
        int | None,
        flag("--paths", "N", "Of calendar and cash-flows: each note's. [default: by the book's size]"),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Read prices and Greeks at any levels, or book risk, from a stored run; or a backtest's tables."""
    arguments = options.as_arguments(locals(), "out", "overwrite")
    from pipeline.queries import Query
    from pipeline.views.destination import Destination

    Query(**arguments).answer(Destination(as_json, out, overwrite, [store]))
