"""`els query`."""

from typing import Annotated, Any

import typer

from pipeline.commands import options
from pipeline.commands.options import flag
from pipeline.views.output import warn
from scenarios.support.errors import InputError

_SHOW = (
    "Of a run: prices, risk, vega, pnl, ladders, var, knock-in-map, calendar, cash-flows, positions, "
    "orders, fx or margin. [default: prices] Of a backtest: summary, differences, notes, explain, "
    "daily, ledger, trades, net-trades, puts, margin or events."
)


def query(
    store: Annotated[str, typer.Argument(metavar="RUN.zarr", help="The store: a path or an fsspec URL.")],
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
    from pipeline.views import calendar_views, desk_views, run_views
    from pipeline.views.frames import Output
    from storage.readers.tabular.dates import optional_date
    from storage.runs.grouping import names_in
    from storage.runs.run import open_run
    from storage.stores.location import Location
    from storage.stores.zarr_io import attributes_of

    output = Output(as_json, out, overwrite, [store])
    sampling = {"--paths": paths, "--workers": workers, "--scheduler": scheduler}
    day = optional_date("--date", date)
    point = {"--date": date, "--level": level, "--knocked-in": knocked_in or None, "--lowest": lowest}
    if (attributes_of(Location.of(store)) or {}).get("kind") == "backtest":
        from pipeline.views.result_views import show_result

        others = {
            "--scenario": scenario,
            "--by": by,
            "--confidence": confidence,
            "--skip-failed": skip_failed or None,
        }
        filters = {"id": note, "underlying": underlying, "date": day and [day]}
        show_result(store, show, filters, point | others | sampling | {"--date": None}, output)
        return
    show = show or "prices"
    _refuse_unused(show, {"--by": by} if show == "prices" else point)
    _refuse_unused(show, {} if show == "var" else {"--confidence": confidence})
    _refuse_unused(show, {} if show in calendar_views.TABLES else sampling)
    _refuse_unused(show, {"--by": by} if show in desk_views.TABLES else {})
    run = open_run(store)
    market = run.attributes["inputs"]["market"]
    output.currency, output.facts["market date"] = market.get("currency"), market["date"]
    chosen = run.select(note, underlyings=underlying, skip_failed=skip_failed)
    if skip_failed:
        output.skipped = [name for name in note or run.failed if name in run.failed]
    if show != "prices":
        tables = run.tables(chosen, underlying=underlying, scenario=scenario)
        groups = names_in(by or (), run.tagged)
        if show in calendar_views.TABLES:
            run.outlook.mapper = calendar_views.on_a_pool(workers, scheduler)
            calendar_views.show_calendar(tables, show, groups, run.outlook.paths(paths), output)
        elif show in desk_views.TABLES:
            if show in ("orders", "fx") and run.positions is not None and not tables.has_positions:
                warn("none of the run's positions count here, so this is for the chosen notes unhedged.")
            desk_views.show_table(tables, show, output)
        else:
            run_views.show_table(tables, show, groups or None, confidence, output)
    elif scenario and len(scenario) > 1:
        raise InputError("prices are of one --scenario at a time. For several, add --show pnl --by note.")
    else:
        answers = run.query(
            chosen,
            scenario=scenario[0] if scenario else "base",
            date=day,
            levels=_levels(level or []),
            knocked_in=knocked_in,
            lowest=lowest,
        )
        run_views.show_prices(answers, output)


def _refuse_unused(show: str, flags: dict[str, Any]) -> None:
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"{name} does not apply to --show {show}. Leave it out, or show another table.")


def _levels(texts: list[str]) -> dict[str, float]:
    levels: dict[str, float] = {}
    for text in ",".join(texts).split(",") if texts else ():
        name, _, number = (part.strip() for part in text.rpartition("="))
        try:
            level = float(number.removesuffix("%"))
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"--level '{text}' is not understood. Write it like KOSPI200=92.")
        if name in levels:
            raise InputError(f"--level gives {name} twice. Keep one.")
        levels[name] = level
    return levels
