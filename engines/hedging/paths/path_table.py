"""A note followed along paths, each for as long as its hedge is open."""

import datetime as dt
import functools
from dataclasses import dataclass, replace

import numpy as np

from engines.hedging.strategies.puts import Puts
from engines.instruments.expiries import futures_held, puts_held
from engines.notes.lifecycle import averaged_sum, follow, levels_of
from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from scenarios.support.arrays import Bools, Days, Floats, Ints
from scenarios.worlds.paths import PathSource

_LOWEST_LEVEL = 1e-9  # a price that has collapsed must not round to zero, which has no log
_ENTRIES_AT_ONCE = 100_000  # few enough that the temporary arrays are reused, and stay in the cache
_BY_ENTRY = ("paths", "levels", "states", "paid")


@dataclass(frozen=True, eq=False)
class HedgedNote:
    """A note, the days on which it is hedged (its fixing dates among them), and its state on the first."""

    note: Note
    schedule: Schedule
    days: Days
    is_open: Bools  # (day, underlying): whether it has a close, and so can be traded
    dividends: Floats  # (day, underlying): dated dividends, as fractions of that day's close
    initial: Floats | None  # the initial fixings; None takes each path's first closes
    state: int  # before the first close
    knock_in_date: dt.date | None = None  # if the history shows a knock-in before the first day
    # By underlying, the sum of the levels that an averaged fixing took before the first day.
    seen: Floats | float = 0.0
    unpaid: float = 0.0  # per 100 of face, coupons that were fixed before the first day and are still owed
    # By (day, underlying), the note's currency for one of the underlying's: the real rates, or the market's.
    fx: Floats | float = 1.0
    real_fx: Bools | bool = False  # by underlying, whether `fx` has the real rates

    @functools.cached_property
    def future_expiries(self) -> Days:
        """By (day, underlying), the expiry of the future that is held after the close."""
        return futures_held(self.days, self.is_open)

    def put_expiries(self, puts: Puts) -> Days:
        """By (day, underlying, tenor), the expiries of the puts that are held after the close."""
        maturity, tenors = np.datetime64(self.schedule.maturity), [round(365 * years) for years in puts.years]
        expiries = [
            [puts_held(self.days, is_open, days, puts.roll, maturity) for days in tenors]
            for is_open in self.is_open.T
        ]
        return np.array(expiries).transpose(2, 0, 1)

    @functools.cached_property
    def is_fixing(self) -> Bools:
        """By day, whether it is a fixing date."""
        return np.isin(self.days, np.array(self.schedule.dates, "datetime64[D]"))


@dataclass(frozen=True, eq=False)
class PathTable:
    """A note's levels, states and payments along paths, as a long table with an entry for each day and path.

    A *row* is the number of one of the note's days. Row t has the entries `offsets[t]` to `offsets[t + 1]`,
    in the order of their paths. A path's entries go on after the note's end until its hedge can be unwound.
    """

    hedged: HedgedNote
    offsets: Ints
    initial: Floats  # (path, underlying)
    end_rows: Ints  # (path,): the row on which the note ended, or the number of days if it did not
    last_rows: Ints  # (path,): the row of the path's last entry
    end_levels: Floats  # (path,): the worst level at the fixing that ended the note
    paths: Ints  # (entry,), as are the rest
    levels: Floats  # (entry, underlying)
    states: Ints  # after that day's close
    paid: Floats  # fixed that day, per 100 of face

    @property
    def days(self) -> Days:
        """The days on which any path has an entry."""
        return self.hedged.days[: len(self.offsets) - 1]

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
        return slice(self.offsets.item(row), self.offsets.item(row + 1))

    def going_on(self, row: int) -> Bools | None:
        """Which of a day's entries have another on the next day; None if they all do."""
        return self.last_rows[self.paths[self.on(row)]] > row if row in self._closing_rows else None

    @functools.cached_property
    def _closing_rows(self) -> set[int]:
        return set(np.unique(self.last_rows).tolist())

    def seen_before(self, row: int, paths: Ints) -> Floats:
        """By (path, underlying), the sum of the levels that an averaged last fixing took before that day."""
        schedule, days = self.hedged.schedule, self.hedged.days
        seen = np.zeros((len(paths), self.levels.shape[1])) + self.hedged.seen
        for earlier in range(np.searchsorted(days, min(window[0] for window in schedule.averaged)), row):
            on = self.on(earlier)
            levels = self.levels[on][np.searchsorted(self.paths[on], paths)]
            seen += averaged_sum(schedule, days[earlier : earlier + 1], levels[None])
        return seen

    def open_paths(self, count: int) -> Ints:
        """By day, how many of the first `count` paths have an entry."""
        return np.cumsum(np.bincount(self.last_rows[:count], minlength=len(self.days))[::-1])[::-1]

    def offsets_of(self, count: int) -> Ints:
        """The `offsets` of a table of the first `count` paths."""
        return np.append(0, np.cumsum(self.open_paths(count)))

    def first(self, count: int) -> tuple["PathTable", Ints]:
        """The table of the first `count` paths, and where its entries are in this one."""
        offsets = self.offsets_of(count)
        entries = np.arange(offsets[-1]) + np.repeat(self.offsets[:-1] - offsets[:-1], np.diff(offsets))
        by_path = {
            name: getattr(self, name)[:count] for name in ("initial", "end_rows", "last_rows", "end_levels")
        }
        by_entry = {name: getattr(self, name).take(entries, axis=0) for name in _BY_ENTRY}
        return replace(self, offsets=offsets, **by_path, **by_entry), entries


def follow_paths(hedged: HedgedNote, source: PathSource, next_close: bool) -> PathTable:
    """Follow a note along the paths, from fixing to fixing, dropping each path once its hedge is unwound."""
    schedule, days, count = hedged.schedule, hedged.days, source.count
    fixing_rows = np.flatnonzero(hedged.is_fixing)
    unwound = _unwinding_rows(hedged.is_open, next_close)
    room, width = len(days) * count, len(schedule.underlyings)  # pages never written take no memory
    table = PathTable(
        hedged,
        offsets=np.zeros(len(days) + 1, int),
        initial=np.empty((count, width)),
        end_rows=np.full(count, len(days)),
        last_rows=np.full(count, len(days) - 1),
        end_levels=np.full(count, np.nan),
        paths=np.empty(room, np.int32),
        levels=np.empty((room, width)),
        states=np.empty(room, np.int8),
        paid=np.zeros(room),
    )
    states: Ints = np.full(count, hedged.state, np.int8)
    paths, row = np.arange(count), -1
    while paths.size:
        first, most = row + 1, max(_ENTRIES_AT_ONCE // paths.size, 1)
        row = min(row + most, table.last_rows[paths].min(), *fixing_rows[fixing_rows > row][:1])
        states, ended = _extend(table, source, range(first, row + 1), paths, states)
        table.end_rows[paths[ended]], table.last_rows[paths[ended]] = row, unwound[row]
        going_on = table.last_rows[paths] > row
        paths, states = paths[going_on], states[going_on]
    used = {name: getattr(table, name)[: table.offsets[row + 1]] for name in _BY_ENTRY}
    return replace(table, offsets=table.offsets[: row + 2], **used)


def _extend(
    table: PathTable, source: PathSource, rows: range, paths: Ints, states: Ints
) -> tuple[Ints, Bools]:
    """Write the entries of `paths` on `rows`. Returns their last states, and which ended on the last row."""
    hedged, days, shape = table.hedged, table.hedged.days[rows], (len(rows), len(paths))
    closes = source.closes(days, paths)
    if rows.start == 0:
        table.initial[:] = closes[0] if hedged.initial is None else hedged.initial
    offsets = table.offsets[rows.start] + len(paths) * np.arange(len(rows) + 1)
    table.offsets[rows.start : rows.stop + 1], entries = offsets, slice(offsets[0], offsets[-1])
    initial, lows = table.initial.take(paths, axis=0), None
    levels = levels_of(closes, initial, out=table.levels[entries].reshape(closes.shape))
    if levels.min() < _LOWEST_LEVEL:
        np.maximum(levels, _LOWEST_LEVEL, out=levels)
    if any(watch.continuous for watch in hedged.schedule.payoff.watches):
        lows = levels_of(source.lows(days, paths, closes), initial)
        if rows.start == 0:
            lows[0] = levels[0]  # what came before the first close is in the first state
    seen = table.seen_before(rows.start, paths) if hedged.schedule.averaged else 0.0
    life = follow(hedged.schedule, days, levels, states, lows, seen)
    alive = table.end_rows[paths] >= rows.start
    life.states[:, ~alive] = states[~alive]
    table.paths[entries].reshape(shape)[:], table.states[entries] = paths, life.states.ravel()
    table.paid[entries].reshape(shape)[life.fixing_rows] = life.payments * alive
    if (ended := alive & (life.end_rows < len(rows))).any():
        table.end_levels[paths[ended]] = life.worst[-1, ended]
    return life.states[-1], ended


def _unwinding_rows(is_open: Bools, next_close: bool) -> Ints:
    """For a note that ends on each day, the day by which every market has had a close to sell at."""
    last = len(is_open) - 1
    rows = np.arange(last + 1)
    next_open = np.minimum.accumulate(np.where(is_open, rows[:, None], last)[::-1], axis=0)[::-1]
    return next_open.max(axis=1)[np.minimum(rows + next_close, last)]
