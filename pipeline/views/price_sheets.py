"""Prices and Greeks as flat tables, for a file."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from engines.risk.book.cash import named
from engines.risk.measures import MEASURES
from pipeline.pricing.quotes import BOOK_UNITS, Quote, book_totals, underlyings_of
from pipeline.views.price_views import FIGURES, HOLDER, Figures, by_observation, measure_of
from pipeline.views.table import Records, Table, View

_FIRST = ("note", "date", "status", "end_date", "pay_date", "notional", "price", "stderr")


def _flat(figures: Figures, names: Sequence[str]) -> Figures:
    """Figures with a key such as `delta:HSCEI` for each underlying, and `gamma:A/B` for each pair.

    Buckets are left out, and so is the diagonal of a bumped matrix, such as a correlation with itself.
    """
    flat = {}
    for name, values in figures.items():
        if isinstance(values, dict) or measure_of(name).buckets:
            continue
        for index in np.ndindex(np.shape(values)):
            if len(set(index)) == len(index) or not measure_of(name).bump:
                label = "/".join(sorted({names[i] for i in index}))
                flat[f"{name}:{label}" if index else name] = values[index] if np.ndim(values) else values
    return flat


def _by_note(quotes: Sequence[Quote]) -> pd.DataFrame:
    """A row for each quote. Notes differ in their underlyings, so each Greek's columns are gathered."""
    frame = pd.DataFrame(
        {"note": quote.id, "date": quote.date, "notional": quote.notional}
        | _flat(quote.figures, quote.underlyings)
        for quote in quotes
    )
    order = list(dict.fromkeys([*_FIRST, "level", *MEASURES, *(name.partition(":")[0] for name in frame)]))
    return frame[
        sorted(frame, key=lambda name: (":" in name, order.index(name.partition(":")[0]), "/" in name))
    ]


def _by_underlying(totals: Figures, names: Sequence[str]) -> Records:
    """A row for each underlying, pair and foreign currency, and `all` for the figures that have none."""
    rows: dict[str, Figures] = {name: {} for name in ("all", *names)}
    for key, value in _flat(totals, names).items():
        name, _, label = key.partition(":")
        rows.setdefault(label or "all", {})[name] = value
    for code, amount in totals.get("cash_fx", {}).items():
        rows.setdefault(code, {})["cash_fx"] = amount
    return [{"underlying": label} | row for label, row in rows.items() if row]


def _by_bucket(figures: Figures, names: Sequence[str]) -> Records:
    return [
        dict(zip(measure.dims, labels, strict=True)) | {name.removesuffix("_buckets"): value}
        for name, values in figures.items()
        if (measure := measure_of(name)).buckets and not name.endswith("_stderr")
        for labels, value in zip(product(*measure.labels(names)), values.ravel(), strict=True)
    ]


def _by_note_and_bucket(quotes: Sequence[Quote]) -> Records:
    return [
        {"note": q.id, "date": q.date} | row for q in quotes for row in _by_bucket(q.figures, q.underlyings)
    ]


_PER_POINT = "delta and gamma are per point of level"
_CHANCES = "The risk-neutral chance of ending on each observation; the last is maturity"
_PRICES = Table("prices", f"Prices and Greeks, {HOLDER}; {_PER_POINT}", _by_note, FIGURES)
_BUCKETS = Table("buckets", f"Each note's buckets, {HOLDER}", _by_note_and_bucket, FIGURES)
_REDEMPTIONS = Table("redemptions", _CHANCES, by_observation, FIGURES)


def price_sheets(quotes: Sequence[Quote], *, totals: bool = True) -> list[View]:
    """A row for each note, and the book's totals; then any buckets, and Monte Carlo's chances."""
    views = [_PRICES.read(quotes)]
    if totals:
        views += total_sheets("book", "The notes' totals", book_totals(quotes), underlyings_of(quotes))
    return views + [view for table in (_BUCKETS, _REDEMPTIONS) if len((view := table.read(quotes)).rows)]


def total_sheets(name: str, title: str, totals: Figures, names: Sequence[str]) -> list[View]:
    """Totals in cash over the underlyings `names`, and their buckets if there are any."""
    table = Table(name, f"{title}, in {named(BOOK_UNITS, totals.get('currency'))}", _by_underlying, FIGURES)
    tables = (table, replace(table, name=f"{name} buckets", rows=_by_bucket))
    return [view for table in tables if len((view := table.read(totals, names)).rows)]
