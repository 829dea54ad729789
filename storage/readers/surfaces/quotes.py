"""A table's columns as quotes: years, strikes and vols, with whatever else the file says of them."""

import datetime as dt
from dataclasses import dataclass, fields, replace

import numpy as np

from scenarios.market.curves import tenor_text
from scenarios.smiles.surface import Surface
from scenarios.support.arrays import Bools, Floats, Ints
from scenarios.support.errors import InputError, some, warn
from storage.readers.surfaces.axes import dates_of, holds_dates, strikes_of, vols_of, years_of
from storage.readers.surfaces.columns import Layout
from storage.readers.tabular.cells import keyword_of
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_percent
from storage.readers.tabular.text import folded, quoted

_CHOICES = {
    "strike_unit": ("price", "moneyness", "forward"),
    "vol_unit": ("percent", "decimal"),
    "expiry_unit": ("years", "months", "days"),
    "expiries": ("down", "across"),
}


@dataclass(frozen=True)
class Hints:
    """Settings for what a file may leave open. Each is a key of the market file's surface table."""

    strike_unit: str | None = None
    vol_unit: str | None = None
    expiry_unit: str | None = None
    expiries: str | None = None
    day_first: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"{key} = {quoted(value)} is not known. Give {' or '.join(choices)}.")


@dataclass(frozen=True, eq=False)
class Quotes:
    """A file's quotes, as arrays with an entry for each. A figure that the file lacks is NaN."""

    source: str
    unit: str  # of the strikes: price, moneyness or forward
    rows: Floats
    days: Floats  # ordinals of the dates on which they were quoted
    years: Floats
    strikes: Floats
    vols: Floats
    forwards: Floats
    rates: Floats
    spots: Floats
    is_call: Floats

    def kept(self, which: Ints | Bools) -> "Quotes":
        """The quotes at these indices, or under this mask."""
        return replace(self, **{field.name: getattr(self, field.name)[which] for field in fields(self)[2:]})

    def surface(self, spot: float | None, wing: float = 1.0) -> Surface:
        """One day's quotes as a surface. A strike with a put and a call takes the one out of the money."""
        if self.unit == "forward":
            raise InputError(
                f"{self.source} gives strikes over the forward, which only a market knows. Name it as the "
                "surface in a market file."
            )
        at_the_money = (spot or np.nanmax(self.spots, initial=0.0)) if self.unit == "price" else 1.0
        chosen: dict[tuple[float, float], int] = {}
        for i, point in enumerate(zip(self.years.tolist(), self.strikes.tolist(), strict=True)):
            if (other := chosen.setdefault(point, i)) == i or self.vols[other] == self.vols[i]:
                continue
            if not at_the_money or self.is_call[i] + self.is_call[other] != 1:
                raise InputError(
                    f"{self.source}, rows {self.rows[other]:.0f} and {self.rows[i]:.0f}: "
                    f"{tenor_text(point[0])} at {point[1]:g} has two vols. Keep one."
                )
            chosen[point] = i if self.is_call[i] == (point[1] >= at_the_money) else other
        quotes = self.kept(np.array(list(chosen.values())))
        strikes, moneyness = (quotes.strikes, None) if self.unit == "price" else (None, quotes.strikes)
        return Surface(
            quotes.years, quotes.vols, strikes=strikes, moneyness=moneyness, wing=wing, source=self.source
        )


def quotes_in(layout: Layout, hints: Hints, spot: float | None, date: dt.date | None, basis: int) -> Quotes:
    """The layout's quotes that have a vol and have not expired. `basis` is the days in a year."""
    numeric = [c for role, columns in layout.roles.items() if role not in ("date", "side") for c in columns]
    mark = decimal_mark((cell for column in numeric for cell in column.cells[:2000]), layout.delimiter)
    sides = layout.roles.get("vol") or [layout.roles["bid"][0], layout.roles["ask"][0]]
    side_vols = np.array([vols_of(column, mark, hints.vol_unit) for column in sides])
    if zeros := [str(sides[0].rows[i]) for i in np.flatnonzero((side_vols == 0).any(axis=0))]:
        warn(f"{layout.source}: a vol of 0 is taken for no quote, in row {some(list(dict.fromkeys(zeros)))}.")
    quoted_at = np.flatnonzero((side_vols > 0).all(axis=0))
    if not len(quoted_at):
        raise InputError(f"{layout.source} has no vols under its headings. Check the file.")
    rows, vols = np.array(sides[0].rows, float)[quoted_at], side_vols.mean(axis=0)[quoted_at]
    if len(quoted_at) < len(sides[0].rows):
        layout = layout.kept(quoted_at.tolist())

    def figures(role: str) -> Floats:
        return layout.roles[role][0].numbers(mark) if role in layout.roles else np.full(len(vols), np.nan)

    days = np.full(len(vols), date.toordinal() if date else np.nan, float)
    if "date" in layout.roles:
        days[:] = [day.toordinal() for day in dates_of(layout.roles["date"][0], hints.day_first)]
    years = _years(layout, hints, mark, days, basis)
    spots, rates = figures("spot"), figures("rate")
    known_spot = spot or (float(np.nanmedian(spots)) if np.isfinite(spots).any() else None)
    unit, strikes, implied_spots = _strikes(layout, hints, mark, known_spot)
    rate_cells = layout.roles["rate"][0].cells if "rate" in layout.roles else []
    if (np.abs(rates) > 0.2).any() or any(map(is_percent, rate_cells)):
        rates = rates / 100
    is_call = np.full(len(vols), np.nan)
    if "side" in layout.roles:
        is_call = layout.roles["side"][0].read(
            lambda cell: {"c": 1, "콜": 1, "p": 0, "풋": 0}.get(keyword_of(cell)[:1], np.nan)
        )
    spots = np.where(np.isnan(spots), implied_spots, spots)
    quotes = Quotes(
        layout.source, unit, rows, days, years, strikes, vols, figures("forward"), rates, spots, is_call
    )
    if (years <= 0).all():
        raise InputError(
            f"{layout.source}: every quote has expired. Give the day's surface, or mend the date."
        )
    if (years < 0).any():
        warn(
            f"{layout.source}: {(years < 0).sum()} quotes have expired, and are left out. Is it an old file?"
        )
    return quotes.kept(years > 0)


def _years(layout: Layout, hints: Hints, mark: str | None, days: Floats, basis: int) -> Floats:
    """Each quote's years to expiry: from expiry dates where they can be trusted, else from tenors."""
    columns = [column for column in layout.roles["expiry"] if not all(map(is_missing, set(column.cells)))]
    columns = columns or layout.roles["expiry"]
    dated = next((column for column in columns if holds_dates(column)), None)
    other = next((column for column in columns if not holds_dates(column)), None)
    if dated is None or np.isnan(days).any():
        if other is None:
            raise InputError(f"{layout.source} has expiry dates. Give the date that they count from.")
        return years_of(other, mark, hints.expiry_unit, basis)
    by_date = (np.array([day.toordinal() for day in dates_of(dated, hints.day_first)]) - days) / basis
    if other is None:
        return by_date
    try:
        by_tenor = years_of(other, mark, hints.expiry_unit, basis)
    except InputError:
        return by_date
    if abs(np.median(by_date - by_tenor)) < 4 / basis + 0.015 * np.median(by_tenor):
        return by_date if (by_date > 0).all() else by_tenor
    warn(
        f"{layout.source}: its expiry dates and its {quoted(other.heading)} do not agree on "
        f"{dt.date.fromordinal(int(days[0]))}, so it may be another day's. {quoted(other.heading)} is used."
    )
    return by_tenor


def _strikes(
    layout: Layout, hints: Hints, mark: str | None, spot: float | None
) -> tuple[str, Floats, Floats]:
    """The strikes' unit, the strikes, and the spots implied where both prices and moneyness are given."""
    columns = layout.roles["strike"]
    if len(columns) > 1:
        # Side by side they explain each other: the one that lies about 1 or 100% is the moneyness.
        readings = [strikes_of(column, mark, "moneyness", spot)[1] for column in columns[:2]]
        says_so = [is_percent(c.cells[0]) or "moneyness" in folded(c.heading) for c in columns[:2]]
        first = min((0, 1), key=lambda i: (not says_so[i], abs(np.log(np.median(readings[i])))))
        unit, moneyness = strikes_of(columns[first], mark, None if says_so[first] else "moneyness", spot)
        prices = strikes_of(columns[1 - first], mark, "price", spot)[1]
        spots = prices / moneyness
        if hints.strike_unit == "price" or unit == "forward" or np.ptp(spots) > 0.01 * np.median(spots):
            return "price", prices, spots * np.nan
        return hints.strike_unit or unit, moneyness, spots
    unit, strikes = strikes_of(columns[0], mark, hints.strike_unit, spot)
    return unit, strikes, np.full(len(strikes), np.nan)
