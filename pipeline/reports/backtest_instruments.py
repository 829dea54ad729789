"""The part of a backtest's page that only puts and futures give."""

import numpy as np
import xarray as xr

from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Section, Table
from pipeline.reports.wording import Money, days, numbers
from storage.backtests.results import is_simulated, result_table

_MARGINS = {
    "peak_margin": "Peak initial margin",
    "worst_call": "Worst call",
    "worst_variation": "Worst day's loss",
}


def instrument_sections(result: xr.Dataset, money: Money) -> list[Section]:
    """None, if the hedge was the underlyings alone."""
    blocks = [
        *(_puts(result, money) if "put_value" in result else ()),
        *(_margin(result) if "margin" in result else ()),
    ]
    return (
        [Section("Puts and futures", "`els query --show puts` or `margin` has the rows.", blocks)]
        if blocks
        else []
    )


def _puts(result: xr.Dataset, money: Money) -> list[Block]:
    own = result["ledger_puts"].isel(row=result["ledger_sample"].to_numpy() == 0)
    rows = np.searchsorted(result["date"], result["ledger_date"][result["ledger_sample"] == 0])
    lines = []
    for index, name in enumerate(result["strategy"].to_numpy()):
        if own[index].any():
            values = np.bincount(rows, money.scaled(own[index]), result.sizes["date"])
            lines.append(charts.nth_line(index, name, values, shape="hv"))
    figure = charts.figure(
        lines, charts.date_axis(), charts.axis(money.name), result["date"], showlegend=True
    )
    return [
        Chart(
            "Puts held", f"By value{', on path 1' * is_simulated(result)}; sold puts are negative.", figure, 6
        )
    ]


def _margin(result: xr.Dataset) -> list[Block]:
    table = result_table(result, "margin")
    cells = {"Strategy": list(table["strategy"]), "Currency": list(table["currency"])}
    for name, heading in _MARGINS.items():
        cells[heading] = numbers(table[name], 0 if table[name].max() > 1e4 else 2)
        if f"{name}_date" in table:
            cells[f"{heading}, on"] = days(table[f"{name}_date"])
    caption = (
        "Of the book's net futures, in each row's currency. A call is the day's loss and any rise in "
        "initial margin."
        + f" Means over the first {result.attrs['explained_paths']:,} paths."
        * is_simulated(result)
    )
    return [Table("Margin", caption, cells, 2)]
