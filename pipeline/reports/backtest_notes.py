"""A backtest note by note: the lives of a few, P&L by issue date, and a table of all."""

import json

import numpy as np
import xarray as xr

from pipeline.reports import charts
from pipeline.reports.page import Block, Chart, Choice, Section, Table
from pipeline.reports.wording import Money, days, numbers
from scenarios.support.errors import InputError, suggestion
from storage.backtests.results import is_simulated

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
    """The note asked for, and then the largest; of a simulation, the first of them on each sample path."""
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
    own = result.isel(
        note=index,
        row=np.flatnonzero((result["ledger_note"] == index) & (result["ledger_sample"] == sample)),
        event=np.flatnonzero((result["event_note"] == index) & (result["event_sample"] == sample)),
    )
    traces = [
        charts.line(name, levels, charts.colour(column), width=1.3)
        for column, (name, levels) in enumerate(
            zip(own["underlying"].to_numpy(), own["ledger_level"], strict=True)
        )
        if levels.notnull().any()
    ]
    for name, shade in {"strike": charts.INK, "lizard": charts.GREEN}.items():
        if (given := np.isfinite(own[name].to_numpy())).any():
            bar: charts.Json = {"symbol": "line-ew", "size": 22, "line": {"width": 2.5, "color": shade}}
            traces.append(charts.points(name, own["observation_date"][given], own[name][given], shade, **bar))
    if np.isfinite(barrier := float(own["barrier"])):
        span = [own["ledger_date"].to_numpy()[0], own["observation_date"].max().to_numpy()]
        traces.append(charts.line("barrier", [barrier] * 2, charts.RED, span, dash="dash", width=1.2))
    for kind in dict.fromkeys(own["event_kind"].to_numpy()):
        (name, symbol, shade), met = _EVENTS[kind], own["event_kind"].to_numpy() == kind
        size = 6 if kind == "coupon" else 12
        traces.append(
            charts.points(
                name, own["event_date"][met], own["event_level"][met], shade, symbol=symbol, size=size
            )
        )
    figure = charts.figure(
        traces, charts.date_axis(), charts.axis("level"), own["ledger_date"], hovermode="closest"
    )
    caption = f"{own['underlyings'].item()}, {own['structure'].item()}. Events are marked at the worst level."
    return [Chart(own["note"].item(), caption, figure, 6)]


def issue_section(result: xr.Dataset, order: list[str], money: Money) -> Section:
    """What each month's reissues made."""
    names, months = (
        list(result["strategy"].to_numpy()),
        result["strike_date"].to_numpy().astype("datetime64[M]"),
    )
    dates, month = np.unique(months, return_inverse=True)
    unsettled = np.bincount(month, result["outcome"].to_numpy() == "live") > 0
    options = {}
    for name in order:
        pnl = np.bincount(month, money.scaled(result["pnl"].sel(strategy=name)))
        traces = [
            {"type": "bar", "name": kind, "x": charts.listed(dates[chosen]), "y": charts.listed(pnl[chosen])}
            | {"marker": {"color": charts.colour(names.index(name)), "opacity": opacity}}
            for kind, chosen, opacity in (("ended", ~unsettled, 1), ("some still alive", unsettled, 0.4))
            if chosen.any()
        ]
        by_month = charts.date_axis() | {"hoverformat": "%Y-%m"}
        figure = charts.figure(traces, by_month, charts.axis(money.name), barmode="overlay", showlegend=True)
        options[name] = [Chart("P&L by month of issue", "Each note hedged alone.", figure, 6)]
    return Section("Issue dates", "The same notes, sold again each month.", [Choice("Strategy", options)])


def notes_section(result: xr.Dataset, money: Money) -> Section:
    """Every note, and those that were left out."""
    texts = {"Note": "note", "Underlyings": "underlyings", "Structure": "structure"}
    cells = {heading: list(result[name].to_numpy()) for heading, name in texts.items()}
    cells["Struck"] = days(result["strike_date"])
    if not is_simulated(result):
        cells["Outcome"] = list(result["outcome"].to_numpy())
        cells |= {"Ended": days(result["end_date"]), "Knocked in": days(result["knock_in_date"])}
    text_columns = len(cells)
    if is_simulated(result):
        cells["Knocked in, %"] = numbers(100 * result["knock_in_share"], 1)
    cells["Face"] = money.cells(result["notional"])
    names = result["strategy"].to_numpy()
    cells |= {
        f"P&L {name}": money.cells(result["pnl"].sel(strategy=name)) for name in names[:_MOST_STRATEGIES]
    }
    caption = (
        f"In {money.name}, each note hedged alone" + ": means over the paths" * is_simulated(result) + "."
    )
    if len(names) > _MOST_STRATEGIES:
        caption += " `els query --show notes` has the other strategies."
    blocks: list[Block] = [Table("Every note", caption, cells, text_columns)]
    if left_out := json.loads(result.attrs["left_out"]):
        blocks.append(
            Table("Left out", "In no total.", {"Note": list(left_out), "Why": list(left_out.values())}, 2)
        )
    return Section("Notes", "Click a heading to sort.", blocks)
