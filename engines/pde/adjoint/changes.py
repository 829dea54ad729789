"""The change in a price that a small move of the market makes, as a sum over its slopes."""

import math

import numpy as np

from engines.pde.adjoint.quadrature import NODES
from engines.pde.adjoint.slopes import Slopes
from engines.pde.space.intervals import split_evenly
from engines.pde.steppers.timeline import over_steps
from scenarios.market.market import Market
from scenarios.models.dynamics import Carry, Dynamics
from scenarios.shocks.bumps import Bump
from scenarios.shocks.vol_slopes import jumps_of, smile_or_level, vol_slopes
from scenarios.support.arrays import Floats

# Local variance is sampled at two Gauss points in each cell of time. Short-dated smiles change fast, so the
# cells grow by a factor, up to a length in days.
_EARLY_DAYS, _LONGEST_CELL = 61 / 2.5 ** np.arange(10), 61
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_STEP = 1e-5  # in log moneyness


class Changes:
    """How one price changes under small moves of `market`, whose `dynamics` are for the `names`."""

    def __init__(self, slopes: Slopes, market: Market, names: tuple[str, ...], dynamics: Dynamics) -> None:
        self._slopes, self.vols, self._by_centre = slopes, [], []
        for i, name in enumerate(names):
            days, weights = _samples(slopes.spans, jumps_of(market, name) * dynamics.days_in_year)
            years, smile = days / dynamics.days_in_year, smile_or_level(market, name)
            below, above = (smile.local_variance(years[:, None], NODES + step) for step in (-_STEP, _STEP))
            by_variance = weights @ (slopes.variance[:, i] / (weights.T @ (below + above) / 2))
            self.vols.append(vol_slopes(market, name, years, NODES, by_variance))
            # Local vol goes with the forward.
            self._by_centre.append((days, (by_variance * (below - above)).sum(axis=1) / (2 * _STEP)))

    def greek(self, bump: Bump, up: Carry, down: Carry) -> float:
        """A bump's Greek, given the carries of its two markets."""
        of_vols = sum(vols.between(bump.up, bump.down) for vols in self.vols)
        return bump.weight * (self._value(up) - self._value(down) + of_vols)

    def _value(self, carry: Carry) -> float:
        """The part of the price that moves with all but the vols, up to a constant."""
        slopes = self._slopes
        growth = over_steps(carry.log_forward, slopes.spans.ravel())[::2]
        return float(
            np.vdot(slopes.drift, growth)
            + np.vdot(slopes.correlation, carry.correlation)
            + slopes.quanto @ carry.quanto
            + slopes.discount @ carry.discount
            + sum(slope @ carry.centres_at(days)[:, i] for i, (days, slope) in enumerate(self._by_centre))
        )


def _samples(spans: Floats, jumps: Floats) -> tuple[Floats, Floats]:
    """Days at which to sample a function, and by (day, span) the weights that give its integral."""
    first, last = spans.min(), spans.max()
    edges = np.unique(np.clip([first, *_EARLY_DAYS, *jumps, last], first, last))
    edges, _ = split_evenly(edges, np.ceil(np.diff(edges) / _LONGEST_CELL))
    lengths = np.diff(edges)[:, None]
    later, earlier = (np.clip((days - edges[:-1, None]) / lengths, 0, 1) for days in spans.T)
    mean, tilt = lengths * (later - earlier) / 2, math.sqrt(3) * (later + earlier - 1)
    weights = np.stack([mean * (1 - tilt), mean * (1 + tilt)], axis=1).reshape(-1, len(spans))
    return (edges[:-1, None] + lengths * _GAUSS).ravel(), weights
