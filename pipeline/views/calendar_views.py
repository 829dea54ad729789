"""What `els query` shows of a run's calendar and expected cash flows."""

import sys
from collections.abc import Iterator, Sequence

from engines.risk.book.cash import named
from engines.risk.note.cash_flows import Flows, Projection
from pipeline.cluster import compute
from pipeline.views.frames import Output, print_frame
from storage.exports.spreadsheets import Sheet
from storage.runs.outlook import Mapper
from storage.runs.tables import Tables

TABLES = ("calendar", "cash-flows")
_NOTES = (
    "levels are in percent of the initial fixing, and a move is the worst underlying's; chances are "
    "risk-neutral, by Monte Carlo on {:,} paths a note"
)
_MONTHS = (
    "in currency, from the desk's side, so a payment is negative; risk-neutral expectations by month of "
    "payment, and not forecasts"
)
_ON_THE_TERMINAL = {
    **dict.fromkeys(("worst_level", "strike", "lizard", "barrier"), "{:.1f}"),
    **dict.fromkeys(("to_strike", "to_barrier"), "{:+.1%}"),
    **dict.fromkeys(("probability", "redemption_probability"), "{:.1%}"),
    "probability_stderr": "{:.2%}",
}
_IN_FILES_ALONE = ["underlyings", "pay_date", "days", "notional"]


def on_a_pool(workers: int | None, scheduler: str | None) -> Mapper:
    """A way to do the notes' tasks on a cluster, where they repay one."""

    def mapper(tasks: Sequence[Projection]) -> Iterator[tuple[int, Flows]]:
        seconds = sum(task.seconds for task in tasks)
        with compute(
            workers=workers, scheduler=scheduler, seconds=seconds, progress=sys.stderr.isatty()
        ) as pool:
            yield from pool.map(Projection.flows, tasks, label="Simulating")

    return mapper


def show_calendar(tables: Tables, name: str, by: Sequence[str], paths: int, output: Output) -> None:
    """The cash flows, and with `calendar` the notes before them."""
    notes = tables.calendar(by, paths).reset_index() if name == "calendar" else None
    months, units = tables.cash_flows(by, paths).reset_index(), _NOTES.format(paths)
    side = named(_MONTHS, tables.currency)
    title = f"Expected cash flows, {side}"
    if notes is None:
        is_printed = output.send_table(name, side, months)
    elif is_printed := output.send_table(name, units, notes, [Sheet("months", title, months)]):
        shown = notes.drop(columns=_IN_FILES_ALONE).dropna(axis=1, how="all")
        print_frame(f"Calendar: {units}", shown, 2, _ON_THE_TERMINAL)
    if is_printed:
        print_frame(title, months, 2, _ON_THE_TERMINAL)
