"""The rows that hedge a note daily, on paths of its own model and without costs."""

import math
from collections.abc import Iterator
from unittest import mock

import pipeline
from benchmarks.speed.cases import Case, case
from benchmarks.speed.prices import our_price
from benchmarks.speed.report import Comparison, Side, duration
from benchmarks.speed.timing import typical
from engines.montecarlo import pricing as montecarlo
from engines.notes.seasoning import note_state_of
from scenarios.support.arrays import Floats

PATHS = 10_000
_THEIR_PATHS = (10, 1_010)


def one_asset_against_quantark() -> Iterator[Comparison]:
    from benchmarks.speed.peers import quantark_hedge

    jang = case("jang-1")
    ours, path_days = _our_hedge(jang), PATHS * _expected_days(jang)
    few, many = (quantark_hedge.hedge(jang, paths) for paths in _THEIR_PATHS)
    each = (many.seconds - few.seconds) / (many.path_days - few.path_days)
    fixed = few.seconds - each * few.path_days
    yield Comparison(
        f"jang-1: daily hedge, per live path-day, at {PATHS:,} paths",
        ours._replace(seconds=ours.seconds / path_days),
        "quantark's `run_ensemble`",
        _judged(jang, each + fixed / path_days, many.premium, many.pnl, within_bp=5),
        (200, 1000),
        note=f"the errors are the premium's, then the P&L's mean ± its standard error and its standard "
        f"deviation, per 100 of face. Ours is all of `pipeline.backtest`: {duration(ours.seconds)} for "
        f"{path_days / 1e6:.1f} million expected path-days. quantark's is extrapolated from "
        f"{_THEIR_PATHS[0]} and {_THEIR_PATHS[1]:,} paths: {duration(fixed)} plus {duration(each)} a "
        "path-day. It reads one PDE surface with a step a day, and hedges with futures.",
    )


def three_assets_against_a_price() -> Iterator[Comparison]:
    kim = case("kim-3")
    work, ours = f"kim-3: daily hedge of {PATHS:,} paths, everything included", _our_hedge(kim)
    yield Comparison(work, ours, "our price: one solve, no bumps", our_price(kim), (60, 20), is_cost=True)


def _our_hedge(case: Case) -> Side:
    # Work that went to a local cluster would escape this process's CPU time.
    with mock.patch("pipeline.cluster.local_workers", return_value=0):
        seconds, result = typical(
            lambda: pipeline.backtest([case.note], case.market, simulate="gbm", paths=PATHS), seconds=4.0
        )
    scale = 100 / case.note.notional
    return _judged(
        case, seconds, result.premium.item() * scale, result.path_pnl.values[0] * scale, within_bp=1
    )


def _judged(case: Case, seconds: float, premium: float, pnl: Floats, within_bp: float) -> Side:
    priced, spread = case.judged(seconds, premium, within_bp), pnl.std(ddof=1)
    summary = f"P&L {pnl.mean():+z.2f} ± {spread / math.sqrt(len(pnl)):.2f}, sd {spread:.2f}"
    return priced._replace(error=f"{priced.error}; {summary}")


def _expected_days(case: Case) -> float:
    """The note's mean life. A backtest's result does not keep each path's."""
    (valuation,) = montecarlo.value(
        note_state_of(case.note, case.market), case.market, greeks=False, outcomes=True
    )
    return float(valuation.diagnostics["expected_life"] * case.market.days_in_year)
