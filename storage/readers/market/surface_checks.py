"""Checks of an underlying's daily surfaces against its closes and the market: are they its own, and sound?"""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.market.splits import divisor_to_match
from scenarios.smiles.surface import Surface
from scenarios.support.arrays import Bools, Days, Floats
from scenarios.support.errors import InputError, warn
from storage.readers.tabular import series

_STRIKE_REACH = 1.15  # the factor by which a close may lie beyond the strikes, as for a market's surface
_SPOT_SLACK = 0.02  # vols may be marked some hours from the close
# Vols rise as their own index falls. These are the fewest days to judge that by, the correlation that shows
# an owner, and its lead over the named underlying's. No span of the VIX, VSTOXX or VKOSPI since 2004 fails.
_FEWEST_DAYS, _OWNER_CORRELATION, _OWNER_LEAD = 40, -0.7, 0.45
# Since 2020, no quote of the S&P 500 has moved by over 0.72 in logs in a day, nor its skew by over 0.22.
_QUOTES = series.Measure("vol", jump=1.2, is_daily=False, is_lively=True)
_SKEWS = series.Measure("vol", jump=0.6, is_daily=False)


def check_surfaces(
    name: str,
    surfaces: Mapping[dt.date, Surface],
    spots: Mapping[dt.date, float],
    source: str,
    market: Market,
    history: History | None,
) -> None:
    """Refuse surfaces that cannot be the underlying's, and warn of doubtful ones. `spots` are the file's."""
    days, daily = np.array(list(surfaces), "datetime64[D]"), list(surfaces.values())
    closes = _closes_on(history, name, days)
    reach = np.array([(min(s.strikes), max(s.strikes)) if s.strikes else (0, np.inf) for s in daily])
    far = (closes < reach[:, 0] / _STRIKE_REACH) | (closes > reach[:, 1] * _STRIKE_REACH)
    if far.any():
        at = int(far.argmax())
        fault = (
            f"{source}: on {days[at]}{_others(far)} the close of {name}, {closes[at]:.6g}, lies far from the "
            f"strikes, {reach[at, 0]:.6g} to {reach[at, 1]:.6g}. Check that they are {name}'s and in its "
            "units, or give moneyness."
        )
        if far.sum() == np.isfinite(closes).sum():
            raise InputError(fault)
        warn(fault)
        return
    vols = np.array([_level(surface, close) for surface, close in zip(daily, closes, strict=True)])
    if doubt := _spot_doubt(name, days, closes, spots, market) or owner_doubt(name, days, vols, history):
        warn(f"{source}: {doubt}")
        return
    label = f"the at-the-money vol of {name}"
    if not series.warn_of_moves(source, label, days, vols, series.VOLS):
        _warn_of_shapes(source, name, days, daily)
    series.compare_with_market(source, label, days, vols, series.VOLS, market, market_vol(market, name))


def market_vol(market: Market, name: str) -> float:
    """An underlying's vol at the money for about a year, as the market gives it."""
    underlying = market.underlyings[name]
    if underlying.surface:
        return _level(underlying.surface, underlying.marked_spot)
    assert underlying.vol
    return np.sqrt(underlying.vol.accumulated(np.ones(1), market.days_in_year, power=2)).item()


def _level(surface: Surface, spot: float) -> float:
    """The vol at the money of the expiry nearest to a year. With no spot, it is the middle strike's."""
    chosen, moneyness = _nearest_a_year(surface), surface.over_spot(spot)
    vols = np.array(surface.vols)[chosen]
    return float(np.median(vols) if np.isnan(moneyness[0]) else np.interp(1.0, moneyness[chosen], vols))


def _nearest_a_year(surface: Surface) -> Bools:
    """Which quotes are of the expiry nearest to a year."""
    years = np.array(surface.years)
    return years == years[np.abs(np.log(years)).argmin()]


def _closes_on(history: History | None, name: str, days: Days) -> Floats:
    """An underlying's close on each of the days, or NaN."""
    if history is None or name not in history.days:
        return np.full(len(days), np.nan)
    at = np.searchsorted(history.days[name], days).clip(max=len(history.days[name]) - 1)
    return np.where(history.days[name][at] == days, history.closes[name][at], np.nan)


def _spot_doubt(
    name: str, days: Days, closes: Floats, spots: Mapping[dt.date, float], market: Market
) -> str | None:
    """A warning's sentences, if the spots beside the vols are not the underlying's closes."""
    given, splits = (
        np.array([spots.get(day, np.nan) for day in days.tolist()]),
        market.underlyings[name].splits,
    )
    for i in np.flatnonzero((given > 0) & (closes > 0)) if splits else ():
        given[i] /= divisor_to_match(given[i], closes[i], splits, min(days[i].item(), market.date))
    if not (apart := np.abs(given / closes - 1) > _SPOT_SLACK).any():
        return None
    at = int(apart.argmax())
    return (
        f"on {days[at]}{_others(apart)} its spot is {given[at]:g}, but {name} closed at {closes[at]:g}. "
        f"Check that the vols are {name}'s and that day's. To use them anyway, remove the column of spots."
    )


def owner_doubt(name: str, days: Days, vols: Floats, history: History | None) -> str | None:
    """A warning's sentences, if vols move against another underlying or another day, and not their own."""
    if history is None or name not in history.days:
        return None
    named, found = _closes_on(history, name, days), []
    rivals = {other: _closes_on(history, other, days) for other in history.days if other != name}
    rivals |= {"the next day": np.append(named[1:], np.nan), "the day before": np.append(np.nan, named[:-1])}
    for rival, closes in rivals.items():
        logs = np.log([vols, named, closes])
        moves = np.diff(logs[:, np.isfinite(logs).all(axis=0)])
        if moves.shape[1] >= _FEWEST_DAYS and moves.std(axis=1).all():
            with_named, with_rival = np.corrcoef(moves)[0, 1:]
            if with_rival < min(_OWNER_CORRELATION, with_named - _OWNER_LEAD):
                found.append((with_rival, with_named, rival))
    if not found:
        return None
    with_rival, with_named, rival = min(found)
    return (
        f"the vols of {name} may be those of {rival}. Their daily moves have a correlation of "
        f"{with_rival:.2f} with the closes of {rival}, and of {with_named:.2f} with their own. Check the "
        "file's name, headings and dates."
    )


def _warn_of_shapes(source: str, name: str, days: Days, daily: list[Surface]) -> None:
    """Warn of a quote that jumps or is frozen, or of a jump in the skew, if each day has the same grid."""
    first = daily[0]
    if len(daily) < 2 or len({(s.years, s.strikes, s.moneyness) for s in daily}) > 1:
        return
    vols = np.array([surface.vols for surface in daily])
    quote = int(np.abs(np.diff(np.log(vols), axis=0)).max(axis=0).argmax())
    stillest = int((np.diff(vols, axis=0) == 0).sum(axis=0).argmax())
    low, high = np.flatnonzero(_nearest_a_year(first))[[0, -1]]
    for label, values, measure in (
        (first.label(quote), vols[:, quote], _QUOTES),
        (first.label(stillest), vols[:, stillest], _QUOTES),
        (f"{first.label(low)} over {first.label(high)}", vols[:, low] / vols[:, high], _SKEWS),
    ):
        if series.warn_of_moves(source, f"the vol of {name} at {label}", days, values, measure):
            return


def _others(days: Bools) -> str:
    return f" (one of {days.sum():,} such days)" * int(days.sum() > 1)
