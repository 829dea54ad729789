"""What `els query` shows of a run: on the terminal, as JSON, or in a file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.risk.book.cash import named
from engines.risk.measures import BUCKETED, BUMPED, GREEKS, MEASURES
from engines.settings import ENGINES
from pipeline.pricing.quotes import Quote
from pipeline.views import calendar_views, desk_views
from pipeline.views.frames import Output, print_frame
from pipeline.views.output import warn
from pipeline.views.price_sheets import price_sheets
from pipeline.views.valuations import print_quotes, quotes_json
from scenarios.support.errors import InputError, suggestion
from storage.runs.tables import Tables

_SIDE = "in currency, from the desk's side"
_TABLES: dict[str, tuple[Callable[..., pd.DataFrame], str, str]] = {
    "risk": (
        Tables.risk,
        "Risk of the notes",
        "; gamma is the change in cash delta per 1%, theta is per day, and the rest per 0.01",
    ),
    "vega": (Tables.vega, "Vega", "; per 0.01 of vol; a strike is in percent of the spot"),
    "pnl": (Tables.pnl, "P&L by scenario", "; hedged holds today's delta hedge; a price is per 100 of face"),
    "ladders": (Tables.ladders, "Spot ladders", "; hedged holds today's delta hedge"),
    "var": (Tables.value_at_risk, "One-day historical VaR and expected shortfall", "; a loss is positive"),
    "knock-in-map": (Tables.knock_in_map, "Knock-in map", "; sale is the hedge to sell under that spot"),
}
_FORMATS = {"move": "{:+.1%}", "confidence": "{:.1%}"}
_FOR_GREEKS = (
    "some Greeks were not computed here, and are left out. To have them, run with --bumps all; under Monte "
    "Carlo, with --cubes SCENARIO."
)


def show_table(
    tables: Tables, name: str, by: Sequence[str] | None, confidence: float | None, output: Output
) -> None:
    """One of the book's tables."""
    if name not in _TABLES:
        known = ["prices", *_TABLES, *calendar_views.TABLES, *desk_views.TABLES]
        raise InputError(f"--show '{name}' is not known. {suggestion(name, known)}")
    method, title, units = _TABLES[name]
    units += f"; it replays the moves {tables.var_moves}" if name == "var" else ""
    units += f"; sticky {tables.sticky}" if tables.sticky else ""
    given = {key: value for key, value in {"by": by, "confidence": confidence}.items() if value is not None}
    table = method(tables, **given).reset_index()
    if name == "risk" and (MEASURES[BUMPED[0]].cash_name not in table or table.isna().any(axis=None)):
        warn(_FOR_GREEKS)
    units = named(_SIDE, tables.currency) + units
    if not output.send_table(name, units, table):
        return
    if name == "risk" and tables.has_positions:
        desk_views.print_apart(f"{title}, {units}", table, _FORMATS)
    else:
        print_frame(
            f"{title}, {units}",
            table.drop(columns=["positions_value", "net_value"], errors="ignore"),
            2,
            _FORMATS,
        )


def show_prices(answers: xr.Dataset, output: Output) -> None:
    """Prices and Greeks, in the form that `els price` gives them."""
    columns = {str(name): variable.to_numpy() for name, variable in answers.variables.items()}
    ahead = columns["note"][columns["status"] == "not struck"].tolist()
    today, scenario = np.datetime64(answers.attrs["market_date"]), answers.attrs["scenario"]
    quotes = [
        _quote(columns, row, today, answers.attrs.get("sticky"))
        for row in np.flatnonzero(columns["status"] != "not struck").tolist()
    ]
    if home := answers.attrs.get("currency"):
        own = dict(zip(columns["note"], zip(columns["currency"], columns["fx"], strict=True), strict=True))
        quotes = [replace(q, currency=str(own[q.id][0]), book_currency=home, fx=own[q.id][1]) for q in quotes]
    if ahead:
        warn(f"not struck by {today}, so with no price and no weight: {', '.join(map(repr, ahead))}.")
    if any(not quote.end_date and BUMPED[0] not in quote.found for quote in quotes):
        warn(_FOR_GREEKS)
    date = _date(columns["date"].max())
    document = {"date": date, "scenario": scenario, **quotes_json(quotes)}
    found = {note["id"]: note for note in document["notes"]}
    document["notes"] = [
        found.get(name, {"id": name, "status": "not struck"}) for name in columns["note"].tolist()
    ]
    sheets = price_sheets(quotes) if output.file else []
    if sheets:
        sheets[0] = replace(sheets[0], table=_price_table(answers).reset_index())
    if output.send(sheets, document) and quotes:
        print_quotes(quotes, f"Prices on {date} in scenario {scenario}")


def _quote(columns: dict[str, np.ndarray], row: int, today: np.datetime64, sticky: str | None) -> Quote:
    own = np.flatnonzero(np.isfinite(columns["level"][row]))
    end_date = None if np.isnat(columns["end_date"][row]) else _date(columns["end_date"][row])
    found: dict[str, Any] = {"price": float(columns["price"][row])}
    if not end_date:
        found["engine"] = str(columns["engine"][row])
        for name in (*GREEKS, *["stderr"] * ENGINES[found["engine"]].is_sampled):
            values = columns[name][row][np.ix_(*[own] * MEASURES[name].rank)] if name in columns else np.nan
            found |= {name: values} if np.isfinite(values).all() else {}
    if sticky and "delta" in found:
        found["sticky"] = sticky
    if columns["unknown_past"][row]:
        found["no_knock_in_probability"] = 1 - float(columns["knocked_in"][row])
    elif columns["has_barrier"][row]:
        found["knocked_in"] = bool(columns["knocked_in"][row])
    # What a scenario's passing days pay is still the book's: only what ended before today is off it.
    date = _date(min(today, columns["date"][row]))
    names, notional = tuple(columns["underlying"][own].tolist()), float(columns["notional"][row])
    return Quote(
        str(columns["note"][row]),
        names,
        notional,
        date,
        columns["level"][row, own],
        found,
        end_date,
        end_date and _date(columns["pay_date"][row]),
        columns["status"][row] == "forward start",
    )


def _price_table(answers: xr.Dataset) -> pd.DataFrame:
    """A row for each note, with a column such as `delta:HSCEI` for each underlying or pair."""
    greeks = sorted(
        (name for name in GREEKS if name in answers and name not in BUCKETED),
        key=lambda name: MEASURES[name].rank,
    )
    singles = ["date", "status", "end_date", "notional", "price", "stderr", "knocked_in"]
    singles += ["currency"] * ("currency" in answers)
    singles += [name for name in greeks if not MEASURES[name].rank]
    columns, names = {}, answers.underlying.values.tolist()
    for greek in ("level", *(name for name in greeks if name not in singles)):
        values = answers[greek].to_numpy()
        for index in np.ndindex(values.shape[1:]):
            if list(index) == sorted(index) and not (greek in BUMPED and len(set(index)) < len(index)):
                label = "/".join(dict.fromkeys(names[i] for i in index))
                columns[f"{greek}:{label}"] = values[(slice(None), *index)]
    table = answers[singles].to_dataframe()
    table.insert(0, "scenario", answers.attrs["scenario"])
    if "sticky" in answers.attrs:
        table["sticky"] = answers.attrs["sticky"]
    return table.join(pd.DataFrame(columns, table.index).dropna(axis=1, how="all"))


def _date(value: np.datetime64) -> Any:
    return value.astype("datetime64[D]").item()
