"""The terms of the P&L between two runs, and what the earlier run's Greeks predict of each."""

import datetime as dt
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from engines.risk.explain.markets import spots_of
from scenarios.market.curves import tenor_years
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.buckets import STRIKES, TENORS
from scenarios.smiles.marked import smile_of
from scenarios.support.arrays import Floats

# In the order in which they are applied. Greeks predict those up to `fx`.
TERMS = (
    *("time", "spot", "vol", "correlation", "rate", "dividend", "fx"),
    *("fixings", "new", "amendments", "redemptions", "model"),
)


class Explained(NamedTuple):
    """One note's or position's P&L, from the desk's side in the market's currency. An absent term is zero."""

    pnl: Mapping[str, float] = {}  # by term
    predicted: Mapping[str, float] = {}
    smile: float = 0.0  # the part of `spot` that is there because the smile did not follow the sticky rule

    def with_new(self, gain: float) -> "Explained":
        """The P&L with the gain on new face, or on trades, as its term `new`."""
        return self._replace(pnl={**self.pnl, "new": gain})


def predicted(
    greeks: Mapping[str, Floats], before: Market, steps: Mapping[str, Market], until: dt.date
) -> dict[str, float]:
    """The Taylor term of each step: a cash Greek times the step's move, or NaN if that Greek is lacking.

    A vol, rate or yield moves by its change at the forward, for the time up to `until`. Where there is vega
    by bucket, each bucket's vol moves by its own change.
    """
    names, today = list(before.underlyings), steps["time"].date
    days = max((until - today).days, 1)
    years = np.array([days / before.days_in_year])

    def vols(market: Market) -> Floats:
        dynamics = dynamics_of(market, names, today + dt.timedelta(days))
        return np.sqrt(np.diag(dynamics.covariance[days]) / years)

    def yields(market: Market) -> Floats:
        return -np.concatenate([market.log_forward(name, years) for name in names]) / years

    def times(greek: str, move: Floats | float) -> float:
        return float(np.sum(greeks.get(f"cash_{greek}", np.nan) * move)) if np.any(move) else 0.0

    returns = spots_of(steps["spot"]) / spots_of(before) - 1
    terms = {
        "time": times("theta", (today - before.date).days),
        "spot": times("delta", returns) + times("gamma", 50 * np.outer(returns, returns)),  # gamma is per 1%
    }
    # By term: its Greek, which is per 0.01, and how to read its input off a market.
    first_order: dict[str, tuple[str, Callable[[Market], Floats]]] = {
        "vol": ("vega", vols),
        "correlation": ("correlation", lambda market: np.triu(market.correlation_matrix(names))),
        "rate": ("rho", lambda market: market.rate.accumulated(years, before.days_in_year) / years),
        "dividend": ("dividend", yields),
    }
    earlier = dict(zip(list(steps)[1:], steps.values(), strict=False))
    for term, (greek, read) in first_order.items():
        old, new = earlier[term], steps[term]
        terms[term] = times(greek, 100 * (read(new) - read(old))) if new != old else 0.0
    if steps["vol"] != steps["spot"] and np.isfinite(greeks.get("cash_vega_buckets", np.nan)).all():
        old_vols, new_vols = (_bucket_vols(steps[term], years.item()) for term in ("spot", "vol"))
        terms["vol"] = times("vega_buckets", 100 * (new_vols - old_vols))
    return terms


def _bucket_vols(market: Market, life: float) -> Floats:
    """Implied vols by (underlying, tenor, strike). The first tenor stands for a shorter `life` too."""
    basis, by_underlying = market.days_in_year, []
    years = np.array([tenor_years(tenor, basis) for tenor in TENORS])
    years[0] = min(years[0], life)
    for name in market.underlyings:
        k = np.log(np.array(STRIKES, float) / 100) - market.log_forward(name, years)[:, None]
        if smile := smile_of(market, name):
            by_underlying.append(smile.implied_vol(np.broadcast_to(years[:, None], k.shape), k))
        else:
            dynamics = dynamics_of(market, [name], market.date + dt.timedelta(int(years[-1] * basis)))
            days = np.round(years * basis).astype(int)
            vols = np.sqrt(dynamics.covariance[days, 0, 0] * basis / days)
            by_underlying.append(np.broadcast_to(vols[:, None], k.shape))
    return np.array(by_underlying)
