"""The PDE over one period of a hedge: its sweeps, read at the paths' levels as they pass each day."""

import datetime as dt
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.hedging.paths.path_table import HedgedNote, PathTable
from engines.notes.lifecycle import worst_of
from engines.notes.note_state import forward_fixings
from engines.notes.schedule import Schedule
from engines.pde.slices.slices import Slice, read_points
from engines.risk.sticky_delta import SPOT_STEP
from engines.settings import cube_engine
from engines.valuation import GridGreeks
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.shocks.sticky import smiles_moved
from scenarios.support.arrays import Days, Ints

StoredSlices = Callable[[Sequence[dt.date]], Iterator[Slice]]

_EXPIRIES_AFTER = dt.timedelta(200)  # no future or put that is held expires later than this after the note
# A sweep can skip the levels that no entry reaches. With more entries, the search costs more than it saves.
_MOST_ENTRIES_TO_SCAN = 500_000


@dataclass(frozen=True, eq=False)
class ModelPeriod:
    """The days that one solve of one model marks: from `dates[0]` to the day before `until`.

    The dates shape the solver's meshes, so they come from calendars alone and never from how the note fares.
    """

    market: Market
    dates: Days
    until: np.datetime64
    following: Market | None = None  # the model that takes over on `until`, if it is another
    is_daily: bool = False  # it is solved afresh each day, so its meshes can be refined at that day's closes

    def dynamics_of(self, hedged: HedgedNote, market: Market) -> Dynamics:
        """The dynamics of a note's underlyings in the period's market, or in one near it."""
        schedule = hedged.schedule
        initial = forward_fixings(hedged.note, self.market) if hedged.initial is None else hedged.initial
        until = max(schedule.pay_dates[-1], schedule.maturity + _EXPIRIES_AFTER)
        return dynamics_of(market, schedule.underlyings, until, initial)


class PeriodSolver:
    """Solves a note over one period, and reads the solution at the paths' levels.

    `rows` are the period's days in the table. `live` are the days that are read: those on which the note
    lives on some path, with the first day of the next model if one follows.
    """

    def __init__(self, table: PathTable, period: ModelPeriod) -> None:
        self.table, self.period = table, period
        self.rows = range(*np.searchsorted(table.days, [period.dates[0], period.until]))
        self.dynamics = self.dynamics_of(period.market)
        stop = min(self.rows.stop + bool(period.following), table.end_rows.max(), len(table.days))
        self.live = range(self.rows.start, stop)
        self.levels = table.levels[table.offsets[self.rows.start] : table.offsets[self.rows.stop]]
        self._moved: dict[tuple[str, int], Dynamics] = {}

    def dynamics_of(self, market: Market) -> Dynamics:
        """The dynamics of the note's underlyings in the period's market, or in one near it."""
        return self.period.dynamics_of(self.table.hedged, market)

    def smile_moved(self, rule: str, i: int) -> Dynamics | None:
        """The dynamics once underlying i's smile has followed its spot a step up; None if it has no smile."""
        if self.dynamics.local_vols[i] and (rule, i) not in self._moved:
            name = self.table.hedged.note.underlyings[i]
            self._moved[rule, i] = self.dynamics_of(smiles_moved(self.period.market, {name: SPOT_STEP}, rule))
        return self._moved.get((rule, i))

    def entries(self, row: int) -> slice:
        """The place of a day's entries among the period's."""
        offsets, first = self.table.offsets, self.table.offsets[self.rows.start]
        return slice(offsets[row] - first, offsets[row + 1] - first)

    def read(
        self,
        dynamics: Dynamics,
        rows: Container[int],
        *,
        schedule: Schedule | None = None,
        like: Dynamics | None = None,
        with_gamma: Ints | None = None,
        stored: StoredSlices | None = None,
    ) -> Iterator[tuple[int, GridGreeks]]:
        """Each live day among `rows`, with its entries' value and Greeks under `dynamics`.

        The meshes are those of `like`, or else of the period's dynamics, so that errors cancel between
        solves. `with_gamma` tells, by row, how many of the day's first entries get gamma.
        """
        table, period, schedule = self.table, self.period, schedule or self.table.hedged.schedule
        wanted = {table.days[row].item(): row for row in self.live if row in rows}
        if not wanted:
            return
        dates = np.append(period.dates, period.until) if period.following else period.dates
        focus = table.levels[self.rows.start] if period.is_daily else None
        levels = table.levels[table.offsets[self.rows.start] : table.offsets[self.live.stop]]
        read_at = None if schedule.averaged or len(levels) > _MOST_ENTRIES_TO_SCAN else levels
        options: dict[str, Any] = {"focus": focus, "read_at": read_at}
        options |= {"top_state": table.hedged.state, "mesh_dynamics": like or self.dynamics}
        solve = cube_engine().slices
        slices = stored(list(wanted)) if stored else solve(schedule, dynamics, dates.tolist(), **options)
        for slice_ in slices:
            if (row := wanted.pop(slice_.date, None)) is not None:
                yield row, _read(table, row, slice_, schedule, 0 if with_gamma is None else with_gamma[row])
            if not wanted:
                return


def _read(table: PathTable, row: int, slice_: Slice, schedule: Schedule, with_gamma: int) -> GridGreeks:
    """The value and Greeks of a day's entries, with gamma on the first `with_gamma` of them."""
    entries = table.on(row)
    levels, states = table.levels[entries], table.states[entries]
    if schedule.is_averaging(slice_.date):
        read = _read_averaging(table, row, slice_, schedule, with_gamma)
    else:
        read = read_points(
            slice_, schedule, levels, states, gamma=int(with_gamma), payments=False, closed=True
        )
    np.maximum(read.price, 0.0, out=read.price)
    if table.unwinding[row]:
        ended = table.end_rows[table.paths[entries]] <= row
        read.price[ended], read.delta[ended], read.gamma[ended[:with_gamma]] = 0.0, 0.0, 0.0
    return read


def _read_averaging(
    table: PathTable, row: int, slice_: Slice, schedule: Schedule, with_gamma: int
) -> GridGreeks:
    """A day's value and Greeks inside the window of an averaged fixing.

    A slice takes the closes so far to equal today's. So it is read at the average that today's levels would
    give, and the Greeks are scaled by the share of the closes still to come. Where the knock-in barrier is
    nearer than the strike, today's levels matter more, and the slice is read at those.
    """
    entries, payoff, count = table.on(row), schedule.payoff, len(schedule.averaged[0])
    levels, states = table.levels[entries], table.states[entries]
    to_come = np.array([(window > table.days[row]).sum() for window in schedule.averaged])
    averages = (table.seen_before(row + 1, table.paths[entries]) + to_come * levels) / count
    barrier = payoff.watches[payoff.untouched - 1].level if payoff.untouched else 0.0
    near_barrier = ~payoff.knocked_in(states) & (worst_of(levels) ** 2 < barrier * payoff.fixings[-1].strike)
    levels = np.where(near_barrier[:, None], levels, averages)
    weights = np.where(near_barrier[:, None], 1.0, to_come / count)
    read = read_points(slice_, schedule, levels, states, gamma=int(with_gamma), payments=False, closed=True)
    pairs = weights[:with_gamma, :, None] * weights[:with_gamma, None, :]
    return GridGreeks(read.price, read.delta * weights, read.gamma * pairs)
