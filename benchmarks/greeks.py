"""The adjoint's Greeks against bumping and repricing, on random notes and markets.

python -m benchmarks.greeks [--notes 30] [--first-seed 7000]
"""

import argparse
import warnings
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from engines.interface import Points, Request
from engines.pde.pricing import Pde
from engines.risk.measures import BUCKETED, Figures, bumps_of
from scenarios import InputWarning, Surface
from scenarios.market.market import Market
from scenarios.shocks.sticky import smiles_moved
from scenarios.smiles.marked import smile_of
from scenarios.support.arrays import Floats
from tests.random_cases import random_case

UNDERLYINGS = (1, 2, 3, 1, 2, 1, 2, 3, 1, 2)  # of ten notes in a row
BUMPED = ("vega", "rho", "correlation", "dividend", "rho_buckets")
RULES = ("strike", "moneyness")
SPOT_STEPS = (0.0003, 0.0003, 0.002)  # by the number of underlyings; three are in single precision
FINER = 1.4
QUOTED_YEARS, QUOTED_STRIKES = (1 / 12, 0.25, 0.5, 1, 1.5, 2, 3), np.arange(60, 131, 5) / 100
NOISE = 0.0005  # in a quote's vol


class Gaps(NamedTuple):
    """A note's worst gap for each Greek, as a share of 2% + 0.005; for vega's buckets, of the largest."""

    vols: str
    count: int
    label: str
    shares: list[float]


def quoted(market: Market, rng: np.random.Generator) -> Market:
    """Each smile as a table of made-up quotes, with noise."""
    years, strikes = (each.ravel() for each in np.meshgrid(QUOTED_YEARS, QUOTED_STRIKES))
    underlyings = dict(market.underlyings)
    for name, own in market.underlyings.items():
        if smile := smile_of(market, name):
            vols = smile.implied_vol(years, np.log(strikes) - market.log_forward(name, years))
            surface = Surface(years, vols + rng.normal(0, NOISE, len(vols)), moneyness=strikes)
            underlyings[name] = replace(own, vol=None, ssvi=None, surface=surface)
    return replace(market, underlyings=underlyings)


def repriced(request: Request, market: Market, moves: Floats | float = 0.0) -> float:
    """The price under another market, after relative `moves` of the levels, on the request's meshes."""
    points = [replace(own, levels=own.levels * (1 + moves)) for own in request.points]
    return Pde().solve(Request(request.note_state, market, points, like=request))[0]["price"].item()


def compare(request: Request) -> list[float]:
    """The gaps of `BUMPED`, of the sticky rules' deltas, and of vega's buckets."""
    market, names, levels = request.market, request.note_state.note.underlyings, request.note_state.levels
    greeks = dict.fromkeys([*BUMPED, *BUCKETED, *(f"delta_{rule}" for rule in RULES)])
    found: Figures = Pde().solve(replace(request, bumped=list(greeks)))[0]
    gaps: dict[str, list[float]] = {name: [0.0] for name in (*BUMPED, "deltas")}

    def note(name: str, value: float, expected: float) -> None:
        gaps[name].append(abs(value - expected) / (0.02 * abs(expected) + 0.005))

    for bump in bumps_of(market, names, BUMPED):
        expected = bump.weight * (repriced(request, bump.up) - repriced(request, bump.down))
        note(bump.greek, found[bump.greek][(0, *bump.axes)], expected)
    for rule in RULES if market.has_smile else ():
        # The spot moves with its smile: a smile moved alone is wild in its first hours, and spoils a bump.
        for i, steps in enumerate(SPOT_STEPS[len(names) - 1] * np.eye(len(names))):
            up, down = (
                repriced(request, smiles_moved(market, {names[i]: side[i]}, rule), side)
                - repriced(request, market, side)
                for side in (steps, -steps)
            )
            delta, share = found["delta"][0, i], found[f"delta_{rule}"][0, i] * 100 / levels[i]
            note("deltas", delta + share, delta + (up - down) / (2 * steps[i] * levels[i]))
    # A single bucket's bump is as rough as its adjoint, so those are held to a finer adjoint.
    finer = Pde(FINER).solve(replace(request, bumped=["vega_buckets"]))[0]["vega_buckets"]
    gaps["buckets"] = [np.abs(found["vega_buckets"] - finer).max() / (np.abs(finer).max() + 0.005)]
    return [max(own) for own in gaps.values()]


def compare_seed(seed: int) -> Gaps:
    """A third of the markets are surfaces, and the others SSVI."""
    count, is_quoted = UNDERLYINGS[seed % len(UNDERLYINGS)], seed % 3 == 0
    note_state, market, day = random_case(seed, count, smile=True)
    market = quoted(market, np.random.default_rng(seed)) if is_quoted else market
    points = Points(market.date, note_state.levels[None], np.array([note_state.state]), np.array([True]))
    shares = compare(Request(note_state, market, [points]))
    return Gaps("surfaces" if is_quoted else "SSVI", count, f"seed {seed}, {day}", shares)


def main() -> None:
    """Print each note's gaps, and then a table of the worst."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notes", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=7000)
    options, results = parser.parse_args(), []
    warnings.simplefilter("ignore", InputWarning)
    for seed in range(options.first_seed, options.first_seed + options.notes):
        results.append(gaps := compare_seed(seed))
        print(*gaps[:3], *(f"{share:.0%}" for share in gaps.shares), flush=True)
    print("\n| Vols | Underlyings | Notes | Vega | Rho | Correlation | Dividend | Rho's buckets ", end="")
    print("| Sticky deltas | Vega's buckets |\n|---|" + "--:|" * 9)
    for kind, own in groupby(sorted(results), key=lambda gaps: gaps[:2]):
        shares = np.array([gaps.shares for gaps in own])
        cells = [*kind, len(shares), *(f"{share:.0%}" for share in shares.max(axis=0))]
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
