"""The delta under a sticky rule, for runs and backtests alike.

A solve holds local vol fixed by price, and so gives the `local` delta. The rules `strike` and `moneyness`
move local vol with the spot. What the price gains from that alone is the *smile's share* of their delta.
"""

from collections.abc import Mapping

from scenarios.support.arrays import Floats

# The relative move of a one-sided difference in a spot. It is small, for the kink that a smile puts at the
# money, and upwards, since a step down could cross a barrier.
SPOT_STEP = 0.0005
# The skew stickiness ratio (SSR) is the move of the vol at the money, over the skew times the log return.
SSR_OF_RULE = {"local": None, "strike": 1.0, "moneyness": 0.0}


def smile_share(gain: Floats, levels: Floats, step: float = SPOT_STEP) -> Floats:
    """Per point of level, and as precise as `gain`: the price's gain as the smile follows a `step` up."""
    return gain / (step * levels).astype(gain.dtype, copy=False)


def rule_weights(ssr: float | None) -> dict[str, float]:
    """The weight of each rule's share in the delta of an SSR, which is linear in it. None is `local`."""
    weights = {} if ssr is None else {"strike": ssr, "moneyness": 1 - ssr}
    return {rule: weight for rule, weight in weights.items() if weight}


def sticky_delta(local: Floats, shares: Mapping[str, Floats], ssr: float | None) -> Floats:
    """The delta of an SSR, from the `local` one and the smile's `shares` by rule, which may be none."""
    return sum((weight * shares[rule] for rule, weight in rule_weights(ssr).items() if shares), local)
