"""The P&L of the positions that were held on the earlier day."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engines.instruments.listed import listed_prices
from engines.instruments.positions import Position
from engines.risk.explain.markets import market_steps, values_along
from engines.risk.explain.terms import Explained, predicted
from scenarios.market.currencies import fx_rate, in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.support.arrays import Floats
from scenarios.support.errors import located, warn


def held_terms(
    position: Position, greeks: Mapping[str, Floats], before: Market, after: Market, history: History | None
) -> Explained:
    """The P&L of a position that is held up to the later close, or to its expiry.

    The position and the market `before` must count the later shares.
    """
    with located(f"{position.place}, in the later run"):
        old_rate, new_rate = (fx_rate(market, position.currency) for market in (before, after))
        by_fx = {"fx": 100 * float(greeks["cash_fx"]) * (new_rate / old_rate - 1)}
        if position.kind == "fx":
            return Explained({"fx": position.units * (new_rate - old_rate)}, by_fx)
        name = position.underlying
        first = restricted(in_currency(before, None), [name])
        steps = market_steps(first, restricted(in_currency(after, None), [name]))
    if position.expiry == before.date < after.date:
        return Explained()
    prices = values_along(steps, first, _price(position, first), lambda market: _price(position, market))
    terms = dict(zip(steps, (position.units * old_rate * np.diff(prices)).tolist(), strict=True))
    value = prices[-1] - prices[0] * (position.kind == "future")  # a future is worth its gain alone
    if position.expiry is None:  # it is priced at the spot, whose drop on an ex-date is no loss
        paid = sum(x for date, x in first.underlyings[name].dividends if before.date < date <= after.date)
        terms["time"], value = terms["time"] + position.units * old_rate * paid, value + paid
    terms["fx"] = position.units * value * (new_rate - old_rate)
    if position.expiry and position.expiry < after.date:
        settlement = _settlement(position, steps["dividend"], history)
        terms["fixings"] = position.units * new_rate * (settlement - prices[-1])
    smile, ratio = 0.0, steps["spot"].underlyings[name].spot / first.underlyings[name].spot
    if position.is_option and first.has_smile:
        as_quoted, under_rule = prices[1 + list(steps).index("spot")], _price(position, steps["time"], ratio)
        smile = position.units * old_rate * (as_quoted - under_rule)
    return Explained(terms, predicted(greeks, first, steps, position.expiry or after.date) | by_fx, smile)


def after_split(position: Position, ratios: Mapping[str, float]) -> Position:
    """An earlier position in the new shares, after splits of these `ratios`."""
    if (ratio := ratios.get(position.underlying, 1.0)) == 1:
        return position
    return replace(
        position, quantity=position.quantity * ratio, strike=position.strike and position.strike / ratio
    )


def _price(position: Position, market: Market, ratio: float = 1.0) -> float:
    """A unit's price at `ratio` times the spot. A contract that has expired settles at that spot."""
    if position.expiry and position.expiry < market.date:
        position = replace(position, expiry=market.date)
    return listed_prices([position], market, np.array([ratio])).item()


def _settlement(position: Position, market: Market, history: History | None) -> float:
    """The price at which a contract settled between the runs, from the close of its expiry."""
    name, expiry = position.underlying, np.array([position.expiry], "datetime64[D]")
    if history is None or name not in history.days:
        warn(
            f"{position.place}: expired on {position.expiry}, and the later run has no closes of {name}, so "
            "it settles at that run's spot. Run it with --prices."
        )
        return _price(position, market)
    close = history.last_closes([name], expiry).item()
    return _price(position, market, close / market.underlyings[name].spot)
