"""A dated series as it was read, and the one checker of closes, exchange rates, vols and model tables."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from scenarios.market.history import LONGEST_CLOSURE_DAYS
from scenarios.market.market import Market
from scenarios.market.splits import SUSPICIOUS_RATIO
from scenarios.support.arrays import Bools, Days, Floats, Ints
from scenarios.support.errors import InputError, warn

# Vendors keep closes in single precision, so the same value may differ by this fraction between files.
_SAME_VALUE = 1e-6
# A slip is this many times as large as any other move within so many rows of it. A crash is not so alone.
_SLIP_RATIO, _NEIGHBOURS = 4.0, 10
_FEWEST_STEPS = 4  # from which a series' habits can be told


@dataclass(frozen=True)
class Measure:
    """The kind of figure in a series, and the moves that are too large for it: in logs, if `in_logs`."""

    noun: str
    jump: float  # the largest real move from one day to the next
    slip: float = math.inf  # the largest real move that stands alone in a calm market
    apart: float = math.inf  # the largest gap between two sources' figures for one day
    in_logs: bool = True
    is_daily: bool = True  # whether every day needs a value; if not, a value holds until the next
    is_lively: bool = False  # whether it drifts daily, so that a lone step or weeks at rest are faults

    def scaled(self, values: Floats) -> Floats:
        """The values on the scale on which moves are measured."""
        return np.log(values) if self.in_logs else values


CLOSES = Measure("close", math.log(SUSPICIOUS_RATIO))
# Since 2003 the won's largest day is 12%, against the yen in October 2008, and the largest taken back is 6%.
EXCHANGE_RATES = Measure("rate", jump=0.22, slip=0.04, apart=0.05, is_lively=True)
# The VIX rose by a factor of 2.2 on 5 February 2018. Longer vols move far less.
VOLS = Measure("vol", jump=1.0, slip=0.4, apart=math.log(2.5), is_daily=False, is_lively=True)
# One-month Treasury bills moved by 1.05 points in a day in 2008. Dividend yields are held to the same.
RATES = Measure("value", jump=0.015, slip=0.005, apart=0.03, in_logs=False, is_daily=False)
CORRELATIONS = Measure("value", jump=0.6, slip=0.25, apart=0.6, in_logs=False, is_daily=False)


@dataclass(frozen=True, eq=False)
class DatedSeries:
    """Values by day in the file's order, each with its row's number. `name` is empty if the file has none."""

    name: str
    source: str
    rows: Ints
    days: Days
    values: Floats

    def kept(self, which: Bools) -> Self:
        """The series with only these rows."""
        arrays: dict[str, Any] = {key: v[which] for key, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


def merged(parts: Sequence[DatedSeries], noun: str = "close") -> tuple[Days, Floats]:
    """The rising days and the values of a series given in parts. A day may come twice with the same value."""
    days, values = np.concatenate([p.days for p in parts]), np.concatenate([p.values for p in parts])
    order = np.argsort(days, kind="stable")
    days, values = days[order], values[order]
    again = days[1:] == days[:-1]
    if (clash := again & ~np.isclose(values[1:], values[:-1], _SAME_VALUE, 0)).any():
        places = [f"{part.source}, row {row}" for part in parts for row in part.rows]
        at = int(np.argmax(clash))
        raise InputError(
            f"{places[order[at + 1]]}: {parts[0].name} is {values[at + 1]:.10g} on {days[at]}, but "
            f"{values[at]:.10g} in {places[order[at]]}. Keep one {noun} a day."
        )
    first = np.append(True, ~again)
    return days[first], values[first]


def warn_of_moves(source: str, name: str, days: Days, values: Floats, measure: Measure) -> bool:
    """Warn of the first slip, frozen stretch or jump in values on rising days, and say if there was one."""
    if slip := _first_slip(days, values, measure):
        warn(f"{source}: {name} {slip}. If that is a slip, mend it or clear it.")
    elif measure.is_lively and (frozen := _frozen(days, values)):
        warn(f"{source}: {name} {frozen}, though it moves daily elsewhere. Fill in the real {measure.noun}s.")
    elif jump := first_jump(days, values, measure):
        warn(f"{source}: {name} {jump[1]}. Look for a slip, a change of units, or another series' rows.")
    else:
        return False
    return True


def warn_of_gaps(source: str, name: str, days: Days, measure: Measure) -> None:
    """Warn of the latest gap in rising days that is longer than any closure of an exchange.

    A series that need not be daily has gaps only if it mostly has a value each week.
    """
    steps = np.diff(days).astype(int)
    gaps = np.flatnonzero(steps > LONGEST_CLOSURE_DAYS)
    if gaps.size and (measure.is_daily or is_regular(days)):
        at, more = gaps[-1], f" (one of {gaps.size} such gaps)" if gaps.size > 1 else ""
        warn(
            f"{source}: {name} has no {measure.noun} between {days[at]} and {days[at + 1]}{more}. "
            f"Unless its market was shut, add the missing {measure.noun}s."
        )


def is_regular(days: Days) -> bool:
    """Whether rising days are mostly a week apart or less, as a feed's are and a list of changes is not."""
    steps = np.diff(days).astype(int)
    return steps.size >= _FEWEST_STEPS and bool(np.quantile(steps, 0.75) <= 7)


def first_jump(days: Days, values: Floats, measure: Measure) -> tuple[int, str] | None:
    """The index of the first value that no real move would reach, and a clause that tells of it."""
    sizes = np.abs(_moves(days, values, measure))
    is_jump, is_next_day = sizes > measure.jump, np.diff(days).astype(int) <= LONGEST_CLOSURE_DAYS
    for step in np.flatnonzero((sizes > measure.slip) & is_next_day):
        before, after = sizes[max(step - _NEIGHBOURS, 0) : step], sizes[step + 1 : step + 1 + _NEIGHBOURS]
        if measure.is_lively and min(before.size, after.size) >= _FEWEST_STEPS:  # alone in a calm market
            around = np.append(before, after)
            is_jump[step] |= np.median(around) > 0 and sizes[step] > _SLIP_RATIO * around.max()
        low, high = sorted(np.abs(values[step : step + 2]))
        is_jump[step] |= 90 * low < high < 110 * low  # between percent and decimals
    jumps = np.flatnonzero(is_jump) + 1
    if not jumps.size:
        return None
    at, more = int(jumps[0]), f" (one of {jumps.size} such jumps)" * (jumps.size > 1)
    return at, f"jumps from {values[at - 1]:.10g} to {values[at]:.10g} on {days[at]}{more}"


def _moves(days: Days, values: Floats, measure: Measure) -> Floats:
    """The move to each value after the first. Where rows may be far apart, it is scaled down to a week's."""
    moves = np.diff(measure.scaled(values))
    return moves if measure.is_daily else moves / np.sqrt(np.maximum(np.diff(days).astype(int) / 7, 1))


def _first_slip(days: Days, values: Floats, measure: Measure) -> str | None:
    """A clause on the first value that stands alone, far from the values on both sides of it."""
    moves = _moves(days, values, measure)
    sizes = np.abs(moves)
    taken_back = np.where(moves[:-1] * moves[1:] < 0, np.minimum(sizes[:-1], sizes[1:]), 0.0)
    slips = []
    for at in np.flatnonzero(taken_back > measure.slip) + 1:
        around = np.append(sizes[max(at - 1 - _NEIGHBOURS, 0) : at - 1], sizes[at + 1 : at + 1 + _NEIGHBOURS])
        is_alone = around.size >= _FEWEST_STEPS and taken_back[at - 1] > _SLIP_RATIO * around.max()
        if is_alone or taken_back[at - 1] > measure.jump:
            slips.append(at)
    if not slips:
        return None
    at, more = slips[0], f" (one of {len(slips)} such days)" * (len(slips) > 1)
    return f"is {values[at]:.6g} on {days[at]}, between {values[at - 1]:.6g} and {values[at + 1]:.6g}{more}"


def _frozen(days: Days, values: Floats) -> str | None:
    """A clause on the longest stretch of one value, if it outlasts any closure in a lively series."""
    if not is_regular(days):
        return None
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    ends = np.append(starts[1:], len(values)) - 1
    longest = int(np.argmax(days[ends] - days[starts]))
    first, last = starts[longest], ends[longest]
    other_steps = len(values) - 1 - (last - first)
    # A series that is filled in at weekends still moves on five days in seven.
    moves_daily = other_steps >= _NEIGHBOURS and len(starts) - 1 > 0.6 * other_steps
    if (
        not moves_daily
        or last - first < _NEIGHBOURS
        or (days[last] - days[first]).astype(int) <= LONGEST_CLOSURE_DAYS
    ):
        return None
    return f"stays at {values[first]:.6g} from {days[first]} to {days[last]}"


def first_exchange(days: Days, pair: Floats) -> int | None:
    """The index of the first day on which two series, the rows of `pair`, each carry on from the other."""
    if not is_regular(days):
        return None
    moves = np.abs(np.diff(pair))
    crossed = np.abs(pair[:, 1:] - pair[::-1, :-1]).max(axis=0)
    for step in np.flatnonzero(moves.min(axis=0) > _SLIP_RATIO * crossed).tolist():
        near = np.arange(max(step - _NEIGHBOURS, 0), min(step + _NEIGHBOURS + 1, len(crossed)))
        # The lesser of the two readings, since the series may change back within these rows.
        if moves[:, step].min() > _SLIP_RATIO * np.minimum(moves.max(axis=0), crossed)[near].max():
            return step + 1
    return None


def latest_by(days: Days, date: dt.date) -> int | None:
    """The index of the last of the rising days up to `date`, unless it is older than any closure lasts."""
    at = int(np.searchsorted(days, np.datetime64(date), "right")) - 1
    return at if at >= 0 and (date - days[at].item()).days <= LONGEST_CLOSURE_DAYS else None


def compare_with_market(
    source: str, name: str, days: Days, values: Floats, measure: Measure, market: Market, stated: float
) -> None:
    """Warn if the series, on the market's date, is far from the figure `stated` in the market."""
    at = latest_by(days, market.date)
    if at is not None and np.ptp(measure.scaled(np.array([values[at], stated]))) > measure.apart:
        warn(
            f"{source} has {name} at {values[at]:.6g} on {days[at]}, but {market.source or 'the market'} has "
            f"{stated:.6g} on {market.date}. Check that both are of one thing and in one unit, and mend one."
        )
