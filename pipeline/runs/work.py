"""One unit of a run: a note, or several that differ only in id and notional, under every scenario."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engines.montecarlo.past import state_probabilities
from engines.notes.lifecycle import levels_of
from engines.notes.position import Position
from pipeline.runs.settings import RunSettings
from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.market import Market
from scenarios.stress import Shocks
from storage.runs.figures import Figures
from storage.runs.probes import probe_levels
from storage.runs.records import Target


@dataclass(frozen=True, eq=False)
class Work:
    """Arrays run over the note's own underlyings. `position` has no past if the note is not struck yet."""

    position: Position
    engine: str
    is_held: bool  # on the market date; if not, only its cube is wanted
    shocks: Shocks
    spot_moves: Floats  # (scenario, underlying)
    days: Ints  # (scenario,)
    day_moves: Floats  # (past day, underlying)
    cubes: dict[str, int]  # the scenarios with a cube, and their numbers
    dates: Sequence[dt.date]  # the cube's
    settings: RunSettings
    target: Target

    @property
    def market(self) -> Market:
        """Today's market of the note's underlyings."""
        return self.shocks.markets[0]

    @cached_property
    def levels(self) -> Floats:
        """By (scenario, underlying)."""
        spots = np.array([self.market.underlyings[name].spot for name in self.position.note.underlyings])
        return levels_of(spots * (1 + self.spot_moves), self.position.initial)

    @cached_property
    def probes(self) -> tuple[Floats, Bools]:
        """The levels of the ladders, the barriers and the past days, and those that each probe moved."""
        return probe_levels(self.levels[0], self.position.note.barrier, self.day_moves)

    def groups(self) -> dict[tuple[int, dt.date], Ints]:
        """The scenarios that share a market and a date, by that market's number and that date."""
        pairs, found = np.unique(
            np.stack([self.shocks.market_of, self.days], axis=1), axis=0, return_inverse=True
        )
        return {
            (market, self.market.date + dt.timedelta(days)): np.flatnonzero(found.ravel() == group)
            for group, (market, days) in enumerate(pairs.tolist())
        }

    def weights(self) -> Floats:
        """The chance of each state before today's close, which a shocked spot replaces."""
        if self.position.unknown_past:
            return state_probabilities(
                self.position, self.market, paths=self.settings.pricing.paths, seed=self.settings.seed
            )
        return np.eye(self.position.schedule.payoff.top_state + 1)[self.position.past_state]


@dataclass(frozen=True)
class Cost:
    """What some work takes: PDE sweeps or Monte Carlo jobs, bytes on disk, and seconds on one core."""

    solves: int = 0
    bytes: float = 0.0
    seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.solves + other.solves, self.bytes + other.bytes, self.seconds + other.seconds)


@dataclass(frozen=True)
class Outcome:
    """How a task went. `seconds` is the time that it spent solving and writing."""

    solves: str
    failure: str | None = None
    seconds: float = 0.0


def check_finite(*arrays: Floats) -> None:
    """A solver that breaks down fails its note, rather than passing on a NaN."""
    if not all(math.isfinite(array.sum()) for array in arrays):
        raise ArithmeticError("the solver gave a value that is not finite.")


def fill(figures: Figures, rows: Ints, found: Figures) -> None:
    """Put the figures of some scenarios in their rows."""
    for name, values in found.items():
        figures[name][rows] = values


def reason_of(error: BaseException) -> str:
    """Why a note failed, as one sentence."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split()).rstrip(".:") + "."
