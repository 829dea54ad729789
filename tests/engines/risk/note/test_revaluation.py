"""A price is the base scenario of a run."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import pipeline
from engines.risk.measures import GREEKS, STICKY_DELTAS
from scenarios import Scenario
from storage import open_run
from tests.smiles import SSVI
from tests.support import TODAY, make_market, make_note

MARKET = make_market((0.3, 0.25), spots=(72.0, 85.0))
TERMS = {"strike_date": TODAY - dt.timedelta(100), "strikes": (90, 85), "barrier": 60}


@pytest.mark.parametrize("past", ["no", "unknown"])
@pytest.mark.parametrize("engine", ["pde", "mc"])
def test_price_and_run_cannot_differ(tmp_path, engine, past):
    note = make_note(2, knocked_in=past, **TERMS)
    options = {"engine": engine} | ({} if (engine, past) == ("pde", "no") else {"paths": 1})
    pipeline.run(note, MARKET, tmp_path / "r", scenarios=Scenario("dip", spot=-0.1), **options)
    stored, priced = open_run(tmp_path / "r").query(), pipeline.price(note, MARKET, **options)
    for name in ("price", *GREEKS):
        if name in priced:
            np.testing.assert_allclose(stored[name], priced[name], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("book_only", [False, True])
@pytest.mark.filterwarnings("ignore:past knock-ins")
def test_nor_can_they_under_a_smile_where_cubes_are_bumped(tmp_path, book_only):
    own = replace(MARKET.underlyings["A"], ssvi=SSVI, dividend=0.02)
    market = replace(MARKET, underlyings={"A": own}, correlations={})
    note, options = make_note(knocked_in="unknown", **TERMS), {"buckets": True, "paths": 1}
    scenarios = [] if book_only else [Scenario("dip", spot=-0.1)]
    pipeline.run(note, market, tmp_path / "r", scenarios=scenarios, book_only=book_only, **options)
    run, priced = open_run(tmp_path / "r"), pipeline.price(note, market, **options)
    for name in {"price", *GREEKS} - {*STICKY_DELTAS}:
        np.testing.assert_allclose(run.query()[name], priced[name], rtol=1e-12, atol=1e-12)
    for name in () if book_only else ("vega", "rho", "dividend"):
        np.testing.assert_allclose(run.query(levels={"A": 72})[name], priced[name], rtol=0.002)
