"""Prices of shares, futures and European options on one underlying, in its own currency, for one unit."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # loads `interpolate` on first use, which takes a smile
from scipy.linalg import solve_banded

from engines.instruments.positions import Position
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.shocks.sticky import smiles_moved
from scenarios.smiles.black import option_value
from scenarios.smiles.local import MAX_LOCAL_VOL, MIN_LOCAL_VOL
from scenarios.support.arrays import Floats

_NODES, _STEPS, _REACH = 401, 128, 6.0  # the reach is in log moneyness
_GRADING = 4  # the power at which steps shorten towards today
_IMPLICIT_STEPS = 2  # Rannacher's start, which damps the payoff's kink


def listed_prices(
    holdings: Sequence[Position],
    market: Market,
    ratios: Floats,
    days: int = 0,
    *,
    rule: str | None = None,
    stands: bool = False,
) -> Floats:
    """By (ratio, holding): the prices `days` on, once the spot is `ratios` times the market's.

    The smile follows `rule`, or else the market's. What expires on the way settles at the moved spot. If
    today's close `stands`, as it does after any days, what expires today has settled at that.
    """
    name, rule = holdings[0].underlying, rule or market.sticky_rule
    own = market.underlying(name)
    if own.has_smile and own.marked_spot != own.spot and rule != "local":
        # Its smile was marked at another spot, so only its local vol is known, and each move has its own.
        moved = [
            (smiles_moved(market, {name: ratio - 1}, rule), np.array([ratio])) for ratio in ratios.tolist()
        ]
        return np.vstack(
            [listed_prices(holdings, *each, days, rule="local", stands=stands) for each in moved]
        )
    expiries = [holding.expiry or market.date for holding in holdings]
    dynamics = dynamics_of(market, [name], max(expiries))
    prices = np.empty((len(ratios), len(holdings)))
    for expiry, is_option in {(holding.expiry, holding.is_option) for holding in holdings}:
        columns = [i for i, h in enumerate(holdings) if (h.expiry, h.is_option) == (expiry, is_option)]
        last = dynamics.day(expiry) if expiry else 0
        first = min(days, last)
        is_settled = expiry == market.date and (stands or days > 0)
        moves = np.ones_like(ratios) if is_settled else ratios
        forwards = own.spot * moves * np.exp(dynamics.log_forward[last, 0] - dynamics.log_forward[first, 0])
        if not is_option:
            prices[:, columns] = forwards[:, None]
            continue
        strikes = np.array([holdings[i].strike for i in columns], float)
        sides = np.array([1.0 if holdings[i].kind == "call" else -1.0 for i in columns])
        values = np.maximum(sides * (forwards[:, None] - strikes), 0.0)
        if first < last:
            values += _time_values(market, name, dynamics, (first, last), strikes, forwards, rule)
        years = np.array([first, last]) / market.days_in_year
        interest = np.diff(market.growth_rate(name).accumulated(years, market.days_in_year))
        prices[:, columns] = values * np.exp(-interest)
    return prices


def _time_values(
    market: Market,
    name: str,
    dynamics: Dynamics,
    span: tuple[int, int],
    strikes: Floats,
    forwards: Floats,
    rule: str,
) -> Floats:
    """By (forward, strike), and undiscounted. `span` has the days of valuing and of expiry."""
    (first, last), own, forwards = span, market.underlyings[name], forwards[:, None]
    variance, local = dynamics.covariance[:, 0, 0], dynamics.local_vols[0]
    k = np.log(strikes / forwards)
    if local is None:
        return forwards * option_value(k, np.sqrt(np.maximum(variance[last] - variance[first], 1e-30)))
    years, marked = last / market.days_in_year, own.marked_spot * np.exp(dynamics.log_forward[last, 0])
    if rule != "local" or (not first and (forwards == marked).all()):
        quoted = k if rule == "moneyness" else np.log(strikes / marked)
        # As days pass, each strike loses the share of its variance that the forward's does.
        left = years * max(1 - variance[first] / variance[last], 1e-30)
        return forwards * option_value(k, local.smile.implied_vol(np.array(years), quoted) * np.sqrt(left))
    relative = tuple((strikes / marked).round(13).tolist())
    x = np.clip(np.log(forwards[:, 0] / marked), -_REACH, _REACH)
    puts = _local_puts(local.smile, first / market.days_in_year, years, relative)(x)
    puts += _mesh_errors(local.smile, years, relative) * (1 - first / last)
    return marked * np.maximum(puts - np.maximum(np.subtract(relative, np.exp(x)[:, None]), 0.0), 0.0)


def _mesh_errors(smile: Any, years: float, strikes: tuple[float, ...]) -> Floats:
    """What brings the solved puts to Black's on the smile at today's spot, so that no move gives no P&L."""
    k = np.log(strikes)
    black = option_value(k, smile.implied_vol(np.array(years), k) * np.sqrt(years)) + np.maximum(
        np.expm1(k), 0
    )
    return black - _local_puts(smile, 0.0, years, strikes)(0.0)


@lru_cache(maxsize=256)
def _local_puts(
    smile: Any, start: float, end: float, strikes: tuple[float, ...]
) -> "scipy.interpolate.CubicSpline":
    """Puts under the smile's local vol, over the log of X = forward / marked forward, which has no drift.

    Crank-Nicolson on u_t + σ²X²u_XX / 2 = 0. Differences in X hold put-call parity exactly.
    """
    width = 0.05 + 0.5 * np.sqrt(smile.total_variance(np.array([end]))).item()
    x = width * np.sinh(np.linspace(-1, 1, _NODES) * np.arcsinh(_REACH / width))
    nodes = np.exp(x)
    # Steps are short at both ends: at expiry for the kink, and today because a smile is steepest then.
    times = start + (end - start) * np.sin(np.linspace(0, np.pi / 2, _STEPS + 1)) ** _GRADING
    times = np.union1d(times, smile.jumps[(smile.jumps > start) & (smile.jumps < end)])[::-1]
    variances = smile.local_variance((times[1:] + times[:-1])[:, None] / 2, x[1:-1])
    variances = np.clip(variances, MIN_LOCAL_VOL**2, MAX_LOCAL_VOL**2) * -np.diff(times)[:, None]
    gaps = np.diff(nodes)
    below, above = (nodes[1:-1] ** 2 / (gap * (gaps[:-1] + gaps[1:])) for gap in (gaps[:-1], gaps[1:]))
    # The payoff is averaged over each node's cell, so that the error is smooth in the strike.
    half, payoffs = np.gradient(nodes)[:, None] / 2, np.subtract(strikes, nodes[:, None])
    values = np.where(np.abs(payoffs) < half, (payoffs + half) ** 2 / (4 * half), np.maximum(payoffs, 0.0))
    for step, variance in enumerate(variances):
        weight, bands = 1.0 if step < _IMPLICIT_STEPS else 0.5, np.zeros((3, _NODES))
        bands[0, 2:], bands[2, :-2] = -weight * variance * above, -weight * variance * below
        bands[1] = 1 + np.pad(weight * variance * (above + below), 1)
        values = (solve_banded((1, 1), bands, values, check_finite=False) - (1 - weight) * values) / weight
    return scipy.interpolate.CubicSpline(x, values)
