"""Spot moves under each sticky rule. Under all three, a dated dividend keeps its fraction of the price."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace

from scenarios.market.market import Market, Underlying
from scenarios.smiles.moves import MovedSsvi
from scenarios.smiles.surface import Surface


def spots_moved(market: Market, moves: Mapping[str, float], rule: str | None = None) -> Market:
    """The market after relative moves of some spots, under `rule` or else the market's own.

    `local` keeps local vol by price, `strike` implied vols by strike, and `moneyness` by strike over spot.
    """
    rule = rule or market.sticky_rule
    moved = {name: _moved(market.underlying(name), 1 + move, rule) for name, move in moves.items() if move}
    return replace(market, underlyings={**market.underlyings, **moved}) if moved else market


def smiles_moved(market: Market, moves: Mapping[str, float], rule: str | None = None) -> Market:
    """The market at today's spots, with the local vols by price that it would have after those moves.

    Solve this market, and read the solution at the moved levels. Where no local vol moves, it is `market`.
    """
    if not spot_moves_smile(market, rule):
        return market
    after = spots_moved(market, {n: m for n, m in moves.items() if market.underlying(n).has_smile}, rule)
    back = {
        name: replace(moved, spot=market.underlyings[name].spot, anchor=moved.marked_spot)
        for name, moved in after.underlyings.items()
        if moved is not market.underlyings[name]
    }
    return replace(market, underlyings={**market.underlyings, **back}) if back else market


def redated(market: Market, date: dt.date, spots: Mapping[str, float]) -> Market:
    """The market moved to another day and other spots, with its parameters unchanged.

    Curves run from the new day. A smile is centred on the new spot, so a 90% strike is 90% of that. Dated
    dividends keep their dates and amounts.
    """
    underlyings = dict(market.underlyings)
    for name, spot in spots.items():
        underlying = market.underlying(name)
        surface = underlying.surface
        if surface and surface.strikes:
            moneyness = tuple(surface.over_spot(underlying.marked_spot))
            surface = replace(surface, strikes=None, moneyness=moneyness)
        underlyings[name] = replace(underlying, spot=float(spot), anchor=None, surface=surface)
    return replace(market, date=date, underlyings=underlyings)


def spot_moves_smile(market: Market, rule: str | None = None) -> bool:
    """Whether a spot move changes a local vol, and so needs another solve."""
    return market.has_smile and (rule or market.sticky_rule) != "local"


def by_strike(surface: Surface, spot: float) -> Surface:
    """A surface that is quoted by moneyness, with its quotes pinned to their strikes at `spot`."""
    return replace(surface, strikes=tuple(surface.over_spot(spot) * spot), moneyness=None)


def _moved(underlying: Underlying, ratio: float, rule: str) -> Underlying:
    if rule == "local" or not underlying.has_smile:
        anchor = underlying.marked_spot if underlying.has_smile or underlying.dividends else None
        return replace(underlying, spot=underlying.spot * ratio, anchor=anchor)
    surface, ssvi = underlying.surface, underlying.ssvi
    if surface and rule == "strike" and not surface.strikes:
        surface = by_strike(surface, underlying.marked_spot)
    elif surface and rule == "moneyness" and surface.strikes:
        surface = replace(surface, strikes=tuple(strike * ratio for strike in surface.strikes))
    elif ssvi and rule == "strike":
        ssvi = MovedSsvi.of(ssvi, math.log(ratio))
    return replace(
        underlying,
        spot=underlying.spot * ratio,
        anchor=underlying.anchor and underlying.anchor * ratio,
        dividends=tuple((date, amount * ratio) for date, amount in underlying.dividends),
        surface=surface,
        ssvi=ssvi,
    )
