"""A layout's cells as quotes: years, strikes and vols, with whatever else the file says of them."""

import datetime as dt
from dataclasses import replace

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, some, warn
from storage.readers.surfaces.axes import dates_of, holds_dates, strikes_of, unit_in, vols_of, years_of
from storage.readers.surfaces.chains import is_chain, out_of_the_money
from storage.readers.surfaces.columns import Layout
from storage.readers.surfaces.doubts import check_not_volumes, check_unused
from storage.readers.surfaces.hints import Hints, Subject
from storage.readers.surfaces.lists import VOL_ROLES
from storage.readers.surfaces.months import expiries_of, holds_months
from storage.readers.surfaces.quotes import Quotes
from storage.readers.tabular.columns import Column
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_number, is_percent
from storage.readers.tabular.text import folded, quoted

_NUMERIC = (*VOL_ROLES, "expiry", "strike", "forward", "rate", "spot", "bid", "ask")


def quotes_in(layout: Layout, hints: Hints, subject: Subject) -> Quotes:
    """The layout's quotes that have a vol and have not expired. Of a chain, one for each strike."""
    numeric = [column for role in _NUMERIC for column in layout.roles.get(role, ())]
    mark = decimal_mark((cell for column in numeric for cell in column.cells[:2000]), layout.delimiter)
    layout, vols = _with_vols(layout, hints, mark)
    days = np.full(len(vols), subject.date.toordinal() if subject.date else np.nan, float)
    if "date" in layout.roles:
        days[:] = [day.toordinal() for day in dates_of(layout.roles["date"][0], hints)]
    years = _years(layout, hints, mark, days, subject)
    spots, rates, forwards = (layout.figures(role, mark) for role in ("spot", "rate", "forward"))
    known_spots = np.full(len(vols), subject.spot) if subject.spot else spots
    unit, strikes, implied_spots = _strikes(layout, hints, mark, known_spots)
    rate_cells = layout.roles["rate"][0].cells if "rate" in layout.roles else []
    if (np.abs(rates) > 0.2).any() or any(map(is_percent, rate_cells)):
        rates = rates / 100
    spots = np.where(np.isnan(spots), implied_spots, spots)
    rows = np.array(layout.roles["vol" if "vol" in layout.roles else "bid_vol"][0].rows, float)
    quotes = Quotes(layout.source, unit, rows, days, years, strikes, vols, forwards, rates, spots)
    check_not_volumes(layout, quotes)
    check_unused(layout, quotes, hints)
    if (years <= 0).all():
        raise InputError(
            f"{layout.source}: every quote has expired, by its {quoted(layout.roles['expiry'][0].heading)}. "
            "Give the day's surface, or mend the date."
        )
    if (years < 0).any():
        warn(
            f"{layout.source}: {(years < 0).sum()} quotes have expired, and are left out. Is it an old file?"
        )
    live = np.flatnonzero(years > 0)
    if is_chain(layout):
        return out_of_the_money(quotes.kept(live), layout.kept(live.tolist()), mark, subject.spot)
    return quotes.kept(live)


def _with_vols(layout: Layout, hints: Hints, mark: str | None) -> tuple[Layout, Floats]:
    """The layout's quotes, and their vols. A chain keeps its options with no vol, as they have prices."""
    sides = layout.roles.get("vol") or [layout.roles["bid_vol"][0], layout.roles["ask_vol"][0]]
    side_vols = np.array([vols_of(column, mark, hints, is_chain(layout)) for column in sides])
    vols = np.where((side_vols <= 0).any(axis=0), 0.0, side_vols.mean(axis=0))
    if not (is_quote := vols > 0).any():
        raise InputError(f"{layout.source} has no vols under its headings. Check the file.")
    if is_chain(layout):
        points = zip(layout.roles["expiry"][0].cells, layout.roles["strike"][0].cells, strict=True)
        is_quote |= [not is_missing(expiry) and is_number(strike) for expiry, strike in points]
    elif zeros := [str(sides[0].rows[i]) for i in np.flatnonzero(vols == 0)]:
        warn(f"{layout.source}: a vol of 0 is taken for no quote, in row {some(list(dict.fromkeys(zeros)))}.")
    return layout if is_quote.all() else layout.kept(np.flatnonzero(is_quote).tolist()), vols[is_quote]


def _years(layout: Layout, hints: Hints, mark: str | None, days: Floats, subject: Subject) -> Floats:
    """Each quote's years to expiry: from expiry dates where they can be trusted, else from tenors."""
    basis = subject.days_in_year
    columns = [column for column in layout.roles["expiry"] if not all(map(is_missing, set(column.cells)))]
    columns = columns or layout.roles["expiry"]
    year_of = {day: dt.date.fromordinal(int(day)).year for day in np.unique(days[days > 0]).tolist()}
    quoted_in = list(map(year_of.get, days.tolist()))
    months = [column for column in columns if _are_months(column, hints, {quoted_in[0], quoted_in[-1]})]
    dated = next((column for column in columns if holds_dates(column) and column not in months), None)
    other = next((column for column in columns if not holds_dates(column) and column not in months), None)
    if other and (dated is None or np.isnan(days).any()):
        return years_of(other, mark, hints, basis)
    expiries = (
        _expiry_dates(dated, hints, days) if dated else expiries_of(months[0], quoted_in, subject.calendar)
    )
    if np.isnan(days).any():
        raise InputError(f"{layout.source} has expiry dates. Give the date that they count from.")
    by_date = (np.array([day.toordinal() for day in expiries]) - days) / basis
    if other is None:
        return by_date
    try:
        by_tenor = years_of(other, mark, hints, basis)
    except InputError:
        return by_date
    if abs(np.median(by_date - by_tenor)) < 4 / basis + 0.015 * np.median(by_tenor):
        return by_date if (by_date > 0).all() else by_tenor
    warn(
        f"{layout.source}: its expiry dates and its {quoted(other.heading)} do not agree on "
        f"{dt.date.fromordinal(int(days[0]))}, so it may be another day's. {quoted(other.heading)} is used."
    )
    return by_tenor


def _are_months(column: Column, hints: Hints, years: set[int | None]) -> bool:
    """Whether expiries are contract months. 2712 is a count of days only if the heading or a key says so."""
    if "days" in (hints.expiry_unit, unit_in(column.heading)) and all(map(is_number, set(column.cells))):
        return False
    return any(holds_months(column, year) for year in years)


def _expiry_dates(column: Column, hints: Hints, days: Floats) -> list[dt.date]:
    """A column's dates, with a warning if they look like months that a spreadsheet has made into dates."""
    dates = dates_of(column, hints)
    are_tenors = days[0] > 0 and dt.date.fromordinal(int(days[0])).day in (1, 28, 29, 30, 31)
    if len(set(dates)) > 1 and all(date.day == 1 for date in dates) and not are_tenors:
        warn(
            f"{column.source}: every expiry is the first of a month, as a spreadsheet makes of Dec-27. If "
            "they are contract months, write their last trading days."
        )
    return dates


def _strikes(layout: Layout, hints: Hints, mark: str | None, spots: Floats) -> tuple[str, Floats, Floats]:
    """The strikes' unit, the strikes, and the spots implied where both prices and moneyness are given."""
    columns = layout.roles["strike"]

    def read(column: Column, unit: str | None) -> tuple[str, Floats]:
        return strikes_of(column, mark, replace(hints, strike_unit=unit), spots)

    if len(columns) > 1:
        # Side by side they explain each other: the one that lies about 1 or 100% is the moneyness.
        readings = [read(column, "moneyness")[1] for column in columns[:2]]
        says_so = [is_percent(c.cells[0]) or "moneyness" in folded(c.heading) for c in columns[:2]]
        first = min((0, 1), key=lambda i: (not says_so[i], abs(np.log(np.median(readings[i])))))
        unit, moneyness = read(columns[first], None if says_so[first] else "moneyness")
        prices = read(columns[1 - first], "price")[1]
        implied = prices / moneyness
        if hints.strike_unit == "price" or unit == "forward" or np.ptp(implied) > 0.01 * np.median(implied):
            return "price", prices, implied * np.nan
        return hints.strike_unit or unit, moneyness, implied
    unit, strikes = read(columns[0], hints.strike_unit)
    return unit, strikes, np.full(len(strikes), np.nan)
