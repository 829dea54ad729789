"""Quotes as labelled arrays."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engines.risk.book.cash import named
from engines.risk.book.position_figures import POSITION_MEASURES
from engines.risk.measures import BUCKETS, GREEKS, MEASURES, UNDERLYING_DIMS, Measure
from pipeline.pricing.hedges import Hedged
from pipeline.pricing.quotes import Quote, book_totals, underlyings_of

_GREEK_UNITS = {name: MEASURES[name].unit for name in GREEKS}
_GREEK_UNITS["delta_with_probability"] = _GREEK_UNITS["delta"]
_OTHER_UNITS = {
    "level": "% of the initial fixing",
    "fair_coupon": "percent a year",
    "fair_barrier": "% of the initial fixing",
    "fair_strike_shift": "points of level",
    "expected_life": "years",
}


def book_dataset(quotes: Sequence[Quote]) -> xr.Dataset:
    """The notes' figures over `note`, and the book's as `book_value`, `book_cash_delta` and so on."""
    dataset = _rows(quotes, "note").assign_coords(note=_labels([quote.id for quote in quotes]))
    totals = book_totals(quotes)
    stated = {name: totals[name] for name in ("sticky", "currency") if name in totals}
    return _with_totals(dataset, "book", totals).assign_attrs(date=quotes[0].date.isoformat(), **stated)


def with_positions(book: xr.Dataset, hedged: Hedged) -> xr.Dataset:
    """A book's dataset with the variables `positions_*` over `position`, and the totals `net_*`."""
    added = dict.fromkeys(UNDERLYING_DIMS, _labels(hedged.names))
    added |= {"foreign": _labels(list(hedged.net["cash_fx"]))} if "foreign" in book.dims else {}
    dataset = book.reindex(added, fill_value={name: 0.0 for name in book if str(name).startswith("book_")})
    dataset.coords["position"] = _labels([position.id for position in hedged.holdings])
    for name, values in hedged.figures.items():
        dims, unit = POSITION_MEASURES[name]
        attributes = {"units": named(unit, hedged.net.get("currency")), "side": "desk"}
        dataset[f"positions_{name}"] = (dims[1:], values, {"units": unit} if name == "price" else attributes)
    return _with_totals(dataset, "net", hedged.net)


def _with_totals(dataset: xr.Dataset, prefix: str, totals: dict[str, Any]) -> xr.Dataset:
    for measure in MEASURES.values():
        if (total := totals.get(measure.cash_name)) is not None:
            attributes = {"units": named(measure.cash_unit, totals.get("currency")), "side": "desk"}
            dataset[f"{prefix}_{measure.cash_name}"] = (measure.dims, total, attributes)
    if by_currency := totals.get("cash_fx"):
        attributes = {"units": f"{totals['currency']} per 1% rise of that currency", "side": "desk"}
        dataset[f"{prefix}_cash_fx"] = ("foreign", list(by_currency.values()), attributes)
        dataset.coords["foreign"] = _labels(list(by_currency))
    return dataset


def path_dataset(quotes: Sequence[Quote]) -> xr.Dataset:
    """The figures along each note's mean path, over `note` and `date`."""
    rows = _rows(quotes, "row").drop_vars(["status", "engine", "paths"], errors="ignore")
    ids = _labels([quote.id for quote in quotes])
    index = pd.MultiIndex.from_arrays([ids, pd.to_datetime([q.date for q in quotes])], names=["note", "date"])
    paths = rows.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "row")).unstack("row")
    return paths.sel(note=ids.unique()).sortby("date").transpose("note", "date", ...)


def _rows(quotes: Sequence[Quote], dim: str) -> xr.Dataset:
    """A variable for each figure that any quote has. Where a quote lacks it, it is missing."""
    names, figures = underlyings_of(quotes), [quote.figures for quote in quotes]
    dataset = xr.Dataset(coords={axis: (axis, _labels(names)) for axis in UNDERLYING_DIMS})
    for name, sample in {name: value for row in figures for name, value in row.items()}.items():
        column = [row.get(name) for row in figures]
        if isinstance(sample, dict):
            table = pd.DataFrame([value or {} for value in column]).sort_index(axis=1)
            dataset[name] = ((dim, "observation_date"), table.to_numpy())
            dataset.coords["observation_date"] = pd.to_datetime(table.columns)
        elif np.ndim(sample):
            measure = MEASURES.get(name.removesuffix("_stderr"), MEASURES["delta"])
            dataset[name] = ((dim, *measure.dims), _spread(quotes, column, names, measure))
            dataset.coords.update({axis: _labels(list(BUCKETS[axis])) for axis in measure.buckets})
        elif isinstance(sample, dt.date):
            dataset[name] = (dim, pd.to_datetime(column).to_numpy())
        else:
            dataset[name] = (dim, np.array(column, object if isinstance(sample, str | bool) else float))
        dataset[name].attrs = _attributes(name.removesuffix("_stderr"))
    return dataset


def _attributes(name: str) -> dict[str, str]:
    if name in _GREEK_UNITS or name.endswith(("price", "payout", "stderr", "difference", "limit")):
        return {"units": _GREEK_UNITS.get(name, MEASURES["price"].unit), "side": "holder"}
    return {"units": _OTHER_UNITS[name]} if name in _OTHER_UNITS else {}


def _spread(quotes: Sequence[Quote], column: list[Any], names: list[str], measure: Measure) -> np.ndarray:
    """Each note's figure over the book's underlyings `names`, with NaN for those that the note lacks."""
    values = np.full((len(quotes), *measure.shape(len(names))), np.nan)
    for row, quote, figure in zip(values, quotes, column, strict=True):
        if figure is not None:
            row[np.ix_(*[[names.index(name) for name in quote.underlyings]] * measure.rank)] = figure
    return values


def _labels(names: list[str]) -> pd.Index:
    return pd.Index(names, dtype=object)
