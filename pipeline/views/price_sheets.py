"""Prices and Greeks as flat tables, for a file."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from engines.risk.book.cash import named
from engines.risk.measures import MEASURES
from pipeline.pricing.quotes import BOOK_UNITS, Quote, book_totals, underlyings_of
from pipeline.views.valuations import measure_of
from storage.exports.spreadsheets import Sheet

_NOTE_UNITS = "per 100 of face, from the holder's side; delta and gamma are per point of level"
_FIRST = ("note", "date", "status", "end_date", "pay_date", "notional", "price", "stderr")


def price_sheets(quotes: Sequence[Quote], *, totals: bool = True) -> list[Sheet]:
    """A row for each note, and the book's totals; then any buckets, and Monte Carlo's chances."""
    rows, buckets, chances = [], [], []
    for quote in quotes:
        labels, figures = {"note": quote.id, "date": quote.date}, quote.figures
        rows.append(labels | {"notional": quote.notional} | _flat(figures, quote.underlyings))
        buckets += _buckets(labels, figures, quote.underlyings)
        chances += [
            labels | {"observation": pd.Timestamp(date), "probability": chance}
            for date, chance in figures.get("redemption_probability", {}).items()
        ]
    sheets = [Sheet("prices", f"Prices and Greeks, {_NOTE_UNITS}", _in_order(pd.DataFrame(rows)))]
    if totals:
        sheets += total_sheets("book", "The notes' totals", book_totals(quotes), underlyings_of(quotes))
    more = {
        "buckets": ("Each note's buckets, per 100 of face, from the holder's side", buckets),
        "redemptions": (
            "The risk-neutral chance of ending on each observation; the last is maturity",
            chances,
        ),
    }
    return sheets + [Sheet(name, title, pd.DataFrame(own)) for name, (title, own) in more.items() if own]


def total_sheets(name: str, title: str, totals: dict[str, Any], names: Sequence[str]) -> list[Sheet]:
    """Totals in cash over the underlyings `names`, and their buckets if there are any."""
    title = f"{title}, in {named(BOOK_UNITS, totals.get('currency'))}"
    buckets = pd.DataFrame(_buckets({}, totals, names))
    sheets = [Sheet(name, title, _by_underlying(totals, names)), Sheet(f"{name} buckets", title, buckets)]
    return [sheet for sheet in sheets if len(sheet.table)]


def _flat(figures: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """With a key such as `delta:HSCEI` for each underlying, and one for each pair, in either order."""
    flat = {}
    for name, values in figures.items():
        if isinstance(values, dict) or measure_of(name).buckets:
            continue
        for index in np.ndindex(np.shape(values)):
            if len(set(index)) == len(index) or not measure_of(name).bump:
                label = "/".join(sorted({names[i] for i in index}))
                flat[f"{name}:{label}" if index else name] = values[index] if np.ndim(values) else values
    return flat


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Notes differ in their underlyings, so the columns of one Greek have to be brought together."""
    kinds = list(dict.fromkeys([*_FIRST, "level", *MEASURES, *(name.partition(":")[0] for name in table)]))
    return table[
        sorted(table, key=lambda name: (":" in name, kinds.index(name.partition(":")[0]), "/" in name))
    ]


def _by_underlying(book: dict[str, Any], names: Sequence[str]) -> pd.DataFrame:
    """A row for each underlying, pair and foreign currency, and `all` for the figures that have none."""
    rows: dict[str, dict[str, Any]] = {name: {} for name in ("all", *names)}
    for key, value in _flat(book, names).items():
        name, _, label = key.partition(":")
        rows.setdefault(label or "all", {})[name] = value
    rows |= {
        code: rows.get(code, {}) | {"cash_fx": amount} for code, amount in book.get("cash_fx", {}).items()
    }
    return pd.DataFrame([{"underlying": label} | row for label, row in rows.items() if row])


def _buckets(labels: dict[str, Any], figures: dict[str, Any], names: Sequence[str]) -> list[dict[str, Any]]:
    return [
        labels | dict(zip(measure.dims, at, strict=True)) | {name.removesuffix("_buckets"): value}
        for name, values in figures.items()
        if (measure := measure_of(name)).buckets and not name.endswith("_stderr")
        for at, value in zip(product(*measure.labels(names)), values.ravel(), strict=True)
    ]
