"""The pair of markets whose difference in value is a Greek."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.market.market import Market
from scenarios.models.dynamics import check_dynamics
from scenarios.support.errors import InputError

GREEK_UNIT = 0.01


@dataclass(frozen=True)
class Bump:
    """A Greek is `weight × (value under up - value under down)`, per 0.01 of what moved."""

    greek: str
    axes: tuple[int, ...]  # its place along the Greek's axes: its underlyings, and then its buckets
    up: Market
    down: Market
    weight: float


def restricted(market: Market, names: Sequence[str]) -> Market:
    """The market of `names` alone."""
    underlyings = {name: market.underlying(name) for name in names}
    pairs = {pair: value for pair, value in market.correlations.items() if set(pair) <= set(names)}
    return replace(market, underlyings=underlyings, correlations=pairs)


def central_bump(
    market: Market,
    greek: str,
    axes: tuple[int, ...],
    move: Callable[..., Market],
    step: float,
    at: Sequence[str],
) -> Bump:
    """The bump between the markets `move(±step, *at)`. It is one-sided if one of them is impossible."""
    sides, width = [], 0.0
    for size in (step, -step):
        try:
            moved = move(size, *at)
            check_dynamics(moved, list(market.underlyings))
        except InputError:
            sides.append(market)
        else:
            sides.append(moved)
            width += abs(size)
    if not width:
        raise InputError(
            f"{market.source}: {greek} {'/'.join(at)} can be bumped neither way, so it has no value."
        )
    return Bump(greek, axes, sides[0], sides[1], GREEK_UNIT / width)


def with_room(market: Market, step: float) -> Market:
    """The market, with its correlations shrunk if need be so that each can move by `step` either way."""
    lowest = np.linalg.eigvalsh(market.correlation_matrix(list(market.underlyings)))[0]
    if lowest >= step:
        return market
    scale = (1 - step) / (1 - lowest)
    return replace(market, correlations={pair: value * scale for pair, value in market.correlations.items()})
