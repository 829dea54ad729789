"""What every engine returns. Figures are the holder's, per 100 of face; levels are in points."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.bumps import Bump
from scenarios.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class GridGreeks:
    """The price and its derivatives in level, over any leading axes of points."""

    price: Floats  # (...)
    delta: Floats  # (..., underlying)
    gamma: Floats  # (..., underlying, underlying)


@dataclass(frozen=True, eq=False)
class Valuation:
    """One note in one state at one point. A Greek that was not asked for is None."""

    price: float
    delta: Floats | None = None  # (underlying,)
    gamma: Floats | None = None  # (underlying, underlying)
    theta: float | None = None
    vega: Floats | None = None  # (underlying,)
    rho: float | None = None
    correlation: Floats | None = None  # (underlying, underlying), symmetric with a zero diagonal
    stderr: float | None = None  # of the price, from Monte Carlo
    diagnostics: dict[str, Any] = field(default_factory=dict)


def theta_of(greeks: GridGreeks, levels: Floats, dynamics: Dynamics, date: dt.date) -> Floats:
    """The decay per calendar day at unchanged spots, from the pricing equation with the next day's rates."""
    day = dynamics.day(date)
    covariance = dynamics.covariance[day + 1] - dynamics.covariance[day]
    growth = dynamics.drift[day + 1] - dynamics.drift[day] + 0.5 * np.diag(covariance)
    interest = dynamics.discount[day + 1] - dynamics.discount[day]
    convexity = np.einsum("...ij,...i,...j,ij->...", greeks.gamma, levels, levels, covariance)
    return interest * greeks.price - (greeks.delta * levels) @ growth - 0.5 * convexity


def bumped_greeks(count: int, bumps: Sequence[Bump], values: Sequence[float]) -> dict[str, Any]:
    """The `vega`, `rho` and `correlation` of a Valuation on `count` underlyings, from each bump's Greek."""
    greeks: dict[str, Any] = {"vega": np.zeros(count), "correlation": np.zeros((count, count))}
    for bump, value in zip(bumps, values, strict=True):
        if bump.axes:
            greeks[bump.greek][bump.axes] = greeks[bump.greek][bump.axes[::-1]] = value
        else:
            greeks[bump.greek] = float(value)
    return greeks
