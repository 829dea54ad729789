"""The past of the market beyond its closes: daily implied surfaces, and exchange rates."""

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.smiles.surface import Surface
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, located, suggestion
from storage.readers.prices.prices import closes_in
from storage.readers.surfaces.quotes import Hints
from storage.readers.surfaces.surfaces import read_surfaces
from storage.readers.tabular.dated import read_dated
from storage.readers.tabular.text import FilePath, listed_paths

DailySurfaces: TypeAlias = Mapping[dt.date, Surface]
SurfacesInput: TypeAlias = str | Sequence[str] | Mapping[str, FilePath | DailySurfaces] | None
FxInput: TypeAlias = FilePath | Sequence[FilePath] | pd.DataFrame | None

_FARTHEST = 5  # times the market's rate: beyond it, a rate is upside down or for 100 units


def as_surfaces(
    surfaces: SurfacesInput, market: Market, day_first: bool | None = None
) -> dict[str, DailySurfaces]:
    """By underlying, its surfaces by date, oldest first: from `NAME=FILE` texts, or a dict by name."""
    if surfaces is None or isinstance(surfaces, Mapping):
        pairs = list((surfaces or {}).items())
    else:
        pairs = [_named(os.fspath(text), market) for text in listed_paths(surfaces)]
    by_name: dict[str, DailySurfaces] = {}
    for name, source in pairs:
        with located("--surfaces"):
            if name not in market.underlyings:
                raise InputError(f"'{name}' is not in the market. {suggestion(name, market.underlyings)}")
            if name in by_name:
                raise InputError(f"{name} is given twice. Put its days in one file.")
            if not isinstance(source, Mapping):
                source = read_surfaces(source, Hints(day_first=day_first), market.days_in_year)
            if not source or not all(isinstance(surface, Surface) for surface in source.values()):
                raise InputError(f"give {name} a file, or a dict of one Surface or more by date.")
            by_name[name] = dict(
                sorted({as_date(name, day): surface for day, surface in source.items()}.items())
            )
    return by_name


def _named(text: str, market: Market) -> tuple[str, FilePath | DailySurfaces]:
    """The name and the path in `NAME=FILE`. Either may hold `=`, so the market's names decide."""
    for name in sorted(market.underlyings, key=len, reverse=True):
        if text.startswith(f"{name}="):
            return name, text.removeprefix(f"{name}=")
    name, has_name, path = text.partition("=")
    if not has_name:
        raise InputError(
            f"--surfaces {text}: say whose they are, like {next(iter(market.underlyings))}={text}."
        )
    return name, path


def as_fx(fx: FxInput, market: Market, day_first: bool | None = None) -> History | None:
    """Exchange rates by currency code, in the market's currency for one unit.

    A file has a column for each currency, headed like `USD` or `USD/KRW`; `USD=FILE` is any price file.
    """
    if isinstance(fx, pd.DataFrame):
        frames, source = [fx], fx.attrs.get("source", "the exchange rates")
    else:
        sources = [] if fx is None else listed_paths(fx)
        frames, source = [_rates(path, market, day_first) for path in sources], ", ".join(map(str, sources))
    if not frames:
        return None
    table = pd.concat(frames, axis=1, sort=True)
    if table.columns.has_duplicates:
        raise InputError(f"--fx: {table.columns[table.columns.duplicated()][0]} is given twice. Keep one.")
    table.attrs = {"source": source}
    rates = History.of(table)
    for code in rates.days.keys() & market.fx.keys():
        at = max(int(np.searchsorted(rates.days[code], np.datetime64(market.date), "right")) - 1, 0)
        if not 1 / _FARTHEST < rates.closes[code][at] / market.fx[code] < _FARTHEST:
            raise InputError(
                f"{source} has {code} at {rates.closes[code][at]:g} on {rates.days[code][at]}, and the "
                f"market at {market.fx[code]:g}. Give both as {market.currency} for one {code}."
            )
    return rates


def _rates(source: FilePath, market: Market, day_first: bool | None) -> pd.DataFrame:
    """One file's exchange rates, with a row a date and a column a currency."""
    if re.match("[A-Z]{3}=", str(source)):
        return closes_in([source], day_first)
    dated, columns = read_dated(source, day_first), []
    index = pd.DatetimeIndex(dated.days)
    if index.has_duplicates:
        raise InputError(f"{source} has {index[index.duplicated()][0]:%Y-%m-%d} twice. Keep one row a date.")
    for column in dated.columns:
        if code := re.fullmatch(f"([A-Z]{{3}})(?:[/ ]?{market.currency})?", dated.heading(column).upper()):
            columns.append(pd.Series(dated.numbers(column), index, name=code[1]))
    if not columns:
        raise InputError(
            f"{source} has no column headed by a currency, like USD. Head it so, or give USD={source}."
        )
    return pd.concat(columns, axis=1)
