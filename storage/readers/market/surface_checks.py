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
    if doubt := _spot_doubt(name, days, closes, spots, market) or _owner_doubt(name, days, vols, history):
        warn(f"{source}: {doubt}")
        return
    label = f"the at-the-money vol of {name}"
    series.warn_of_moves(source, label, days, vols, series.VOLS)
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
    years, moneyness = np.array(surface.years), surface.over_spot(spot)
    chosen = years == years[np.abs(np.log(years)).argmin()]
    vols = np.array(surface.vols)[chosen]
    return float(np.median(vols) if np.isnan(moneyness[0]) else np.interp(1.0, moneyness[chosen], vols))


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


def _owner_doubt(name: str, days: Days, vols: Floats, history: History | None) -> str | None:
    """A warning's sentences, if the vols move against another underlying and not against `name`."""
    named, others = _closes_on(history, name, days), []
    for other in history.days.keys() - {name} if history else ():
        logs = np.log([vols, named, _closes_on(history, other, days)])
        moves = np.diff(logs[:, np.isfinite(logs).all(axis=0)])
        if moves.shape[1] >= _FEWEST_DAYS and moves.std(axis=1).all():
            with_named, with_other = np.corrcoef(moves)[0, 1:]
            if with_other < min(_OWNER_CORRELATION, with_named - _OWNER_LEAD):
                others.append((with_other, with_named, other))
    if not others:
        return None
    with_other, with_named, other = min(others)
    return (
        f"the vols' daily moves have a correlation of {with_other:.2f} with {other}, and of {with_named:.2f} "
        f"with {name}, so they may be {other}'s. Check the file."
    )


def _others(days: Bools) -> str:
    return f" (one of {days.sum():,} such days)" * int(days.sum() > 1)
