"""Spot moves, under each rule for what stays put. Dated dividends keep their fractions under all three."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace

from scenarios.market.market import Market, Underlying
from scenarios.smiles.moves import MovedSsvi


def spots_moved(market: Market, moves: Mapping[str, float], rule: str | None = None) -> Market:
    """The market after relative moves of some spots, under `rule` or else the market's own.

    `local` keeps local vol by price, `strike` implied vols by strike, and `moneyness` by strike over spot.
    """
    rule = rule or market.sticky_rule
    moved = {name: _moved(market.underlying(name), 1 + move, rule) for name, move in moves.items() if move}
    return replace(market, underlyings={**market.underlyings, **moved}) if moved else market


def smiles_moved(market: Market, moves: Mapping[str, float], rule: str | None = None) -> Market:
    """The market at today's spots, with the local vols by price that it would have after those moves.

    Solve it, and read the solution at the moved levels. It is `market` itself where one solve serves.
    """
    if not spot_moves_smile(market, rule):
        return market
    after = spots_moved(market, {n: m for n, m in moves.items() if market.underlying(n).has_smile}, rule)
    back = {
        name: replace(own, spot=market.underlyings[name].spot, anchor=own.marked_spot)
        for name, own in after.underlyings.items()
        if own is not market.underlyings[name]
    }
    return replace(market, underlyings={**market.underlyings, **back}) if back else market


def redated(market: Market, date: dt.date, spots: Mapping[str, float]) -> Market:
    """The same parameters on another day, at other spots: curves by tenor, and smiles by tenor and moneyness.

    Dated dividends keep their dates and amounts.
    """
    underlyings = dict(market.underlyings)
    for name, spot in spots.items():
        own = market.underlying(name)
        surface = own.surface
        if surface and surface.strikes:
            surface = replace(surface, strikes=None, moneyness=tuple(surface.over_spot(own.marked_spot)))
        underlyings[name] = replace(own, spot=float(spot), anchor=None, surface=surface)
    return replace(market, date=date, underlyings=underlyings)


def spot_moves_smile(market: Market, rule: str | None = None) -> bool:
    """Whether a spot move changes a local vol, and so needs another solve."""
    smiling = any(own.has_smile for own in market.underlyings.values())
    return smiling and (rule or market.sticky_rule) != "local"


def _moved(own: Underlying, ratio: float, rule: str) -> Underlying:
    if rule == "local" or not own.has_smile:
        anchor = own.marked_spot if own.has_smile or own.dividends else None
        return replace(own, spot=own.spot * ratio, anchor=anchor)
    surface, ssvi = own.surface, own.ssvi
    if surface and rule == "strike" and not surface.strikes:
        surface = replace(surface, strikes=tuple(surface.over_spot(1) * own.marked_spot), moneyness=None)
    elif surface and rule == "moneyness" and surface.strikes:
        surface = replace(surface, strikes=tuple(surface.over_spot(1) * ratio))
    elif ssvi and rule == "strike":
        ssvi = MovedSsvi.of(ssvi, math.log(ratio))
    return replace(
        own,
        spot=own.spot * ratio,
        anchor=own.anchor and own.anchor * ratio,
        dividends=tuple((date, amount * ratio) for date, amount in own.dividends),
        surface=surface,
        ssvi=ssvi,
    )
