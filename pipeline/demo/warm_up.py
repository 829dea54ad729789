"""Small jobs that compile the demo's kernels on two cores. Every process then finds them cached."""

import datetime as dt
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from engines.settings import cube_engine, sampling_engine
from pipeline.backtests.api import backtest
from scenarios.market.market import Market, Underlying
from scenarios.smiles.surface import Surface

_TODAY, _FLAT = dt.date(2026, 1, 5), Underlying(100.0, 0.2)
_SMILING = Underlying(100.0, surface=Surface([1, 1], [0.25, 0.2], moneyness=[0.8, 1]))


def compile_solver(_: None) -> None:
    """A worker's task: the kernels that are needed first."""
    for underlying in (_FLAT, _SMILING):
        market = _market("AB", underlying)
        cube_engine().value(note_state_of(_note("AB"), market), market, greeks=False)


@contextmanager
def compiling_the_rest() -> Iterator[None]:
    """Meanwhile a process compiles the later kernels. It is no worker, since those compile one at a time."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


def _compile_the_rest() -> None:
    three = _market("ABC", _FLAT)
    cube_engine().value(note_state_of(_note("ABC"), three), three, greeks=False)
    for market in (three, _market("A", _SMILING)):
        sampling_engine().value(note_state_of(_note("A"), market), market, greeks=False, paths=1)
    books = [replace(_note(names), strikes=(90,), barrier=None, floor=100.0) for names in ("A", "AB", "ABC")]
    backtest(books, three, simulate="gbm", paths=2)


def _note(names: str) -> Note:
    return Note(names, tuple(names), _TODAY, strikes=(90, 85), barrier=60, coupon=5, notional=100)


def _market(names: str, underlying: Underlying) -> Market:
    """One that needs no exchange's calendar."""
    correlations = dict.fromkeys(combinations(names, 2), 0.5)
    return Market(_TODAY, 0.03, dict.fromkeys(names, underlying), correlations=correlations)


if __name__ == "__main__":
    _compile_the_rest()
