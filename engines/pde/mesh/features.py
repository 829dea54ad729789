"""Where a sweep needs knots, for the payments of a note and for a smile.

Each jump and kink asks for knots around it in proportion to how far it has spread by the time that
it matters. Times are in days from the start of the dynamics, and places in log level. Unless they say
otherwise, the constants are in standard deviations of that spread; they were set on random notes and markets.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from engines.pde.mesh.knots import Feature
from engines.pde.mesh.problem import Problem
from engines.pde.mesh.regime import unexplained_shares
from engines.pde.space.variances import variances

# Below this level a note is worth its value here, to within a basis point.
LOWEST_LEVEL = 0.01

GROWTH = 0.45  # of the spacing, per unit of distance from a feature
# A jump rings on into coarse elements unless they grow slowly. That shows if it is the last one, if there is
# no spot to read at, or if it has spread less than this in log level.
SHARP, SHARP_GROWTH = 0.1, 0.33
_PASSING_SPACING, _PASSING_REACH = 0.8, 1.0  # at a jump that is only passed through
READING_SPACING = 0.6  # at a jump that is read before it has spread for a period
_READING_REACH = (0.0, 0.15, 0.23, 0.33), (2.5, 1.0, 1.0, 1.7)  # its spread in log level, and the reach then
_SPOT_SPACING, _SPOT_REACH = 0.5, 0.7
_ELEMENTS_TO_TOP = 7  # from the next strike, on four axes
_WILD_VOL, _WILD_REACH = 0.4, 4.0  # from this vol, three axes resolve so far above the last strike
_KINK_SPACING_AT_SPOT, _KINK_REACH = 0.7, 4.0
_WIDE_RIDGE = 0.8  # the highest correlation at which a ridge counts as wide
_LEAST_KINK_SPACING = (0.0, 0.05, 0.12, 0.2)  # in log level away from the spot, on one to four axes
_SMILE_SPACING = 0.8
_SHORTEST_SMILE = (0, 0, 1, 7)  # the days to expiry of the sharpest smile resolved, on one to four axes
_DRIFTING, _DRIFTING_SPACING = 1.5, 1.0  # the drift from which knots follow a jump; their spacing
_BEND_SPACING = 0.55  # over the root of the curvature of log local variance
_PROBES, _PROBE_GAP = np.linspace(-2, 2, 21, retstep=True)  # where that is measured


class Features:
    """The jumps, kinks and bends that a problem's meshes must resolve. `i` is an axis throughout."""

    def __init__(self, problem: Problem) -> None:
        payoff, days, closes, focus = problem.schedule.payoff, problem.days, problem.closes, problem.focus
        self._days, self._closes, self._period, self._wanted = days, closes, problem.period, problem.wanted
        self._first = first = problem.wanted[0]
        self._dynamics = dynamics = problem.dynamics
        self._focus = focus and [math.log(max(level, LOWEST_LEVEL)) for level in focus]
        self._last_strike = math.log(payoff.fixings[-1].strike)
        # By fixing still to come: where its payments jump, and whether that is the strike.
        self._jumps = {
            e: {math.log(level): level == fixing.strike for pays in fixing.pays for level in pays.breaks[1:]}
            for e, fixing in enumerate(payoff.fixings)
            if days[e] > first
        }
        covariance = dynamics.covariance[days[-1]] - dynamics.covariance[first]
        self._mean_variance = (covariance.diagonal() / (days[-1] - first)).tolist()
        self._is_wild = [dynamics.days_in_year * daily > _WILD_VOL**2 for daily in self._mean_variance]
        self._correlations = problem.correlations
        # Correlation draws the corner of `worst >= K` out into a narrow ridge.
        # So does a nearly singular matrix, though no pair is close. `_tightness` scales spacings for that.
        free = 1 - (self._correlations**2).max(axis=1)
        if len(closes) > 2:
            free = np.minimum(free, np.maximum(3 * unexplained_shares(self._correlations), 0.1))
        self._tightness = (np.maximum(free, 0.04) ** 0.3).tolist()
        self._slow_growth = [SHARP_GROWTH * math.sqrt(tightness) for tightness in self._tightness]
        # From the top knot an underlying never again falls to a level that matters.
        highest = max(x for jumps in self._jumps.values() for x in jumps)
        highest = max([highest, *(math.log(watch.level) for watch in payoff.watches)])
        fall = np.maximum(dynamics.drift[first] - dynamics.drift[days[-1]], 0.0)
        self._top = [self._far_above(i, highest) + fall.item(i) for i in range(len(closes))]
        self._bends: dict[tuple[int, tuple[float, ...]], list[Feature]] = {}
        self._passing = [list(self._passing_features(i)) for i in range(len(closes))]

    def _is_near(self, e: int, read_on: int) -> bool:
        """Whether reading a fixing's jumps on that day takes finer knots than passing through them."""
        return (self._days[e] - read_on) * READING_SPACING**2 < self._period * _PASSING_SPACING**2

    def _far_above(self, i: int, x: float) -> float:
        """The log level 4.5 standard deviations above `x`."""
        days, covariance = (self._first, self._days[-1]), self._dynamics.covariance
        at_the_forward = math.sqrt(covariance.item(days[1], i, i) - covariance.item(days[0], i, i))
        if not self._dynamics.local_vols[i]:
            return x + 4.5 * at_the_forward
        for _ in range(9):
            x += 0.5 * max(self._spread(i, *days, x)[0], at_the_forward)
        return x

    def _spread(self, i: int, since: int, until: int, x: float, least: float = 0.01) -> tuple[float, float]:
        """The standard deviation and the mean of an axis's move between two days, at log level `x`.

        A vol curve may stand still for months. Its variance then counts as `least` times its mean.
        """
        covariance, drift = self._dynamics.covariance, self._dynamics.drift
        variance = covariance.item(until, i, i) - covariance.item(since, i, i)
        if self._dynamics.local_vols[i]:
            variance = variances(self._dynamics, i, (since, until), [x]).item()
        variance = max(variance, least * self._mean_variance[i] * (until - since))
        return math.sqrt(variance), drift.item(until, i) - drift.item(since, i)

    def _payoff_features(self, i: int, e: int | None, since: int) -> list[Feature]:
        features = [*self._passing[i], *self._kink_features(i, since)]
        return features if e is None else [*features, *self._reading_features(i, e, since)]

    def _around_jumps(
        self, i: int, e: int, since: int, spacing: float, reach: float, least: float = 0.01
    ) -> Iterator[Feature]:
        """Knots about each jump of fixing `e`, as far as it has spread and drifted by day `since`."""
        for x, is_strike in self._jumps[e].items():
            deviation, drift = self._spread(i, since, self._days[e], x, least)
            low, high = min(x, x - drift) - reach * deviation, max(x, x - drift) + reach * deviation
            finest = spacing * deviation * self._tightness[i] * (1 if is_strike else 1.5)
            yield Feature(low, high, finest, SHARP_GROWTH if deviation < SHARP else GROWTH)

    def _passing_features(self, i: int) -> Iterator[Feature]:
        """Knots for jumps that are not read soon: coarse, since their errors average out."""
        for e in self._jumps:
            if (since := self._days[e] - self._period) >= 0:
                yield from self._around_jumps(i, e, since, _PASSING_SPACING, _PASSING_REACH, least=0.2)
            for x in self._jumps[e]:
                yield from self._drifting_features(i, x, self._days[e])
        yield Feature(self._last_strike - 1.2, self._last_strike, 0.35, GROWTH)  # the loss payoff is e^x

    def _drifting_features(self, i: int, x: float, day: int) -> Iterator[Feature]:
        """Knots along the track of a jump at `x` on `day`, where drift carries it faster than it spreads.

        It must be resolved from the start, or it sheds ripples that little diffusion is there to damp.
        """
        deviation, drift = self._spread(i, self._first, day, x)
        if abs(drift) <= _DRIFTING * deviation:
            return
        days, earlier = float(day - self._first), drift
        while abs(earlier) > 0.5 * deviation:
            days /= 2
            whole = math.ceil(days)
            deviation, later = self._spread(i, day - whole, day, x)
            deviation, later = deviation * math.sqrt(days / whole), later * days / whole
            low, high = x - max(earlier, later), x - min(earlier, later)
            yield Feature(low - 2 * deviation, high + 2 * deviation, _DRIFTING_SPACING * deviation, GROWTH)
            earlier = later

    def _reading_features(self, i: int, e: int, read_on: int) -> Iterator[Feature]:
        """Knots for a day that is read: each near jump, tails and all, as far as it has spread by then."""
        spot = self._focus[i] if self._focus and read_on == self._first else None
        for later in range(e, len(self._days)):
            if not self._is_near(later, read_on):
                break
            deviation, _ = self._spread(i, read_on, self._days[later], max(self._jumps[later]))
            # A jump that has spread widely has a small gamma, and needs less of its tails.
            # A very wide one needs more again, since the value is large in them.
            reach = float(np.interp(deviation, *_READING_REACH))
            is_large = later == len(self._days) - 1
            for feature in self._around_jumps(i, later, read_on, READING_SPACING, reach):
                if is_large or spot is None:
                    feature = feature._replace(growth=self._slow_growth[i])
                if self._dynamics.local_vols[i] and (is_large or spot is None or deviation < SHARP):
                    # A jump is sharpest on the side where local vol is lowest.
                    x = np.linspace(feature.low, feature.high, 7)
                    least = math.sqrt(variances(self._dynamics, i, (read_on, self._days[later]), x).min())
                    narrowing = min(max(least / deviation, 0.4), 1.0)
                    feature = feature._replace(spacing=feature.spacing * narrowing)
                yield feature
                # Splines ring beyond a sharp jump, so keep the knots close from there to the spot.
                if spot is not None and max(feature.low - spot, spot - feature.high) < 8 * deviation < 0.4:
                    low, high = min(feature.low, spot - deviation), max(feature.high, spot + deviation)
                    yield Feature(low, high, 1.6 * feature.spacing, GROWTH)
        if len(self._closes) > 3:
            # What rings on to the top of a mesh grows with each underlying that stands there.
            jump = max(self._jumps[e])
            yield Feature(jump, self._top[i], (self._top[i] - jump) / _ELEMENTS_TO_TOP, GROWTH)
        elif len(self._closes) == 3 and not self._focus and e == len(self._days) - 1 and self._is_wild[i]:
            jump = max(self._jumps[e])
            deviation, _ = self._spread(i, read_on, self._days[e], jump)
            yield Feature(jump, jump + _WILD_REACH * deviation, _PASSING_SPACING * deviation, GROWTH)
        if spot is not None:
            deviation, _ = self._spread(i, read_on, min(read_on + self._period, self._days[-1]), spot)
            spacing = min(_SPOT_SPACING * deviation * self._tightness[i], 0.15)
            yield Feature(spot - _SPOT_REACH * deviation, spot + _SPOT_REACH * deviation, spacing, GROWTH)

    def _kink_features(self, i: int, since: int) -> Iterator[Feature]:
        """Knots for the loss payoff's kink, which lies wherever two underlyings tie for worst."""
        count = len(self._closes)
        if count == 1:
            return
        left = (self._dynamics.covariance[self._days[-1]] - self._dynamics.covariance[since]).tolist()
        closest = min(left[i][i] + left[j][j] - 2 * left[i][j] for j in range(count) if j != i)
        deviation, drift = self._spread(i, since, self._days[-1], self._last_strike)
        width = max(math.sqrt(max(closest, 0.0)), 0.2 * deviation)
        least = _LEAST_KINK_SPACING[count - 1]
        if self._focus:  # the last months are few steps, so they can afford to resolve more of it
            least *= min(max(math.sqrt((self._days[-1] - self._first) / 270), 0.45), 1.0)
        yield Feature(self._last_strike - 0.9, self._last_strike, max(width, least), GROWTH)
        if not self._focus and not self._dynamics.has_smile:  # the ridge's correction is then exact
            return
        # Shocks are read off today's mesh. The kink shrinks with the level, so deep ones need fewer knots.
        for level, times, at_least, most in ((12, 1.2, 1.7, 0.4), (3, 2.0, 3.0, 0.6)):
            wider = self._widening(since, 2 * level)
            spacing = min(max(times * width * wider, at_least * least), most * wider)
            yield Feature(math.log(level), self._last_strike, spacing, GROWTH)
        if self._focus and since == self._first and self._focus[i] < self._last_strike + 3 * deviation:
            x, reach = self._focus[i], max(deviation, min(_KINK_REACH * width, 0.25))
            low, high = min(x, x + drift) - reach, max(x, x + drift) + reach
            yield Feature(low, high, _KINK_SPACING_AT_SPOT * width, GROWTH)

    def _widening(self, since: int, level: float) -> float:
        """How much a smile's higher vols at a level widen the ridge. A narrow one needs its knots anyway."""
        if not self._dynamics.has_smile or self._correlations.max() > _WIDE_RIDGE:
            return 1.0
        left = (self._dynamics.covariance[self._days[-1]] - self._dynamics.covariance[since]).diagonal()
        there = [self._spread(i, since, self._days[-1], math.log(level))[0] for i in range(len(left))]
        return min(max((there / np.sqrt(left + 1e-14)).min(), 1.0), 2.0)

    def _smile_features(self, i: int, edges: tuple[float, ...]) -> list[Feature]:
        """Knots for a short-dated smile, which bends sharply at the forward. Gamma there bends with it."""
        if (i, edges) not in self._bends:
            slabs = pairwise(edges) if self._dynamics.local_vols[i] else ()
            self._bends[i, edges] = [feature for slab in slabs for feature in self._bends_in(i, slab)]
        return self._bends[i, edges]

    def _bends_in(self, i: int, slab: tuple[float, float]) -> Iterator[Feature]:
        local = self._dynamics.local_vols[i]
        assert local
        deviation = math.sqrt(self._mean_variance[i] * max(slab[1], _SHORTEST_SMILE[len(self._closes) - 1]))
        centre = local.centre.item(int(slab[0]))
        yield Feature(centre - deviation, centre + deviation, _SMILE_SPACING * deviation, GROWTH)
        x = centre + deviation * _PROBES
        logs = np.log(variances(self._dynamics, i, slab, x)[0]).tolist()
        for at, below, here, above in zip(x[1:].tolist(), logs, logs[1:], logs[2:], strict=False):
            spacing = _BEND_SPACING * _PROBE_GAP / math.sqrt(abs(below - 2 * here + above) + 1e-9)
            if spacing < _SMILE_SPACING:
                yield Feature(at, at, max(spacing, 0.3) * deviation, GROWTH)
