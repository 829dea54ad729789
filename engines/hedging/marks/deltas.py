"""The deltas that a strategy can ask for: by sticky rule or stickiness ratio, and with a lower barrier."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from engines.notes.schedule import Schedule
from engines.risk.sticky_delta import rule_weights


class DeltaKind(NamedTuple):
    """One way to define the note's delta."""

    ssr: float | None  # the skew stickiness ratio, or None with local vol held
    shift: float = 0.0  # the points of level by which the knock-in barrier is taken to be lower


def rules_for(kinds: Iterable[DeltaKind]) -> set[str]:
    """The sticky rules under which the smile must be moved, and solved again, to give these deltas."""
    return {rule for kind in kinds for rule in rule_weights(kind.ssr)}


def lowered(schedule: Schedule, shift: float) -> Schedule:
    """The schedule with its knock-in barrier `shift` lower. Any watched level beneath falls in proportion."""
    payoff = schedule.payoff
    ratio = 1 - shift / payoff.watches[payoff.untouched - 1].level
    watches = tuple(
        replace(watch, level=watch.level * ratio) if index < payoff.untouched else watch
        for index, watch in enumerate(payoff.watches)
    )
    return replace(schedule, payoff=replace(payoff, watches=watches))
