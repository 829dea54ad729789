"""How large a task should be, so that no worker is idle and the client keeps up. Jobs come longest first."""

from collections.abc import Sequence

_SECONDS_A_TASK = 0.003  # of the client, and of the scheduler
_SECONDS_A_SPLIT = 0.05  # to hand out one job's pieces
_IMBALANCE, _SHORTEST_SPLIT = 1.25, 1.0  # a job is split if longer than so many even shares, and seconds
_FEWEST_TO_BATCH, _LONGEST_BATCH, _MOST_A_BATCH = 256, 10.0, 64


def heavy_count(seconds: Sequence[float], workers: int) -> int:
    """How many of the first jobs to split, for the run to end soonest."""
    least = max(_IMBALANCE * sum(seconds) / workers, _SHORTEST_SPLIT)
    long = [own for own in seconds if own > least]
    ends = [max(own, _SECONDS_A_SPLIT * count) for count, own in enumerate([*long, 0.0])]
    return ends.index(min(ends))


def batch_sizes(seconds: Sequence[float], workers: int) -> list[int]:
    """How many jobs each task takes.

    A task takes half a worker's share of what is left, so the last are short and the workers end together.
    But it lasts until the client has given every other worker one.
    """
    if len(seconds) < _FEWEST_TO_BATCH:
        return [1] * len(seconds)
    left, room, sizes = sum(seconds), 0.0, list[int]()
    shortest = min(_SECONDS_A_TASK * workers, left / workers)
    for own in seconds:
        if room < own / 2 or not sizes or sizes[-1] == _MOST_A_BATCH:
            sizes.append(0)
            room = min(max(left / (2 * workers), shortest), _LONGEST_BATCH)
        sizes[-1], room, left = sizes[-1] + 1, room - own, left - own
    return sizes
