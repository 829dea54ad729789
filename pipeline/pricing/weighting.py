"""One valuation from those of a note's states: Jang's `p·V_nk + (1-p)·V_k` where its past is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.montecarlo.past import probabilities_by_scramble, probability_slopes
from engines.montecarlo.sampling import SCRAMBLES, standard_error
from engines.notes.position import Position
from engines.valuation import Valuation
from pipeline.pricing.quotes import GREEKS, Quote
from pipeline.pricing.solves import Solve
from scenarios.arrays import Floats
from scenarios.errors import InputError

# The standard errors aimed at: of a chance, and of the price through the chances.
_CHANCE_ERROR, _PRICE_ERROR = 0.0005, 0.002


@dataclass(frozen=True, eq=False)
class Chances:
    """How likely each branch of a solve is."""

    by_scramble: Floats  # (scramble, branch)
    slopes: Floats | None = None  # (underlying, branch), per point of level

    @property
    def mean(self) -> Floats:
        """By branch."""
        return self.by_scramble.mean(axis=0)

    def prices(self, valuations: Sequence[Valuation], fixed: bool = False) -> Floats:
        """The weighted price by scramble, whose spread is its error. `fixed` leaves out the chances'."""
        samples = [v.diagnostics.get("prices_by_scramble", np.full(SCRAMBLES, v.price)) for v in valuations]
        prices = self.mean @ np.array(samples)
        return prices if fixed else prices + (self.by_scramble - self.mean) @ [v.price for v in valuations]


CERTAIN = Chances(np.ones((SCRAMBLES, 1)))


def chances_of(solve: Solve, valuations: Sequence[Valuation], since: Position | None = None) -> Chances:
    """The chances of an unknown past, as exact as the gap between the states' prices needs them."""
    position, settings = solve.position, solve.settings
    gap = max(np.ptp([valuation.price for valuation in valuations]), 1e-9)
    tolerance = min(_CHANCE_ERROR, (solve.tolerance or _PRICE_ERROR) / gap)
    options: dict[str, Any] = {"seed": settings.seed or 0, "since": since}
    chances = probabilities_by_scramble(
        position,
        solve.market,
        paths=settings.paths,
        tolerance=None if settings.paths and not settings.tolerance else tolerance,
        **options,
    )
    slopes = None
    if settings.greeks == "all" and solve.live:
        slopes = probability_slopes(position, solve.market, **options)[:, : len(valuations)]
    return Chances(chances[:, : len(valuations)], slopes)


def quote_of(solve: Solve, valuations: Sequence[Valuation], chances: Chances) -> Quote:
    """The weighted figures. Greeks hold the chances fixed: a move tomorrow does not change the past."""
    position, note, weights = solve.position, solve.position.note, chances.mean
    fields = {name: _weighted(weights, [getattr(v, name) for v in valuations]) for name in ("price", *GREEKS)}
    if position.unknown_past or valuations[0].stderr is not None:
        fields["stderr"] = error = float(standard_error(chances.prices(valuations)))
        _check_tolerance(solve, error)
    extras: dict[str, Any] = {}
    if solve.live:
        extras["engine"] = solve.engine
        extras |= _sampled(solve, valuations, weights) if solve.engine == "mc" else {}
    if position.unknown_past:
        extras |= _by_knock_in(position, np.array([v.price for v in valuations]), weights)
    elif note.barrier is not None:
        extras |= {"knocked_in": position.knocked_in, "knock_in_date": position.knock_in_date}
    if chances.slopes is not None:
        extras["delta_with_probability"] = fields["delta"] + chances.slopes @ [v.price for v in valuations]
    end_date = position.ending.date if position.ending and not solve.live else None
    valuation = Valuation(**fields)
    return Quote(
        note.id, note.underlyings, note.notional, position.date, position.levels, valuation, end_date, extras
    )


def _weighted(weights: Floats, figures: Sequence[Any]) -> Any:
    """A branch that has ended has no Greeks, and counts as zero among those that have."""
    terms = [weight * figure for weight, figure in zip(weights, figures, strict=True) if figure is not None]
    return sum(terms) if terms else None


def _check_tolerance(solve: Solve, error: float) -> None:
    tolerance = solve.settings.tolerance
    # Two errors that each meet their share can add up, by chance, to somewhat more.
    if tolerance and solve.engine == "mc" and error > 1.5 * tolerance:
        raise InputError(
            f"{solve.position.note.place}: tolerance {tolerance:g} is out of reach: its unknown past leaves "
            f"a standard error of {error:.2g}. Raise tolerance, or paths."
        )


def _by_knock_in(position: Position, prices: Floats, weights: Floats) -> dict[str, float]:
    """Under the barrier today, the note cannot be untouched, and `untouched_price` is the knocked-in one."""
    untouched = position.schedule.payoff.untouched
    if not untouched:
        return {}

    def among(states: slice) -> float:
        chance = weights[states].sum()
        return float(weights[states] @ prices[states] / chance if chance > 0 else prices[states][-1])

    return {
        "no_knock_in_probability": float(weights[untouched:].sum()),
        "untouched_price": among(slice(min(untouched, len(prices) - 1), None)),
        "knocked_in_price": among(slice(untouched)),
    }


def _sampled(solve: Solve, valuations: Sequence[Valuation], weights: Floats) -> dict[str, Any]:
    """What only Monte Carlo gives. A branch that ends today is a lizard's, at a profit."""
    found = [valuation.diagnostics for valuation in valuations]
    outcomes: dict[str, Any] = {"paths": max(branch.get("paths", 0) for branch in found)}
    for greek in GREEKS:  # the states share their paths, so their errors are added, which is on the safe side
        outcomes[f"{greek}_stderr"] = _weighted(
            weights, [branch.get("stderrs", {}).get(greek) for branch in found]
        )
    if not solve.outcomes:
        return outcomes
    for name in ("knock_in_probability", "loss_probability", "expected_life"):
        outcomes[name] = _weighted(weights, [branch.get(name) for branch in found])
    if solve.position.note.barrier is None:
        del outcomes["knock_in_probability"]
    redemptions: dict[Any, float] = {}
    for weight, branch in zip(weights, found, strict=True):
        for date, chance in branch.get("redemption_probability", {solve.position.date: 1.0}).items():
            redemptions[date] = redemptions.get(date, 0.0) + weight * chance
    return outcomes | {"redemption_probability": dict(sorted(redemptions.items()))}
