"""Load balancing: which jobs to split and which to batch, so that no worker idles and the client keeps up.

Both functions take the jobs' estimated `seconds` on one core, longest first.
"""

from collections.abc import Sequence

_SECONDS_A_TASK = 0.003  # spent by the client, and by the scheduler, on each task
_SECONDS_A_SPLIT = 0.05  # to hand out one job's pieces
# A job may be split only if it outlasts both this many of a worker's even shares, and this many seconds.
_IMBALANCE, _SHORTEST_SPLIT = 1.25, 1.0
_FEWEST_TO_BATCH, _LONGEST_BATCH, _MOST_A_BATCH = 256, 10.0, 64  # jobs, seconds, jobs


def heavy_count(seconds: Sequence[float], workers: int) -> int:
    """How many of the first jobs to split, for the run to end soonest."""
    least = max(_IMBALANCE * sum(seconds) / workers, _SHORTEST_SPLIT)
    long = [job for job in seconds if job > least]
    # With `count` jobs split, the run lasts as long as the longest whole job, or as handing out the pieces.
    ends = [max(job, _SECONDS_A_SPLIT * count) for count, job in enumerate([*long, 0.0])]
    return ends.index(min(ends))


def batch_sizes(seconds: Sequence[float], workers: int) -> list[int]:
    """How many jobs each task takes.

    A task takes half a worker's share of what is left, so the last are short and the workers end together.
    But no task is so short that it ends before the client has given every other worker one.
    """
    if len(seconds) < _FEWEST_TO_BATCH:
        return [1] * len(seconds)
    left, room, sizes = sum(seconds), 0.0, list[int]()
    shortest = min(_SECONDS_A_TASK * workers, left / workers)
    for job in seconds:
        if room < job / 2 or not sizes or sizes[-1] == _MOST_A_BATCH:
            sizes.append(0)
            room = min(max(left / (2 * workers), shortest), _LONGEST_BATCH)
        sizes[-1] += 1
        room, left = room - job, left - job
    return sizes
