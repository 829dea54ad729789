"""The interface that every engine fills: what it supports, what it costs, its tasks, and how they combine."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.note_state import NoteState, forward_fixings
from engines.notes.schedule import Schedule
from engines.risk.measures import BUMPED, MEASURES, Figures
from engines.risk.note.forward_start import before_strike
from engines.risk.note.states import Branches
from scenarios.market.currencies import in_currency
from scenarios.market.market import Market
from scenarios.models.dynamics import Carry, Dynamics, carry_of, dynamics_of
from scenarios.support.arrays import Bools, Floats, Ints
from scenarios.support.errors import located

if TYPE_CHECKING:
    from engines.pde.slices.slices import Slice

Task = Callable[[], Any]


@dataclass(frozen=True, eq=False)
class Points:
    """The levels and states at which an engine is to value a note, after one day's close.

    The note is alive at each point, and the value is that of the payments fixed on later days. `greeks` marks
    the points that need their Greeks; a grid gives them at the others too.

    `moved` is given for the rungs of a spot ladder, and marks by (point, underlying) what each rung moves.
    They get an `exposure`, which is delta × level summed over those underlyings, and only the differences
    between their prices need be exact.
    """

    date: dt.date
    levels: Floats  # (point, underlying)
    states: Ints
    greeks: Bools
    moved: Bools | None = None
    seen: Floats | None = None  # (point, underlying): as `NoteState.seen`

    @classmethod
    def of(cls, branches: Branches, greeks: Bools | bool, moved: Bools | None = None) -> "Points":
        """The points of those branches on which the note is still alive."""
        alive = branches.where_alive
        needed = alive(np.broadcast_to(greeks, len(branches.levels)))
        states = branches.states[branches.alive]
        return cls(
            branches.date,
            alive(branches.levels),
            states,
            needed,
            moved if moved is None else alive(moved),
            alive(branches.seen),
        )


@dataclass(frozen=True, eq=False)
class Request:
    """A request to an engine: the figures of one note under one market, at some points.

    `bumped` names the Greeks that take further solves. `outcomes` asks a sampling engine for the chances of
    how the note ends. A cube engine also calls `keep` with its solution on each of `kept_dates`, from the
    latest to the earliest.

    A request whose value will be subtracted from another's names that one as `like`. It is then valued on
    the same meshes, or the same number of paths, so that the two errors cancel.
    """

    note_state: NoteState
    market: Market
    points: Sequence[Points]
    bumped: Sequence[str] = ()
    outcomes: bool = False
    kept_dates: Sequence[dt.date] = ()
    keep: Callable[[Any, Dynamics], None] | None = None
    like: "Request | None" = None
    flows: bool = False  # asks a sampling engine for what each later fixing is expected to pay, and to end
    keeps_greeks: bool = True  # whether `keep` needs the bumped Greeks at every level, and not only the price

    @cached_property
    def base_dynamics(self) -> Dynamics:
        """The unbumped dynamics, cached for the requests that are valued like this one."""
        return self.dynamics()

    @property
    def has_smile(self) -> bool:
        """Whether any of the note's underlyings has a smile."""
        return any(self.market.underlying(name).has_smile for name in self.note_state.note.underlyings)

    def dynamics(self, market: Market | None = None) -> Dynamics:
        """The law of the note's underlyings, under the request's market or a bumped one."""
        return dynamics_of(market or self.market, *self._scope)

    def carry(self, market: Market) -> Carry:
        """The drift and discounting of the note's underlyings, which need no smile to be fitted."""
        return carry_of(market, *self._scope)

    @property
    def _scope(self) -> tuple[Sequence[str], dt.date, ArrayLike]:
        note_state = self.note_state
        initial = (
            forward_fixings(note_state.note, self.market) if note_state.is_forward else note_state.initial
        )
        return note_state.schedule.underlyings, note_state.schedule.pay_dates[-1], initial

    def completed(self, branches: Branches, later: Figures, names: Iterable[str]) -> Figures:
        """The note's whole figures, from an engine's figures for the `later` payments.

        They gain what is fixed today or still owed. A forward start's are discounted from its strike date.
        """
        figures = branches.figures(later, names, self.note_state.unpaid)
        if not self.note_state.is_forward:
            return figures
        return before_strike(figures, self.dynamics(), branches.valued_on, self.note_state.note.strike_date)


@dataclass(frozen=True)
class Cost:
    """The cost of some work: sweeps or Monte Carlo jobs, seconds on one core, and bytes on disk."""

    solves: int = 0
    seconds: float = 0.0
    bytes: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.solves + other.solves, self.seconds + other.seconds, self.bytes + other.bytes)


class Piece(NamedTuple):
    """A part of a request that another worker can do, and roughly the size of its result."""

    task: Task
    bytes: float = 0.0


class Valuation:
    """The figures at one point. A measure is an attribute, and is None if it was not computed."""

    def __init__(self, figures: Figures, at: Any) -> None:
        """Take the point of index `at`. Figures named like `a:b` are gathered in a dict under `a`."""
        self.diagnostics: dict[str, Any] = {}
        for name, values in figures.items():
            group, _, key = name.partition(":")
            if key:
                self.diagnostics.setdefault(group, {})[key] = values[at]
            elif np.isfinite(values[at]).all():
                self.diagnostics[name] = values[at]

    def __getattr__(self, name: str) -> Any:
        if name not in MEASURES:
            raise AttributeError(name)
        return self.diagnostics.get(name)


class Engine(ABC):
    """A way to value notes, with its settings."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]]  # the settings that only it reads
    most_underlyings: ClassVar[int]
    runs_scenarios: ClassVar[bool] = True
    makes_cubes: ClassVar[bool] = False
    is_sampled: ClassVar[bool] = False  # its prices have a standard error, and workers share its tasks

    def suits(self, note_state: NoteState, dates: Sequence[dt.date]) -> bool:
        """Whether the engine is accurate for the note on those days."""
        return True

    def rehearse(self, request: Request) -> None:  # noqa: B027 (most have nothing to warn of)
        """Give the warnings that its tasks would, without solving."""

    @abstractmethod
    def cost(self, request: Request) -> Cost:
        """A rough cost, found without solving."""

    @abstractmethod
    def tasks(self, request: Request, done: Sequence[Any], workers: int) -> list[Task]:
        """The next round of tasks, given the results of the earlier ones in order; none when it is done."""

    def pieces(self, request: Request) -> list[Piece]:
        """A heavy request split up for idle workers, in place of its one task. `keep` is not called."""
        return []

    @abstractmethod
    def combine(self, request: Request, done: Sequence[Any]) -> list[Figures]:
        """The figures of each of the request's sets of points, from all its tasks' results."""

    def figures(self, request: Request, done: Sequence[Any] = ()) -> list[Figures]:
        """The request's figures, after doing in this process whatever tasks are left."""
        with located(request.note_state.note.place):
            while tasks := self.tasks(request, done, 1):
                done = [*done, *(task() for task in tasks)]
            return self.combine(request, done)

    @classmethod
    def value(
        cls, note_state: NoteState, market: Market, *, greeks: bool = True, **options: Any
    ) -> list[Valuation]:
        """Value a note at today's levels, in this process.

        The option `states` lists the states to start from, before today's close; by default it is the note's.
        The other options are `outcomes` and the engine's settings.
        """
        states, outcomes = options.pop("states", [note_state.state]), options.pop("outcomes", False)
        branches = Branches(
            note_state.schedule,
            (note_state.date,) * 2,
            note_state.levels[None],
            states,
            seen=note_state.past_seen,
        )
        market = in_currency(market, note_state.note.currency)
        request = Request(note_state, market, [Points.of(branches, greeks)], BUMPED * greeks, outcomes)
        figures = request.completed(branches, cls(**options).figures(request)[0], ())
        return [Valuation(figures, (row, 0)) for row in range(len(states))]


class GridEngine(Engine):
    """An engine whose one task solves backwards over a grid."""

    @abstractmethod
    def solve(self, request: Request) -> list[Figures]:
        """The figures of each of the request's sets of points."""

    def tasks(self, request: Request, done: Sequence[Any], workers: int) -> list[Task]:
        return [] if done else [lambda: self.solve(request)]

    def pieces(self, request: Request) -> list[Piece]:
        return [Piece(partial(self.solve, request))]

    def combine(self, request: Request, done: Sequence[Any]) -> list[Figures]:
        return done[0]


class CubeEngine(GridEngine):
    """An engine whose solve gives a note's value at every level, on any dates.

    Such a solution on one date is a *slice*. Runs store slices, and backtests read their marks from them.
    """

    makes_cubes = True

    @abstractmethod
    def slices(
        self,
        schedule: Schedule,
        dynamics: Dynamics,
        dates: Iterable[dt.date],
        *,
        focus: Floats | None = None,
        top_state: int | None = None,
        mesh_dynamics: Dynamics | None = None,
        read_at: Floats | None = None,
    ) -> Iterator["Slice"]:
        """The note's slice on each of `dates`, latest first.

        The meshes are refined around the levels `focus`, and states above `top_state` are left out. A bump
        passes the unbumped dynamics as `mesh_dynamics`, so that the two solves' errors cancel. `read_at`, by
        (point, underlying), promises that the slices will be read within its range alone.
        """

    @abstractmethod
    def is_accurate(self, schedule: Schedule, state: int, date: dt.date) -> bool:
        """Whether the slice of that date can be trusted in that state."""

    @abstractmethod
    def seconds_per_solve(
        self,
        schedule: Schedule,
        market: Market,
        dates: Sequence[dt.date],
        dynamics: Callable[[], Dynamics] | None = None,
        focus: Floats | None = None,
    ) -> float:
        """Roughly the one-core seconds of a solve that keeps slices on `dates`, which rise.

        Given a way to make the market's `dynamics`, it follows the real meshes and steps where they matter.
        Without one it is a rule of thumb for ordinary markets.
        """

    @abstractmethod
    def numbers_per_slice(self, underlyings: int) -> float:
        """Roughly how many numbers a slice holds for each state, for planning a store's size."""


class SamplingEngine(Engine):
    """An engine that simulates paths. It also answers what a backward solve cannot: questions of the past."""

    is_sampled = True
    default_paths: ClassVar[int]

    @abstractmethod
    def paths_run(self, paths: int) -> int:
        """How many paths it really runs when it is asked for `paths`."""

    @abstractmethod
    def past_chances(self, note_state: NoteState, market: Market, since: NoteState | None) -> Floats:
        """The chance of each state of a note whose past is unknown, by (scramble, state).

        `since` is the note on the market date, if `note_state` is later and its past is unknown from then.
        """

    @abstractmethod
    def past_slopes(self, note_state: NoteState, market: Market, since: NoteState | None) -> Floats:
        """The change in each of `past_chances` per point of today's level, by (underlying, state)."""

    @abstractmethod
    def mean_path(self, note_state: NoteState, market: Market, dates: Sequence[dt.date]) -> list[NoteState]:
        """The note on each of `dates`, at the mean levels of the paths that have not been called by then."""
