"""From one day's market to another's, one kind of input at a time, and what Greeks make of each step."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.market.curves import tenor_years
from scenarios.market.market import Market, Underlying
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.buckets import STRIKES, TENORS
from scenarios.shocks.sticky import spots_moved
from scenarios.smiles.marked import smile_of
from scenarios.support.arrays import Floats

# In the order in which they are applied. Greeks predict those up to `fx`.
TERMS = (
    *("time", "spot", "vol", "correlation", "rate", "dividend", "fx"),
    *("fixings", "new", "amendments", "redemptions", "model"),
)
# What each step takes from the later market: its own fields, each underlying's, and a quanto's.
_FIELDS = {
    "spot": ((), ("spot",), ()),
    "vol": (("hurst_step_days",), ("vol", "ssvi", "surface", "anchor", "hurst"), ("fx_vol",)),
    "correlation": (("correlations",), (), ("fx_correlation",)),
    "rate": (("rate", "funding_spread", "day_count"), ("quanto",), ()),
    "dividend": ((), ("dividend", "dividends"), ()),
}


def split_ratios(since: dt.date, after: Market) -> dict[str, float]:
    """New shares for one old, of the underlyings that have split after `since`."""
    ratios = {
        name: math.prod(ratio for date, ratio in own.splits if since < date <= after.date)
        for name, own in after.underlyings.items()
    }
    return {name: ratio for name, ratio in ratios.items() if ratio != 1}


def after_splits(market: Market, ratios: Mapping[str, float]) -> Market:
    """The same market, counted in the new shares."""
    moves = {name: 1 / ratio - 1 for name, ratio in ratios.items() if name in market.underlyings}
    return spots_moved(market, moves, "moneyness")


def market_steps(before: Market, after: Market) -> dict[str, Market]:
    """The market after each term from `time` to `dividend`. Both have the same underlyings.

    Each step keeps the other inputs as a market file gives them, so a file in which one input alone has
    changed moves one step alone. Curves stay by tenor, and a smile by strike or moneyness as it is quoted.
    """
    years = (after.date - before.date).days / before.days_in_year
    aged = {name: _aged(own, after.underlyings[name], years) for name, own in before.underlyings.items()}
    steps = {"time": (market := replace(before, date=after.date, underlyings=aged))}
    for term, (of_market, of_underlying, of_quanto) in _FIELDS.items():
        underlyings = {}
        for name, own in market.underlyings.items():
            later = after.underlyings[name]
            quanto = own.quanto and later.quanto and replace(own.quanto, **_of(later.quanto, of_quanto))
            underlyings[name] = replace(own, **{"quanto": quanto or own.quanto, **_of(later, of_underlying)})
        steps[term] = market = replace(market, underlyings=underlyings, **_of(after, of_market))
    return steps


def _of(value: Any, fields: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in fields}


def _aged(own: Underlying, later: Underlying, years: float) -> Underlying:
    """A surface that is quoted by expiry date has shorter times on a later day, with no vol changed."""
    if own.surface and later.surface and len(own.surface.years) == len(later.surface.years):
        passed = np.subtract(own.surface.years, later.surface.years)
        if years and np.allclose(passed, years, rtol=0.02, atol=0):
            return replace(own, surface=replace(own.surface, years=later.surface.years))
    return own


def spots_of(market: Market) -> Floats:
    """Those of its underlyings, in order."""
    return np.array([own.spot for own in market.underlyings.values()])


def predicted(
    greeks: Mapping[str, Floats], before: Market, steps: Mapping[str, Market], until: dt.date
) -> dict[str, float]:
    """What cash Greeks, over the market's underlyings, make of each step. NaN needs one that is lacking.

    A vol, rate or yield moves by its change at the forward, for the time up to `until`. Where there is vega
    by bucket, each bucket's vol moves by its own change.
    """
    names, today = list(before.underlyings), steps["time"].date
    days = max((until - today).days, 1)
    years = np.array([days / before.days_in_year])

    def vols(market: Market) -> Floats:
        return np.sqrt(
            np.diag(dynamics_of(market, names, today + dt.timedelta(days)).covariance[days]) / years
        )

    def yields(market: Market) -> Floats:
        return -np.concatenate([market.log_forward(name, years) for name in names]) / years

    def times(greek: str, move: Floats | float) -> float:
        return float(np.sum(greeks.get(f"cash_{greek}", np.nan) * move)) if np.any(move) else 0.0

    spot = spots_of(steps["spot"]) / spots_of(before) - 1
    found = {
        "time": times("theta", (today - before.date).days),
        "spot": times("delta", spot) + times("gamma", 50 * np.outer(spot, spot)),  # gamma is per 1%
    }
    for term, earlier, greek, size in (
        ("vol", "spot", "vega", vols),
        ("correlation", "vol", "correlation", lambda market: np.triu(market.correlation_matrix(names))),
        (
            "rate",
            "correlation",
            "rho",
            lambda market: market.rate.accumulated(years, before.days_in_year) / years,
        ),
        ("dividend", "rate", "dividend", yields),
    ):
        is_moved = steps[term] != steps[earlier]
        found[term] = times(greek, 100 * (size(steps[term]) - size(steps[earlier]))) if is_moved else 0.0
    if steps["vol"] != steps["spot"] and np.isfinite(greeks.get("cash_vega_buckets", np.nan)).all():
        old, new = (_bucket_vols(steps[term], years.item()) for term in ("spot", "vol"))
        found["vol"] = times("vega_buckets", 100 * (new - old))
    return found


def _bucket_vols(market: Market, life: float) -> Floats:
    """Implied vols by (underlying, tenor, strike). The first tenor stands for a shorter `life` too."""
    basis, found = market.days_in_year, []
    years = np.array([tenor_years(tenor, basis) for tenor in TENORS])
    years[0] = min(years[0], life)
    for name in market.underlyings:
        k = np.log(np.array(STRIKES, float) / 100) - market.log_forward(name, years)[:, None]
        if smile := smile_of(market, name):
            found.append(smile.implied_vol(np.broadcast_to(years[:, None], k.shape), k))
        else:
            dynamics = dynamics_of(market, [name], market.date + dt.timedelta(int(years[-1] * basis)))
            days = np.round(years * basis).astype(int)
            vols = np.sqrt(dynamics.covariance[days, 0, 0] * basis / days)
            found.append(np.broadcast_to(vols[:, None], k.shape))
    return np.array(found)
