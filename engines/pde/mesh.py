"""The meshes of a sweep, chosen from the note and the market.

Each jump, barrier and kink asks for knots around it in proportion to how far it has spread by the time that
it matters. Times are in days from the start of the dynamics, and places in log level.
"""

import math
import os
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from engines.notes.payoff import Payoff, Watch
from engines.pde.knots import Feature, knots_from
from scenarios.arrays import Floats, Ints
from scenarios.dynamics import Dynamics

T = SimpleNamespace(
    passing=0.8, reading=0.6, reach=1.0, reach_read=2.5, growth=0.45, corr=0.6, wall=0.3, close=0.85, close_growth=0.35,
    diag=1.0, diag_min=0.2, steps=10, near=14, last=130, cut_in=0.14, cut_out=0.14, low_h=0.35, under=1.8, focus=0.7,
    room=6, after=5, series_steps=8, read_steps=16, peclet=2.0, res=(2, 1.3, 1, .8), rho_steps=0.75, sub=4, loose=0.6, focus_reach=2.5,
)
T.__dict__.update(eval(os.environ.get("TUNE", "{}")))

# Below this level a note is worth its value here, to within a basis point.
LOWEST_LEVEL = 0.01


class Mesher:
    """Meshes for a sweep back to day `first`. `days` are the fixings', and `period` the shortest in days."""

    def __init__(
        self,
        payoff: Payoff,
        days: list[int],
        closes: list[Ints],
        period: int,
        dynamics: Dynamics,
        first: int,
        focus: Floats | None,
        resolution: float,
    ) -> None:
        self._days, self._closes, self._period, self._first = days, closes, period, first
        self._dynamics, self._coarseness = dynamics, 1 / resolution
        self._focus = None if focus is None else np.log(focus).tolist()
        self._last_strike = math.log(payoff.fixings[-1].strike)
        # By fixing still to come: where its payments jump, and whether that is the strike.
        self._jumps = {
            e: {math.log(level): level == fixing.strike for pays in fixing.pays for level in pays.breaks[1:]}
            for e, fixing in enumerate(payoff.fixings)
            if days[e] > first
        }
        covariance = dynamics.covariance[days[-1]] - dynamics.covariance[first]
        deviation = np.sqrt(np.diag(covariance))
        closest = np.abs(covariance / np.outer(deviation, deviation) - np.eye(len(closes))).max(axis=1)
        self.correlation = float(closest.max())
        # Correlation draws the corner of `worst >= K` out into a narrow ridge.
        self._tightness = (np.maximum(1 - closest**2, 0.04) ** (T.corr / 2)).tolist()
        # From the top knot an underlying never again falls to a level that matters.
        levels = [x for jumps in self._jumps.values() for x in jumps] + [math.log(w.level) for w in payoff.watches]
        fall = np.maximum(dynamics.drift[first] - dynamics.drift[days[-1]], 0.0)
        self._top = (max(levels) + 4.5 * deviation + fall).tolist()
        self._passing = [set(self._passing_features(i)) for i in range(len(closes))]
        self._meshes: dict[tuple[Watch | None, int | None, int | None, bool], tuple[Floats, ...]] = {}

    def mesh(self, watch: Watch | None, e: int, read_on: int, each_close: bool) -> tuple[Floats, ...]:
        """The knots by axis of a watch's part, before fixing `e`, when it is next read on day `read_on`."""
        key = (watch, e, read_on, each_close) if self._is_near(e, read_on) else (watch, None, None, each_close)
        if key not in self._meshes:
            self._meshes[key] = tuple(self._knots(i, *key) for i in range(len(self._closes)))
        return self._meshes[key]

    def _is_near(self, e: int, read_on: int) -> bool:
        """Whether reading a fixing's jumps on that day takes finer knots than passing through them."""
        return (self._days[e] - read_on) * T.reading**2 < self._period * T.passing**2

    def _knots(self, i: int, watch: Watch | None, e: int | None, read_on: int | None, each_close: bool) -> Floats:
        since = self._first if read_on is None else read_on
        features = [*self._passing[i], *self._kink_features(i, since)]
        if e is not None:
            features += self._reading_features(i, e, since)
        low = math.log(LOWEST_LEVEL)
        if watch:
            low, feature = self._barrier_feature(i, watch, since, each_close)
            features.append(feature)
        scaled = np.array(features) * (1.0, 1.0, self._coarseness, self._coarseness)
        return knots_from(scaled, low, self._top[i])

    def _spread(self, i: int, since: int, until: int) -> tuple[float, float]:
        """The standard deviation and the mean of an axis's move between two days."""
        covariance, drift = self._dynamics.covariance, self._dynamics.drift
        variance = covariance.item(until, i, i) - covariance.item(since, i, i)
        return math.sqrt(max(variance, 1e-8)), drift.item(until, i) - drift.item(since, i)

    def _around_jumps(self, i: int, e: int, since: int, spacing: float, reach: float) -> Iterator[Feature]:
        deviation, drift = self._spread(i, since, self._days[e])
        for x, is_strike in self._jumps[e].items():
            low, high = min(x, x - drift) - reach * deviation, max(x, x - drift) + reach * deviation
            yield Feature(low, high, spacing * deviation * self._tightness[i] * (1 if is_strike else 1.5), T.growth)

    def _passing_features(self, i: int) -> Iterator[Feature]:
        """Galerkin's error is the product of the jump's and of the density's, so coarse knots will do."""
        for e in self._jumps:
            if self._days[e] >= self._period:
                yield from self._around_jumps(i, e, self._days[e] - self._period, T.passing, T.reach)
        yield Feature(self._last_strike - 1.2, self._last_strike, T.low_h, T.growth)

    def _reading_features(self, i: int, e: int, read_on: int) -> Iterator[Feature]:
        """A value and its gamma at a point need each jump resolved as it is on that day, tails and all."""
        for later in range(e, len(self._days)):
            if not self._is_near(later, read_on):
                break
            deviation, _ = self._spread(i, read_on, self._days[later])
            # A jump that has spread for long is read to the same absolute error with less of its tails.
            reach = T.reach_read - (T.reach_read - T.reach) * min(deviation / 0.15, 1.0)
            for feature in self._around_jumps(i, later, read_on, T.reading, reach):
                yield feature
                if self._focus and read_on == self._first:
                    x = self._focus[i]
                    if max(feature.low - x, x - feature.high) < 8 * deviation < 0.4:
                        low, high = min(feature.low, x - deviation), max(feature.high, x + deviation)
                        yield Feature(low, high, 1.6 * feature.spacing, T.growth)

    def _kink_features(self, i: int, since: int) -> Iterator[Feature]:
        """The loss payoff has a kink wherever two underlyings tie for worst."""
        left = self._dynamics.covariance[self._days[-1]] - self._dynamics.covariance[since]
        others = [left[i, i] + left[j, j] - 2 * left[i, j] for j in range(len(left)) if j != i]
        if not others:
            return
        deviation, drift = self._spread(i, since, self._days[-1])
        width = max(math.sqrt(max(min(others), 0.0)), 0.2 * deviation)
        yield Feature(self._last_strike - 0.9, self._last_strike, max(T.diag * width, T.diag_min), T.growth)
        if self._focus and since == self._first and self._focus[i] < self._last_strike + 3 * deviation:
            x, reach = self._focus[i], max(deviation, min(T.focus_reach * width, 0.3))
            yield Feature(min(x, x + drift) - reach, max(x, x + drift) + reach, T.focus * width, T.growth)

    def _barrier_feature(self, i: int, watch: Watch, since: int, each_close: bool) -> tuple[float, Feature]:
        """The lowest knot, and the knots beside the barrier."""
        barrier, until = math.log(watch.level), self._days[watch.until]
        if not each_close:
            deviation, _ = self._spread(i, max(until - self._period, since), until)
            return barrier, Feature(barrier, barrier, T.wall * deviation, T.growth)
        closes = self._closes[i][(self._closes[i] > self._first) & (self._closes[i] <= until)]
        gaps = np.diff(self._dynamics.covariance[np.append(self._first, closes), i, i])
        shortest = math.sqrt(max(gaps.min(), 0.1 * gaps.mean()))
        # Few paths dip this far under the barrier and are back above it by the next close.
        lowest = barrier - T.under * math.sqrt(gaps.max())
        return lowest, Feature(barrier, barrier + shortest, T.close * shortest, T.close_growth)
