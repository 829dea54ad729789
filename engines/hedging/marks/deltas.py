"""The deltas that a strategy can ask for: by sticky rule or stickiness ratio, and with a lower barrier."""

from dataclasses import replace
from typing import NamedTuple

from engines.notes.schedule import Schedule

SPOT_STEP = 0.0005  # relative and one-sided, so small enough for the kink that a smile puts at the money
SSR_OF_RULE = {"local": None, "strike": 1.0, "moneyness": 0.0}


class DeltaKind(NamedTuple):
    """`ssr` is the skew stickiness ratio, or None with local vol held. `shift` lowers the barrier."""

    ssr: float | None
    shift: float = 0.0

    @property
    def weights(self) -> dict[str, float]:
        """By sticky rule, how much to add of what that rule adds to the local delta."""
        weights = {} if self.ssr is None else {"strike": self.ssr, "moneyness": 1 - self.ssr}
        return {rule: weight for rule, weight in weights.items() if weight}


def lowered(schedule: Schedule, shift: float) -> Schedule:
    """The schedule with the knock-in barrier lower, and with it any watch beneath, to keep their order."""
    payoff = schedule.payoff
    ratio = 1 - shift / payoff.watches[payoff.untouched - 1].level
    watches = tuple(
        replace(watch, level=watch.level * ratio) if index < payoff.untouched else watch
        for index, watch in enumerate(payoff.watches)
    )
    return replace(schedule, payoff=replace(payoff, watches=watches))
