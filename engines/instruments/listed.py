"""Prices of shares, futures and European options on one underlying, in its currency, for one unit."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy  # loads `interpolate` on first use, which only a smile needs

from engines.instruments.contracts import interest_to, log_basis
from engines.instruments.positions import Position
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.shocks.sticky import smiles_moved
from scenarios.smiles.black import option_value
from scenarios.smiles.local import Smile
from scenarios.support.arrays import Floats

_NODES, _STEPS, _REACH = 401, 128, 6.0  # of the local-vol grid; the reach is in log moneyness
_GRADING = 4  # the power at which its time steps shorten towards today


def listed_prices(
    positions: Sequence[Position],
    market: Market,
    ratios: Floats,
    days: int = 0,
    *,
    rule: str | None = None,
    after_close: bool = False,
) -> Floats:
    """Prices by (ratio, position), `days` calendar days on, once the spot is `ratios` times the market's.

    The smile follows the sticky `rule`, or else the market's. A contract that expires on the way settles at
    the moved spot. The move replaces today's close, unless it comes `after_close` or days have passed: then
    a contract that expires today has settled at the market's spot.
    """
    name, rule = positions[0].underlying, rule or market.sticky_rule
    underlying = market.underlying(name)
    if underlying.has_smile and underlying.marked_spot != underlying.spot and rule != "local":
        # The smile was marked at another spot, so only its local vol is known, and that differs by move.
        markets = [smiles_moved(market, {name: ratio - 1}, rule) for ratio in ratios.tolist()]
        rows = [
            listed_prices(positions, moved, ratio, days, rule="local", after_close=after_close)
            for moved, ratio in zip(markets, ratios[:, None], strict=True)
        ]
        return np.vstack(rows)
    dynamics = dynamics_of(market, [name], max(position.expiry or market.date for position in positions))
    prices = np.empty((len(ratios), len(positions)))
    for expiry, is_option in {(position.expiry, position.is_option) for position in positions}:
        columns = [i for i, p in enumerate(positions) if (p.expiry, p.is_option) == (expiry, is_option)]
        expiry_day = dynamics.day(expiry) if expiry else 0
        day = min(days, expiry_day)
        is_settled = expiry == market.date and (after_close or days > 0)
        spots = underlying.spot * (np.ones_like(ratios) if is_settled else ratios)
        forwards = spots[:, None] * np.exp(log_basis(dynamics, day, expiry_day))
        if not is_option:
            prices[:, columns] = forwards
            continue
        strikes = np.array([positions[i].strike for i in columns], float)
        sides = np.array([1.0 if positions[i].kind == "call" else -1.0 for i in columns])
        values = np.maximum(sides * (forwards - strikes), 0.0)
        if day < expiry_day:
            marked_forward = underlying.marked_spot * np.exp(log_basis(dynamics, 0, expiry_day).item())
            values += _time_values(dynamics, day, expiry_day, strikes, forwards, marked_forward, rule)
        prices[:, columns] = values * np.exp(-np.diff(interest_to(market, name, np.array([day, expiry_day]))))
    return prices


def _time_values(
    dynamics: Dynamics, day: int, expiry: int, strikes: Floats, forwards: Floats, marked: float, rule: str
) -> Floats:
    """Undiscounted option values over their intrinsic, which are the same for a call and a put.

    They are by (forward, strike), for a column of `forwards`. The smile was marked at the forward `marked`.
    """
    variance, local_vol = dynamics.covariance[:, 0, 0], dynamics.local_vols[0]
    k = np.log(strikes / forwards)
    if local_vol is None:
        return forwards * option_value(k, np.sqrt(np.maximum(variance[expiry] - variance[day], 1e-30)))
    smile, years = local_vol.smile, expiry / dynamics.days_in_year
    if rule != "local" or (not day and (forwards == marked).all()):
        quoted_k = k if rule == "moneyness" else np.log(strikes / marked)
        # As days pass, each strike loses the share of its variance that the forward's does.
        years_left = years * max(1 - variance[day] / variance[expiry], 1e-30)
        return forwards * option_value(k, smile.implied_vol(np.array(years), quoted_k) * np.sqrt(years_left))
    relative_strikes = tuple((strikes / marked).round(13).tolist())
    x = np.clip(np.log(forwards[:, 0] / marked), -_REACH, _REACH)
    puts = _local_puts(smile, day / dynamics.days_in_year, years, relative_strikes)(x)
    puts += _grid_errors(smile, years, relative_strikes) * (1 - day / expiry)
    intrinsic = np.maximum(np.subtract(relative_strikes, np.exp(x)[:, None]), 0.0)
    return marked * np.maximum(puts - intrinsic, 0.0)


def _grid_errors(smile: Smile, years: float, strikes: tuple[float, ...]) -> Floats:
    """Black's puts on the smile less the grid's, at today's spot. Added back, no move then gives no P&L."""
    k = np.log(strikes)
    time_values = option_value(k, smile.implied_vol(np.array(years), k) * np.sqrt(years))
    return time_values + np.maximum(np.expm1(k), 0) - _local_puts(smile, 0.0, years, strikes)(0.0)


@lru_cache(maxsize=256)
def _local_puts(
    smile: Smile, start: float, expiry: float, strikes: tuple[float, ...]
) -> "scipy.interpolate.CubicSpline":
    """Puts under local vol, `start` years from today, as a function of ln(forward / marked forward)."""
    from engines.instruments.put_grid import PutGrid  # late, since it loads Numba

    grid = PutGrid(_NODES, 0.05 + 0.5 * np.sqrt(smile.total_variance(np.array([expiry]))).item(), _REACH)
    # Steps are short at both ends: at expiry for the kink, and today because a smile is steepest then.
    years = start + (expiry - start) * np.sin(np.linspace(0, np.pi / 2, _STEPS + 1)) ** _GRADING
    years = np.union1d(years, smile.jumps[(smile.jumps > start) & (smile.jumps < expiry)])
    (values,) = grid.solve(years, grid.local_vols(smile, years), np.array(strikes), every_time=False)
    return scipy.interpolate.CubicSpline(grid.nodes, values)
