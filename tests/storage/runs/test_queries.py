"""Cubes and slices: what a query reads at any level, date and state."""

import datetime as dt
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pipeline
from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from scenarios import InputError, InputWarning, Scenario
from storage import open_run
from storage.runs import slices
from storage.stores.reader import CheckedStore
from tests.support import TODAY, make_market, make_note

MARKET = make_market((0.25, 0.2))
PLAIN = make_note(1, id="plain", strikes=(90, 85), barrier=60)
LIZARD = make_note(2, id="lizard", strikes=(90, 85), lizards=(80, None), barrier=60)
EVE = dt.date(2026, 7, 3)  # the last close before the first observation
GREEKS = ("price", "delta", "gamma", "theta", "vega", "rho", "correlation")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = tmp_path_factory.mktemp("run") / "run.zarr"
    scenarios = [Scenario("calm", vol=-0.05), Scenario("wild", vol=0.1, spot=-0.1)]
    pipeline.run([PLAIN, LIZARD], MARKET, store, scenarios=scenarios, dates="key")
    return open_run(store)


def solved(note, date, levels, state, market=MARKET):
    note_state = replace(note_state_of(note, market), date=date, levels=np.array(levels, float))
    return value(note_state, market, states=[state])[0]


def test_todays_query_is_what_els_price_gives(run):
    found, priced = run.query(), pipeline.price([PLAIN, LIZARD], MARKET)
    for name in GREEKS:
        assert found[name].values == pytest.approx(priced[name].values, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("date", "levels", "options", "state"),
    [
        (TODAY, (73.3, 104.1), {}, 1),
        (TODAY, (88.0, 91.0), {"knocked_in": True}, 0),
        (EVE, (89.7, 90.4), {"lowest": 70}, 1),
        (EVE, (80.5, 95.0), {}, 2),
        (dt.date(2026, 9, 30), (60.4, 80.0), {}, 1),
    ],
)
def test_a_query_at_any_level_equals_a_solve_there(run, date, levels, options, state):
    found = run.query("lizard", date=date, levels=dict(zip("AB", levels, strict=True)), **options).isel(
        note=0
    )
    expected = solved(LIZARD, date, levels, state)
    assert float(found.price) == pytest.approx(expected.price, abs=0.05 if date > TODAY else 0.01)
    for name in ("delta", "vega", "rho"):
        assert found[name].values == pytest.approx(getattr(expected, name), rel=0.02, abs=0.005)


def test_any_scenario_can_be_queried_at_any_level(run):
    found = run.query("plain", scenario="wild", levels={"A": 70})
    assert float(found.price[0]) == pytest.approx(
        solved(PLAIN, TODAY, [70], 1, make_market((0.35,))).price, abs=0.01
    )
    at_its_own = run.query("plain", scenario="wild", levels={"A": 90})
    assert float(at_its_own.price[0]) == float(run.book.price.sel(scenario="wild", note="plain"))


@pytest.mark.parametrize("date", [TODAY, EVE, dt.date(2026, 7, 6), dt.date(2027, 1, 5)])
def test_the_cube_equals_the_query_at_its_nodes(run, date):
    cube = run.cube("lizard").sel(date=str(date))
    states = [({}, False, 0), ({"lowest": 70}, False, 1), ({"knocked_in": True}, True, 1)]
    for (options, knocked_in, broken), (a, b) in zip(
        states * 2, [(100, 85), (90, 90), (60, 80)] * 2, strict=True
    ):
        node = cube.sel(knocked_in=knocked_in, lizards_broken=broken, A=a, B=b)
        found = run.query("lizard", date=date, levels={"A": a, "B": b}, **options).isel(note=0)
        for name in GREEKS:
            assert node[name].values == pytest.approx(found[name].values, rel=1e-5, abs=1e-6)


def test_a_close_on_the_strike_calls_the_note(run):
    found = run.query("plain", date="2026-07-06", levels={"A": 90}).isel(note=0)
    assert (found.status, float(found.price), float(found.delta[0])) == ("ended", 103, 0)


def test_key_dates(run):
    dates = set(run.cube("plain").indexes["date"].strftime("%m-%d"))
    assert {"01-05", "01-30", "01-31", "03-31", "06-29", "07-03", "07-06", "12-29"} <= dates
    assert not {"06-26", "07-07", "02-16"} & dates


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "2026-02-16"}, "not stored.*nearest are 2026-02-27 and 2026-02-28"),
        ({"date": EVE, "scenario": "calm"}, "stored dates are: 2026-01-05.*--cubes"),
        ({"levels": {"A": 301}}, "runs from 1 to 300"),
        ({"levels": {"A": float("nan")}}, "off the grid"),
        ({"date": "2027-01-29"}, "last observation is on 2027-01-05"),
        ({"levels": {"C": 90}}, "no note of the run is on 'C'"),
        ({"scenario": "clam"}, "Did you mean 'calm'"),
    ],
)
def test_what_is_not_there_is_an_error_that_says_what_is(run, options, message):
    with pytest.raises(InputError, match=message):
        run.query("plain", **options)


def test_a_level_of_another_notes_underlying_changes_nothing(run):
    with pytest.warns(InputWarning, match="no selected note is on 'B'"):
        found = run.query("plain", levels={"A": 80, "B": 40})
    xr.testing.assert_identical(found, run.query("plain", levels={"A": 80}))


def test_knocking_in_a_note_without_a_barrier_changes_nothing(tmp_path):
    note = make_note(strikes=(90, 85), lizards=(80, None), barrier=None)
    pipeline.run(note, MARKET, tmp_path / "run.zarr", bumps="none")
    run = open_run(tmp_path / "run.zarr")
    with pytest.warns(InputWarning, match="no selected note has a barrier"):
        found = run.query(knocked_in=True)
    assert float(found.price[0]) == pytest.approx(float(run.query().price[0]), abs=1e-4)


def test_a_point_query_reads_only_its_notes_slices(run, monkeypatch):
    read, get = [], CheckedStore.get

    async def noting(store, key, *args, **options):
        read.append(f"{store._location}/{key}")
        return await get(store, key, *args, **options)

    monkeypatch.setattr(CheckedStore, "get", noting)
    open_run(run.location).query("lizard", date=EVE, levels={"A": 88})
    assert all("/solves/lizard/" in key for key in read)
    chunks = list((run.location.folder / "solves/lizard/coefficients/c").iterdir())
    assert 1 <= sum("coefficients/c" in key for key in read) <= 2 < len(chunks)


def test_plain_xarray_opens_everything_without_a_warning(run):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(str(run.location), engine="zarr")
        book = xr.open_zarr(str(run.location), group="book")
        cube = xr.open_zarr(str(run.location), group="notes/plain").load()
    assert set(tree["notes"].children) == set(tree["solves"].children) == {"plain", "lizard"}
    assert book.price.dims == ("scenario", "note")
    assert (cube.price.dims, cube.price.dtype) == (("date", "knocked_in", "A"), np.float32)
    assert all(np.isfinite(values).all() for values in cube.data_vars.values())
    assert tree.attrs["format_version"] == 2
    assert tree.attrs["inputs"]["notes"][0]["dates"] == ["2026-07-06", "2027-01-05"]


def test_a_store_holds_enough_to_repeat_its_run(run):
    settings = {name: run.attributes["settings"][name] for name in ("dates", "cubes", "bumps", "var_days")}
    again = pipeline.run(
        run.notes, run.market, run.location, scenarios=run.scenarios, prices=run.prices, **settings
    )
    assert (again.complete, again.reused, again.solves) == (True, 2, 0)


def test_a_scenario_gets_a_cube_on_request(tmp_path, monkeypatch):
    monkeypatch.setattr(slices, "_CHUNK", 37)  # so that every slice straddles chunks
    scenarios = [Scenario("calm", vol=-0.05), Scenario("wild", vol=0.1)]
    pipeline.run(PLAIN, MARKET, tmp_path / "r", scenarios=scenarios, cubes="wild")
    run, expected = open_run(tmp_path / "r"), solved(PLAIN, TODAY, [85], 1, make_market((0.35,)))
    node = run.cube("plain").sel(knocked_in=False, A=85).isel(date=0)
    assert node.scenario.values.tolist() == ["base", "wild"]
    assert float(node.price[1]) == pytest.approx(expected.price, abs=0.01)
    assert run.query(scenario="wild", levels={"A": 85}).vega.values[0] == pytest.approx(
        expected.vega, rel=0.02
    )
