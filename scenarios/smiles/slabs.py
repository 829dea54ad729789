"""The shape of a fitted local vol: constant in time over each slab, and a smooth curve in log moneyness.

A *slab* is the time from one quoted expiry to the next, and a *deviation* is vol × √years at the forward.
A slab's log vol is a natural cubic spline in u = asinh(k / deviation), between its lowest and highest quotes.
Beyond them it bends into a straight line in u, so that local vol is a power of |k|. The power is the slope at
the last quote, kept between 0 and 0.7: flat quotes give 0, and SSVI and stochastic vol give about a half.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.smiles.local import MAX_LOCAL_VOL, MIN_LOCAL_VOL
from scenarios.support.arrays import Floats, Ints

_MOST_SLABS = 28
_FEWEST_PIECES, _MOST_PIECES = 6, 18
_LEAST_REACH = 0.5  # in u, either side of the forward
_WING_ONSET = 0.2  # the distance in u over which the spline's slope gives way to the wing's
_HIGHEST_POWER = 0.7
_SHARPNESS = 4.0  # of the bends into the bounds on local vol


@dataclass(frozen=True, eq=False)
class Slabs:
    """The slabs of one surface. Each has `pieces + 1` parameters, which start at its entry of `offsets`."""

    ends: Floats  # years; the last slab goes on for ever
    deviations: Floats  # vol × √years, at the forward
    lows: Floats  # u of the lowest quote
    highs: Floats
    pieces: Ints
    wing: float

    @classmethod
    def of(cls, years: Floats, k: Floats, vols: Floats, wing: float) -> "Slabs":
        """Slabs for quotes in order of expiry and strike."""
        ends = _slab_ends(np.unique(years))
        slab_of, rows = np.searchsorted(ends, years), []
        for slab, end in enumerate(ends):
            last = years == end
            deviation = np.interp(0.0, k[last], vols[last]) * np.sqrt(end)
            u = np.arcsinh(k[slab_of == slab] / deviation)
            pieces = np.clip(last.sum() + 2, _FEWEST_PIECES, _MOST_PIECES)
            rows.append((deviation, min(u.min(), -_LEAST_REACH), max(u.max(), _LEAST_REACH), pieces))
        deviations, lows, highs, pieces = np.array(rows).T
        return cls(ends, deviations, lows, highs, pieces.astype(int), wing)

    @cached_property
    def offsets(self) -> Ints:
        """Where each slab's parameters start, and last how many there are."""
        return np.concatenate([[0], np.cumsum(self.pieces + 1)])

    @property
    def widths(self) -> Floats:
        """The distance in u between each slab's knots."""
        return (self.highs - self.lows) / self.pieces

    def slab_at(self, years: Floats) -> Ints:
        """The slab that each time lies in, or ends."""
        return np.minimum(np.searchsorted(self.ends, years), len(self.ends) - 1)

    def knots(self, slab: int) -> Floats:
        """The log moneyness at which each of a slab's parameters is about its log vol."""
        u = np.linspace(self.lows[slab], self.highs[slab], self.pieces[slab] + 1)
        return self.deviations[slab] * np.sinh(u)

    def _basis(self, slab: Ints, k: Floats) -> tuple[list[Ints], list[Floats], Floats]:
        """At each k: the four parameters that count, their weights, and how far into each wing it lies."""
        pieces, width = self.pieces[slab], self.widths[slab]
        at = (np.arcsinh(k / self.deviations[slab]) - self.lows[slab]) / width
        inside = np.clip(at, 0, pieces)
        piece = np.minimum(inside.astype(int), pieces - 1)
        t, beyond = inside - piece, (at - inside) * width
        onset = _WING_ONSET * np.tanh(beyond / _WING_ONSET)
        reach = np.array([self.wing * np.maximum(onset - beyond, 0), np.maximum(beyond - onset, 0)])
        # A natural end mirrors the next coefficient about the last, which folds its weight onto those two.
        before, after = (1 - t) * (1 - t) * (1 - t) / 6, t * t * t / 6
        first, last = before * (piece == 0), after * (piece == pieces - 1)
        left = 1 - t - 2 * before + after + 2 * first - last - onset / width
        right = t + before - 2 * after - first + 2 * last + onset / width
        start = self.offsets[slab]
        columns = [start + np.clip(piece + step, 0, pieces) for step in (-1, 0, 1, 2)]
        return columns, [before - first, left, right, after - last], reach

    def matrix(self, slab: int, k: Floats) -> Floats:
        """One slab's spline, by (k, parameter of the slab)."""
        matrix = np.zeros((len(k), self.pieces[slab] + 1))
        for columns, weights in zip(*self._basis(np.array(slab), k)[:2], strict=True):
            matrix[np.arange(len(k)), columns - self.offsets[slab]] += weights
        return matrix

    def end_slopes(self, slab: int) -> Floats:
        """The spline's slopes in u at its two ends, by (end, parameter of the slab)."""
        return np.diff(np.eye(self.pieces[slab] + 1), axis=0)[[0, -1]] / self.widths[slab]

    def log_vol(self, parameters: Floats, slab: Ints, k: Floats) -> Floats:
        """The log of local vol."""
        columns, weights, reach = self._basis(slab, k)
        low, high = self._powers(parameters)[0]
        spline = sum(parameters[column] * weight for column, weight in zip(columns, weights, strict=True))
        return _bounded(spline + low[slab] * reach[0] + high[slab] * reach[1])[0]

    def on_nodes(self, k: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """A function from parameters to log vols by (slab, k), and their derivatives by (k, parameter)."""
        slabs = np.arange(len(self.ends))
        spline = np.hstack([self.matrix(slab, k) for slab in slabs.tolist()])
        reach, (outer, inner) = self._basis(slabs, k[:, None])[2], self._edges

        def log_vols(parameters: Floats) -> tuple[Floats, Floats]:
            powers, gains = self._powers(parameters)
            wings = (powers[:, None] * reach).sum(axis=0)
            values, bends = _bounded(np.add.reduceat(spline * parameters, self.offsets[:-1], axis=1) + wings)
            loadings = spline.copy()
            for side, pull in enumerate(gains[:, None] * reach / self.widths):
                loadings[:, outer[side]] += pull
                loadings[:, inner[side]] -= pull
            return np.ascontiguousarray(values.T), loadings * np.repeat(bends, self.pieces + 1, axis=1)

        return log_vols

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        """The outermost parameters by (side, slab), and their neighbours."""
        outer = np.array([self.offsets[:-1], self.offsets[1:] - 1])
        return outer, outer + np.array([[1], [-1]])

    def _powers(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The wings' powers by (side, slab), and their derivatives in the spline's outward slopes."""
        outer, inner = self._edges
        slope = (parameters[outer] - parameters[inner]) / self.widths
        gate = np.tanh(10 * slope)
        rising, room = slope * (1 + gate) / 2, 1 + (slope / _HIGHEST_POWER) ** 4
        gain = (1 + gate) / 2 / room + 5 * slope * (1 - gate**2)
        return rising / room**0.25, gain / room**0.25


def _bounded(log_vol: Floats) -> tuple[Floats, Floats]:
    """Log vol bent smoothly into its bounds, and the slope of that map."""
    over, under = (_SHARPNESS * (log_vol - np.log(bound)) for bound in (MAX_LOCAL_VOL, MIN_LOCAL_VOL))
    bent = log_vol + (np.logaddexp(0, -under) - np.logaddexp(0, over)) / _SHARPNESS
    return bent, (np.tanh(under / 2) - np.tanh(over / 2)) / 2


def _slab_ends(expiries: Floats) -> Floats:
    """The expiries, less those that are closest to the next if there are too many. Early ones go first."""
    ends = expiries
    while len(ends) > _MOST_SLABS:
        ends = np.delete(ends, np.argmin(np.diff(ends**0.25)))
    return ends
