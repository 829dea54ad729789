"""The part of a backtest's page that only puts and futures give."""

import numpy as np
import pandas as pd
import xarray as xr

from engines.hedging.result_tables import is_simulated
from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, PageTable, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money
from pipeline.views.columns import fixed
from pipeline.views.result_views import MARGIN


def instrument_sections(result: xr.Dataset, money: Money) -> list[Section]:
    """The section on puts and margin, or no section if the hedge was the underlyings alone."""
    blocks: list[Block] = [_puts(result, money)] if "put_value" in result else []
    blocks += [_margin(result)] if "margin" in result else []
    remark = "`els query --show puts` or `margin` has the rows."
    return [Section("Puts and futures", remark, blocks)] if blocks else []


def _puts(result: xr.Dataset, money: Money) -> Chart:
    """The value of all the notes' puts by day, on the first sample path."""
    on_first_path = result["ledger_sample"].to_numpy() == 0
    values = money.scaled(result["ledger_puts"].isel(row=on_first_path))  # by strategy and row
    days = np.searchsorted(result["date"], result["ledger_date"][on_first_path])
    lines = [
        charts.nth_line(index, name, np.bincount(days, values[index], result.sizes["date"]), shape="hv")
        for index, name in enumerate(result["strategy"].to_numpy())
        if values[index].any()
    ]
    caption = f"By value{', on path 1' * is_simulated(result)}; sold puts are negative."
    figure = charts.over_time(lines, money.name, result["date"], showlegend=True)
    return Chart("Puts held", caption, figure, 6)


def _margin(result: xr.Dataset) -> PageTable:
    rows = pd.DataFrame(MARGIN.rows(result))
    largest = rows.select_dtypes("number").max()
    forms = {name: fixed(0 if amount > 1e4 else 2) for name, amount in largest.items()}
    caption = (
        "Of the book's net futures, in each row's currency. A call is the day's loss and any rise in "
        "initial margin."
    )
    if is_simulated(result):
        caption += f" Means over the first {result.attrs['explained_paths']:,} paths."
    return page_table(MARGIN.with_forms(forms), rows, "Margin", caption)
