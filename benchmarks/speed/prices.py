"""The rows that price one note."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.speed import plain
from benchmarks.speed.cases import BP, Case, case
from benchmarks.speed.report import Comparison, Side
from benchmarks.speed.timing import once, typical
from engines.montecarlo import pricing as montecarlo
from engines.notes.seasoning import note_state_of
from engines.pde import pricing as pde

SEEDS = 32
_PLAIN = f"the plain Monte Carlo's time is extrapolated from {plain.PATHS:,} paths, whose error is shown."


@functools.cache
def our_price(case: Case, within_bp: float = 1.0) -> Side:
    """From the terms to the price. A new position is a new schedule, so no mesh or basis is reused."""
    seconds, (valuation,) = typical(
        lambda: pde.value(note_state_of(case.note, case.market), case.market, greeks=False)
    )
    return case.judged(seconds, valuation.price, within_bp)


def kim_against_plain() -> Iterator[Comparison]:
    yield _grid_against_plain(case("kim-3"), 1, (600, 2000))


def hwang_against_plain() -> Iterator[Comparison]:
    yield _grid_against_plain(case("hwang-4"), 3, (15, 60))


def _grid_against_plain(case: Case, bp: int, targets: tuple[int, int]) -> Comparison:
    return Comparison(
        f"{case.name}: the whole grid, within {bp} bp",
        our_price(case, bp),
        f"plain Monte Carlo, to {bp} bp",
        plain.to_standard_error(case, bp),
        targets,
        note=_PLAIN,
    )


def kim_against_dal() -> Iterator[Comparison]:
    from benchmarks.speed.peers import dal_script

    kim, work = case("kim-3"), "kim-3: the whole grid, within 1 bp"
    dal_script.price(kim, 2**6)
    seconds, price = once(lambda: dal_script.price(kim, 2**18))
    yield Comparison(
        work,
        our_price(kim),
        "dal-python, scripted Sobol, 2¹⁸ paths",
        kim.judged(seconds, price, within_bp=10),  # sampling error: this only tells that the note is the same
        (200, 700),
        note="dal-python runs with its Brownian bridge and its compiled evaluator. Both are off by default; "
        "without the first it is far less accurate, and without the second slower.",
    )


def jang_against_quantark() -> Iterator[Comparison]:
    from benchmarks.speed.peers import quantark_snowball as quantark

    jang = case("jang-1")
    for watch, engines in quantark.ENGINES.items():
        sides = {
            label: jang.judged(*typical(functools.partial(quantark.price, jang, engine), 0.3), within_bp=1)
            for label, engine in engines.items()
        }
        fastest = min(sides, key=lambda label: (not sides[label].accurate, sides[label].seconds))
        yield Comparison(
            "jang-1, within 1 bp",
            our_price(jang),
            f"quantark, {watch}: {fastest}",
            sides[fastest],
            (100, 500),
            note="each line is the fastest of its engines that is within 1 bp, with a new engine for each "
            "price. The moved barrier is its opt-in BGK mode. Its PDE takes seconds, and is left out.",
        )


def monte_carlo_against_plain() -> Iterator[Comparison]:
    kim = case("kim-3")

    def run(seed: int) -> tuple[float, float, int]:
        note_state = note_state_of(kim.note, kim.market)
        (found,) = montecarlo.value(note_state, kim.market, greeks=False, seed=seed, tolerance=BP)
        return kim.error(found.price), found.stderr / BP, found.diagnostics["paths"]

    run(SEEDS)
    seconds, results = zip(*(once(functools.partial(run, seed)) for seed in range(SEEDS)), strict=True)
    errors, stderrs, paths = np.array(results).T
    # Stopping on an estimated error flatters it. If the true one is over 1 bp, pay for more paths.
    actual = float(np.sqrt(np.mean(errors**2)))
    yield Comparison(
        "kim-3: our Monte Carlo, to 1 bp",
        Side(float(np.mean(seconds)) * max(actual, 1.0) ** 2, f"{actual:.2f} rms", actual < 1.5),
        "plain Monte Carlo, to 1 bp",
        plain.to_standard_error(kim, 1),
        (80, 250),
        note=f"the mean of {SEEDS} seeds run with a tolerance of 1 bp: {paths.mean():,.0f} paths and a "
        f"reported standard error of {stderrs.mean():.2f} bp. An rms error over 1 bp scales our time by its "
        "square.",
    )
