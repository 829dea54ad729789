"""A market file's `surface` and `dividends`: in the file itself, or in files beside it."""

import datetime as dt
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.market.curves import Curve, tenor_text
from scenarios.market.dividends import ByDateInput
from scenarios.market.market import MAX_RATE, Market, Underlying
from scenarios.smiles.surface import Surface
from scenarios.support.errors import InputError, located, warn
from storage.readers.market.toml import Number, Shape, number
from storage.readers.tabular.dates import parse_date
from storage.readers.tabular.text import FilePath, quoted

if TYPE_CHECKING:
    from storage.readers.surfaces.quotes import Quotes

_SHORT = 0.1  # years. A nearer forward implies a wild yield if the spot was taken at another moment.
_FORWARD_SLACK, _RATE_SLACK = 0.005, 0.0025  # the gaps that pass without a warning: relative, and absolute


class SurfaceTable(Shape):
    """An underlying's `surface` table: a file with its `Hints`, or the quotes themselves."""

    file: str | None = None
    strike_unit: str | None = None
    vol_unit: str | None = None
    expiry_unit: str | None = None
    expiries: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    wing: Number = 1.0
    years: list[Number] | None = None
    strikes: list[Number] | None = None
    moneyness: list[Number] | None = None
    vols: list[Number] | None = None


def dividends_of(
    entry: Any, folder: Path, name: str, spot: float | None, currency: str | None
) -> ByDateInput:
    """An underlying's amounts by ex-date, from a table of them or from a file."""
    with located("dividends"):
        table = {"file": entry} if isinstance(entry, str) else entry
        if not isinstance(table, dict):
            raise InputError(
                f"{quoted(entry)} has no dates. Give a file, or amounts like {{ 2026-12-29 = 4.66 }}. The "
                "key for a yield is dividend."
            )
        if "file" not in table:
            return [(parse_date(day), number(amount)) for day, amount in table.items()]
        if set(table) - {"file", "day_first"} or not isinstance(table.get("day_first"), bool | None):
            raise InputError("beside file, only day_first = true or false may stand.")
        from storage.readers.market.dividends import read_dividends

        return read_dividends(_beside(folder, table["file"]), table.get("day_first"), name, spot, currency)


def with_surface(
    market: Market, name: str, table: SurfaceTable, folder: Path, has_dividends: bool
) -> Underlying:
    """The underlying with its surface. Unless it `has_dividends`, the file's forwards set them."""
    underlying = market.underlyings[name]
    if (table.file is None) == (table.vols is None):
        raise InputError("give either file, or the quotes: years, vols, and strikes or moneyness.")
    if table.file is None:
        years, vols = table.years or [], table.vols or []
        surface = Surface(years, vols, strikes=table.strikes, moneyness=table.moneyness, wing=table.wing)
        return replace(underlying, vol=None, surface=surface)
    from storage.readers.surfaces.hints import KEYS, Hints, Subject
    from storage.readers.surfaces.surfaces import read_quotes

    path, keys = _beside(folder, table.file), {key: getattr(table, key) for key in KEYS}
    subject = Subject(name, underlying.marked_spot, market.date, underlying.calendar, market.days_in_year)
    quotes = read_quotes(path, Hints(**keys, caller="market"), subject)
    if (quotes.forwards <= 0).any():
        row = quotes.rows[np.argmax(quotes.forwards <= 0)]
        raise InputError(f"{quotes.source}, row {row:.0f}: a forward is not above zero. Mend or empty it.")
    if np.isfinite(quotes.forwards).any() and not has_dividends:
        underlying = replace(underlying, dividend=_implied_yields(market, name, quotes))
        market = replace(market, underlyings={**market.underlyings, name: underlying})
    growth = np.exp(market.log_forward(name, quotes.years))
    _compare_carry(
        market, name, quotes, underlying.marked_spot * growth if has_dividends else quotes.forwards
    )
    if quotes.unit == "forward":
        quotes = replace(quotes, unit="moneyness", strikes=quotes.strikes * growth)
    surface = quotes.surface(table.wing)
    surface.keys_by_file[path.resolve()] = keys
    return replace(underlying, vol=None, surface=surface)


def daily_quotes(
    path: FilePath, market: Market, name: str, day_first: bool | None
) -> dict[dt.date, "Quotes"]:
    """An underlying's quotes by day. If its surface table names the same file, that table's keys apply."""
    from storage.readers.surfaces.hints import Hints, Subject
    from storage.readers.surfaces.surfaces import read_daily_quotes

    underlying = market.underlyings[name]
    keys_by_file = underlying.surface.keys_by_file if underlying.surface else {}
    hints = Hints(**keys_by_file.get(Path(path).expanduser().resolve(), {}))
    if hints.day_first is None:
        hints = replace(hints, day_first=day_first)
    subject = Subject(name, calendar=underlying.calendar, days_in_year=market.days_in_year)
    return read_daily_quotes(path, hints, subject)


def surface_entries(surface: Surface) -> dict[str, Any]:
    """A surface as the table that holds its quotes."""
    table = {key: getattr(surface, key) for key in ("wing", "years", "strikes", "moneyness", "vols")}
    return {key: value for key, value in table.items() if value is not None}


def _beside(folder: Path, file: Any) -> Path:
    return folder / Path(str(file).strip().replace("\\", "/")).expanduser()


def _implied_yields(market: Market, name: str, quotes: "Quotes") -> Curve:
    """The dividend yields with which the market's forwards are the file's. The market has none yet."""
    known = quotes.kept(np.isfinite(quotes.forwards))
    years, spot = np.unique(known.years), market.underlyings[name].marked_spot
    forwards = np.array([np.median(known.forwards[known.years == expiry]) for expiry in years])
    yields = (market.log_forward(name, years) - np.log(forwards / spot)) / years
    wild = np.abs(yields) > MAX_RATE / 2
    if wild.any():
        at = np.flatnonzero(wild)[-1]
        fault = (
            f"{quotes.source}: the forward at {tenor_text(years[at])}, {forwards[at]:g}, and the spot, "
            f"{spot:g}, imply a dividend yield of {yields[at]:.0%}."
        )
        if years[at] > _SHORT or wild.all():
            raise InputError(f"{fault} Check the spot, or give dividend so that the forwards are not used.")
        warn(f"{fault} Forwards like it are left out. Check the spot.")
    return Curve(
        tuple(f"{expiry:.10f}".rstrip("0").rstrip(".") + "y" for expiry in years[~wild]),
        tuple(yields[~wild].tolist()),
    )


def _compare_carry(market: Market, name: str, quotes: "Quotes", forwards: np.ndarray) -> None:
    """Warn where the file's forwards or rates are not the market's, which are the ones used."""
    rates = market.growth_rate(name).accumulated(quotes.years, market.days_in_year) / quotes.years
    for what, theirs, ours, gaps in (
        ("forward", quotes.forwards, forwards, np.abs(quotes.forwards / forwards - 1) / _FORWARD_SLACK),
        ("rate", quotes.rates, rates, np.abs(quotes.rates - rates) / _RATE_SLACK),
    ):
        at = np.argmax(np.nan_to_num(gaps))
        if gaps[at] > 1:
            warn(
                f"{quotes.source} has a {what} of {theirs[at]:.6g} at {tenor_text(quotes.years[at])}, and "
                f"the market gives {ours[at]:.6g}. The market's is used."
            )
