"""Files of implied vols: one day's surface, or a surface a day."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from scenarios.smiles.surface import Surface
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, some, suggestion, warn
from storage.readers.surfaces.axes import dates_of, holds_dates
from storage.readers.surfaces.columns import Layout
from storage.readers.surfaces.hints import Hints, Subject
from storage.readers.surfaces.layouts import is_by_delta, lacking, layout_of
from storage.readers.surfaces.quotes import Quotes
from storage.readers.surfaces.tickers import check_titles, root_of, rows_of, ticker_of
from storage.readers.surfaces.values import quotes_in
from storage.readers.tabular.cells import Table
from storage.readers.tabular.columns import Column
from storage.readers.tabular.dates import is_date
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, quoted

_SPOT_SLACK = 0.001
_SETTLEMENT = dt.timedelta(5)  # dates no further than this from the quotes' may be of anything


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
    """Read implied vols from CSV or XLSX: a grid either way up, one quote a row, or an option chain.

    `spot` tells strikes from moneyness. `date` is the day that expiry dates count from, and the day to take
    from a file of many. The rest settle what the file leaves open, as in the market file's surface table.
    Forwards in the file are not part of a surface; `read_market` turns them into dividends.
    """
    hints = Hints(strike_unit, vol_unit, expiry_unit, expiries, day_first, sheet, "function")
    subject = Subject(spot=spot, date=as_date("date", date) if date else None)
    return replace(read_quotes(path, hints, subject).surface(), days_in_year=subject.days_in_year)


def read_surfaces(path: FilePath) -> dict[dt.date, Surface]:
    """A surface for each day of a dated table, oldest first."""
    by_day = read_daily_quotes(path, Hints(), Subject())
    return {day: quotes.surface() for day, quotes in by_day.items()}


def read_daily_quotes(path: FilePath, hints: Hints, subject: Subject) -> dict[dt.date, Quotes]:
    """Each day's quotes in a dated table, oldest first. A day with no vols is left out."""
    layout = _layout(path, hints, subject)
    if "date" not in layout.roles:
        raise InputError(
            f"{path} has no column of dates. Give a row a day under headings like iv_90_6m, or a row a quote "
            "under date, tenor, moneyness and vol."
        )
    quotes = quotes_in(layout, hints, subject)
    if quotes.unit == "forward":
        raise InputError(f"{path} gives strikes over the forward. Give them as prices, or over the spot.")
    order = np.argsort(quotes.days, kind="stable")
    days, starts = np.unique(quotes.days[order], return_index=True)
    by_day = {}
    for day, indices in zip(days, np.split(order, starts[1:]), strict=True):
        date = dt.date.fromordinal(int(day))
        by_day[date] = replace(quotes.kept(indices), source=f"{quotes.source}, {date}")
    return by_day


def read_quotes(path: FilePath, hints: Hints, subject: Subject) -> Quotes:
    """One day's quotes, with whatever else the file says of them."""
    layout, spot, date = _layout(path, hints, subject), subject.spot, subject.date
    if "date" in layout.roles:
        days = dates_of(layout.roles["date"][0], hints)
        if date in days:
            layout = layout.kept([i for i, day in enumerate(days) if day == date])
        elif len(set(days)) > 1:
            wanted = f"but none for {date}. Add that day, or change the date" if date else "so give the date"
            raise InputError(f"{path} has surfaces from {min(days)} to {max(days)}, {wanted}.")
        elif date and days:
            warn(f"{path} was quoted on {days[0]}, and is used on {date} at the same tenors.")
    quotes = quotes_in(layout, hints, subject)
    if spot and quotes.spot and abs(quotes.spot / spot - 1) > _SPOT_SLACK:
        axis = "strike" if quotes.unit == "price" else "moneyness"
        warn(f"{path} was quoted at a spot of {quotes.spot:.6g}, not {spot:g}. Its vols are taken by {axis}.")
        return replace(quotes, forwards=quotes.forwards * spot / quotes.spot)
    return quotes


def _layout(path: FilePath, hints: Hints, subject: Subject) -> Layout:
    """The file's one table of vols, with only the subject's rows."""
    tables = read_tables(path)
    if hints.sheet is not None:
        sheets = [table.sheet for table in tables if table.sheet]
        if hints.sheet not in sheets:
            raise InputError(f"{path} has no sheet {quoted(hints.sheet)}. {suggestion(hints.sheet, sheets)}")
        tables = [table for table in tables if table.sheet == hints.sheet]
    found = [(table, layout) for table in tables if (layout := layout_of(table, subject, hints))]
    if not found:
        raise InputError(_why_no_vols(path, tables))
    if subject.name:
        found = [pair for pair in found if ticker_of(pair[0].sheet) == ticker_of(subject.name)] or found
    if len(found) > 1:
        sheets = [table.sheet for table, _ in found]
        edit = f"Name the one to use {subject.name}" if subject.name else "Keep one"
        raise InputError(
            f"{path} has surfaces on several sheets: {some(list(map(quoted, sheets)))}. "
            + hints.remedy(edit, "sheet", "...")
        )
    table, layout = found[0]
    if subject.name:
        if (rows := rows_of(subject.name, _labels(layout))) is not None:
            layout = layout.kept(rows)
        else:
            check_titles(
                subject.name,
                table,
                min(layout.roles["expiry" if "expiry" in layout.roles else "strike"][0].rows, default=0),
            )
    return _with_expiries(layout, hints, subject.date)


def _why_no_vols(path: FilePath, tables: list[Table]) -> str:
    for table in tables:
        if message := lacking(table):
            return message
        if is_by_delta(table):
            return f"{table.source} quotes vols by delta. Export them by strike or moneyness."
    return (
        f"{path} has no table of implied vols. Give expiries (3m, 2026-12-18) one way and strikes "
        "(3400, 90%) the other, or a row a quote under the headings expiry, strike and vol."
    )


def _labels(layout: Layout) -> list[Column]:
    """The unused columns that might hold tickers. An option's own code, which has one strike, is none."""
    labels, strikes = [], layout.roles["strike"][0].cells
    for column in layout.roles.get("unused", ()):
        cells = set(column.cells)
        is_by_strike = len(cells) == len(set(zip(column.cells, strikes, strict=True))) > 1
        if column in layout.roles.get("symbol", ()):
            labels.append(replace(column, heading="", cells=list(map(root_of, column.cells))))
        elif not (is_by_strike and all(re.search(r"\d", str(cell)) for cell in cells)):
            labels.append(column)
    return labels


def _with_expiries(layout: Layout, hints: Hints, date: dt.date | None) -> Layout:
    """The layout with its expiries, which are found by their cells where no heading names them."""
    if "expiry" in layout.roles:
        return layout
    roles = dict(layout.roles)
    days = dates_of(roles["date"][0], hints) if "date" in roles else []
    if days and (min(days) > date if date else "maybe_expiry" not in roles):
        roles["expiry"] = roles.pop("date")
        return replace(layout, roles=roles)
    first = min(days, default=date or dt.date.min)
    likely = [
        column
        for column in roles.get("maybe_expiry", ())
        if not holds_dates(column)
        or (all(map(is_date, set(column.cells))) and max(dates_of(column, hints)) > first + _SETTLEMENT)
    ]
    if not likely and days and max(days) > (date or dt.date.max):  # some have expired
        likely = roles.pop("date")
    if not likely or sum(map(holds_dates, likely)) > 1:
        raise InputError(f"{layout.source} does not show which column has the expiries. Head it expiry.")
    return replace(layout, roles=roles | {"expiry": likely})
