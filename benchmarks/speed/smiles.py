"""The rows that price a note under local vol, beside another engine."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.speed.cases import BP, inputs, judged
from benchmarks.speed.report import Comparison, Side, duration
from benchmarks.speed.smile_cases import SmileCase
from benchmarks.speed.solves import solve
from benchmarks.speed.timing import once, typical
from engines.montecarlo import pricing as montecarlo
from engines.notes.seasoning import note_state_of
from scenarios.market.market import Market

_TARGETS = (300, 2000)
_WITHIN_BP = 2
_DAL_PATHS, _SEEDS = 2**14, 4
_GRID = f"smile-3: the whole grid, within {_WITHIN_BP} bp"


def one_asset_against_quantark() -> Iterator[Comparison]:
    from benchmarks.speed.peers import quantark_snowball as quantark

    case = SmileCase.of(*inputs("smile-1"))
    quantark.local_vol_price(replace(case, closes=case.days), 0)  # it compiles its mesher
    for bp, (label, damping) in quantark.LOCAL_VOL_SETTINGS.items():
        theirs = judged("smile-1", *once(functools.partial(quantark.local_vol_price, case, damping)), bp)
        yield Comparison(
            f"smile-1, within {bp} bp",
            _our_price("smile-1", bp),
            f"quantark's local-vol PDE, {label}",
            theirs,
            _TARGETS,
            note="quantark is handed our local vols as a table, which is not timed.",
        )


def three_assets_against_dal() -> Iterator[Comparison]:
    from benchmarks.speed.peers import dal_script

    note, market = inputs("smile-3")
    market = _without_quanto_drift(market)
    case, exact = SmileCase.of(note, market), solve(note, market, resolution=1.5)
    runs = [
        once(functools.partial(dal_script.local_vol_price, case, _DAL_PATHS, order))
        for order in itertools.permutations(range(3))
    ]
    seconds, prices = np.transpose(runs)
    errors = (prices - exact) / BP
    spread, mean_stderr = errors.std(ddof=1), errors.std(ddof=1) / np.sqrt(len(runs))
    yield Comparison(
        _GRID,
        _our_price("smile-3"),
        f"dal-python's local vol, Sobol, to {_WITHIN_BP} bp",
        Side(
            seconds.mean() * (spread / _WITHIN_BP) ** 2,
            f"{errors.mean():+z.1f} ± {mean_stderr:.1f}",
            abs(errors.mean()) <= _WITHIN_BP + 3 * mean_stderr,
        ),
        _TARGETS,
        note=f"dal-python is extrapolated by the square root law from {_DAL_PATHS:,} paths, which take "
        f"{duration(seconds.mean())} and have a standard deviation of {spread:.1f} bp over the {len(runs)} "
        "orders of the underlyings. If its error fell as fast as 1 / paths it would take "
        f"{duration(seconds.mean() * spread / _WITHIN_BP)}. It is handed our local vols, and has no quanto "
        "drift under them, so it prices the note without one. Its error is from our PDE's price of that.",
    )


def three_assets_against_our_monte_carlo() -> Iterator[Comparison]:
    note, market = inputs("smile-3")

    def run(seed: int, tolerance: float = _WITHIN_BP * BP) -> tuple[float, float]:
        note_state = note_state_of(note, market)
        (found,) = montecarlo.value(note_state, market, greeks=False, seed=seed, tolerance=tolerance)
        return found.price, found.stderr

    run(_SEEDS, tolerance=1.0)
    seconds, results = zip(*(once(functools.partial(run, seed)) for seed in range(_SEEDS)), strict=True)
    price, stderr = np.mean(results, axis=0)
    yield Comparison(
        _GRID,
        _our_price("smile-3"),
        f"our Monte Carlo, one level, to {_WITHIN_BP} bp",
        judged("smile-3", float(np.mean(seconds)), price, 2 * _WITHIN_BP),
        note=f"the mean of {_SEEDS} seeds, which report a standard error of {stderr / BP:.1f} bp each.",
    )


def _our_price(name: str, within_bp: float = _WITHIN_BP) -> Side:
    return judged(name, *typical(functools.partial(solve, *inputs(name))), within_bp)


def _without_quanto_drift(market: Market) -> Market:
    underlyings = {
        name: replace(own, quanto=own.quanto and replace(own.quanto, fx_correlation=0.0))
        for name, own in market.underlyings.items()
    }
    return replace(market, underlyings=underlyings)
