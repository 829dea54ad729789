"""The P&L of the hedges that were held on the earlier day, and of the trades since."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from engines.instruments.listed import listed_prices
from engines.instruments.positions import Position
from engines.risk.explain.markets import after_splits, market_steps, predicted, split_ratios
from scenarios.market.currencies import fx_rate, in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.support.arrays import Floats
from scenarios.support.errors import located, warn

Terms = dict[str, float]


def held_terms(
    holding: Position, greeks: Mapping[str, Floats], before: Market, after: Market, history: History | None
) -> tuple[Terms, Terms, float]:
    """Its P&L by term, what its cash Greeks predicted, and the smile's part of `spot`.

    It is held up to the later close, or to its expiry.
    """
    with located(f"{holding.place}, in the later run"):
        old_rate, new_rate = (fx_rate(market, holding.currency) for market in (before, after))
        by_fx = {"fx": 100 * float(greeks["cash_fx"]) * (new_rate / old_rate - 1)}
        if holding.kind == "fx":
            return {"fx": holding.units * (new_rate - old_rate)}, by_fx, 0.0
        name, ratios = holding.underlying, split_ratios(before.date, after)
        first = after_splits(restricted(in_currency(before, None), [name]), ratios)
        steps = market_steps(first, restricted(in_currency(after, None), [name]))
    holding = _after_split(holding, ratios.get(name, 1.0))
    if holding.expiry == before.date < after.date:
        return {}, {}, 0.0
    prices = [_price(holding, market) for market in (first, *steps.values())]
    terms = dict(zip(steps, (holding.units * old_rate * np.diff(prices)).tolist(), strict=True))
    value = prices[-1] - prices[0] * (holding.kind == "future")
    if holding.expiry is None:  # it is priced at the spot, whose drop on an ex-date is no loss
        paid = sum(x for date, x in first.underlyings[name].dividends if before.date < date <= after.date)
        terms["time"], value = terms["time"] + holding.units * old_rate * paid, value + paid
    terms["fx"] = holding.units * value * (new_rate - old_rate)
    if holding.expiry and holding.expiry < after.date:
        terms["fixings"] = (
            holding.units * new_rate * (_settled(holding, steps["dividend"], history) - prices[-1])
        )
    smile, ratio = 0.0, steps["spot"].underlyings[name].spot / first.underlyings[name].spot
    if holding.is_option and first.has_smile:
        smile = holding.units * old_rate * (prices[2] - _price(holding, steps["time"], ratio))
    return terms, predicted(greeks, first, steps, holding.expiry or after.date) | by_fx, smile


def traded(
    holding: Position, price: float, earlier: Sequence[Position], before: dt.date, after: Market
) -> float:
    """What was gained by trading at `trade_price` and not at the later day's `price`."""
    if holding.trade_price is None:
        return 0.0
    ratio = split_ratios(before, after).get(holding.underlying, 1.0)
    held = sum(
        own.units * ratio for own in earlier if _contract(_after_split(own, ratio)) == _contract(holding)
    )
    rate = fx_rate(after, holding.currency)
    gain = rate - holding.trade_price if holding.kind == "fx" else rate * (price - holding.trade_price)
    return (holding.units - held) * gain


def _contract(holding: Position) -> tuple:
    return holding.id, holding.kind, holding.underlying, holding.expiry, round(holding.strike or 0.0, 6)


def _after_split(holding: Position, ratio: float) -> Position:
    if ratio == 1:
        return holding
    return replace(
        holding, quantity=holding.quantity * ratio, strike=holding.strike and holding.strike / ratio
    )


def _price(holding: Position, market: Market, ratio: float = 1.0) -> float:
    """What has expired settles at the market's spot."""
    if holding.expiry and holding.expiry < market.date:
        holding = replace(holding, expiry=market.date)
    return listed_prices([holding], market, np.array([ratio])).item()


def _settled(holding: Position, market: Market, history: History | None) -> float:
    name, expiry = holding.underlying, np.array([holding.expiry], "datetime64[D]")
    if history is None or name not in history.days:
        warn(
            f"{holding.place}: expired on {holding.expiry}, and the later run has no closes of {name}, so it "
            "settles at that run's spot. Run it with --prices."
        )
        return _price(holding, market)
    return _price(holding, market, history.last_closes([name], expiry).item() / market.underlyings[name].spot)
