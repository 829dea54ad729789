"""One note under every scenario. `els price` is the base scenario of this, and `els run` all of it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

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

# Target standard errors where a past knock-in is unknown: of its probability, and of the price.
_CHANCE_ERROR, _PRICE_ERROR = 0.0005, 0.002
_PAST_SECONDS = 0.3  # for each underlying of a note whose past is unknown

Done = Sequence[tuple[int, Any]]  # the results of tasks in their order, each with its request's number


@dataclass(frozen=True, eq=False)
class Result:
    """A note's figures by scenario, weighted over its states, and the base scenario's in each state."""

    figures: Figures
    probes: Floats  # (probe, price and exposure), as in `ladders.py`
    by_state: Figures  # (state, ...), of the states that it may be in
    chances: Floats  # (scramble, state), of those; a scramble is one independent Monte Carlo estimate
    slopes: Floats | None  # (underlying, state): the chances' change per point of level

    def under(self, other: "Result") -> "Result":
        """This result with another's chances, so that their sampling error cancels between the two."""
        return replace(self, chances=other.chances)

    def prices(self, *, past_known: bool = False) -> Floats:
        """The base price from each independent Monte Carlo estimate. Their spread gives the standard error.

        With `past_known`, the states' probabilities are taken as exact.
        """
        mean, price = self.chances.mean(axis=0), self.by_state["price"]
        noise = mean @ self.by_state.get("noise", np.zeros((len(mean), SCRAMBLES)))
        return (mean if past_known else self.chances) @ price + noise


class _Group(NamedTuple):
    """Points that share a market and a date: some scenarios, or else the probes."""

    market: int
    scenarios: Ints | None  # None for probes
    branches: Branches
    points: Points


@dataclass(frozen=True, eq=False)
class Revaluation:
    """The work of valuing one note in every scenario, of which the first is the base.

    Arrays run over the note's underlyings. The markets are in its currency, as `in_currency` gives them.
    """

    note_state: NoteState
    settings: Settings
    shocks: Shocks
    levels: Floats  # (scenario, underlying)
    days: Ints  # (scenario,): the calendar days that pass
    bumped: Sequence[Sequence[str]]  # by market, the Greeks that take further solves
    with_greeks: Collection[int]  # the scenarios in which Monte Carlo computes Greeks too
    day_moves: Floats | None = None  # (past day, underlying): VaR's moves; also turns on probes and slices
    outcomes: bool = False  # as in `Request`
    since: NoteState | None = None  # the note on the market date, if its past is unknown only from then
    fixed_at: Floats | None = None  # the closes that decide today's fixing and knock-in, if not its levels
    vol_changes: Mapping[str, VolChanges] | None = None  # on the past days, by underlying
    keeps_greeks: bool = True  # as in `Request`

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
        """Pickle the fields alone, since the cached properties are far larger."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def engine(self) -> Engine:
        """The engine that values the note."""
        return self.settings.engine_for(self.note_state, self.days.tolist())

    @property
    def measures(self) -> list[str]:
        """The measures that any scenario has. They are NaN in the others."""
        return list(dict.fromkeys([*FROM_ONE_SOLVE, *BUMPED, *chain(*self.bumped)]))

    @property
    def states(self) -> Sequence[int]:
        """The states that the note may have been in before today's close."""
        return (
            range(self.note_state.state + 1) if self.note_state.unknown_past else [self.note_state.past_state]
        )

    @cached_property
    def requests(self) -> list[Request]:
        """The engine's requests: one for each market, and then those for smiles that move with the spot."""
        return [*self._by_market, *(request for part in self._sticky.values() for request in part.requests)]

    def rule_in(self, market: Market) -> str:
        """The `sticky` rule that the note's delta and gamma follow; `local` if it has no smile to move."""
        has_smile = any(market.underlying(name).has_smile for name in self.note_state.note.underlyings)
        return market.sticky_rule if has_smile and not self.note_state.is_forward else "local"

    @cached_property
    def _by_market(self) -> list[Request]:
        note_state, requests = self.note_state, []
        for number, market in enumerate(self.shocks.markets):
            points = [group.points for group in self._groups if group.market == number]
            first = max(note_state.date, note_state.note.strike_date)
            dates = {first, *(p.date for p in points if p.date <= note_state.schedule.maturity)}
            kept = sorted(dates) if self.day_moves is not None and self.engine.makes_cubes else []
            bumped = [name for name in self.bumped[number] if name not in BUCKETED or self.engine.makes_cubes]
            if self._has_sticky_greeks(number):  # they include the delta under the market's rule
                bumped = [name for name in bumped if name != f"delta_{market.sticky_rule}"]
            wanted = (points, bumped, self.outcomes, kept)
            requests.append(Request(note_state, market, *wanted, keeps_greeks=self.keeps_greeks))
        return requests

    def _has_sticky_greeks(self, number: int) -> bool:
        """Whether a market gets the solves for a sticky delta and gamma. The base's hedge needs them."""
        is_wanted = self.bumped[number] or (number == 0 and self.with_greeks)
        return bool(is_wanted) and self.rule_in(self.shocks.markets[number]) != "local"

    @cached_property
    def _sticky(self) -> dict[int, Greeks | PastDays | Probes]:
        """The further solves under moved smiles, by the number of the group that needs them."""
        parts: dict[int, Greeks | PastDays | Probes] = {}
        for number, (market, rows, branches, points) in enumerate(self._groups):
            main, is_sampled = self._by_market[market], self.engine.is_sampled
            if self.vol_changes and number == len(self._groups) - 1:  # the past days come last
                days = branches.where_alive(np.arange(len(branches.levels)) - 1)
                if len(days):
                    parts[number] = PastDays(main, points, days, self.levels[0], self.vol_changes)
            elif rows is None and len(points.states) and self.rule_in(main.market) != "local":
                parts[number] = Probes(main, points, self.levels[0], is_sampled)
            elif (
                rows is not None
                and self._has_sticky_greeks(market)
                and (points.greeks | (not is_sampled)).any()
            ):
                parts[number] = Greeks(main, points, is_sampled)
        return parts

    @cached_property
    def _groups(self) -> list[_Group]:
        """The scenarios, the base's group first; then the ladders and barriers; then VaR's past days."""
        today, schedule, seen = self.note_state.date, self.note_state.schedule, self.note_state.past_seen
        groups: list[_Group] = []
        for market, days in sorted(set(zip(self.shocks.market_of.tolist(), self.days.tolist(), strict=True))):
            rows = np.flatnonzero((self.shocks.market_of == market) & (self.days == days))
            closes = self.levels[rows] if self.fixed_at is None else self.fixed_at[None]
            branches = in_scenario(schedule, today, self.levels[0], days, closes, self.states, seen)
            if self.fixed_at is not None:
                branches.levels = self.levels[rows]
            points = Points.of(branches, np.isin(rows, list(self.with_greeks)))
            groups.append(_Group(market, rows, branches, points))
        if self.day_moves is None:
            return groups
        # Today's levels come first: sampled probes are right only in their differences from them.
        closes = self.levels[0]
        levels, moved = ladder_levels(closes, self.note_state.note.barrier)
        ladders = Branches(schedule, (today, today), np.vstack([closes, levels]), self.states, seen=seen)
        groups.append(_Group(0, None, ladders, Points.of(ladders, False, np.pad(moved, ((1, 0), (0, 0))))))
        if len(self.day_moves):
            levels = np.vstack([closes, np.round(closes * (1 + self.day_moves), 9)])
            days = at_next_close(schedule, today, closes, levels, self.states, seen)
            groups.append(_Group(0, None, days, Points.of(days, False, np.zeros(levels.shape, bool))))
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
        tasks: list[tuple[int, Task]] = []
        with located(place := self.note_state.note.place):
            for number, request in enumerate(self.requests):
                pieces = self.engine.pieces(request)
                if (size := sum(piece.bytes for piece in pieces)) <= room:
                    room -= size
                    tasks += [(number, partial(_done_at, place, piece.task)) for piece in pieces]
        return tasks

    def finish(self, done: Done = (), requests: Sequence[Request] | None = None) -> Result:
        """Value what is left, and weigh the states. `requests` may be `self.requests` with a `keep` added."""
        by_group = self._by_state(done, requests or self.requests)
        base = {name: values[:, 0] for name, values in by_group[0].items()}
        chances, slopes = self._chances(base)
        figures: Figures = {}
        probes: Floats = np.empty((0, 2))
        for (_, rows, branches, _), by_state in zip(self._groups, by_group, strict=True):
            mean = weighted(by_state, mean_chances := chances.mean(axis=0))
            if not math.isfinite(mean["price"].sum()):
                raise ArithmeticError("the solver gave a value that is not finite.")
            if rows is None:  # the first probe is today's point: shift them all so that it has the base price
                is_today = branches.valued_on == self.note_state.date
                price = np.maximum(mean["price"] + is_today * (figures["price"][0] - mean["price"][0]), 0.0)
                probes = np.vstack([probes, np.stack([price, mean.get("exposure", 0.0 * price)], axis=1)[1:]])
                continue
            noise = mean.pop("noise", 0.0) + by_state["price"].T @ (chances - mean_chances).T
            mean["stderr"] = standard_error(noise.T)
            for name, values in mean.items():
                figures.setdefault(name, np.full((len(self.days), *values.shape[1:]), np.nan))[rows] = values
        self._check_tolerance(figures["stderr"][0])
        return Result(figures, probes, base, chances, slopes)

    def _by_state(self, done: Done, requests: Sequence[Request]) -> list[Figures]:
        """Each group's figures by (state, point). The engine's answers are used in the requests' order."""
        answers = (self.engine.figures(request, _of(done, n)) for n, request in enumerate(requests))
        by_market, by_group = [iter(next(answers)) for _ in self.shocks.markets], []
        for number, (market, _, branches, points) in enumerate(self._groups):
            main = self.requests[market]
            later = with_deltas(next(by_market[market]), points.levels, self.rule_in(main.market))
            if sticky := self._sticky.get(number):
                later = sticky.applied(later, [next(answers)[0] for _ in sticky.requests])
            by_group.append(main.completed(branches, later, self.measures))
        return by_group

    def _chances(self, base: Figures) -> tuple[Floats, Floats | None]:
        """Each state's probability, if the past is unknown. A wider gap in price takes more paths."""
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
    return [result for request, result in done if request == number]
