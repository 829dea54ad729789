"""A note's labelled cube: price and Greeks over date, state and a level for each underlying."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engines.notes.payoff import Payoff
from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from engines.pde.slices.solutions import Solution
from engines.risk.measures import FROM_ONE_SOLVE, MEASURES, UNDERLYING_DIMS, Figures, Measure
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints
from storage.stores.groups import GroupWriter
from storage.stores.names import safe_names

_NUMBERS_A_BLOCK, _MOST_DATES_A_CHUNK = 2**19, 32
_OTHER_NAMES = ("scenario", "date", "knocked_in", "lizards_broken", *UNDERLYING_DIMS, *MEASURES)


@dataclass(frozen=True, eq=False)
class CubeShape:
    """The axes and variables of a cube. It has an axis of scenarios only if there are more than the base."""

    scenarios: Sequence[str]
    dates: Sequence[dt.date]  # in rising order
    axes: Sequence[Floats]  # the levels of each underlying, in percent of its initial fixing
    states: Ints  # by (knocked in, lizards broken); a note without lizards has the first axis alone
    bumped: Sequence[str]  # the Greeks that take further solves
    attributes: dict[str, str]  # of every variable

    @property
    def measures(self) -> list[Measure]:
        """The cube's variables: the price and its Greeks."""
        return [MEASURES[name] for name in (*FROM_ONE_SOLVE, *self.bumped)]

    @property
    def size(self) -> int:
        """How many numbers the cube holds."""
        columns = sum(len(self.axes) ** measure.rank for measure in self.measures)
        nodes = self.states.size * math.prod(map(len, self.axes))
        return len(self.scenarios) * len(self.dates) * nodes * columns

    @property
    def dates_a_chunk(self) -> int:
        """How many dates share a chunk: enough to keep a daily cube from being thousands of small files."""
        dates = _NUMBERS_A_BLOCK * len(self.scenarios) * len(self.dates) // self.size
        return max(min(dates, _MOST_DATES_A_CHUNK, len(self.dates)), 1)


def labelled_states(note: Note, payoff: Payoff) -> Ints:
    """The payoff's state for each label of a cube, by (knocked in, lizard levels broken).

    A state counts the watched levels that are intact. Breaking a level breaks all those above it, so of the
    two states that a pair of labels implies, the lower holds.
    """
    by_knock_in = [payoff.top_state, payoff.untouched - 1] if payoff.untouched else [payoff.top_state]
    lizards = [s for s, w in enumerate(payoff.watches) if w.level in note.lizards and not w.continuous]
    states = np.minimum.outer(by_knock_in, [payoff.top_state, *reversed(lizards)])
    return states if lizards else states[:, 0]


class CubeWriter:
    """Fills a cube one date at a time. A chunk is one scenario and a few dates, held until it is full."""

    def __init__(self, group: GroupWriter, shape: CubeShape, schedule: Schedule) -> None:
        self._group, self._shape, self._schedule = group, shape, schedule
        self._rows = {date: row for row, date in enumerate(shape.dates)}
        names = schedule.underlyings
        leading = {"scenario": shape.scenarios} if len(shape.scenarios) > 1 else {}
        leading |= {"date": np.array(shape.dates, "datetime64[D]")}  # type: ignore[dict-item]
        states: dict = {"knocked_in": [False, True][: len(shape.states)]}
        if shape.states.ndim > 1:
            states["lizards_broken"] = np.arange(shape.states.shape[1])
        group.put_labels(leading | states | dict.fromkeys(UNDERLYING_DIMS, names))
        levels = dict(zip(safe_names(names, _OTHER_NAMES), shape.axes, strict=True))
        for (name, axis), underlying in zip(levels.items(), names, strict=True):
            group.put(name, [name], axis, {"underlying": underlying, "units": "% of the initial fixing"})
        self._arrays, self._dates_a_chunk = {}, shape.dates_a_chunk
        self._blocks: dict[tuple[int, int], dict[int, Figures]] = {}  # by scenario and chunk, then by row
        for measure in shape.measures:
            dims = leading | states | levels | dict.fromkeys(measure.dims, names)
            sizes = [len(labels) for labels in dims.values()]
            chunks = [1] * (len(leading) - 1) + [self._dates_a_chunk] + sizes[len(leading) :]
            attributes = {"units": measure.unit, "side": "holder"} | shape.attributes
            self._arrays[measure.name] = group.create(
                measure.name, list(dims), sizes, np.float32, chunks, attributes
            )

    def add(self, scenarios: Sequence[int], solution: Solution, dynamics: Dynamics) -> None:
        """Fill the solution's date, if the cube has it, at these indices of the scenario axis."""
        shape, row = self._shape, self._rows.get(solution.price.date)
        if row is None or not scenarios:
            return
        solution = solution.with_only(shape.bumped)
        grids = {
            state: solution.on_grid(self._schedule, dynamics, shape.axes, state)
            for state in set(shape.states.ravel().tolist())
        }
        figures = {}
        for name in self._arrays:
            values = np.stack([grids[s][name] for s in shape.states.ravel().tolist()], dtype=np.float32)
            figures[name] = values.reshape(*shape.states.shape, *values.shape[1:])
        for scenario in scenarios:
            self._blocks.setdefault((scenario, row // self._dates_a_chunk), {})[row] = figures
            self._write_if_full(scenario, row // self._dates_a_chunk)

    def _write_if_full(self, scenario: int, chunk: int) -> None:
        rows = range(chunk * self._dates_a_chunk, min((chunk + 1) * self._dates_a_chunk, len(self._rows)))
        if len(self._blocks[scenario, chunk]) < len(rows):
            return
        block, dates = self._blocks.pop((scenario, chunk)), slice(rows.start, rows.stop)
        for name, array in self._arrays.items():
            where = (scenario, dates) if len(self._shape.scenarios) > 1 else dates
            array[where] = np.stack([block[row][name] for row in rows])
        self._group.flush_if_large()
