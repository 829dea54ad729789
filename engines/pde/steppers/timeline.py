"""The times of a stretch's steps, and the market's totals over each. Times are in days, and fall."""

import math
from typing import NamedTuple

import numpy as np

from engines.pde.space.intervals import split_evenly
from scenarios.support.arrays import Bools, Floats, Ints, kernel

# After a cut the steps start short, as (k/n) to this power.
_GRADING_AFTER_CUT = 1.5
# Under a smile a step ends at most this many times as long after the market date as it begins: on one or
# two axes, and on more, whose meshes do not resolve the first hours.
_MOST_STEP_RATIO = (1.25, 1.5)
# Steps share one local vol for this share of the time until they are read, or of the first week, and for
# two weeks at most.
_SHARED_TIME, _WEEK = 0.15, 7.0


@kernel
def step_times(
    end: int, spans: Ints, is_close: Bools, steps: float, least: Ints, paired: bool
) -> tuple[Floats, Bools, Ints]:
    """The steps back through `spans`, each a row of (later day, earlier day, next stop).

    The jumps of the fixing on day `end` spread as the root of the time to it, so the steps are even in that
    root, with `steps` of them up to the next stop. If `least` is not empty, a step also ends on each close,
    by (day, axis) in `is_close`, and at least `least[day]` steps lead back to it. If it is empty, a span's
    count is made even for extrapolation, though a single step stays unless `paired`.

    Returns the times, which axes closed at each, and the number of steps to the end of each span.
    """
    cuts, most = len(least) > 0, len(spans) * (int(steps) + 4) + 1
    for day in range(spans[-1, 1], spans[0, 0] if cuts else 0):
        most += least[day] + 1
    times, closed = np.empty(most), np.zeros((most, is_close.shape[1]), np.bool_)
    span_ends = np.empty(len(spans), np.int64)
    taken, later = 0, spans[0, 0]
    times[0] = later
    for span in range(len(spans)):
        for earlier in range(later - 1, spans[span, 1] - 1, -1):
            any_closed = False
            for i in range(is_close.shape[1] if cuts else 0):
                any_closed |= is_close[earlier, i]
            if not any_closed and earlier > spans[span, 1]:
                continue
            fewest = least[earlier] if cuts else 0
            first, last = np.sqrt(end - later), np.sqrt(end - earlier)
            count = max(int(np.ceil(steps * (last - first) / np.sqrt(end - spans[span, 2]) - 1e-9)), fewest)
            count += count % 2 if (count > 2 or paired) and not cuts else 0
            for k in range(1, count):
                share = (k / count) ** _GRADING_AFTER_CUT if fewest > 1 else k / count
                times[taken + k] = end - (first + share * (last - first)) ** 2
            taken, later = taken + count, earlier
            times[taken] = earlier
            for i in range(is_close.shape[1] if cuts else 0):
                closed[taken, i] = is_close[earlier, i]
        span_ends[span] = taken
    return times[: taken + 1], closed[: taken + 1], span_ends


class Timeline(NamedTuple):
    """The steps that a `Stepper` is to take, and what happens between them."""

    times: Floats  # falling; one more than the steps
    cut: Bools  # (time, axis): whether the step that leaves that time begins with a cut at the barrier
    stops: list[int]  # the indices of the times at which the value is wanted
    exponential: int = 0  # how many of the first steps must damp a fresh jump, which ADI does badly
    extrapolated_from: float = math.inf  # the fewest steps between two stops that may be extrapolated

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def between(self, first: int, last: int) -> "Timeline":
        """The steps from time number `first` to number `last`, with no stops."""
        times, cut = self.times[first : last + 1], self.cut[first : last + 1]
        return Timeline(times, cut, [], self.exponential - first, self.extrapolated_from)

    def graded(self, shortest: float) -> "Timeline":
        """With more steps in the first days, when local vol changes fast, down to the time `shortest`."""
        return self._refined(*_graded(self.times, shortest, _MOST_STEP_RATIO[self.cut.shape[1] > 2]))

    def with_at_least(self, steps: float) -> "Timeline":
        """With every step split evenly, so that there are that many in all."""
        pieces = math.ceil(steps / self.steps)
        return self._refined(*split_evenly(self.times, pieces)) if pieces > 1 else self

    def halved(self, end: int, halvings: tuple[int, int], least: Ints) -> "Timeline":
        """Long steps between the same cuts and stops. Each span takes a power of two, so lengths are few.

        A step is at most the time to the fixing on day `end`, halved `halvings[0]` times. One that starts
        at that fixing is halved `halvings[1]` times more. Unless empty, `least` is as for `step_times`.
        """
        kept = np.union1d(np.flatnonzero(self.cut.any(axis=1)), [0, *self.stops, self.steps])
        times, (even, first) = self.times[kept], halvings
        fewest = least[times[1:].astype(int)] if len(least) else 1
        needed = np.maximum(2**even * (times[:-1] - times[1:]) / (end - times[1:]), fewest)
        finer, starts = split_evenly(times, 2 ** np.ceil(np.log2(needed) - 1e-9))
        if times[0] == end:
            finer = np.insert(finer, 1, end - (end - finer[1]) * 2.0 ** np.arange(-first, 0))
            starts[1:] += first
        return Timeline(times, self.cut[kept], kept.searchsorted(self.stops).tolist())._refined(finer, starts)

    def _refined(self, finer: Floats, starts: Ints) -> "Timeline":
        """This timeline on `finer` times, among which its present times have the indices `starts`."""
        cut = np.zeros((len(finer), self.cut.shape[1]), bool)
        cut[starts] = self.cut
        return Timeline(finer, cut, starts[self.stops].tolist())


@kernel
def _graded(times: Floats, shortest: float, ratio: float) -> tuple[Floats, Ints]:
    finer, starts = [times[0]], np.zeros(len(times), np.int64)
    for step in range(1, len(times)):
        later, earlier = times[step - 1], times[step]
        while earlier < later / 3 and later > shortest * ratio:
            later /= ratio
            finer.append(later)
        count = math.ceil(math.log(later / max(earlier, later / 3)) / math.log(ratio))
        for k in range(1, count):
            finer.append((np.sqrt(later) + k / count * (np.sqrt(earlier) - np.sqrt(later))) ** 2)
        finer.append(earlier)
        starts[step] = len(finer) - 1
    return np.array(finer), starts


@kernel
def group_starts(times: Floats, read_on: int, turns: Ints) -> Ints:
    """The indices of the times at which groups of steps begin, and of the last. No group spans a turn."""
    starts, count = np.zeros(len(times), np.int64), 1
    for k in range(1, len(times) - 1):
        end = times[k + 1]
        longest = min(_SHARED_TIME * max(end - read_on, min(end, _WEEK)), 2 * _WEEK)
        is_new = times[starts[count - 1]] - end > longest
        for day in turns:
            is_new |= day == times[k]
        if is_new:
            starts[count], count = k, count + 1
    starts[count] = len(times) - 1
    return starts[: count + 1]


@kernel
def over_steps(totals: Floats, times: Floats) -> Floats:
    """By (step, column): how much daily running `totals` grow over each step of falling `times`."""
    growth = np.empty((len(times) - 1, totals.shape[1]))
    for column in range(totals.shape[1]):
        later = 0.0
        for k in range(len(times)):
            day = int(times[k])
            total = totals[day, column] + (times[k] - day) * (totals[day + 1, column] - totals[day, column])
            if k:
                growth[k - 1, column] = later - total
            later = total
    return growth
