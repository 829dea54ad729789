"""Past days' changes of implied vol, laid on today's smile, for historical VaR."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.sticky import smiles_moved
from scenarios.smiles.marked import formula_of, samples_of
from scenarios.smiles.ssvi import LEVEL
from scenarios.smiles.surface import HIGHEST_QUOTE, LOWEST_QUOTE, Surface
from scenarios.support.arrays import Days, Floats
from scenarios.support.errors import InputError, located, warn

_FRESH_DAYS = 7  # an older surface than this is stale


@dataclass(frozen=True, eq=False)
class VolChanges:
    """One underlying's smile today, as quotes by moneyness, and how each quote moved on each past day."""

    today: Surface
    changes: Floats  # (day, quote), at a fixed tenor and moneyness

    def after(self, day: int | None) -> Surface:
        """Today's quotes after the changes of the past day numbered `day`, or unchanged for None."""
        vols = np.add(self.today.vols, 0.0 if day is None else self.changes[day])
        return replace(self.today, vols=tuple(vols.clip(LOWEST_QUOTE, HIGHEST_QUOTE).tolist()))


def vol_changes(
    market: Market, name: str, surfaces: Mapping[dt.date, Surface], history: History, days: Days
) -> VolChanges:
    """The changes of vol from each of `days` to the next. A day takes its latest surface, never a later."""
    dates, today = list(surfaces), _as_quotes(market, name)
    used = [bisect_right(dates, day) - 1 for day in days.tolist()]
    with located(f"--surfaces {name}"):
        replace(market.underlying(name), vol=None, ssvi=None, surface=today)  # refuses a Hurst exponent
        if used[0] < 0:
            raise InputError(
                f"they start on {dates[0]}, and VaR needs them from {days[0]}. Give fewer --var-days."
            )
    ages = [(day - dates[at]).days for day, at in zip(days.tolist(), used, strict=True)]
    if stale := [day for day, age in zip(days.tolist(), ages, strict=True) if age > _FRESH_DAYS]:
        warn(
            f"--surfaces {name}: {len(stale)} of VaR's days, from {stale[0]}, have no surface of the last "
            "week, so vols stand still on them. Fill the gap, or give fewer --var-days."
        )
    spots = history.last_closes([name], np.array([dates[at] for at in used], "datetime64[D]"))[:, 0]
    vols = [_vols_at(surfaces[dates[at]], spot, today) for at, spot in zip(used, spots, strict=True)]
    return VolChanges(today, np.diff(vols, axis=0))


def _as_quotes(market: Market, name: str) -> Surface:
    """An underlying's vols as quotes by moneyness, however the market gives them."""
    underlying = market.underlying(name)
    if underlying.surface:
        return replace(
            underlying.surface,
            strikes=None,
            moneyness=tuple(underlying.surface.over_spot(underlying.marked_spot)),
        )
    smiling = {name: replace(underlying, ssvi=underlying.ssvi or LEVEL, hurst=0.5)}
    years, k, vols = samples_of(formula_of(replace(market, underlyings=smiling, correlations={}), name))
    return Surface(years, vols, moneyness=np.exp(k + market.log_forward(name, years)))


def _vols_at(surface: Surface, spot: float, wanted: Surface) -> Floats:
    """A surface's vols at the tenors and moneyness of `wanted`: linear between quotes, level beyond."""
    years, moneyness, vols = np.array(surface.years), surface.over_spot(spot), np.array(surface.vols)
    expiries = np.unique(years)
    by_expiry = [np.interp(wanted.over_spot(1), moneyness[years == t], vols[years == t]) for t in expiries]
    shares = [np.interp(wanted.years, expiries, one) for one in np.eye(len(expiries))]
    return np.einsum("eq,eq->q", by_expiry, shares)


def market_after(
    market: Market, vols: Mapping[str, VolChanges], day: int | None, names: Sequence[str], moves: Floats
) -> Market:
    """The market at today's spots, with the local vols by price that a past day's `moves` of `names` leave.

    An underlying in `vols` takes that day's changes of vol. The others follow the market's `sticky` rule.
    """
    quoted = {
        name: replace(market.underlyings[name], vol=None, ssvi=None, surface=vols[name].after(day))
        for name in names
        if name in vols
    }
    market = replace(market, underlyings={**market.underlyings, **quoted})
    moved = dict(zip(names, moves.tolist(), strict=True))
    market = smiles_moved(market, {name: moved.pop(name) for name in quoted}, "moneyness")
    return smiles_moved(market, moved)
