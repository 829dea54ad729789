"""Where and when a sweep spends its effort: the meshes and time steps, chosen from the note and the market.

Time is in days from the start of the dynamics, and space in log level. A *part* is the knocked-in value
(part 0) or what one more intact watch adds to it. A *leg* ends at a fixing and starts at the one before.
"""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from engines.notes.schedule import Schedule
from engines.pde.mesh import Feature, knots_from
from scenarios.arrays import Floats, Ints
from scenarios.dynamics import Dynamics

T = SimpleNamespace(
    passing=0.8, reading=0.6, reach=1.0, reach_read=1.5, growth=0.45, corr=0.6, wall=0.3, close=0.85, close_growth=0.35,
    diag=1.0, diag_min=0.2, steps=10, near=14, last=130, cut_in=0.08, cut_out=0.07, sub=1, series_steps=8, read_steps=14, peclet=2.0, res=(1.5,1.25,1,.8), rho_steps=0.75, low_h=0.35, under=1.8, focus=0.7,
)
T.__dict__.update(eval(os.environ.get("TUNE", "{}")))

LOWEST_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class Stretch:
    """Steps back in time on one mesh. `times` fall from the stretch's end to its start."""

    knots: tuple[Floats, ...]
    times: Floats
    each_close: bool  # the part is cut at each close, rather than held at zero on a moved barrier
    terms: int


class Layout:
    """The stretches of each part in each leg, for a sweep that must be right on the `wanted` days."""

    def __init__(
        self,
        schedule: Schedule,
        dynamics: Dynamics,
        wanted: Sequence[int],
        focus: Floats | None,
        resolution: float,
    ) -> None:
        self.payoff, self.wanted, self.focus = schedule.payoff, wanted, focus
        self.count = len(schedule.underlyings)
        self.resolution = resolution * T.res[self.count - 1]
        self.days = [dynamics.day(date) for date in schedule.dates]
        start = np.datetime64(dynamics.start, "D")
        self.closes: list[Ints] = [(days - start).astype(int) for days in schedule.closes]
        self.any_close: Ints = np.unique(np.concatenate(self.closes))
        self.first = bisect_right(self.days, wanted[0])
        self.variance = np.diagonal(dynamics.covariance, axis1=1, axis2=2)
        self.drift, self.covariance = dynamics.drift, dynamics.covariance
        observed = [day for day, f in zip(self.days, self.payoff.fixings, strict=True) if f.observation is not None]
        self.period = int(np.diff([dynamics.day(schedule.strike_date), *observed]).min())
        self.maturity = self.days[-1]
        total = dynamics.covariance[self.maturity] - dynamics.covariance[wanted[0]]
        deviation = np.sqrt(np.diag(total))
        correlation = total / np.outer(deviation, deviation) - np.eye(self.count)
        self.tightness = np.maximum(1 - np.abs(correlation).max(axis=1) ** 2, 0.04) ** (T.corr / 2)
        self.peclet = float(np.max(np.abs(dynamics.drift[self.maturity] - dynamics.drift[wanted[0]]) / deviation)) * math.sqrt(min(1, self.period / (self.maturity - wanted[0])))
        self.rho = np.abs(correlation).max()
        self.jumps = [self._jumps(e) for e in range(len(self.days))]
        levels = [x for e in range(self.first, len(self.days)) for x in self.jumps[e]]
        top = max([*levels, *(math.log(w.level) for w in self.payoff.watches)])
        fall = np.maximum(self.drift[wanted[0]] - self.drift[self.maturity], 0)
        self.high = top + 4.5 * deviation + fall
        self.last_strike = math.log(self.payoff.fixings[-1].strike)
        self._meshes: dict[tuple, tuple[Floats, ...]] = {}

    def _jumps(self, e: int) -> dict[float, float]:
        fixing = self.payoff.fixings[e]
        levels = {level for payment in fixing.pays for level in payment.breaks if level > 0}
        return {math.log(level): 1.0 if level == fixing.strike else 1.5 for level in levels}

    def stretches(self, part: int, e: int) -> list[Stretch]:
        end = self.days[e]
        start = max(self.days[e - 1], self.wanted[0]) if e else self.wanted[0]
        inside = self.wanted[bisect_left(self.wanted, start) : bisect_left(self.wanted, end)]
        stops = sorted({start, *inside}, reverse=True)
        watch = self.payoff.watches[part - 1] if part else None
        pieces: list[list] = []  # key, list of (later, earlier, ref)
        later, read_at = end, None
        for stop in stops:
            nearest = self.wanted[bisect_right(self.wanted, stop) - 1]
            if read_at is None or end - nearest >= 3 * (end - read_at):
                read_at = nearest
            exact_until = -1
            if watch and not watch.continuous:
                exact_until = nearest + T.near
                if self.count == 1 or self.days[watch.until] - nearest <= T.last or not self._steady(stop, later):
                    exact_until = later
                if later - exact_until < T.near:
                    exact_until = later
                elif exact_until > stop:
                    exact_until = int(self.any_close[np.searchsorted(self.any_close, exact_until)])
            if not watch and (self.count == 1 or end - stop <= 2 * T.near or (stop == nearest and later - stop <= 2 * T.near)):
                exact_until = later
            cuts = [later, exact_until, stop] if stop < exact_until < later else [later, stop]
            for b, a in zip(cuts, cuts[1:]):
                key = (read_at, b <= exact_until)
                if not pieces or pieces[-1][0] != key:
                    pieces.append([key, []])
                pieces[-1][1].append((b, a, end - stop))
            later = stop
        return [
            Stretch(self._mesh(part, e, key[0], key[1] and part > 0), self._times(end, spans, key[1], part > 0, key[0] >= start), key[1], min(max(math.ceil(0.75 / (1.001 - self.rho)), 2), 14)) for key, spans in pieces
        ]

    def _steady(self, start: int, end: int) -> bool:
        daily = np.diff(self.variance[start : end + 1], axis=0)
        return bool((daily.max(axis=0) <= 1.2 * daily.min(axis=0)).all())

    def _times(self, end: int, spans: list[tuple[int, int, int]], series: bool, watched: bool, read: bool) -> Floats:
        each_close = series and watched
        later, earlier, reference = np.array(spans, float).T
        edges = np.append(later[0], earlier)
        if each_close:
            closes = self.any_close[(self.any_close > edges[-1]) & (self.any_close < edges[0])]
            fine = np.union1d(edges, closes)[::-1]
            reference = reference[np.searchsorted(-earlier, -fine[1:])]
            edges = fine
        roots = np.sqrt(end - edges)
        steps = T.series_steps if series else (T.read_steps if read else T.steps) * max(1, (0.4 / max(1 - self.rho, 0.03)) ** T.rho_steps)
        counts = np.ceil(steps * self.resolution * max(1, T.peclet * self.peclet) * np.diff(roots) / np.sqrt(reference) - 1e-9).astype(int)
        if each_close and edges[-1] == self.wanted[0]:
            counts[-2:] = np.maximum(counts[-2:], T.sub)
        position = np.append(0, np.cumsum(counts))
        times = end - np.interp(np.arange(position[-1] + 1), position, roots) ** 2
        times[position] = edges
        return times

    def _mesh(self, part: int, e: int, read_at: int, each_close: bool) -> tuple[Floats, ...]:
        near = tuple(
            (f, read_at) for f in range(e, len(self.days))
            if (self.days[f] - read_at) * T.reading**2 < self.period * T.passing**2
        )
        key = (part, near, each_close)
        if key not in self._meshes:
            self._meshes[key] = tuple(self._knots(i, part, near, each_close) for i in range(self.count))
        return self._meshes[key]

    def _knots(self, i: int, part: int, near: tuple, each_close: bool) -> Floats:
        fine = 1 / self.resolution
        growth = T.growth * fine
        variance, first = self.variance[:, i], self.wanted[0]
        features = set()

        def around(x: float, e: int, since: int, spacing: float, reach: float) -> None:
            day = self.days[e]
            since = max(since, 0)
            s = math.sqrt(variance[day] - variance[since])
            moved = x - (self.drift[day, i] - self.drift[since, i])
            features.add(Feature(min(x, moved) - reach * s, max(x, moved) + reach * s, spacing * s * self.tightness[i] * fine, growth))

        for e in range(self.first, len(self.days)):
            if self.days[e] >= self.period or e == len(self.days) - 1:
                for x, slack in self.jumps[e].items():
                    around(x, e, self.days[e] - self.period, T.passing * slack, T.reach)
        for e, read_at in near:
            for x, slack in self.jumps[e].items():
                around(x, e, read_at, T.reading * slack, T.reach_read)

        left = self.covariance[self.maturity] - self.covariance[near[0][1] if near else first]
        s = math.sqrt(left[i, i])
        width = s
        if self.count > 1:
            width = math.sqrt(max(min(left[i, i] + left[j, j] - 2 * left[i, j] for j in range(self.count) if j != i), 0.04 * s * s))
            features.add(Feature(self.last_strike - 0.9, self.last_strike, max(T.diag * width, T.diag_min) * fine, growth))
        features.add(Feature(self.last_strike - 1.2, self.last_strike, T.low_h * fine, growth))
        if self.focus is not None and self.count > 1 and (not near or near[0][1] == first):
            x = math.log(self.focus[i])
            if x < self.last_strike + 3 * s:
                features.add(Feature(x - 1.0 * s, x + 1.0 * s, T.focus * width * fine, growth))

        low = math.log(LOWEST_LEVEL)
        if part:
            watch = self.payoff.watches[part - 1]
            low = barrier = math.log(watch.level)
            until = self.days[watch.until]
            daily = np.diff(variance[first : until + 1])
            if each_close:
                closes = self.closes[i][(self.closes[i] > first) & (self.closes[i] <= until)]
                gaps = np.diff(variance[np.append(first, closes)])
                day = math.sqrt(max(daily.min(), 0.1 * daily.mean()))
                low -= T.under * math.sqrt(gaps.max())
                features.add(Feature(barrier, barrier + day, T.close * day * fine, T.close_growth * fine))
            else:
                days = min(self.period, until - (near[0][1] if near else first))
                features.add(Feature(barrier, barrier, T.wall * math.sqrt(daily.mean() * days) * fine, growth))
        return knots_from(np.array(sorted(features)), low, float(self.high[i]))
