"""The effect of a run of closes on a note in each state that it may be in, and the weighting of states."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.lifecycle import averaged_sum, follow, worst_of
from engines.notes.schedule import Schedule
from engines.risk.measures import Figures, filled
from scenarios.support.arrays import Floats


class Branches:
    """The outcome for a note had every day of `span` closed at `levels`, from each of `states`.

    A *state* counts the note's barriers and lizard levels that are intact, and a *branch* is one point in one
    starting state. `levels` are by (point, underlying). `alive`, `states`, `end_dates` and `paid`, which is
    undiscounted, are by (state, point). A note that is struck later starts at levels of 100, and `date` is
    then no earlier than its strike date.

    With `standing`, the first day closed at those levels, and `levels` begin with the next close. If the span
    is that one day, the next close takes no time and meets no fixing: it can only break a barrier or lizard.

    `seen` is the sum of the levels that an averaged last fixing took before the first day. Without it, those
    closes count as equal to the first day's.
    """

    def __init__(
        self,
        schedule: Schedule,
        span: tuple[dt.date, dt.date],
        levels: Floats,
        states: Iterable[int],
        standing: Floats | None = None,
        seen: ArrayLike | None = None,
    ) -> None:
        self.valued_on = span[1]
        first, self.date = (max(date, schedule.strike_date) for date in span)
        if span[0] < first:
            levels, standing = np.full(levels.shape, 100.0), None
        self.levels, self._payoff = levels, schedule.payoff
        # While levels stand still, only the fixing dates matter.
        fixed = [*schedule.dates, *(date for window in schedule.averaged for date in window.tolist())]
        dates = sorted({first, self.date, *(date for date in fixed if first < date < self.date)})
        days = np.array([*dates, "NaT"], "datetime64[D]")
        closes = np.tile(levels, (len(dates), 1, 1))
        if standing is not None:
            closes[0] = standing
        if seen is None:
            seen = closes[0] * [window.searchsorted(days[0]) for window in schedule.averaged or [days]]
        self.seen = np.add(seen, averaged_sum(schedule, days[:-1], closes))
        lives = [follow(schedule, days[:-1], closes, state, seen=seen) for state in states]
        self.end_dates = days[[life.end_rows for life in lives]]
        self.alive = np.isnat(self.end_dates)
        at_end = np.array(
            [life.states[np.minimum(life.end_rows, len(dates) - 1), range(len(levels))] for life in lives]
        )
        self.states = np.where(
            self.alive, np.minimum(at_end, self._payoff.state_at(worst_of(levels))), at_end
        )
        self.paid = np.array([life.payments.sum(axis=0) for life in lives])

    @property
    def end_date(self) -> dt.date | None:
        """The day on which the first point ends in the lowest state, and so in all; None if it lives on."""
        return self.end_dates[0, 0].item()

    def where_alive(self, by_point: np.ndarray) -> np.ndarray:
        """An array by point, repeated or cut to one row for each live branch. An engine values those."""
        return by_point[np.nonzero(self.alive)[1]]

    def figures(self, later: Figures, names: Iterable[str], unpaid: float = 0.0) -> Figures:
        """The figures by (state, point). `later` values, by live branch, what is fixed after the last close.

        A branch that has ended has zero Greeks. A live one has NaN for those of `names` that `later` lacks.
        `unpaid` was fixed before the first close, and is still owed.
        """
        figures = filled(["price", *names], self.alive.shape, self.levels.shape[1], 0.0)
        for name, values in later.items():
            figures[name] = np.zeros((*self.alive.shape, *values.shape[1:]), values.dtype)
        for name, values in figures.items():
            values[self.alive] = later.get(name, np.nan)
        return figures | {
            "price": figures["price"] + self.paid + unpaid,
            "paid": self.paid + unpaid,
            "knocked_in": 1.0 * self._payoff.knocked_in(self.states),
            "ended": 1.0 * ~self.alive,
        }


def in_scenario(
    schedule: Schedule,
    today: dt.date,
    closes: Floats,
    days: int,
    levels: Floats,
    states: Iterable[int],
    seen: ArrayLike | None = None,
) -> Branches:
    """A shock to `levels`. With no `days` it replaces today's `closes`, and otherwise it follows them."""
    return Branches(
        schedule, (today, today + dt.timedelta(days)), levels, states, closes if days else None, seen
    )


def at_next_close(
    schedule: Schedule,
    today: dt.date,
    closes: Floats,
    levels: Floats,
    states: Iterable[int],
    seen: ArrayLike | None = None,
) -> Branches:
    """VaR's shock, which follows today's `closes`. No time passes, unless the next close is in a fixing."""
    following = [days[days > np.datetime64(today)][:1].tolist() for days in schedule.closes]
    date = min((day for days in following for day in days), default=today)
    counts = date in schedule.dates or schedule.is_averaging(date)
    return Branches(schedule, (today, date if counts else today), levels, states, closes, seen)


def weighted(by_state: Figures, chances: Floats) -> Figures:
    """The mean over states, as in Jang's `p·V_not_knocked_in + (1-p)·V_knocked_in`. Greeks hold p fixed."""
    return {name: np.tensordot(chances, values, 1) for name, values in by_state.items()}


def lowered(chances: Floats, highest: int) -> Floats:
    """The chances of the states once a fall has left the note in state `highest` at best."""
    after = np.where(np.arange(len(chances)) < highest, chances, 0.0)
    after[highest] = chances[highest:].sum()
    return after
