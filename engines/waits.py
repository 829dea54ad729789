"""The notice that comes before a long wait: how long it will be, why, and what would be quicker."""

from collections import defaultdict
from collections.abc import Iterable

from engines.interface import Cost
from scenarios.support.errors import InputNotice, warn

LONG_WAIT = 60.0  # seconds
MORE_WORKERS = "More cores would be quicker: see --workers and --scheduler."


def announce(costs: Iterable[tuple[str, Cost]], workers: int, remedy: str) -> None:
    """Give notice if work will be long. Each cost comes with its note's id, and a solve takes one worker."""
    by_note, longest = defaultdict[str, float](float), 0.0
    for note, cost in costs:
        by_note[note] += cost.seconds
        longest = max(longest, cost.seconds / cost.solves if cost.solves else 0.0)
    total = sum(by_note.values())
    if (wait := max(total / workers, longest)) < LONG_WAIT:
        return
    dearest = max(by_note, key=lambda note: by_note[note])
    cause = f", most of it for note '{dearest}'" if by_note[dearest] > total / 2 else ""
    shared = f" on {workers} workers" if workers > 1 and wait > longest else ""
    warn(f"this will take roughly {_in_words(wait)}{shared}{cause}. {remedy}", InputNotice)


def _in_words(seconds: float) -> str:
    count, unit = (round(seconds / 60), "minute") if seconds < 5400 else (round(seconds / 3600), "hour")
    return f"{count} {unit}{'s' * (count > 1)}"
