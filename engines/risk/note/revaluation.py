"""One note under every scenario. `els price` is the base scenario of this, and `els run` all of it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from engines.interface import Cost, Engine, Points, Request, Task
from engines.notes.note_state import NoteState
from engines.risk.measures import BUCKETED, BUMPED, FROM_ONE_SOLVE, Figures, bumped_in
from engines.risk.note.ladders import ladder_levels
from engines.risk.note.states import Branches, at_next_close, in_scenario, weighted
from engines.risk.note.sticky import Greeks, PastDays, Probes, with_deltas
from engines.sampling_error import SCRAMBLES, standard_error
from engines.settings import Settings, sampling_engine
from scenarios.market.currencies import in_currency
from scenarios.market.market import Market
from scenarios.shocks.stress import Shocks
from scenarios.shocks.vol_changes import VolChanges
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import InputError, located

# The standard errors aimed at for an unknown past: of a chance, and of the price through the chances.
_CHANCE_ERROR, _PRICE_ERROR = 0.0005, 0.002
_PAST_SECONDS = 0.3  # for each underlying of a note whose past is unknown

Done = Sequence[tuple[int, Any]]  # the results of tasks in their order, each with its request's number


@dataclass(frozen=True, eq=False)
class Result:
    """A note's figures by scenario, weighted over its states, and the base scenario's in each state."""

    figures: Figures
    probes: Floats  # (probe, price and exposure)
    by_state: Figures  # (state, ...), of the states that it may be in
    chances: Floats  # (scramble, state), of those
    slopes: Floats | None  # (underlying, state): the chances' change per point of level

    def under(self, other: "Result") -> "Result":
        """The same prices, weighed by another result's chances."""
        return replace(self, chances=other.chances)

    def prices(self, *, past_known: bool = False) -> Floats:
        """The base price by scramble, whose spread is its error. `past_known` leaves out the chances' own."""
        mean, price = self.chances.mean(axis=0), self.by_state["price"]
        noise = mean @ self.by_state.get("noise", np.zeros((len(mean), SCRAMBLES)))
        return (mean if past_known else self.chances) @ price + noise


@dataclass(frozen=True, eq=False)
class Revaluation:
    """Arrays run over the note's own underlyings. The first scenario is the base.

    The markets are those of the note's currency, as `in_currency` gives them.
    """

    note_state: NoteState
    settings: Settings
    shocks: Shocks
    levels: Floats  # (scenario, underlying)
    days: Ints  # (scenario,)
    bumped: Sequence[Sequence[str]]  # by market, the Greeks that take further solves
    with_greeks: Collection[int]  # the scenarios in which even a sampling engine gives them
    day_moves: Floats | None = None  # (past day, underlying); with it come the probes and the kept slices
    outcomes: bool = False
    since: NoteState | None = None  # the note on the market date, if its past is unknown only from then
    fixed_at: Floats | None = None  # the closes that decide today's fixing and knock-in, if not its levels
    vol_changes: Mapping[str, VolChanges] | None = None  # on the past days, by underlying
    keeps_greeks: bool = True  # as a request's

    @classmethod
    def today(cls, note_state: NoteState, market: Market, settings: Settings, **more: Any) -> "Revaluation":
        """The base scenario alone."""
        market = in_currency(market, note_state.note.currency)
        greeks, none = settings.greeks == "all", np.zeros(1, int)
        bumped = (*bumped_in(market), *BUCKETED * settings.buckets) * greeks
        shocks = Shocks((market,), none, ())
        return cls(
            note_state, settings, shocks, note_state.levels[None], none, [bumped], [0] * greeks, **more
        )

    def __getstate__(self) -> dict[str, Any]:
        """A task carries the fields alone: what follows from them is far larger."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def engine(self) -> Engine:
        """The engine that values it."""
        return self.settings.engine_for(self.note_state, self.days.tolist())

    @property
    def measures(self) -> list[str]:
        """The Greeks that it has in any scenario. They are NaN in the others."""
        return list(dict.fromkeys([*FROM_ONE_SOLVE, *BUMPED, *(name for own in self.bumped for name in own)]))

    @property
    def states(self) -> Sequence[int]:
        """Those that it may have been in before today's close."""
        return (
            range(self.note_state.state + 1) if self.note_state.unknown_past else [self.note_state.past_state]
        )

    @cached_property
    def requests(self) -> list[Request]:
        """One for each market, and then those of a smile that moves with the spot."""
        return [*self._by_market, *(request for own in self._sticky.values() for request in own.requests)]

    def rule_in(self, market: Market) -> str:
        """The `sticky` rule of its delta and gamma: `local` too where it has no smile to move."""
        has_smile = any(market.underlying(name).has_smile for name in self.note_state.note.underlyings)
        return market.sticky_rule if has_smile and not self.note_state.is_forward else "local"

    @cached_property
    def _by_market(self) -> list[Request]:
        note_state, requests = self.note_state, []
        for number, market in enumerate(self.shocks.markets):
            points = [points for own, _, _, points in self._groups if own == number]
            first = max(note_state.date, note_state.note.strike_date)
            dates = {first, *(p.date for p in points if p.date <= note_state.schedule.maturity)}
            kept = sorted(dates) if self.day_moves is not None and self.engine.makes_cubes else []
            bumped = [name for name in self.bumped[number] if name not in BUCKETED or self.engine.makes_cubes]
            if self._has_sticky_greeks(number):  # which give the rule's own delta
                bumped = [name for name in bumped if name != f"delta_{market.sticky_rule}"]
            wanted = (points, bumped, self.outcomes, kept)
            requests.append(Request(note_state, market, *wanted, keeps_greeks=self.keeps_greeks))
        return requests

    def _has_sticky_greeks(self, number: int) -> bool:
        """They take further solves, as the bumped Greeks do. The base always has them, for its hedge."""
        is_wanted = self.bumped[number] or (number == 0 and self.with_greeks)
        return bool(is_wanted) and self.rule_in(self.shocks.markets[number]) != "local"

    @cached_property
    def _sticky(self) -> dict[int, Greeks | PastDays | Probes]:
        """By the number of their group."""
        found: dict[int, Greeks | PastDays | Probes] = {}
        for number, (market, rows, branches, points) in enumerate(self._groups):
            main, is_sampled = self._by_market[market], self.engine.is_sampled
            if self.vol_changes and number == len(self._groups) - 1:  # the past days come last
                days = branches.where_alive(np.arange(len(branches.levels)) - 1)
                if len(days):
                    found[number] = PastDays(main, points, days, self.levels[0], self.vol_changes)
            elif rows is None and len(points.states) and self.rule_in(main.market) != "local":
                found[number] = Probes(main, points, self.levels[0], is_sampled)
            elif (
                rows is not None
                and self._has_sticky_greeks(market)
                and (points.greeks | (not is_sampled)).any()
            ):
                found[number] = Greeks(main, points, is_sampled)
        return found

    @cached_property
    def _groups(self) -> list[tuple[int, Ints | None, Branches, Points]]:
        """The scenarios that share a market and a date, and then the probes, which have no rows."""
        today, schedule, seen = self.note_state.date, self.note_state.schedule, self.note_state.past_seen
        groups: list[tuple[int, Ints | None, Branches, Points]] = []
        for market, days in sorted(set(zip(self.shocks.market_of.tolist(), self.days.tolist(), strict=True))):
            rows = np.flatnonzero((self.shocks.market_of == market) & (self.days == days))
            closes = self.levels[rows] if self.fixed_at is None else self.fixed_at[None]
            branches = in_scenario(schedule, today, self.levels[0], days, closes, self.states, seen)
            if self.fixed_at is not None:
                branches.levels = self.levels[rows]
            groups.append(
                (market, rows, branches, Points.of(branches, np.isin(rows, list(self.with_greeks))))
            )
        if self.day_moves is None:
            return groups
        # Today's own levels come first: sampled probes are right only in their differences from them.
        closes = self.levels[0]
        levels, moved = ladder_levels(closes, self.note_state.note.barrier)
        ladders = Branches(schedule, (today, today), np.vstack([closes, levels]), self.states, seen=seen)
        groups.append((0, None, ladders, Points.of(ladders, False, np.pad(moved, ((1, 0), (0, 0))))))
        if len(self.day_moves):
            levels = np.vstack([closes, np.round(closes * (1 + self.day_moves), 9)])
            days = at_next_close(schedule, today, closes, levels, self.states, seen)
            groups.append((0, None, days, Points.of(days, False, np.zeros(levels.shape, bool))))
        return groups

    @property
    def cost(self) -> Cost:
        """A rough cost, found without solving."""
        past = _PAST_SECONDS * len(self.note_state.levels) if self.note_state.unknown_past else 0.0
        return sum(map(self.engine.cost, self.requests), Cost(seconds=past / 10 if self.since else past))

    def shared_tasks(self, done: Done, workers: int) -> list[tuple[int, Task]]:
        """The next round of tasks for workers to share, each with its request's number."""
        with located(self.note_state.note.place):
            return [
                (number, task)
                for number, request in enumerate(self.requests if self.engine.is_sampled else ())
                for task in self.engine.tasks(request, _of(done, number), workers)
            ]

    def pieces(self, room: float) -> list[tuple[int, Task]]:
        """Tasks for idle workers, each with its request's number. Their results take up to `room` bytes."""
        found: list[tuple[int, Task]] = []
        with located(place := self.note_state.note.place):
            for number, request in enumerate(self.requests):
                pieces = self.engine.pieces(request)
                if (size := sum(piece.bytes for piece in pieces)) <= room:
                    room -= size
                    found += [(number, partial(_done_at, place, piece.task)) for piece in pieces]
        return found

    def finish(self, done: Done = (), requests: Sequence[Request] | None = None) -> Result:
        """Value what is left to value, and weigh the states. `requests` are its own, with a `keep` added."""
        answers = (self.engine.figures(r, _of(done, n)) for n, r in enumerate(requests or self.requests))
        by_market, found = [iter(next(answers)) for _ in self.shocks.markets], []
        for number, (market, _, branches, points) in enumerate(self._groups):
            main = self.requests[market]
            later = with_deltas(next(by_market[market]), points.levels, self.rule_in(main.market))
            if sticky := self._sticky.get(number):
                later = sticky.applied(later, [next(answers)[0] for _ in sticky.requests])
            found.append(main.completed(branches, later, self.measures))
        base = {name: values[:, 0] for name, values in found[0].items()}
        chances, slopes = self._chances(base)
        figures: Figures = {}
        probes: Floats = np.empty((0, 2))
        for (_, rows, branches, _), by_state in zip(self._groups, found, strict=True):
            own = weighted(by_state, mean := chances.mean(axis=0))
            if not math.isfinite(own["price"].sum()):
                raise ArithmeticError("the solver gave a value that is not finite.")
            if rows is None:
                is_today = branches.valued_on == self.note_state.date
                price = np.maximum(own["price"] + is_today * (figures["price"][0] - own["price"][0]), 0.0)
                probes = np.vstack([probes, np.stack([price, own.get("exposure", 0.0 * price)], axis=1)[1:]])
                continue
            noise = own.pop("noise", 0.0) + by_state["price"].T @ (chances - mean).T
            own["stderr"] = standard_error(noise.T)
            for name, values in own.items():
                figures.setdefault(name, np.full((len(self.days), *values.shape[1:]), np.nan))[rows] = values
        self._check_tolerance(figures["stderr"][0])
        return Result(figures, probes, base, chances, slopes)

    def _chances(self, base: Figures) -> tuple[Floats, Floats | None]:
        """The chances of an unknown past, as exact as the gap between the states' prices needs them."""
        note_state, settings, market = self.note_state, self.settings, self.shocks.markets[0]
        if not note_state.unknown_past:
            return np.ones((SCRAMBLES, 1)), None
        allowed = settings.tolerance / math.sqrt(2) if settings.tolerance else _PRICE_ERROR
        tolerance = min(_CHANCE_ERROR, allowed / max(float(np.ptp(base["price"])), 1e-9))
        fixed, count = settings.paths and not settings.tolerance, len(self.states)
        sampler = sampling_engine(settings.paths, settings.seed or 0, None if fixed else tolerance)
        chances = sampler.past_chances(note_state, market, self.since)
        if self.day_moves is not None or not self.with_greeks or base["ended"].all():
            return chances[:, :count], None
        return chances[:, :count], sampler.past_slopes(note_state, market, self.since)[:, :count]

    def _check_tolerance(self, error: float) -> None:
        tolerance = self.settings.tolerance
        # Two errors that each meet their share can add up, by chance, to somewhat more.
        if tolerance and self.engine.is_sampled and error > 1.5 * tolerance:
            raise InputError(
                f"{self.note_state.note.place}: tolerance {tolerance:g} is out of reach: its unknown past "
                f"leaves a standard error of {error:.2g}. Raise tolerance, or paths."
            )


def _done_at(place: str, task: Task) -> Any:
    with located(place):
        return task()


def _of(done: Done, number: int) -> list[Any]:
    return [result for own, result in done if own == number]
