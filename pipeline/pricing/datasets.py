"""Quotes as labelled arrays."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.pricing.quotes import BOOK_UNITS, Quote, book_totals, underlyings_of

_AXES = ("underlying", "other")
_PRICE = "per 100 of face, from the holder's side"
_UNITS = {
    "level": "percent of the initial fixing",
    "delta": f"{_PRICE}, per point of level",
    "delta_with_probability": f"{_PRICE}, per point of level",
    "gamma": f"{_PRICE}, per point of level squared",
    "vega": f"{_PRICE}, per 0.01 of vol",
    "rho": f"{_PRICE}, per 0.01 of rate",
    "theta": f"{_PRICE}, per calendar day",
    "correlation": f"{_PRICE}, per 0.01 of correlation",
    "fair_coupon": "percent a year",
    "expected_life": "years",
}


def book_dataset(quotes: Sequence[Quote]) -> xr.Dataset:
    """The notes' figures over `note`, and the book's as `book_value`, `book_delta` and so on."""
    dataset = _rows(quotes, "note").assign_coords(note=_labels([quote.id for quote in quotes]))
    for name, total in book_totals(quotes).items():
        dataset[f"book_{name}"] = (_AXES[: np.ndim(total)], total, {"units": BOOK_UNITS})
    return dataset.assign_attrs(date=quotes[0].date.isoformat())


def path_dataset(quotes: Sequence[Quote]) -> xr.Dataset:
    """Figures over `note` and `date`."""
    rows = _rows(quotes, "row").drop_vars(["status", "engine", "paths"], errors="ignore")
    ids = _labels([quote.id for quote in quotes])
    index = pd.MultiIndex.from_arrays([ids, pd.to_datetime([q.date for q in quotes])], names=["note", "date"])
    paths = rows.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "row")).unstack("row")
    return paths.sel(note=ids.unique()).sortby("date").transpose("note", "date", ...)


def _rows(quotes: Sequence[Quote], dim: str) -> xr.Dataset:
    """A variable for each figure that any quote has. Where a quote lacks it, it is missing."""
    names, figures = underlyings_of(quotes), [quote.figures for quote in quotes]
    dataset = xr.Dataset(coords={axis: (axis, _labels(names)) for axis in _AXES})
    for name, sample in {name: value for row in figures for name, value in row.items()}.items():
        column = [row.get(name) for row in figures]
        if isinstance(sample, dict):
            table = pd.DataFrame([value or {} for value in column]).sort_index(axis=1)
            dataset[name] = ((dim, "observation_date"), table.to_numpy())
            dataset.coords["observation_date"] = pd.to_datetime(table.columns)
        elif np.ndim(sample):
            dataset[name] = ((dim, *_AXES[: sample.ndim]), _spread(quotes, column, names, sample.ndim))
        elif isinstance(sample, dt.date):
            dataset[name] = (dim, pd.to_datetime(column).to_numpy())
        else:
            dataset[name] = (dim, np.array(column, object if isinstance(sample, str | bool) else float))
        if name in _UNITS or name.endswith(("price", "payout", "stderr", "difference", "limit")):
            dataset[name].attrs["units"] = _UNITS.get(name.removesuffix("_stderr"), _PRICE)
    return dataset


def _spread(quotes: Sequence[Quote], column: list[Any], names: list[str], ndim: int) -> np.ndarray:
    values = np.full((len(quotes), *[len(names)] * ndim), np.nan)
    for row, quote, figure in zip(values, quotes, column, strict=True):
        if figure is not None:
            row[np.ix_(*[[names.index(name) for name in quote.underlyings]] * ndim)] = figure
    return values


def _labels(names: list[str]) -> pd.Index:
    return pd.Index(names, dtype=object)
