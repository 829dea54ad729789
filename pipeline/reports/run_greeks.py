"""A run's cash Greeks, and where its vega lies."""

import numpy as np
import pandas as pd

from engines.risk.book.vega import UNSPLIT
from engines.risk.measures import BUCKETS
from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Choice, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money, remarks
from pipeline.views.run_views import RISK, by_holder
from storage.runs.tables import Tables

_WHOSE = {"net_": "Net", "": "Notes", "positions_": "Hedges"}  # by the prefix of their columns
_MOST_SHOWN = 10


def greeks_section(tables: Tables, money: Money) -> Section:
    """The notes' cash Greeks by underlying, and with positions the hedges' and the net."""
    risk = pd.concat([tables.risk().droplevel("scenario"), tables.risk(by=()).set_axis(["All together"])])
    titles = ["Cash Greeks"]
    remark = "Of the notes alone. The hedge is the opposite of their delta."
    if tables.has_positions:
        titles = ["Cash Greeks of the notes", "Of the hedges", "Net"]
        remark = "Of the notes, of the hedges held against them, and net."
    remark += (
        " Delta is a value of the underlying, and gamma its change for a 1% rise. Theta is for a calendar "
        "day, and the others for a rise of 0.01. A dash is not computed."
    )
    if tables.sticky:
        remark += f" Every delta, gamma and spot move in the book is sticky {tables.sticky}."
    parts = zip(titles, by_holder(risk.reset_index(names="underlying")), strict=True)
    blocks = [page_table(RISK, rows, title, f"In {money.name}.", money) for title, rows in parts]
    return Section("Greeks", remark, blocks)


def vega_section(tables: Tables, money: Money) -> Section:
    """Heat maps by tenor and strike; or by note and underlying, if the run has no buckets."""
    by_note = tables.risk(["note", "underlying"])
    if "cash_vega" not in by_note or by_note["cash_vega"].isna().any():
        return Section("Vega", "This run has no vega. Give `els run` --bumps auto or all.")
    with remarks() as warned:
        vega = tables.vega().droplevel("scenario").drop(UNSPLIT, level="tenor", errors="ignore")
    remark = f"The gain if implied vols rise one point, in {money.name}."
    if vega.empty:
        remark += " For tenors and strikes, give `els run` --buckets."
        return Section("Vega", remark, [_by_note(by_note.droplevel("scenario"), money)])
    sizes = vega.abs().sum(axis=1).groupby("underlying", sort=False).sum()
    names = [name for name in sizes.index if name in sizes.nlargest(_MOST_SHOWN)]
    if len(names) < len(sizes):
        remark += f" These are the {len(names)} of {len(sizes)} underlyings that have most."
    maps = {
        whose: _by_bucket(vega[f"{prefix}cash_vega"], names, whose, money)
        for prefix, whose in _WHOSE.items()
        if f"{prefix}cash_vega" in vega
    }
    blocks: list[Block] = [Choice("Show", maps)] if len(maps) > 1 else [*maps["Notes"]]
    return Section("Vega", " ".join([remark, *warned]), blocks)


def _by_bucket(vega: pd.Series, names: list[str], whose: str, money: Money) -> list[Chart]:
    """A heat map by tenor and strike for each of the underlyings `names`, all on one scale of colours."""
    tenors, strikes, maps = list(BUCKETS["tenor"]), list(BUCKETS["strike"]), []
    limit = float(np.abs(money.scaled(vega)).max()) or 1.0
    for name in names:
        table = vega.loc[name].unstack("strike").reindex(index=tenors, columns=strikes)
        titles = ("strike, percent of the spot", "tenor")
        figure = charts.heat_map(money.scaled(table), strikes, tenors, titles, limit)
        caption = f"{whose}: {money.text(table.sum().sum())} in all."
        maps.append(Chart(f"Vega of {name}", caption, figure))
    return maps


def _by_note(risk: pd.DataFrame, money: Money) -> Chart:
    """A heat map of vega by underlying, for the notes and positions that have most."""
    vega = risk["cash_vega"] + risk.get("positions_cash_vega", 0.0)
    table = vega.unstack("note").reindex(vega.index.unique("underlying"))
    largest = table.abs().sum().nlargest(_MOST_SHOWN)
    notes = list(largest.index[largest > 0]) or list(largest.index)
    caption = "The largest first."
    caption += f" These are {len(notes)} of {table.shape[1]:,}." * (len(notes) < table.shape[1])
    figure = charts.heat_map(money.scaled(table[notes]), notes, list(table.index))
    return Chart("Vega by underlying and note", caption, figure, 6)
