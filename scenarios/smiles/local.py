"""Dupire's local vol, as the engines read it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from scenarios.support.arrays import Floats, Ints

MIN_LOCAL_VOL, MAX_LOCAL_VOL = 0.001, 4.0
_SLOPE_STEP = 1e-4
# Gauss-Legendre on (0, 1).
_NODES, _WEIGHTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), np.array([0.5, 0.5])


class Smile(Protocol):
    """One underlying's vols by years and log moneyness, k = ln(price / forward). Arguments broadcast."""

    def __hash__(self) -> int: ...

    @property
    def jumps(self) -> Floats:
        """The years at which local vol jumps, rising."""

    @property
    def largest_miss(self) -> float:
        """The largest gap from the vols that it was given, which is zero unless it had to be fitted."""

    def implied_vol(self, years: Floats, k: Floats) -> Floats:
        """Black's vol of the option that expires then."""

    def total_variance(self, years: Floats) -> Floats:
        """The implied variance × time at the forward."""

    def local_variance(self, years: Floats, k: Floats) -> Floats:
        """The square of local vol, per year."""


@dataclass(frozen=True, eq=False)
class LocalVol:
    """One underlying's local vol, per root year, on the days of a `Dynamics`. Days may be fractions.

    It is smooth in log moneyness k, and smooth in time between `jumps`. A log level is ln(100 × price /
    initial fixing), and k is the log level less `centre`. An ex-date moves both alike, and so leaves k.
    """

    smile: Smile
    days_in_year: int
    centre: Floats  # (day,): the log level of the forward at which the smile was marked, after any drop
    drops: Floats  # (day,): the part of `centre` that dated dividends make, each at its ex-date's close

    @property
    def jumps(self) -> Floats:
        """The days on which local vol jumps at a fixed k. At a fixed level it also jumps on ex-dates."""
        return self.smile.jumps * self.days_in_year

    def centre_at(self, days: ArrayLike) -> Floats:
        """`centre` at any time. A dividend is still in the price until the close of its ex-date."""
        days = np.clip(days, 0, len(self.centre) - 1)
        smooth = np.interp(days, np.arange(len(self.centre)), self.centre - self.drops)
        return smooth + self.drops[days.astype(int)]

    def by_moneyness(self, first: ArrayLike, last: ArrayLike, k: ArrayLike) -> tuple[Floats, Floats]:
        """The root mean square vol from day `first` to day `last` at each k, and its slope in k.

        The days may be arrays, with an entry for each span of time, or *slab*. The results are shaped
        (*slabs, *k). Where `first` is `last`, they are for that instant.
        """
        return self._over(first, last, k, by_level=False)

    def by_level(self, first: ArrayLike, last: ArrayLike, log_level: ArrayLike) -> tuple[Floats, Floats]:
        """The vols and slopes of `by_moneyness` at fixed log levels, whose k moves with the forward."""
        return self._over(first, last, log_level, by_level=True)

    def _over(
        self, first: ArrayLike, last: ArrayLike, at: ArrayLike, by_level: bool
    ) -> tuple[Floats, Floats]:
        first, last = np.broadcast_arrays(np.asarray(first, float), np.asarray(last, float))
        at = np.asarray(at, float)
        cuts = np.union1d(self.jumps, np.flatnonzero(np.diff(self.drops)) + 1) if by_level else self.jumps
        days, weights, starts = _quadrature(first.ravel(), last.ravel(), cuts)
        k = at.reshape(1, -1) - (self.centre_at(days)[:, None] if by_level else 0.0)
        years = days[:, None] / self.days_in_year
        below, above = (
            np.sqrt(np.add.reduceat(weights[:, None] * self.smile.local_variance(years, k + step), starts))
            for step in (-_SLOPE_STEP, _SLOPE_STEP)
        )
        shape = first.shape + at.shape
        return ((below + above) / 2).reshape(shape), ((above - below) / (2 * _SLOPE_STEP)).reshape(shape)


def _quadrature(first: Floats, last: Floats, cuts: Floats) -> tuple[Floats, Floats, Ints]:
    """Days and weights that average over each slab, and the index at which each slab's days begin."""
    # Short-dated vols vary as a power of time, so a slab is also cut wherever time has grown fourfold.
    cuts = np.union1d(cuts, 4.0 ** np.arange(-1, 7))
    last = np.maximum(last, first + 1e-6)
    lowest, highest = np.searchsorted(cuts, first, "right"), np.searchsorted(cuts, last, "left")
    counts = highest - lowest + 1
    starts = np.cumsum(counts) - counts
    slab = np.repeat(np.arange(len(first)), counts)
    piece = np.arange(len(slab)) - starts[slab] + lowest[slab]
    edges = np.concatenate([[0.0], cuts, [np.inf]])
    begin, end = np.maximum(edges[piece], first[slab]), np.minimum(edges[piece + 1], last[slab])
    days = begin[:, None] + (end - begin)[:, None] * _NODES
    weights = ((end - begin) / (last - first)[slab])[:, None] * _WEIGHTS
    return days.ravel(), weights.ravel(), starts * len(_NODES)
