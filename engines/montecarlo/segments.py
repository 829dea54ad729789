"""A note's remaining life as one bridge, or as two when a fixing is only days away.

There a small move of the spot decides who is called, and one z for the whole life would bring the noise of
the later years into gamma. So the first segment ends at that fixing, and the second starts from a point
drawn among the survivors of each state, weighted by their chance: one-step survival (Glasserman and Staum
2001).
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads `special` on first use, which the PDE's users never make

from engines.montecarlo.bridge import Bridge, bridge_of, knot_noise, principal_axes, rising_bridge
from engines.montecarlo.integrate import Effort, Queries, SegmentStart, integrate, queries_of
from engines.montecarlo.knots import future_knots
from engines.montecarlo.payments import PaymentRule, PaymentTables, payment_tables, survival
from engines.montecarlo.sampling import Draws
from engines.notes.note_state import NoteState
from engines.notes.payoff import Fixing
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

_DAYS_AWAY = 28
_NO_CHANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Segment:
    """The paths over some consecutive fixings. A bump changes the bridge, and keeps its knots and axes."""

    start: dt.date
    tables: PaymentTables
    bridge: Bridge
    axes: Floats  # (Sobol dimension, knot, underlying)
    loadings: Floats  # the knots' noise for each axis

    def under(self, dynamics: Dynamics) -> "Segment":
        """The same segment in another market."""
        bridge = bridge_of(dynamics, dynamics.day(self.start), self.bridge.knots)
        return replace(self, bridge=bridge, loadings=knot_noise(bridge, self.axes))


@dataclass(frozen=True, eq=False)
class GaussianPaths:
    """A note's paths to maturity, where the log levels are Gaussian."""

    segments: list[Segment]

    @property
    def dimensions(self) -> int:
        """The Sobol dimensions."""
        return sum(len(segment.axes) for segment in self.segments)

    def under(self, dynamics: Dynamics) -> "GaussianPaths":
        """The same paths in another market."""
        return GaussianPaths([segment.under(dynamics) for segment in self.segments])

    def values(self, queries: Queries, draws: Draws, effort: Effort) -> Floats:
        """The queries' values by (path, column)."""
        return _path_values(self.segments, queries, draws, effort)


def segments_of(
    positions: Sequence[NoteState], dynamics: Dynamics, rules: Sequence[PaymentRule], for_gamma: bool = False
) -> list[Segment]:
    """The segments from the positions' date to maturity. `for_gamma` favours gamma over the price."""
    schedule, today = positions[0].schedule, positions[0].date
    fixings = list(zip(schedule.dates, schedule.payoff.fixings, strict=True))[schedule.next_fixing(today) :]

    def segment(start: dt.date, some: list[tuple[dt.date, Fixing]], paid: Sequence[PaymentRule]) -> Segment:
        tables = payment_tables(schedule, start, dict(some), paid)
        knots = future_knots(positions, start, tables.days, dynamics)
        beside_barrier = knots[1] < min(tables.days[0], 8)
        bridge = rising_bridge(dynamics, dynamics.day(start), knots, flat=for_gamma and beside_barrier)
        axes = principal_axes(bridge)
        return Segment(start, tables, bridge, axes, knot_noise(bridge, axes))

    first = fixings[0][0]
    if len(fixings) == 1 or (first - today).days > _DAYS_AWAY:
        return [segment(today, fixings, rules)]
    survivals = [survival(state) for state in range(schedule.payoff.top_state + 1)]
    return [segment(today, fixings[:1], [*rules, *survivals]), segment(first, fixings[1:], rules)]


def _path_values(segments: Sequence[Segment], queries: Queries, draws: Draws, effort: Effort) -> Floats:
    head, normals = segments[0], draws.normals[:, : len(segments[0].axes)]
    noise = np.tensordot(normals, head.loadings, 1)
    if len(segments) == 1:
        return integrate(head.bridge, head.tables, queries, noise, draws.keys, effort)
    tail, states = segments[1], queries.states.max() + 1
    first = queries._replace(columns=queries.columns[:, :1].copy(), factors=queries.factors[:, :1].copy())
    values = np.zeros((len(noise), queries.columns.max() + 1))
    values[:, : first.columns.max() + 1] = integrate(
        head.bridge, head.tables, first, noise, draws.keys, effort
    )

    # Each query becomes one for each state. The survivors of the states fill the range of z from below.
    branches = Queries._make(np.repeat(field, states, axis=0) for field in queries)
    reached = np.tile(np.arange(states), len(queries.states))
    surviving = queries_of(branches.levels, branches.states, len(tail.tables.slopes) + reached, np.ones(1))
    chances = integrate(head.bridge, head.tables, surviving, noise, draws.keys, effort)
    tops = chances.reshape(len(noise), -1, states).cumsum(axis=2).reshape(chances.shape)
    uniform = scipy.special.ndtr(normals @ np.tensordot(head.axes, head.bridge.direction))
    z = scipy.special.ndtri((tops - uniform[:, None] * chances).clip(_NO_CHANCE, 1 - _NO_CHANCE))

    entry = SegmentStart(
        head.bridge.mean[-1] + noise[:, -1], head.bridge.shift[-1], z, chances * (chances > _NO_CHANCE)
    )
    rest = branches._replace(
        states=reached, columns=branches.columns[:, 1:].copy(), factors=branches.factors[:, 1:].copy()
    )
    noise = np.tensordot(draws.normals[:, len(head.axes) :], tail.loadings, 1)
    return values + integrate(tail.bridge, tail.tables, rest, noise, ~draws.keys, effort, entry)
