"""A note's slices on one date, for its price and its bumped Greeks, and the figures read from them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.interface import Points
from engines.notes.schedule import Schedule
from engines.pde.slices.slices import Slice, read_grid, read_points
from engines.risk.measures import Figures, bumped_figures
from engines.risk.note.states import Branches
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats


class BumpedSlice(NamedTuple):
    """One bumped Greek at every level. `axes` are the underlyings that it belongs to."""

    greek: str
    axes: tuple[int, ...]
    values: Slice


@dataclass(frozen=True, eq=False)
class Solution:
    """A note on one date under one market. `greeks` names the bumped ones, which are zero without a slice."""

    price: Slice
    bumped: Sequence[BumpedSlice] = ()
    greeks: Sequence[str] = ()

    def with_only(self, greeks: Collection[str]) -> "Solution":
        """This solution with only some of its bumped Greeks."""
        kept = [bumped for bumped in self.bumped if bumped.greek in greeks]
        return Solution(self.price, kept, [greek for greek in self.greeks if greek in greeks])

    def at(self, points: Points, schedule: Schedule, dynamics: Dynamics) -> Figures:
        """The figures at live points after that day's close: the value of the later payments."""
        where = (schedule, points.levels, points.states)
        greeks = read_points(self.price, *where, gamma=points.moved is None, closed=True)
        if points.moved is not None:
            return {"price": greeks.price, "exposure": (greeks.delta * points.levels * points.moved).sum(1)}
        return greeks.figures(points.levels, dynamics, points.date) | self._bumped(
            points.levels, lambda s: read_points(s, *where, gamma=False, payments=False, closed=True).price
        )

    def on_grid(self, schedule: Schedule, dynamics: Dynamics, axes: Sequence[Floats], state: int) -> Figures:
        """The figures had the day closed at each combination of the levels in `axes`, from `state`."""
        levels, date = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), self.price.date
        figures = read_grid(self.price, schedule, axes, state).figures(levels, dynamics, date)
        alive = Branches(schedule, (date, date), levels.reshape(-1, len(axes)), [state]).alive
        figures["theta"] = np.where(alive.reshape(levels.shape[:-1]), figures["theta"], 0.0)
        return figures | self._bumped(
            levels, lambda s: read_grid(s, schedule, axes, state, payments=False, greeks=False).price
        )

    def _bumped(self, levels: Floats, read: Callable[[Slice], Floats]) -> Figures:
        by_bump = [(greek, axes, read(values)) for greek, axes, values in self.bumped]
        return bumped_figures(self.greeks, levels.shape[-1], levels.shape[:-1], by_bump)


def figures_of(
    branches: Branches,
    solved: tuple[Solution, Schedule, Dynamics] | None,
    names: Iterable[str],
    unpaid: float = 0.0,
) -> Figures:
    """The measures `names` by (state, point). `solved` is for the branches' date, if any lives on to it."""
    later: Figures = {"stderr": np.zeros(branches.alive.sum())}
    if solved and branches.alive.any():
        later |= solved[0].at(Points.of(branches, True), *solved[1:])
    return branches.figures(later, names, unpaid)
