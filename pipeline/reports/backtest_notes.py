"""A backtest note by note: the lives of a few, P&L by issue date, and a table of all."""

import json

import numpy as np
import xarray as xr

from engines.hedging.result_tables import is_simulated
from pipeline.reports import charts
from pipeline.reports.page import Chart, Choice, PageTable, Section
from pipeline.reports.page_tables import page_table
from pipeline.reports.wording import Money
from pipeline.views.columns import fixed
from pipeline.views.result_views import NOTES, notes_across
from scenarios.support.errors import InputError, suggestion

_MOST_NOTES = 12
_MOST_STRATEGIES = 6
# Each kind of event's name, marker and colour.
_EVENTS = {
    "observation": ("not called", "circle-open", charts.INK),
    "coupon": ("coupon", "circle", charts.GREY),
    "lizard_broken": ("lizard broken", "triangle-down", charts.INK),
    "knock_in": ("knock-in", "x", charts.RED),
    "call": ("called", "star", charts.INK),
    "lizard": ("lizard exit", "star", charts.INK),
    "dummy": ("repaid with dummy", "star", charts.INK),
    "loss": ("repaid at a loss", "square", charts.RED),
}


def level_section(result: xr.Dataset, note: str | None) -> Section:
    """The lives of `note` and of the largest notes. A simulation shows one note, on each sample path."""
    ids = list(result["note"].to_numpy())
    order = np.argsort(-np.abs(result["notional"].to_numpy()), kind="stable").tolist()
    if note is not None:
        if reason := json.loads(result.attrs["left_out"]).get(note):
            raise InputError(f"note '{note}' was left out of the backtest ({reason}). Give another --note.")
        if note not in ids:
            raise InputError(f"the backtest has no note '{note}'. {suggestion(note, ids)}")
        order.insert(0, order.pop(order.index(ids.index(note))))
    if is_simulated(result):
        lives = {f"{ids[order[0]]}, path {k + 1}": _life(result, order[0], k) for k in longest_first(result)}
    else:
        lives = {ids[index]: _life(result, index, 0) for index in order[:_MOST_NOTES]}
    remark = "Closes in percent of the initial fixings, against the strikes and barriers."
    if len(ids) > (1 if is_simulated(result) else _MOST_NOTES):
        remark += f" Of {len(ids):,} notes only the largest are here; `els report --note ID` shows any other."
    return Section("Levels and events", remark, [Choice("Note", lives)])


def longest_first(result: xr.Dataset) -> list[int]:
    """The sample paths, by how long the notes live on them: an early call leaves little to see."""
    return np.argsort(-np.bincount(result["ledger_sample"]), kind="stable").tolist()


def _life(result: xr.Dataset, index: int, sample: int) -> list[Chart]:
    """One note's levels on one path, against its strikes and barrier, with its events marked."""
    life = result.isel(
        note=index,
        row=np.flatnonzero((result["ledger_note"] == index) & (result["ledger_sample"] == sample)),
        event=np.flatnonzero((result["event_note"] == index) & (result["event_sample"] == sample)),
    )
    traces = [
        charts.line(name, levels, charts.colour(column), width=1.3)
        for column, (name, levels) in enumerate(
            zip(life["underlying"].to_numpy(), life["ledger_level"], strict=True)
        )
        if levels.notnull().any()
    ]
    for name, shade in {"strike": charts.INK, "lizard": charts.GREEN}.items():
        if (exists := np.isfinite(life[name].to_numpy())).any():
            bar: charts.Json = {"symbol": "line-ew", "size": 22, "line": {"width": 2.5, "color": shade}}
            dates = life["observation_date"][exists]
            traces.append(charts.points(name, dates, life[name][exists], shade, **bar))
    if np.isfinite(barrier := float(life["barrier"])):
        span = [life["ledger_date"].to_numpy()[0], life["observation_date"].max().to_numpy()]
        traces.append(charts.line("barrier", [barrier] * 2, charts.RED, span, dash="dash", width=1.2))
    for kind in dict.fromkeys(life["event_kind"].to_numpy()):
        (name, symbol, shade), met = _EVENTS[kind], life["event_kind"].to_numpy() == kind
        dates, levels, size = life["event_date"][met], life["event_level"][met], 6 if kind == "coupon" else 12
        traces.append(charts.points(name, dates, levels, shade, symbol=symbol, size=size))
    figure = charts.over_time(traces, "level", life["ledger_date"], hovermode="closest")
    terms = f"{life['underlyings'].item()}, {life['structure'].item()}"
    return [Chart(life["note"].item(), f"{terms}. Events are marked at the worst level.", figure, 6)]


def issue_section(result: xr.Dataset, order: list[str], money: Money) -> Section:
    """The P&L of each month's reissues, for each strategy in `order`."""
    names = list(result["strategy"].to_numpy())
    months = result["strike_date"].to_numpy().astype("datetime64[M]")
    dates, month = np.unique(months, return_inverse=True)
    unsettled = np.bincount(month, result["outcome"].to_numpy() == "live") > 0
    options = {}
    for name in order:
        pnl = np.bincount(month, money.scaled(result["pnl"].sel(strategy=name)))
        shade = charts.colour(names.index(name))
        traces = [
            charts.bar(kind, {"color": shade, "opacity": opacity}, x=dates[chosen], y=pnl[chosen])
            for kind, chosen, opacity in (("ended", ~unsettled, 1), ("some still alive", unsettled, 0.4))
            if chosen.any()
        ]
        by_month = charts.date_axis() | {"hoverformat": "%Y-%m"}
        figure = charts.figure(traces, by_month, charts.axis(money.name), barmode="overlay", showlegend=True)
        options[name] = [Chart("P&L by month of issue", "Each note hedged alone.", figure, 6)]
    return Section("Issue dates", "The same notes, sold again each month.", [Choice("Strategy", options)])


def notes_section(result: xr.Dataset, money: Money) -> Section:
    """Every note, and those that were left out."""
    beyond = [f"pnl:{name}" for name in result["strategy"].to_numpy()[_MOST_STRATEGIES:]]
    means = ": means over the paths" * is_simulated(result)
    caption = f"In {money.name}, each note hedged alone{means}."
    caption += " `els query --show notes` has the other strategies." * bool(beyond)
    rows = notes_across(result).drop(columns=beyond)
    table = NOTES.with_forms({"knock_in_share": fixed(1, scale=100)})
    blocks = [page_table(table, rows, "Every note", caption, money)]
    if left_out := json.loads(result.attrs["left_out"]):
        cells = {"Note": list(left_out), "Why": list(left_out.values())}
        blocks.append(PageTable("Left out", "In no total.", cells, text_columns=2))
    return Section("Notes", "Click a heading to sort.", blocks)
