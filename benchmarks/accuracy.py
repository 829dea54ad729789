"""The PDE at default settings: against the reference cases, and against Monte Carlo on random notes and runs.

python -m benchmarks.accuracy [references] [flat] [smiles] [runs] [--share 1] [--first-seed 6000]
"""

import argparse
import datetime as dt
import multiprocessing
import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import pipeline
from engines.interface import Points, Request
from engines.montecarlo.pricing import MonteCarlo
from engines.notes.note_state import NoteState
from engines.notes.seasoning import note_state_of
from engines.pde import pricing as pde
from scenarios import InputWarning
from scenarios.market.market import Market
from scenarios.support.arrays import Floats
from storage import open_run
from tests.random_cases import random_case
from tests.reference_cases import ALL_CASES, price_tolerance, write_case

UNDERLYINGS = (1, 2, 3, 3, 2, 3, 1, 3, 2, 4)  # of ten notes in a row
FEWEST_PATHS, MOST_PATHS, MOST_STEPPED_PATHS = 2**14, 2**20, 2**18
READINGS = 8  # of each run
GREEK_TOLERANCES = {
    "delta": (0.02, 0.005),
    "gamma": (0.05, 0.002),
    "vega": (0.02, 0.005),
    "rho": (0.02, 0.005),
}


class Comparison(NamedTuple):
    """One price. Prices are in bp of face; `delta` is the worst gap to a finer solve, over its tolerance."""

    smile: bool
    count: int
    label: str
    difference: float
    stderr: float
    tolerance: float
    delta: float = 0.0


def simulated(note_state: NoteState, market: Market, points: Points, stderr: float) -> tuple[float, float]:
    """Monte Carlo's value at one point, and its standard error."""
    paths = FEWEST_PATHS
    while True:
        (found,) = MonteCarlo(paths=paths).figures(Request(note_state, market, [points]))
        if found["stderr"][0] <= stderr or paths >= (MOST_STEPPED_PATHS if market.has_smile else MOST_PATHS):
            return found["price"][0], found["stderr"][0]
        paths *= 4


def _point(date: dt.date, levels: Floats, state: int) -> Points:
    return Points(date, levels[None], np.array([state]), np.array([False]))


def compare_price(seed: int, stderr: float, smile: bool) -> list[Comparison]:
    """The case of this seed, priced both ways."""
    count = UNDERLYINGS[seed % len(UNDERLYINGS)]
    note_state, market, day = random_case(seed, count, smile)
    points = _point(market.date, note_state.levels, note_state.state)
    with threadpool_limits(1):
        price, error = simulated(note_state, market, points, stderr)
        solved, finer = (pde.Pde(r).solve(Request(note_state, market, [points]))[0] for r in (1.0, 1.3))
    delta = np.max(np.abs(solved["delta"] - finer["delta"]) / (0.02 * np.abs(finer["delta"]) + 0.005))
    tolerance = 5 if day in ("eve", "barrier") else (3 if count == 4 else 1) * (1 + smile)
    gap = 100 * (solved["price"][0] - price)
    return [Comparison(smile, count, f"seed {seed}, {day}", gap, 100 * error, tolerance, delta)]


def compare_run(seed: int, stderr: float) -> list[Comparison]:
    """A run of this seed's case with its key dates, read at random dates and levels."""
    rng, count, smile = np.random.default_rng(seed), UNDERLYINGS[seed % len(UNDERLYINGS)], seed % 3 == 0
    note_state, market, _ = random_case(seed, count, smile)
    schedule, note, results = note_state.schedule, note_state.note, []
    # The last months are the hardest, and the cheapest to store.
    date = schedule.maturity - dt.timedelta(int(rng.integers(10, 60 if count == 4 else 400)))
    if date > market.date and date not in schedule.dates:
        note, market = replace(note, lowest=note.lowest or 100.0), replace(market, date=date)
        note_state = note_state_of(note, market)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        pipeline.run([note], market, Path(folder) / "run.zarr", dates="key", bumps="none", workers=1)
        run = open_run(Path(folder) / "run.zarr")
        dates = [date for date in run.cube(note.id).date.dt.date.values if date not in schedule.dates]
        for date in rng.choice(dates, READINGS):
            levels = _awkward_levels(rng, note_state, date)
            lowest = float(min(levels.min(), rng.choice([1.0, 100.0])))
            found = run.query(
                date=date, levels=dict(zip(note.underlyings, levels, strict=True)), lowest=lowest
            )
            points = _point(date, levels, int(schedule.payoff.state_at(lowest)))
            price, error = simulated(note_state, market, points, stderr)
            label = f"seed {seed}, {date}, levels {levels.round(2)}, state {points.states[0]}"
            gap = 100 * (found["price"].item() - price)
            results.append(Comparison(smile, count, label, gap, 100 * error, 6 if count == 4 else 2))
    return results


def _awkward_levels(rng: np.random.Generator, note_state: NoteState, date: dt.date) -> Floats:
    """The worst is anywhere, or beside the barrier or the next strike. Most of the others tie with it."""
    note, count = note_state.note, len(note_state.levels)
    strike = note.strikes[bisect_left(note_state.schedule.observation_dates, date)]
    beside = [(note.barrier or 50) * np.exp(rng.exponential(0.02)), strike * np.exp(rng.normal(0, 0.03))]
    worst = rng.choice([*rng.uniform(10, 110, 3), *beside])
    ties = rng.choice([0.0, 0.003, 0.02]) * rng.random(count - 1)
    gaps = np.where(rng.random(count - 1) < 0.7, ties, np.minimum(rng.exponential(0.15, count - 1), 0.3))
    return rng.permutation(worst * np.exp(np.append(0.0, gaps)))


def print_references() -> None:
    """Each case's error in price, and that of its worst Greek as a share of the tolerance."""
    print("| Case | Reference | Error, bp | Allowed, bp | Worst Greek |\n|---|--:|--:|--:|--:|")
    for name, case in ALL_CASES.items():
        expected = case["expected"]
        with tempfile.TemporaryDirectory() as folder:
            greeks = "all" if "delta" in expected else "none"
            found = pipeline.price(*write_case(name, folder), greeks=greeks).isel(note=0)
        shares = []
        for greek, (relative, absolute) in GREEK_TOLERANCES.items():
            if greek in expected:
                wanted = np.array(_flattened(expected[greek]))
                shares += list(
                    np.abs(found[greek].values.ravel() - wanted) / (relative * np.abs(wanted) + absolute)
                )
        error, worst = (
            100 * (found["price"].item() - expected["price"]),
            f"{max(shares):.0%}" if shares else "",
        )
        allowed = 100 * price_tolerance(name)
        print(f"| `{name}` | {expected['price']:.4f} | {error:+z.2f} | {allowed:.1f} | {worst} |")
    print()


def _flattened(figure: dict | float) -> list[float]:
    return [x for part in figure.values() for x in _flattened(part)] if isinstance(figure, dict) else [figure]


def print_comparisons(compare: Callable[[int], list[Comparison]], seeds: range, workers: int | None) -> None:
    """A table by the number of underlyings, and the prices that are furthest apart."""
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        results = sorted(chain.from_iterable(pool.map(compare, seeds)))
    print("| Vols | Underlyings | Prices | RMS gap | Worst gap | RMS standard error | Misses | Worst delta |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for (smile, count), own in groupby(results, key=lambda result: result[:2]):
        gaps, errors, tolerances, deltas = np.array([result[3:] for result in own]).T
        figures = (np.sqrt(np.mean(gaps**2)), np.abs(gaps).max(), np.sqrt(np.mean(errors**2)))
        cells = ["smile" if smile else "flat", count, len(gaps), *(f"{figure:.2f}" for figure in figures)]
        cells += [
            np.sum(np.abs(gaps) > tolerances + 3 * errors),
            f"{deltas.max():.0%}" if deltas.any() else "",
        ]
        print("|", " | ".join(map(str, cells)), "|")
    print()
    for result in sorted(results, key=lambda result: -abs(result.difference))[:5]:
        print(
            f"{result.label}, {result.count} underlyings: {result.difference:+.2f} ± {result.stderr:.2f} bp"
        )
    print(flush=True)


def main() -> None:
    """Print the tables that are asked for; by default all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="references, flat, smiles or runs")
    parser.add_argument("--share", type=float, default=1.0, help="multiplies the number of notes")
    parser.add_argument("--first-seed", type=int, default=6000)
    parser.add_argument("--tolerance", type=float, default=0.005, help="Monte Carlo's standard error")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    stderr = options.tolerance
    tables = {
        "flat": (partial(compare_price, stderr=stderr, smile=False), 100),
        "smiles": (partial(compare_price, stderr=stderr, smile=True), 20),
        "runs": (partial(compare_run, stderr=stderr), 20),
    }
    if unknown := set(options.tables) - {"references", *tables}:
        parser.error(f"there is no table {unknown.pop()}")
    for name in options.tables or ["references", *tables]:
        if name == "references":
            print_references()
            continue
        compare, notes = tables[name]
        seeds = range(options.first_seed, options.first_seed + round(options.share * notes))
        print_comparisons(compare, seeds, options.workers)


if __name__ == "__main__":
    main()
