"""The times of the steps through a stretch, and the market's totals over each."""

import math
from typing import NamedTuple

import numpy as np

from scenarios.support.arrays import Bools, Floats, Ints, kernel

# After a cut the steps start short, as (k/n) to this power.
_GRADING_AFTER_CUT = 1.5
# Under a smile a step ends at most this many times as long after the market date as it begins: on one or
# two axes, and on more, whose meshes do not resolve the first hours.
_MOST_STEP_RATIO = (1.25, 1.5)


@kernel
def step_times(
    end: int, spans: Ints, is_close: Bools, steps: float, least: Ints, paired: bool
) -> tuple[Floats, Bools, Ints]:
    """Steps back through spans of (later, earlier, next stop) days before the fixing on day `end`.

    They are even in the root of the time to that fixing, as its jumps spread, with `steps` of them up to the
    next stop. Unless `least` is empty they also end on each close, by (day, axis) in `is_close`, and at least
    `least[day]` lead back to that day. Otherwise three or more are an even number, and so is one if `paired`.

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
    """Falling times, the axes that are cut at each, and the numbers of the steps that end on wanted days."""

    times: Floats
    cut: Bools
    stops: list[int]

    def graded(self, hour: float) -> "Timeline":
        """With more steps in the first days, when local vol changes fast, down to `hour`, in days."""
        return self._refined(*_graded(self.times, hour, _MOST_STEP_RATIO[self.cut.shape[1] > 2]))

    def with_at_least(self, steps: float) -> "Timeline":
        """With each step in as many equal parts as make that many."""
        if (parts := math.ceil(steps / (len(self.times) - 1))) <= 1:
            return self
        starts = parts * np.arange(len(self.times))
        return self._refined(np.interp(np.arange(starts[-1] + 1), starts, self.times), starts)

    def halved(self, end: int, halvings: tuple[int, int], least: Ints) -> "Timeline":
        """The spans between its cuts and stops, each in a power of two of steps, so that lengths are few.

        A step is at most the time since the fixing on day `end`, halved `halvings[0]` times. One that starts
        at that fixing is halved `halvings[1]` times more. Unless empty, `least` is as for `step_times`.
        """
        kept = np.union1d(np.flatnonzero(self.cut.any(axis=1)), [0, *self.stops, len(self.times) - 1])
        times, (even, first) = self.times[kept], halvings
        fewest = least[times[1:].astype(int)] if len(least) else 1
        needed = np.maximum(2**even * (times[:-1] - times[1:]) / (end - times[1:]), fewest)
        starts = np.append(0, np.cumsum(2 ** np.ceil(np.log2(needed) - 1e-9).astype(int)))
        finer = np.interp(np.arange(starts[-1] + 1), starts, times)
        if times[0] == end:
            finer = np.insert(finer, 1, end - (end - finer[1]) * 2.0 ** np.arange(-first, 0))
            starts[1:] += first
        return Timeline(times, self.cut[kept], kept.searchsorted(self.stops).tolist())._refined(finer, starts)

    def _refined(self, finer: Floats, starts: Ints) -> "Timeline":
        """Finer times, of which its own are the numbers `starts`."""
        cut = np.zeros((len(finer), self.cut.shape[1]), bool)
        cut[starts] = self.cut
        return Timeline(finer, cut, starts[self.stops].tolist())


@kernel
def _graded(times: Floats, hour: float, ratio: float) -> tuple[Floats, Ints]:
    finer, starts = [times[0]], np.zeros(len(times), np.int64)
    for step in range(1, len(times)):
        later, earlier = times[step - 1], times[step]
        while earlier < later / 3 and later > hour * ratio:
            later /= ratio
            finer.append(later)
        count = math.ceil(math.log(later / max(earlier, later / 3)) / math.log(ratio))
        for k in range(1, count):
            finer.append((np.sqrt(later) + k / count * (np.sqrt(earlier) - np.sqrt(later))) ** 2)
        finer.append(earlier)
        starts[step] = len(finer) - 1
    return np.array(finer), starts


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
