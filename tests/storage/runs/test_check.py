"""`els query --check`: a stored price against a fresh solve at its point."""

import datetime as dt
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pipeline
from scenarios import InputWarning, Scenario
from storage import open_run
from tests.support import TODAY, els, make_market, make_note

MARKET = make_market((0.25, 0.2))
NOTE = make_note(2, id="pair", strikes=(90, 85), barrier=60)
EVE = dt.date(2026, 7, 3)  # the last close before the first observation


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store, wild = tmp_path_factory.mktemp("run") / "run.zarr", Scenario("wild", vol=0.1, spot=-0.1, days=7)
    notes = [NOTE, make_note(id="single", strikes=(90, 85), barrier=60)]
    pipeline.run(notes, MARKET, store, scenarios=[wild], dates="key", bumps="none", resolution=0.5)
    return store


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
@pytest.mark.parametrize(
    ("point", "market", "terms"),
    [
        ({}, MARKET, {}),
        ({"scenario": "wild"}, make_market((0.35, 0.3), (90, 90), date=TODAY + dt.timedelta(7)), {}),
        ({"date": EVE, "levels": {"A": 61, "B": 89}}, make_market((0.25, 0.2), (61, 89), date=EVE), {}),
        ({"levels": {"A": 70}, "knocked_in": True}, make_market((0.25, 0.2), (70, 100)), {"lowest": 50}),
    ],
)
def test_the_fresh_price_is_that_of_a_market_moved_to_the_point(store, point, market, terms):
    found = open_run(store).query("pair", check=True, **point)
    note = replace(NOTE, **(terms or {"knocked_in": "no"}))
    priced = pipeline.price(note, market, greeks="none", resolution=1.5)
    assert found.fine_grid_price.item() == pytest.approx(priced.price.item(), abs=2e-3)
    assert found.price.item() == open_run(store).query("pair", **point).price.item()
    assert found.fine_grid_difference.item() == pytest.approx((found.price - found.fine_grid_price).item())


def test_the_gap_is_shown_everywhere(store, tmp_path):
    asked = "query", store, "--check", "--level", "A=75"
    note = els(*asked, "--json").json["notes"][1]
    assert (note["check"], note["fine_grid_limit"]) == ("differs", 0.02)  # the run is coarse
    assert note["fine_grid_difference"] == pytest.approx(note["price"] - note["fine_grid_price"])
    assert f"{note['fine_grid_price']:.4f}" in els(*asked).out.partition("Check, per 100 of face")[2]
    els(*asked, "--out", tmp_path / "prices.csv")
    assert pd.read_csv(tmp_path / "prices.csv").fine_grid_price[1] == pytest.approx(note["fine_grid_price"])
    assert "--check does not apply" in els("query", store, "--check", "--show", "risk").err


def test_a_gap_beyond_the_promise_is_warned_of(store):
    with pytest.warns(InputWarning) as caught:
        found = open_run(store).query("single", levels={"A": 75}, check=True)
    assert found.check.item() == "differs" and abs(found.fine_grid_difference.item()) > 0.02
    assert f"'single' by {100 * found.fine_grid_difference.item():+.1f} bp" in str(caught[-1].message)


def test_a_note_that_has_ended_there_is_not_checked(store):
    found = open_run(store).query(date="2026-07-06", levels={"A": 95, "B": 70}, check=True)
    assert found.status.values.tolist() == ["live", "ended"]
    assert np.isfinite(found.fine_grid_price.values).tolist() == [True, False]


def test_monte_carlos_price_is_not_checked(tmp_path):
    pipeline.run(make_note(strikes=(90,)), MARKET, tmp_path / "r", engine="mc", paths=1024, bumps="none")
    with pytest.warns(InputWarning, match="no mesh to refine for 'note'"):
        assert np.isnan(open_run(tmp_path / "r").query(check=True).fine_grid_price.item())


@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
@pytest.mark.parametrize("name", ["version-1", "run.zarr", "book-only.zarr"])
def test_the_stores_of_releases_are_checked(name, tmp_path):
    here = Path(__file__).parent
    shutil.unpack_archive(here.parent / "version-2.zip", tmp_path)
    run = open_run((here if name == "version-1" else tmp_path) / name)
    for scenario in run.scenarios:
        found = run.query(scenario=scenario.name, check=True)
        assert set(found.check.values[found.status.values != "ended"]) == {"agrees"}
