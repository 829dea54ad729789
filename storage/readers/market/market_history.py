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
from scenarios.market.restatement import restated_surfaces
from scenarios.market.units import fx_doubt
from scenarios.smiles.surface import Surface
from scenarios.support.arrays import Days, Floats
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, located, suggestion, warn
from storage.readers.market.market_surfaces import daily_quotes
from storage.readers.market.surface_checks import check_surfaces
from storage.readers.prices.layouts import series_in
from storage.readers.prices.prices import closes_in
from storage.readers.tabular.dated import DatedTable, read_dated
from storage.readers.tabular.series import (
    EXCHANGE_RATES,
    DatedSeries,
    compare_with_market,
    merged,
    warn_of_gaps,
    warn_of_moves,
)
from storage.readers.tabular.stacked import check_unmixed, label_columns, name_column
from storage.readers.tabular.text import FilePath, listed_paths, quoted

DailySurfaces: TypeAlias = Mapping[dt.date, Surface]
SurfacesInput: TypeAlias = str | Sequence[str] | Mapping[str, FilePath | DailySurfaces] | None
FxInput: TypeAlias = FilePath | Sequence[FilePath] | pd.DataFrame | pd.Series | None

_FARTHEST = 5  # times the market's rate: beyond it, a rate is upside down or for 100 units


def as_surfaces(
    surfaces: SurfacesInput, market: Market, day_first: bool | None = None, history: History | None = None
) -> dict[str, DailySurfaces]:
    """By underlying, its surfaces by date, oldest first: from `NAME=FILE` texts, or a dict by name.

    They are checked against the market, and against the closes in `history`.
    """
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
            place = "the surfaces" if isinstance(source, Mapping) else str(source)
            spots: dict[dt.date, float] = {}
            if not isinstance(source, Mapping):
                by_day = daily_quotes(source, market, name, day_first)
                source = {day: quotes.surface() for day, quotes in by_day.items()}
                spots = {day: np.fmax.reduce(quotes.spots) for day, quotes in by_day.items()}
            if not source or not all(isinstance(surface, Surface) for surface in source.values()):
                raise InputError(f"give {name} a file, or a dict of one Surface or more by date.")
            daily = dict(sorted({as_date(name, day): surface for day, surface in source.items()}.items()))
            by_name[name] = restated_surfaces(daily, name, market, history)
            check_surfaces(name, by_name[name], spots, place, market, history)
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

    A table has a column for each currency, headed like `USD` or `USD/KRW`, or a column of such names and one
    of rates. `USD=FILE` is any price file.
    """
    sources: Sequence[FilePath | pd.DataFrame | pd.Series] = (
        [] if fx is None else [fx] if isinstance(fx, pd.DataFrame | pd.Series) else listed_paths(fx)
    )
    if not (frames := [_rates(source, market, day_first) for source in sources]):
        return None
    table = pd.concat(frames, axis=1, sort=True)
    if table.columns.has_duplicates:
        raise InputError(f"--fx: {table.columns[table.columns.duplicated()][0]} is given twice. Keep one.")
    table.attrs = {"source": ", ".join(frame.attrs["source"] for frame in frames)}
    rates = History.of(table)
    for frame in frames:
        for code in sorted(_foreign(market) & rates.days.keys() & set(frame.columns)):
            _check_rates(frame.attrs["source"], code, rates.days[code], rates.closes[code], market)
    return rates


def _foreign(market: Market) -> set[str]:
    """The currencies whose exchange rates the market may need."""
    quoted_in = {underlying.currency for underlying in market.underlyings.values() if underlying.currency}
    return {*market.fx, *quoted_in} - {market.currency or ""}


def _check_rates(source: str, code: str, days: Days, rates: Floats, market: Market) -> None:
    """Check one currency's rates against the market's rate, or else its usual size, and for their moves."""
    if code in market.fx:
        at = max(int(np.searchsorted(days, np.datetime64(market.date), "right")) - 1, 0)
        if not 1 / _FARTHEST < rates[at] / market.fx[code] < _FARTHEST:
            raise InputError(
                f"{source} has {code} at {rates[at]:g} on {days[at]}, and the market at {market.fx[code]:g}. "
                f"Give both as {market.currency} for one {code}."
            )
        compare_with_market(source, code, days, rates, EXCHANGE_RATES, market, market.fx[code])
    else:
        at = int(np.argsort(rates)[len(rates) // 2])
        if doubt := fx_doubt(code, market.currency, rates[at]):
            warn(f"{source} has {code} at {rates[at]:g} on {days[at]}. {doubt} Mend the other days likewise.")
    warn_of_moves(source, code, days, rates, EXCHANGE_RATES)


def _rates(
    source: FilePath | pd.DataFrame | pd.Series, market: Market, day_first: bool | None
) -> pd.DataFrame:
    """One table's exchange rates, with a row a date and a column a currency."""
    is_file = isinstance(source, str | os.PathLike)
    if isinstance(source, str | os.PathLike) and re.match("[A-Z]{3}=", str(source)):
        return closes_in([source], day_first)
    dated, columns = read_dated(source, day_first, "the exchange rates"), []
    place, parts = dated.table.source, _series_of_rates(dated, market)
    for part in parts:
        code, (days, rates) = _code_in(part.name, market), merged([part], "rate")
        columns.append(pd.Series(rates, pd.DatetimeIndex(days), name=code))
        if code in _foreign(market):
            warn_of_gaps(place, code, days, EXCHANGE_RATES)
    if not columns:
        remedy = f"give USD={source}" if is_file else "name a Series so, like rates.rename('USD')"
        raise InputError(f"{place} has no column headed by a currency, like USD. Head it so, or {remedy}.")
    table = pd.concat(columns, axis=1, sort=True)
    table.attrs["source"] = place
    return table


def _series_of_rates(dated: DatedTable, market: Market) -> list[DatedSeries]:
    """The series in a table that are named by a currency. One that names it in another way is warned of."""
    codes = {index: _code_in(dated.heading(index), market) for index in dated.columns}
    if name_column(dated) is not None and not _foreign(market) & set(codes.values()):
        every: list[DatedSeries] = [*series_in(dated)]
        names = [part.name for part in every]
    else:
        every, names = [], [dated.heading(index) for index in dated.columns]
        for index in filter(codes.get, dated.columns):
            column, rates = dated.column(index), dated.numbers(index)
            check_unmixed(dated, label_columns(dated), ~np.isnan(rates), rates)
            part = DatedSeries(column.heading, column.source, np.array(column.rows), dated.days, rates)
            every.append(part.kept(~np.isnan(rates)))
    named = [part for part in every if part.days.size and _code_in(part.name, market)]
    for code in sorted(_foreign(market) - {_code_in(name, market) for name in names}) if named else ():
        if unread := [name for name in names if re.search(rf"\b{code}|{code}\b", name.upper())]:
            warn(
                f"{dated.table.source}: {quoted(unread[0])} is not read. If it is the {market.currency} for "
                f"one {code}, call it {code}."
            )
    return named


def _code_in(name: str, market: Market) -> str:
    """The currency in a name such as `USD` or `USD/KRW`; empty if it is not of that form."""
    match = re.fullmatch(f"([A-Z]{{3}})(?:[/ ]?{market.currency})?", name.upper())
    return match[1] if match else ""
