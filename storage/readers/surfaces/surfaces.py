"""Files of implied vols: one day's surface, or a surface a day."""

import datetime as dt
from dataclasses import replace

import numpy as np

from scenarios.smiles.surface import Surface
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, some, suggestion, warn
from storage.readers.surfaces.axes import dates_of
from storage.readers.surfaces.columns import Layout
from storage.readers.surfaces.layouts import layout_of
from storage.readers.surfaces.quotes import Hints, Quotes, quotes_in
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, quoted

_SPOT_SLACK = 0.001


def read_surface(
    path: FilePath,
    *,
    spot: float | None = None,
    date: dt.date | str | None = None,
    strike_unit: str | None = None,
    vol_unit: str | None = None,
    expiry_unit: str | None = None,
    expiries: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Surface:
    """Read implied vols from CSV or XLSX: a grid either way up, or one quote a row.

    `spot` tells strikes from moneyness. `date` is the day that expiry dates count from, and the day to take
    from a file of many. The rest settle what the file leaves open, as in the market file's surface table.
    Forwards in the file are not part of a surface; `read_market` turns them into dividends.
    """
    hints = Hints(strike_unit, vol_unit, expiry_unit, expiries, day_first, sheet)
    return read_quotes(path, hints, spot, as_date("date", date) if date else None).surface(spot)


def read_surfaces(
    path: FilePath, hints: Hints | None = None, days_in_year: int = 365
) -> dict[dt.date, Surface]:
    """A surface for each day of a dated table, oldest first. A day with no vols is left out."""
    hints = hints or Hints()
    layout = _layout(path, hints, None)
    if "date" not in layout.roles:
        raise InputError(
            f"{path} has no column of dates. Give a row a day under headings like iv_90_6m, or a row a quote "
            "under date, tenor, moneyness and vol."
        )
    quotes = quotes_in(layout, hints, None, None, days_in_year)
    order = np.argsort(quotes.days, kind="stable")
    days, starts = np.unique(quotes.days[order], return_index=True)
    surfaces = {}
    for day, indices in zip(days, np.split(order, starts[1:]), strict=True):
        date = dt.date.fromordinal(int(day))
        surfaces[date] = replace(quotes.kept(indices), source=f"{quotes.source}, {date}").surface(None)
    return surfaces


def read_quotes(
    path: FilePath, hints: Hints, spot: float | None, date: dt.date | None, days_in_year: int = 365
) -> Quotes:
    """One day's quotes, with whatever else the file says of them."""
    layout = _layout(path, hints, spot)
    if "date" in layout.roles:
        days = dates_of(layout.roles["date"][0], hints.day_first)
        if date in days:
            layout = layout.kept([i for i, day in enumerate(days) if day == date])
        elif len(set(days)) > 1:
            wanted = f"but none for {date}. Add that day, or change the date" if date else "so give the date"
            raise InputError(f"{path} has surfaces from {min(days)} to {max(days)}, {wanted}.")
        elif date and days:
            warn(f"{path} was quoted on {days[0]}, and is used on {date} at the same tenors.")
    quotes = quotes_in(layout, hints, spot, date, days_in_year)
    if spot and np.isfinite(quotes.spots).any():
        file_spot = float(np.nanmedian(quotes.spots))
        if abs(file_spot / spot - 1) > _SPOT_SLACK:
            axis = "strike" if quotes.unit == "price" else "moneyness"
            warn(
                f"{path} was quoted at a spot of {file_spot:.6g}, not {spot:g}. Its vols are taken by {axis}."
            )
            return replace(quotes, forwards=quotes.forwards * spot / file_spot)
    return quotes


def _layout(path: FilePath, hints: Hints, spot: float | None) -> Layout:
    tables = read_tables(path)
    if hints.sheet is not None:
        sheets = [table.sheet for table in tables if table.sheet]
        if hints.sheet not in sheets:
            raise InputError(f"{path} has no sheet {quoted(hints.sheet)}. {suggestion(hints.sheet, sheets)}")
        tables = [table for table in tables if table.sheet == hints.sheet]
    by_sheet = {table.sheet: layout for table in tables if (layout := layout_of(table, spot, hints.expiries))}
    if not by_sheet:
        raise InputError(
            f"{path} has no table of implied vols. Give expiries (3m, 2026-12-18) one way and strikes "
            "(3400, 90%) the other, or a row a quote under the headings expiry, strike and vol."
        )
    if len(by_sheet) > 1:
        raise InputError(
            f"{path} has surfaces on several sheets: {some(list(map(quoted, by_sheet)))}. Say which in the "
            'market file: surface = { file = "...", sheet = "..." }.'
        )
    return next(iter(by_sheet.values()))
