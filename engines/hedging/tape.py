"""A note along paths, with one entry for each day on which a path's account is open."""

import datetime as dt
import functools
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.lifecycle import fix, levels_of
from engines.notes.payoff import Payoff
from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from scenarios.arrays import Bools, Days, Floats, Ints, kernel
from scenarios.worlds.paths import Walk

_LOWEST_LEVEL = 1e-9  # a price that has collapsed must not round to zero, which has no log
_ENTRIES_AT_ONCE = 100_000  # few enough that the temporary arrays are reused, and stay in the cache


@dataclass(frozen=True, eq=False)
class Opening:
    """A note as its hedge begins, on the first of `days`. They hold every fixing date that they span."""

    note: Note
    schedule: Schedule
    days: Days
    is_open: Bools  # (day, underlying): whether it has a close, and so can be traded
    initial: Floats | None  # None is fixed at each path's first closes
    state: int  # before the first close
    knock_in_date: dt.date | None = None  # if the history shows one before that


@dataclass(frozen=True, eq=False)
class Tape:
    """Day t has the entries `offsets[t]` to `offsets[t + 1]`, in the order of their paths.

    A path's entries go on after the note's end until its hedge can have been unwound.
    """

    opening: Opening
    offsets: Ints
    initial: Floats  # (path, underlying)
    end_rows: Ints  # (path,): the day on which the note ended, or the number of days
    last_rows: Ints  # (path,): the day of its last entry
    paths: Ints  # (entry,), as are the rest
    levels: Floats  # (entry, underlying)
    states: Ints  # that day's close included
    paid: Floats  # fixed that day, per 100 of face

    @property
    def days(self) -> Days:
        """The days on which any path has an entry."""
        return self.opening.days[: len(self.offsets) - 1]

    @functools.cached_property
    def unwinding(self) -> Bools:
        """By day, whether any entry is of a path on which the note has ended."""
        ended = np.cumsum(np.bincount(self.end_rows, minlength=len(self.days)))[: len(self.days)]
        return ended > self.count - np.diff(self.offsets)

    @property
    def count(self) -> int:
        """The number of paths."""
        return len(self.end_rows)

    def on(self, row: int) -> slice:
        """A day's entries."""
        return slice(self.offsets[row], self.offsets[row + 1])

    def going_on(self, row: int) -> Bools | None:
        """Which of a day's entries have another on the next day; None if they all do."""
        start, stop, *following = self.offsets[row : row + 3].tolist()
        if following and following[0] - stop == stop - start:
            return None
        return self.last_rows[self.paths[start:stop]] > row

    def open_paths(self, count: int) -> Ints:
        """By day, how many of the first `count` paths have an entry."""
        return np.cumsum(np.bincount(self.last_rows[:count], minlength=len(self.days))[::-1])[::-1]

    def first(self, count: int) -> tuple["Tape", Ints]:
        """The tape of the first `count` paths, and where its entries are in this one."""
        sizes = self.open_paths(count)
        offsets = np.append(0, np.cumsum(sizes))
        entries = np.arange(offsets[-1]) + np.repeat(self.offsets[:-1] - offsets[:-1], sizes)
        by_path = {name: getattr(self, name)[:count] for name in ("initial", "end_rows", "last_rows")}
        by_entry = {
            name: getattr(self, name).take(entries, axis=0) for name in ("paths", "levels", "states", "paid")
        }
        return replace(self, offsets=offsets, **by_path, **by_entry), entries


def record(opening: Opening, walk: Walk, next_close: bool) -> Tape:
    """Follow a note along a walk, from fixing to fixing, dropping each path once its hedge is unwound."""
    schedule, days, count = opening.schedule, opening.days, walk.count
    fixing_rows = np.flatnonzero(np.isin(days, np.array(schedule.dates, "datetime64[D]")))
    unwound = _unwinding_rows(opening.is_open, next_close)
    room, width = len(days) * count, len(schedule.underlyings)  # pages never written take no memory
    tape = Tape(
        opening,
        offsets=np.zeros(len(days) + 1, int),
        initial=np.empty((count, width)),
        end_rows=np.full(count, len(days)),
        last_rows=np.full(count, len(days) - 1),
        paths=np.empty(room, np.int32),
        levels=np.empty((room, width)),
        states=np.empty(room, np.int8),
        paid=np.zeros(room),
    )
    paths, states, row = np.arange(count), np.full(count, opening.state, np.int8), -1
    while paths.size:
        start, row = (
            row + 1,
            min(
                row + max(_ENTRIES_AT_ONCE // paths.size, 1),
                tape.last_rows[paths].min(),
                *fixing_rows[fixing_rows > row][:1],
            ),
        )
        _extend(tape, walk, range(start, row + 1), paths, states)
        if fixing := schedule.fixing_on(days[row].item()):
            alive = tape.end_rows[paths] > row
            paid, ends = fix(fixing, tape.levels[tape.on(row)].min(axis=1), states)
            tape.paid[tape.on(row)] = paid * alive
            tape.end_rows[paths[alive & ends]], tape.last_rows[paths[alive & ends]] = row, unwound[row]
        going_on = tape.last_rows[paths] > row
        paths, states = paths[going_on], states[going_on]
    used = {
        name: getattr(tape, name)[: tape.offsets[row + 1]] for name in ("paths", "levels", "states", "paid")
    }
    return replace(tape, offsets=tape.offsets[: row + 2], **used)


def _extend(tape: Tape, walk: Walk, rows: range, paths: Ints, states: Ints) -> None:
    """Write the entries of `paths` on `rows`, and bring `states` up to the last of them."""
    opening, shape = tape.opening, (len(rows), len(paths))
    closes = walk.closes(opening.days[rows], paths)
    if rows.start == 0:
        tape.initial[:] = closes[0] if opening.initial is None else opening.initial
    tape.offsets[rows.start + 1 : rows.stop + 1] = tape.offsets[rows.start] + len(paths) * np.arange(
        1, len(rows) + 1
    )
    entries = slice(tape.offsets[rows.start], tape.offsets[rows.stop])
    levels = lows = levels_of(closes, tape.initial[paths])
    payoff = opening.schedule.payoff
    if any(watch.continuous for watch in payoff.watches):
        lows = levels_of(walk.lows(opening.days[rows], paths, closes), tape.initial[paths])
        if rows.start == 0:
            lows[0] = levels[0]  # what came before the first close is in the opening state
    tape.paths[entries].reshape(shape)[:] = paths
    np.maximum(levels.reshape(-1, levels.shape[2]), _LOWEST_LEVEL, out=tape.levels[entries])
    watched = tape.end_rows[paths] >= rows.start
    _watch(levels, lows, *_watches(payoff), watched, states, tape.states[entries].reshape(shape))


def _watches(payoff: Payoff) -> tuple[Floats, Bools]:
    return (
        np.array([watch.level for watch in payoff.watches], float),
        np.array([watch.continuous for watch in payoff.watches], bool),
    )


@kernel
def _watch(
    levels: Floats, lows: Floats, barriers: Floats, continuous: Bools, watched: Bools, states: Ints, out: Ints
) -> None:
    """Lower each watched path's state day by day, as its closes or lows break the watches."""
    for day in range(len(levels)):
        for watch in range(len(barriers)):
            seen = lows[day] if continuous[watch] else levels[day]
            for i in range(levels.shape[2]):
                for p in range(len(states)):
                    if seen[p, i] < barriers[watch] and watched[p]:
                        states[p] = min(states[p], watch)
        for p in range(len(states)):
            out[day, p] = states[p]


def _unwinding_rows(is_open: Bools, next_close: bool) -> Ints:
    """For a note that ends on each day, the day by which every market has had a close to sell at."""
    last = len(is_open) - 1
    rows = np.arange(last + 1)
    next_open = np.minimum.accumulate(np.where(is_open, rows[:, None], last)[::-1], axis=0)[::-1]
    return next_open.max(axis=1)[np.minimum(rows + next_close, last)]
