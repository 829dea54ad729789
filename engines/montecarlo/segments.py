"""A note's remaining life as one *segment*, with one bridge and one z, or as two if a fixing is days away.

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
from engines.montecarlo.payments import PaymentRule, PaymentTables, fixings_after, payment_tables, survival
from engines.montecarlo.sampling import Draws
from engines.notes.note_state import NoteState
from engines.notes.payoff import Fixing
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

_DAYS_AWAY = 28  # a fixing within this many days ends a segment
_NO_CHANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Segment:
    """The paths over some consecutive fixings. A bump changes the bridge, and keeps its knots and axes."""

    start: dt.date
    tables: PaymentTables
    bridge: Bridge
    axes: Floats  # (Sobol dimension, knot, underlying): the knots' normals that each dimension stands for
    loadings: Floats  # (Sobol dimension, knot, underlying): the noise at the knots that those normals make

    @classmethod
    def of(cls, start: dt.date, tables: PaymentTables, bridge: Bridge) -> "Segment":
        """The segment whose Sobol dimensions are the bridge's principal axes."""
        axes = principal_axes(bridge)
        return cls(start, tables, bridge, axes, knot_noise(bridge, axes))

    def under(self, dynamics: Dynamics) -> "Segment":
        """This segment in another market."""
        bridge = bridge_of(dynamics, dynamics.day(self.start), self.bridge.knots)
        return replace(self, bridge=bridge, loadings=knot_noise(bridge, self.axes))


@dataclass(frozen=True, eq=False)
class GaussianPaths:
    """A note's paths to maturity, where the log levels are Gaussian."""

    segments: list[Segment]

    @classmethod
    def of(
        cls, note_states: Sequence[NoteState], dynamics: Dynamics, rules: list[PaymentRule], for_gamma: bool
    ) -> "GaussianPaths":
        """The paths of one note from one date. `for_gamma` favours gamma's error over the price's."""
        schedule, today = note_states[0].schedule, note_states[0].date

        def segment(start: dt.date, fixings: dict[dt.date, Fixing], paid: Sequence[PaymentRule]) -> Segment:
            tables = payment_tables(schedule, start, fixings, paid)
            knots = future_knots(note_states, start, tables.days, dynamics)
            beside_barrier = knots[1] < min(tables.days[0], 8)
            bridge = rising_bridge(dynamics, dynamics.day(start), knots, flat=for_gamma and beside_barrier)
            return Segment.of(start, tables, bridge)

        fixings = fixings_after(schedule, today)
        if len(fixings) == 1 or ((first := min(fixings)) - today).days > _DAYS_AWAY:
            return cls([segment(today, fixings, rules)])
        survivals = [survival(state) for state in range(schedule.payoff.top_state + 1)]
        head = segment(today, {first: fixings.pop(first)}, [*rules, *survivals])
        return cls([head, segment(first, fixings, rules)])

    @property
    def dimensions(self) -> int:
        """The number of Sobol dimensions."""
        return sum(len(segment.axes) for segment in self.segments)

    def under(self, dynamics: Dynamics) -> "GaussianPaths":
        """These paths in another market."""
        return GaussianPaths([segment.under(dynamics) for segment in self.segments])

    def values(self, queries: Queries, draws: Draws, effort: Effort) -> Floats:
        """The queries' values by (path, column)."""
        head, tail = self.segments[0], self.segments[-1]
        normals, later_normals = np.split(draws.normals, [len(head.axes)], axis=1)
        noise = np.tensordot(normals, head.loadings, 1)

        def over_head(part: Queries) -> Floats:
            return integrate(head.bridge, head.tables, part, noise, draws.keys, effort)

        if head is tail:
            return over_head(queries)

        # Each query branches into one for each state that it may be in after the first fixing.
        states = queries.states.max() + 1
        branches = Queries._make(np.repeat(field, states, axis=0) for field in queries)
        reached = np.tile(np.arange(states), len(queries.states))
        survival_rules = len(tail.tables.slopes) + reached  # they follow the rules that both segments have
        chances = over_head(queries_of(branches.levels, branches.states, survival_rules, np.ones(1)))

        # The survivors of the states fill the range of z from below. A branch draws its z among its state's.
        tops = chances.reshape(len(noise), -1, states).cumsum(axis=2).reshape(chances.shape)
        uniform = scipy.special.ndtr(normals @ np.tensordot(head.axes, head.bridge.direction))
        z = scipy.special.ndtri((tops - uniform[:, None] * chances).clip(_NO_CHANCE, 1 - _NO_CHANCE))
        weights = chances * (chances > _NO_CHANCE)
        entry = SegmentStart(head.bridge.mean[-1] + noise[:, -1], head.bridge.shift[-1], z, weights)

        later = branches._replace(states=reached).on_fixings(slice(1, None))
        later_noise = np.tensordot(later_normals, tail.loadings, 1)
        values = integrate(tail.bridge, tail.tables, later, later_noise, ~draws.keys, effort, entry)
        first = over_head(queries.on_fixings(slice(1)))
        values[:, : first.shape[1]] += first
        return values
