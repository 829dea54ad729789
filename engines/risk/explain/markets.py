"""The chain of markets from one to another, in which one kind of input changes at a time.

The explain of two runs and a backtest's change of model both value a note along such a chain.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scenarios.market.market import Market, Underlying
from scenarios.support.arrays import Floats


class _Fields(NamedTuple):
    """The fields that hold one kind of input."""

    market: tuple[str, ...] = ()
    underlying: tuple[str, ...] = ()
    quanto: tuple[str, ...] = ()


_INPUTS = {
    "spot": _Fields(underlying=("spot",)),
    "vol": _Fields(("hurst_step_days",), ("vol", "ssvi", "surface", "anchor", "hurst"), ("fx_vol",)),
    "correlation": _Fields(("correlations",), quanto=("fx_correlation",)),
    "rate": _Fields(("rate", "funding_spread", "day_count"), ("quanto",)),
    "dividend": _Fields(underlying=("dividend", "dividends")),
}


def input_steps(market: Market, later: Market, inputs: Iterable[str]) -> dict[str, Market]:
    """The market after each kind of input in turn is taken from `later`, which has the same underlyings.

    Each step keeps the other inputs as a market file gives them, so a file in which one input alone has
    changed moves one step alone. Curves stay by tenor, and a smile by strike or moneyness as it is quoted.
    """
    steps = {}
    for kind in inputs:
        fields, underlyings = _INPUTS[kind], {}
        for name, old in market.underlyings.items():
            new, quanto = later.underlyings[name], old.quanto
            if quanto and new.quanto:
                quanto = replace(quanto, **_taken(new.quanto, fields.quanto))
            underlyings[name] = replace(old, **{"quanto": quanto, **_taken(new, fields.underlying)})
        steps[kind] = market = replace(market, underlyings=underlyings, **_taken(later, fields.market))
    return steps


def market_steps(before: Market, after: Market) -> dict[str, Market]:
    """The chain between two runs' markets: the date moves first, as `time`, and then every kind of input."""
    years = (after.date - before.date).days / before.days_in_year
    aged = {name: _aged(old, after.underlyings[name], years) for name, old in before.underlyings.items()}
    on_later_day = replace(before, date=after.date, underlyings=aged)
    return {"time": on_later_day} | input_steps(on_later_day, after, _INPUTS)


def values_along(
    steps: Mapping[str, Market], start: Market, value: float, value_in: Callable[[Market], float]
) -> list[float]:
    """The `value` at the `start` of a chain, and after each step. A step with no change is not valued."""
    values = [value]
    for before, market in pairwise([start, *steps.values()]):
        values.append(values[-1] if market == before else value_in(market))
    return values


def spots_of(market: Market) -> Floats:
    """The spots of the market's underlyings, in their order."""
    return np.array([underlying.spot for underlying in market.underlyings.values()])


def _taken(source: Any, fields: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in fields}


def _aged(old: Underlying, new: Underlying, years: float) -> Underlying:
    """The underlying `years` later. A surface that is quoted by expiry date has shorter times by then."""
    if old.surface and new.surface and len(old.surface.years) == len(new.surface.years):
        passed = np.subtract(old.surface.years, new.surface.years)
        if years and np.allclose(passed, years, rtol=0.02, atol=0):
            return replace(old, surface=replace(old.surface, years=new.surface.years))
    return old
