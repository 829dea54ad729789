"""Orders: the whole futures, or shares, that bring a cash delta nearest to zero."""

from typing import NamedTuple

from scenarios.market.currencies import currency_of, fx_rate
from scenarios.market.market import Market
from scenarios.support.errors import InputError


class Order(NamedTuple):
    """To buy, or to sell if negative. An underlying with a future has `contracts`, and another `shares`."""

    contracts: int | None
    shares: int | None
    residual_cash_delta: float  # what is left afterwards, in the market's currency


def order_for(market: Market, name: str, cash_delta: float) -> Order:
    """A contract counts at the spot, since the market does not say which month is traded."""
    own, currency = market.underlying(name), currency_of(market, name)
    if market.currency and not currency:
        raise InputError(
            f"{name} has a quanto, so it is foreign. Give it its currency in the market, and run again."
        )
    size = own.spot * fx_rate(market, currency) * (own.future.multiplier if own.future else 1.0)
    count = round(-cash_delta / size)
    return Order(count if own.future else None, None if own.future else count, cash_delta + count * size)
