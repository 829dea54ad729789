"""The pairs of scenarios whose difference is vega, rho or a correlation Greek."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from scenarios.dynamics import dynamics_of
from scenarios.errors import InputError
from scenarios.market import Market
from scenarios.shocks import Scenario, shocked

GREEK_UNIT = 0.01
_STEPS = {"vega": 0.0025, "rho": 0.0025, "correlation": 0.005}


@dataclass(frozen=True)
class Bump:
    """A Greek is `weight × (value under up - value under down)`, per 0.01 of what moved."""

    greek: str  # vega, rho or correlation
    axes: tuple[int, ...]  # the underlyings that it belongs to: one, none or two
    up: Market
    down: Market
    weight: float


def restricted(market: Market, names: Sequence[str]) -> Market:
    """The market of `names` alone."""
    underlyings = {name: market.underlying(name) for name in names}
    pairs = {pair: value for pair, value in market.correlations.items() if set(pair) <= set(names)}
    return replace(market, underlyings=underlyings, correlations=pairs)


def bumps_of(market: Market, names: Sequence[str]) -> list[Bump]:
    """Central bumps: a vega for each of `names`, then rho, then a correlation for each pair."""
    market = restricted(market, names)
    bumps = [_bump(market, "vega", (i,), "vol", name) for i, name in enumerate(names)]
    bumps.append(_bump(market, "rho", (), "rate", None))
    if len(names) > 1:
        market = _with_room(market)
    for (i, first), (j, second) in combinations(enumerate(names), 2):
        bumps.append(_bump(market, "correlation", (i, j), "correlation", f"{first}/{second}"))
    return bumps


def _bump(market: Market, greek: str, axes: tuple[int, ...], key: str, entry: str | None) -> Bump:
    """One-sided where the market is at the edge of what is possible."""
    sides, width = [], 0.0
    for size in (_STEPS[greek], -_STEPS[greek]):
        scenario = replace(Scenario(greek), **{key: {entry: size} if entry else size})  # type: ignore[arg-type]
        try:
            moved = shocked(market, scenario)
            dynamics_of(moved, list(market.underlyings), market.date)
        except InputError:
            sides.append(market)
        else:
            sides.append(moved)
            width += abs(size)
    if not width:
        raise InputError(
            f"{market.source}: {key} {entry} can move neither way, so there is no {greek} Greek."
        )
    return Bump(greek, axes, sides[0], sides[1], GREEK_UNIT / width)


def _with_room(market: Market) -> Market:
    """A singular correlation matrix, shrunk just enough that each entry can move either way."""
    lowest = np.linalg.eigvalsh(market.correlation_matrix(list(market.underlyings)))[0]
    if lowest >= _STEPS["correlation"]:
        return market
    scale = (1 - _STEPS["correlation"]) / (1 - lowest)
    return replace(market, correlations={pair: value * scale for pair, value in market.correlations.items()})
