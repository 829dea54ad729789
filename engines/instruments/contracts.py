"""An underlying's listed contracts: their size, margin rate, basis and financing."""

import numpy as np

from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints


def multiplier_of(market: Market, name: str) -> float | None:
    """The units of the underlying in one future; None if the market lists no future on it."""
    future = market.underlying(name).future
    return future.multiplier if future else None


def margin_rate_of(market: Market, name: str) -> float | None:
    """The future's initial margin as a fraction of its value; None if the market gives none."""
    future = market.underlying(name).future
    return future.margin if future else None


def log_basis(dynamics: Dynamics, days: Ints | int, expiries: Ints | int) -> Floats:
    """ln(future / spot) by (..., underlying), on `days` of the dynamics, for futures of these `expiries`.

    A future is priced at the forward in the underlying's currency, and at the spot once it has expired.
    """
    log_forward, columns = dynamics.log_forward, np.arange(dynamics.log_forward.shape[1])
    return log_forward[np.maximum(expiries, days), columns] - log_forward[days, columns]


def interest_to(market: Market, name: str, days: Ints) -> Floats:
    """The log of what cash in the underlying's currency grows to, `days` after the market date."""
    return market.growth_rate(name).accumulated(days / market.days_in_year, market.days_in_year)
