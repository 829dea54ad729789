"""A stored price held against a fresh solve, on finer meshes that are focused at its very point."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from engines.interface import Cost, CubeEngine
from engines.notes.schedule import Schedule, with_closes
from engines.pde.slices.solutions import Solution
from engines.risk.note.what_if import Answer, Reading
from engines.settings import FINER, cube_engine
from engines.waits import announce
from scenarios.market.market import Market
from scenarios.support.errors import located, some, warn


class Gap(NamedTuple):
    """A fresh price, the stored one less that, and the gap that is promised; all per 100 of face."""

    price: float
    difference: float
    limit: float

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= self.limit


def promised_accuracy(schedule: Schedule) -> float:
    """How near the true price a stored one is meant to be, at any date and levels, per 100 of face."""
    return 0.06 if len(schedule.underlyings) > 3 else 0.05 if schedule.averaged else 0.02


def gaps_of(
    readings: Mapping[str, Reading], stored: Mapping[str, Answer], market: Market, resolution: float
) -> dict[str, Gap]:
    """Check the stored answer of each note that lives on at its reading. `market` must have its calendars."""
    engine, gaps = cube_engine(FINER * max(resolution, 1.0)), {}
    solves = {note: _Solve(at, market, engine) for note, at in readings.items() if at.branches.alive.any()}
    announce([(note, solve.cost) for note, solve in solves.items()], 1, "Check fewer notes, with --note.")
    for note, solve in solves.items():
        with located(f"note '{note}'"):
            fresh = solve.price()
        difference = float(stored[note].figures["price"][0]) - fresh
        gaps[note] = Gap(fresh, difference, promised_accuracy(solve.reading.reader.schedule))
    if off := [f"'{note}' by {100 * gap.difference:+.1f} bp" for note, gap in gaps.items() if not gap.agrees]:
        warn(f"the stored price differs from the fresh one for {some(off)}. Use the fresh one.")
    return gaps


@dataclass(frozen=True, eq=False)
class _Solve:
    """One note's solve back to the date of a reading."""

    reading: Reading
    market: Market
    engine: CubeEngine

    @cached_property
    def _schedule(self) -> Schedule:
        """The dates that the run solved on. Dating the note again might give others."""
        return with_closes(self.reading.reader.schedule, self.market)

    @property
    def cost(self) -> Cost:
        reader, branches = self.reading.reader, self.reading.branches
        where = [branches.date], lambda: reader.dynamics(branches.valued_on), branches.levels[0]
        return Cost(1, self.engine.seconds_per_solve(self._schedule, reader.market, *where))

    def price(self) -> float:
        reader, branches = self.reading.reader, self.reading.branches
        (values,) = self.engine.slices(
            self._schedule,
            reader.dynamics(branches.valued_on),
            [branches.date],
            focus=branches.levels[0],
            top_state=int(branches.states.max()),
            read_at=branches.levels,
        )
        return float(self.reading.answer(lambda _: Solution(values)).figures["price"][0])
