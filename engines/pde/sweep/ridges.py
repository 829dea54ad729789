"""Where to correct the *ridge*: the kink that the loss payoff leaves wherever two underlyings tie for worst.

Near maturity, or at a high correlation, the ridge is narrower than a tensor mesh can follow. The worst-of
forward has the same ridge, and a closed form. So it is swept beside each part as a control variate, on the
same meshes, and its error there is taken off the part, in the share of that ridge which the part holds.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.space.intervals import split_evenly
from engines.pde.space.variances import variances
from engines.pde.sweep.layout import Layout
from scenarios.support.arrays import Floats, Ints

# The correction sets in between these estimates of the error that it removes, per 100 of face.
_NEGLIGIBLE, _TO_BE_REMOVED = 0.003, 0.009
# Under a smile the closed form is right to first order in the slope of a standard deviation by log level.
# A correction must outweigh that error, which is at most this × the ridge's height × that slope squared.
_FORMULA_ERROR_FACTOR = 0.5
# Above the log level `_DEEP`, the estimated error is at least `_FOR_DELTA`, to keep delta accurate.
_DEEP, _FOR_DELTA = math.log(10), 0.5
_REACH = 5.0  # a control goes on this many standard deviations past where it is read
_CAP = 12.0  # the control's payoff is capped at this multiple of the last strike, to fit single precision
# The log levels at which the spacing of meshes is compared.
_PLACES = np.concatenate([np.linspace(-5, 2.5, 30, endpoint=False), np.linspace(2.5, 5.5, 600)])


class RidgePlan:
    """Where and when each part needs correcting. Like the meshes, it is shared by a solve and its bumps.

    `shares[part][day]` has two rows: log levels of the worst forward, and the share of the control's error
    that the part makes there.
    """

    def __init__(self, layout: Layout, states: int) -> None:
        payoff = layout.payoff
        self._payoff, self._dynamics, self._layout = payoff, layout.dynamics, layout
        self.watches = (None, *payoff.watches)[:states]
        self.shares: list[dict[int, Floats]] = [{} for _ in self.watches]
        self.ranges = [(math.inf, -math.inf)] * states  # by part: the log levels that its control must span
        self.strike = payoff.fixings[-1].strike
        self.cap = _CAP * self.strike
        if len(layout.closes) > 1 and any(payoff.fixings[-1].pays[0].slopes):
            for part in range(states):
                self._plan(part)

    def drift(self, day: int) -> Floats:
        """Each underlying's expected log move from that day to maturity."""
        return self._dynamics.drift[self._layout.days[-1]] - self._dynamics.drift[day]

    def needed(self, part: int, levels: Floats | None) -> dict[int, Floats]:
        """By day: a part's shares, unless they are zero from the lowest worst of `levels` to the highest."""
        if levels is None or not self.shares[part]:
            return self.shares[part]
        # NumPy reduces a hedge's thousands of rows far sooner a column at a time.
        corners, needed = np.log([(column.min(), column.max()) for column in levels.T]).T, {}
        for day, table in self.shares[part].items():
            low, high = (corners + self.drift(day)).min(axis=1)
            if np.interp(np.clip(table[0], low, high), *table).any():
                needed[day] = table
        return needed

    def _plan(self, part: int) -> None:
        watch, layout = self.watches[part], self._layout
        spacings: Floats = np.zeros(len(_PLACES))
        mesh = None
        for e in reversed(range(layout.first, watch.until + 1 if watch else len(layout.days))):
            for stretch in layout.stretches(watch, e):
                if stretch.knots is not mesh:
                    mesh, spacings = stretch.knots, _coarsest(stretch.knots, spacings)
                next_new, served = math.inf, list[list[int]]()
                for day in stretch.wanted:
                    if day <= next_new:  # a table serves until the times to come have changed by a little
                        served.append([])
                        next_new = day - min(0.05 * (layout.days[-1] - day), 0.3 * (layout.days[e] - day))
                    served[-1].append(day)
                if served:
                    firsts = np.array([days[0] for days in served])
                    for k, table in self._tables(part, firsts, max(stretch.knots, key=len), spacings):
                        self.shares[part] |= dict.fromkeys(served[k], table)

    def _tables(self, part: int, days: Ints, knots: Floats, spacings: Floats) -> Iterator[tuple[int, Floats]]:
        """For each of `days` that needs correcting: its index, and its shares at and between the `knots`."""
        x = split_evenly(knots, 2)[0]
        deviations, widths, pairs = self._spreads(days, self._layout.days[-1], x)
        shares = self._share(part, days, x, np.einsum("di,dix->dx", pairs, deviations), pairs)
        errors = _errors(x, np.interp(x, _PLACES, spacings), widths, np.abs(shares))
        if self._dynamics.has_smile:
            steepness = np.abs(np.gradient(deviations, x, axis=2)).max(axis=1)
            errors -= _FORMULA_ERROR_FACTOR * np.abs(shares) * np.exp(x) * widths * steepness**2
        shares *= np.clip((errors - _NEGLIGIBLE) / (_TO_BE_REMOVED - _NEGLIGIBLE), 0, 1)
        for k in np.flatnonzero(shares.any(axis=1)).tolist():
            needed, drift = np.flatnonzero(shares[k]), self.drift(days[k])
            kept, (low, high) = slice(max(needed[0] - 1, 0), needed[-1] + 2), self.ranges[part]
            reach = _REACH * deviations[k, :, kept].max() + np.abs(drift).max()
            self.ranges[part] = min(low, x[kept][0] - reach), max(high, x[kept][-1] + reach)
            yield k, np.array([x[kept] + drift @ pairs[k], shares[k, kept]])

    def _spreads(self, days: Ints, until: int, x: Floats) -> tuple[Floats, Floats, Floats]:
        """How far the underlyings spread from each of `days` until a later one, at log levels `x`.

        Returns their standard deviations by (day, underlying, level), the narrowest ridge's by (day, level),
        and by (day, underlying) a weight of a half on each of the pair that makes that ridge.
        """
        count = len(self._layout.closes)
        covariance = self._dynamics.covariance[until] - self._dynamics.covariance[days]
        flat = covariance.diagonal(axis1=1, axis2=2)
        at_the_forward, local = np.sqrt(flat + 1e-14), flat[:, :, None].repeat(len(x), axis=2)
        for axis in range(count):
            if self._dynamics.local_vols[axis]:
                local[:, axis] = [variances(self._dynamics, axis, (day, until), x)[0] for day in days]
        deviations, (i, j) = np.sqrt(local + 1e-14), np.array(list(combinations(range(count), 2))).T
        rho = (covariance[:, i, j] / (at_the_forward[:, i] * at_the_forward[:, j]))[:, :, None]
        first, second = deviations[:, i], deviations[:, j]
        widths = np.sqrt(np.maximum(first**2 + second**2 - 2 * rho * first * second, 0.0))
        narrowest, halves = widths.mean(axis=2).argmin(axis=1), np.eye(count) / 2
        return deviations, widths.min(axis=1), halves[i[narrowest]] + halves[j[narrowest]]

    def _share(self, part: int, on: Ints, x: Floats, deviation: Floats, pairs: Floats) -> Floats:
        """By day, for a pair tied at `x`: roughly the loss payoff's slope times the chance of that loss."""
        # The days lie in one interval, so the same fixings are to come.
        days, fixings, drift, day = self._layout.days, self._payoff.fixings, self._dynamics.drift, on[0]

        def moves(e: int) -> tuple[Floats, Floats]:
            mean = ((drift[days[e]] - drift[on]) * pairs).sum(axis=1)
            return mean[:, None], deviation * np.sqrt((days[e] - on) / (days[-1] - on))[:, None]

        def below(level: float, e: int) -> Floats:
            mean, spread = moves(e)
            return np.exp(_log_normal((math.log(max(level, 1e-9)) - x - mean) / spread))

        def touches(watch: Watch) -> Floats:
            (mean, spread), room = moves(watch.until), np.minimum(math.log(watch.level) - x, 0.0)
            reflected = np.exp(2 * mean * room / spread**2 + _log_normal((room + mean) / spread))
            return np.exp(_log_normal((room - mean) / spread)) + reflected

        loss = fixings[-1].pays[0]
        pieces = zip(loss.breaks, (*loss.breaks[1:], math.inf), loss.slopes, strict=True)
        share = sum(slope * (below(end, -1) - below(start, -1)) for start, end, slope in pieces if slope)
        for e, fixing in enumerate(fixings[:-1]):
            if days[e] > day and fixing.ends_at[0] < math.inf:
                share = np.minimum(share, max(loss.slopes) * below(fixing.ends_at[0], e))
        # There is a loss only if every watch that is intact gets broken.
        broken = [np.ones_like(x)]
        for watch in self._payoff.watches[:part]:
            broken.append(np.minimum(broken[-1], touches(watch)) if days[watch.until] > day else broken[-1])
        return share * (broken[-1] - broken[-2] if part else broken[0])


def _log_normal(z: Floats) -> Floats:
    """The log of the normal distribution function, which this gives to 0.0002 (Page 1977), without SciPy."""
    return -np.logaddexp(0.0, -z * (1.5976 + 0.070566 * z * z))


def _errors(x: Floats, spacing: Floats, widths: Floats, shares: Floats) -> Floats:
    """By day, an estimate of the ridge's error at log levels `x`, which are half an element apart.

    The factors are measured. A ridge's spectrum falls as a Gaussian, and an error rings on into the elements
    around it, the less so the better they resolve the ridge.
    """
    ratio = widths / spacing
    unresolved = np.maximum(0.06 * np.exp(x) * spacing, _FOR_DELTA * (x > _DEEP))
    made_here = shares * unresolved * np.exp(-4.9 * ratio**2) / (1 + 10 * ratio**2)
    fading = np.cumsum(0.15 + np.clip(ratio - 0.8, 0.0, 2.0) ** 2 * 2, axis=1)
    logs = np.log(np.maximum(made_here, 1e-300))
    from_below = np.maximum.accumulate(logs + fading, axis=1) - fading
    from_above = np.maximum.accumulate((logs - fading)[:, ::-1], axis=1)[:, ::-1] + fading
    return shares * np.exp(np.maximum(from_below, from_above))


def _coarsest(mesh: tuple[Floats, ...], earlier: Floats) -> Floats:
    """By each of `_PLACES`: the widest spacing there, along any axis of a mesh or in the `earlier` ones."""
    return np.max([earlier, *(np.interp(_PLACES, (k[1:] + k[:-1]) / 2, np.diff(k)) for k in mesh)], axis=0)
