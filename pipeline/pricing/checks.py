"""`--check`: a note's price by other means, and whether they agree."""

from dataclasses import replace
from typing import Any

import numpy as np

from engines.risk.note.revaluation import Result, Revaluation
from engines.sampling_error import standard_error
from scenarios.market.market import Market
from scenarios.smiles.surface import STEEPEST_WING

# Changes to each surface's `wing`, the slope that it keeps beyond its quotes. The prices under them show what
# that assumption is worth, and are not meant to agree.
_WINGS = {"level_wing": -STEEPEST_WING, "steep_wing": 1.0}


def checking(note: Revaluation) -> dict[str, Revaluation]:
    """The checks on a note's price, by name: other engines and settings, and other wings for a surface."""
    others = note.settings.for_checking(note.note_state, _promised_accuracy(note) / 2)
    market, plain = note.shocks.markets[0], note.settings.for_prices_alone()
    checks = {name: Revaluation.today(note.note_state, market, settings) for name, settings in others.items()}
    if any(market.underlying(name).surface for name in note.note_state.note.underlyings):
        for name, change in _WINGS.items():
            checks[name] = Revaluation.today(note.note_state, _with_wings(market, change), plain)
    return checks


def _with_wings(market: Market, change: float) -> Market:
    underlyings = dict(market.underlyings)
    for name, underlying in market.underlyings.items():
        if underlying.surface:
            wing = min(max(underlying.surface.wing + change, 0.0), STEEPEST_WING)
            underlyings[name] = replace(underlying, surface=replace(underlying.surface, wing=wing))
    return replace(market, underlyings=underlyings)


def check_figures(note: Revaluation, result: Result, others: dict[str, Result]) -> dict[str, Any]:
    """Each check's price, its gap, and the gap allowed: the promised accuracy plus three standard errors."""
    prices, agree = result.prices(past_known=True), True
    figures: dict[str, float] = {}
    for name, check in others.items():
        other = check.under(result).prices(past_known=True)
        if name in _WINGS:
            figures[f"{name}_price"] = float(other.mean())
            continue
        difference = float(prices.mean() - other.mean())
        limit = _promised_accuracy(note) + 3 * float(np.hypot(standard_error(prices), standard_error(other)))
        figures |= {
            f"{name}_price": float(other.mean()),
            f"{name}_difference": difference,
            f"{name}_limit": limit,
        }
        agree &= abs(difference) <= limit
    return {"check": "agrees" if agree else "differs", **figures}


def _promised_accuracy(note: Revaluation) -> float:
    """How near the true price a default solve is meant to be, per 100 of face."""
    if note.note_state.schedule.averaged:
        return 0.05
    return 0.01 if len(note.note_state.levels) < 4 else 0.03
