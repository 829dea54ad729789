"""The times of the steps through a stretch, and the market's totals over each."""

import math

import numpy as np

from scenarios.arrays import Bools, Floats, Ints, kernel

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


def graded(times: Floats, cut: Bools, stops: list[int], hour: float = 1.0) -> tuple[Floats, Bools, list[int]]:
    """The same steps, cuts and stops, with more steps in the first days, when local vol changes fast.

    They go on shrinking until an `hour`, in days, after the market date.
    """
    finer, starts = _graded(times, hour, _MOST_STEP_RATIO[cut.shape[1] > 2])
    return _with_events(finer, starts, cut, stops)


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


def divided(times: Floats, cut: Bools, stops: list[int], parts: int) -> tuple[Floats, Bools, list[int]]:
    """The same cuts and stops, with each step in so many equal parts."""
    starts = parts * np.arange(len(times))
    return _with_events(np.interp(np.arange(starts[-1] + 1), starts, times), starts, cut, stops)


def halved(
    end: int, times: Floats, cut: Bools, stops: list[int], halvings: tuple[int, int], fewest: Ints | int
) -> tuple[Floats, Bools, list[int]]:
    """The same cuts and stops, with each step split in a power of two, and in its `fewest` at least.

    Each is at most the time since the fixing on day `end`, halved `halvings[0]` times. One that starts at
    that fixing is halved `halvings[1]` times more. So there are few lengths, each twice another.
    """
    lengths, (even, first) = times[:-1] - times[1:], halvings
    needed = np.maximum(2**even * lengths / (end - times[1:]), fewest)
    starts = np.append(0, np.cumsum(2 ** np.ceil(np.log2(needed) - 1e-9).astype(int)))
    finer = np.interp(np.arange(starts[-1] + 1), starts, times)
    if times[0] == end:
        finer = np.insert(finer, 1, end - (end - finer[1]) * 2.0 ** np.arange(-first, 0))
        starts[1:] += first
    return _with_events(finer, starts, cut, stops)


def _with_events(
    finer: Floats, starts: Ints, cut: Bools, stops: list[int]
) -> tuple[Floats, Bools, list[int]]:
    """Finer times with the cuts and stops of the coarser, which are their numbers `starts`."""
    cuts = np.zeros((len(finer), cut.shape[1]), bool)
    cuts[starts] = cut
    return finer, cuts, starts[stops].tolist()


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
