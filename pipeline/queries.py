"""The work of `els query`: from its flags to the prices or the table shown, of a run or a backtest."""

import datetime as dt
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from engines.risk.book.grouping import names_in
from engines.risk.measures import BUMPED, MEASURES
from engines.risk.note.cash_flows import Flows, Projection
from pipeline.cluster import Cluster
from pipeline.views.destination import Destination
from pipeline.views.run_views import FX, ORDERS, RISK, RUN_TABLES, RunTable
from pipeline.views.stored_prices import MISSING_GREEKS, show_stored_prices
from pipeline.views.terminal import print_warning
from scenarios.support.errors import InputError, suggestion
from storage.readers.tabular.dates import optional_date
from storage.runs.run import Run, open_run
from storage.stores.identity import kind_of
from storage.stores.location import Location

_POINT = ("level", "knocked_in", "lowest", "check")  # with the date, these apply to prices alone
_SAMPLING = ("paths", "workers", "scheduler")


@dataclass(frozen=True)
class Query:
    """The flags of `els query`. One that was left out is None, or False."""

    store: str
    note: list[str] | None
    scenario: list[str] | None
    underlying: list[str] | None
    date: str | None
    level: list[str] | None
    knocked_in: bool
    lowest: float | None
    check: bool
    show: str | None
    by: list[str] | None
    confidence: float | None
    skip_failed: bool
    paths: int | None
    workers: int | None
    scheduler: str | None

    def answer(self, destination: Destination) -> None:
        """Check the flags against the kind of store and the table, and show what they ask for."""
        day = optional_date("--date", self.date)
        if kind_of(Location.of(self.store)) == "backtest":
            self._of_backtest(day, destination)
            return
        show = self.show or "prices"
        if (table := RUN_TABLES.get(show)) is None and show != "prices":
            raise InputError(f"--show '{show}' is not known. {suggestion(show, ['prices', *RUN_TABLES])}")
        options = table.options if table else ()
        unused = ["date", *_POINT] if table else []
        unused += [name for name in ("by", "confidence") if name not in options]
        unused += [] if "paths" in options else _SAMPLING
        if flag := self._first_given(unused):
            raise InputError(f"{flag} does not apply to --show {show}. Leave it out, or show another table.")
        run = open_run(self.store)
        market = run.attributes["inputs"]["market"]
        destination.currency, destination.facts["market date"] = market.get("currency"), market["date"]
        notes = run.select(self.note, underlyings=self.underlying, skip_failed=self.skip_failed)
        if self.skip_failed:
            destination.skipped = [note for note in self.note or run.failed if note in run.failed]
        if table:
            self._table(run, notes, table, destination)
        else:
            self._prices(run, notes, day, destination)

    def _first_given(self, names: Sequence[str]) -> str | None:
        """The first of these flags that the user gave, as it is typed."""
        for name in names:
            if (value := getattr(self, name)) is not None and value is not False:
                return f"--{name.replace('_', '-')}"
        return None

    def _prices(self, run: Run, notes: list[str], day: dt.date | None, destination: Destination) -> None:
        scenario, *others = self.scenario or ["base"]
        if others:
            raise InputError("prices are of one --scenario at a time. For several, add --show pnl --by note.")
        levels = _levels(self.level or [])
        answers = run.query(
            notes,
            scenario=scenario,
            date=day,
            levels=levels,
            knocked_in=self.knocked_in,
            lowest=self.lowest,
            check=self.check,
        )
        show_stored_prices(answers, destination)

    def _table(self, run: Run, notes: list[str], table: RunTable, destination: Destination) -> None:
        tables = run.tables(notes, underlying=self.underlying, scenario=self.scenario)
        by, paths = names_in(self.by or (), run.tagged) or None, None
        if "paths" in table.options:
            run.outlook.mapper, paths = self._simulate, run.outlook.paths(self.paths)
        if table in (ORDERS, FX) and run.positions is not None and not tables.has_positions:
            print_warning("none of the run's positions count here, so this is for the chosen notes unhedged.")
        views = table.views(tables, by=by, confidence=self.confidence, paths=paths)
        rows = views[0].frame
        if table is RISK and (MEASURES[BUMPED[0]].cash_name not in rows or rows.isna().any(axis=None)):
            print_warning(MISSING_GREEKS)
        destination.show_table(*views)

    def _simulate(self, tasks: Sequence[Projection]) -> Iterator[tuple[int, Flows]]:
        """Find the notes' expected cash flows, on a cluster if the work repays one."""
        cluster = Cluster(workers=self.workers, scheduler=self.scheduler, progress=sys.stderr.isatty())
        with cluster.pool(sum(task.seconds for task in tasks)) as pool:
            yield from pool.map(Projection.flows, tasks, label="Simulating")

    def _of_backtest(self, day: dt.date | None, destination: Destination) -> None:
        """Show the chosen rows of a table. With nothing chosen, show the backtest's overview."""
        from pipeline.views.result_views import print_result, result_view
        from storage.backtests.results import open_result

        if flag := self._first_given([*_POINT, "scenario", "by", "confidence", "skip_failed", *_SAMPLING]):
            raise InputError(f"{flag} applies to a run, but {self.store} holds a backtest. Leave it out.")
        result = open_result(self.store)
        filters = {"note": self.note, "underlying": self.underlying, "date": [day] if day else None}
        if not (self.show or any(filters.values()) or destination.file):
            print_result(result, destination.as_json)
            return
        show = self.show or ("trades" if self.underlying else "ledger" if day else "notes")
        view = result_view(result, show)
        for name, values in filters.items():
            if not values:
                continue
            if (column := "id" if name == "note" else name) not in view.frame:
                raise InputError(f"--{name} does not apply to --show {show}. Show another table.")
            labels, wanted = result[name].to_index(), pd.to_datetime(values) if name == "date" else values
            if missing := [value for value, label in zip(values, wanted, strict=True) if label not in labels]:
                span = f"Its trading days run from {labels[0]!s:.10} to {labels[-1]!s:.10}."
                hint = span if name == "date" else suggestion(str(missing[0]), labels)
                raise InputError(f"--{name}: {self.store} has no '{missing[0]}'. {hint}")
            view = view.changed(view.frame[view.frame[column].isin(wanted)])
        destination.currency = result.attrs.get("currency")
        destination.show_table(view)


def _levels(texts: list[str]) -> dict[str, float]:
    """The levels by underlying that the `--level` flags give, each as NAME=92 or as a list with commas."""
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
