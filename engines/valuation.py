"""A price with its derivatives in level, and the theta that follows from them. Levels are in points."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class GridGreeks:
    """The price and its derivatives in level, over any leading axes of points."""

    price: Floats  # (...)
    delta: Floats  # (..., underlying)
    gamma: Floats  # (..., underlying, underlying)

    def figures(self, levels: Floats, dynamics: Dynamics, date: dt.date) -> dict[str, Floats]:
        """The price, delta, gamma and theta, by name."""
        return {**vars(self), "theta": theta_of(self, levels, dynamics, date)}


def theta_of(greeks: GridGreeks, levels: Floats, dynamics: Dynamics, date: dt.date) -> Floats:
    """The decay per calendar day at unchanged spots, from the pricing equation with the next day's rates.

    Under a smile it takes the local vols at `levels`. A dated dividend is an event, and is left out.
    """
    day = dynamics.day(date)
    covariance = dynamics.covariance[day + 1] - dynamics.covariance[day]
    drift = np.diff(dynamics.drift[day : day + 2] - dynamics.drops[day : day + 2], axis=0)[0]
    growth, scaled = drift + 0.5 * np.diag(covariance), levels.astype(float)
    if dynamics.has_smile:
        ratios = np.ones(levels.shape)  # of local vol to the vol at the forward
        deviation, root_years = np.sqrt(np.diag(covariance) + 1e-300), dynamics.days_in_year**-0.5
        for i, local in enumerate(dynamics.local_vols):
            if local:
                distinct, where = np.unique(levels[..., i], return_inverse=True)
                vols, _ = local.by_level(day, day + 1, np.log(distinct))
                ratios[..., i] = (vols * root_years / deviation[i])[where].reshape(levels.shape[:-1])
        growth, scaled = growth + dynamics.quanto * deviation * root_years * (ratios - 1), levels * ratios
    interest = dynamics.discount[day + 1] - dynamics.discount[day]
    convexity = np.einsum("...ij,...i,...j,ij->...", greeks.gamma, scaled, scaled, covariance)
    return interest * greeks.price - (greeks.delta * levels * growth).sum(axis=-1) - 0.5 * convexity
