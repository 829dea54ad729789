"""Orders: the whole futures, or shares, that bring a cash delta nearest to zero."""

from typing import NamedTuple

from engines.instruments.contracts import multiplier_of
from scenarios.market.currencies import currency_of, fx_rate
from scenarios.market.market import Market
from scenarios.support.errors import InputError


class Order(NamedTuple):
    """An amount to buy, or to sell if negative: `contracts` if the underlying has a future, else `shares`."""

    contracts: int | None
    shares: int | None
    residual_cash_delta: float  # what is left afterwards, in the market's currency


def order_for(market: Market, name: str, cash_delta: float) -> Order:
    """The order that offsets a cash delta. A future counts at the spot, since its month is not known."""
    multiplier, currency = multiplier_of(market, name), currency_of(market, name)
    if market.currency and not currency:
        raise InputError(
            f"{name} has a quanto, so it is foreign. Give it its currency in the market, and run again."
        )
    lot_value = market.underlying(name).spot * fx_rate(market, currency) * (multiplier or 1.0)
    lots = round(-cash_delta / lot_value)
    return Order(lots if multiplier else None, None if multiplier else lots, cash_delta + lots * lot_value)
