"""What today's close has fixed stands in VaR and once time passes. An instant shock says what it undoes."""

import datetime as dt
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from scenarios import InputWarning, Scenario
from storage import open_run
from storage.stores.documents import read_checksummed, write_checksummed
from storage.stores.location import Location
from tests.support import SHARED, els, make_market, make_note, needs_shared

MONDAY = dt.date(2026, 7, 6)  # the first observation
TERMS = {"strikes": (90, 85), "notional": 1e6}
NOTES = [
    make_note(id="knocks in", barrier=80, lowest=81.0, **TERMS),
    make_note(id="called", lowest=81.0, **TERMS | {"strikes": (75, 75)}),
    make_note(id="lizard", lizards=(None, 80), lowest=81.0, **TERMS),
    make_note(id="coupon", monthly_barrier=75.0, lowest=81.0, **TERMS),
]
MARKET = make_market(spots=(79.0,), date=MONDAY)
MOVES = {"up": 0.05, "down": -0.2, "crash": -0.45}
SCENARIOS = [Scenario(name + "+" * days, spot=x, days=days) for name, x in MOVES.items() for days in (0, 1)]


def closes_with(moves, market):
    """Made-up closes of A with these daily moves, up to the market's spot."""
    path = np.cumprod([1.0, *(1 + np.array(moves))])
    days = pd.bdate_range(end=market.date, periods=len(path))
    return pd.DataFrame({"A": market.underlyings["A"].spot * path / path[-1]}, days)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = tmp_path_factory.mktemp("run") / "run.zarr"
    options = {"prices": closes_with(list(MOVES.values()), MARKET), "var_days": 3, "bumps": "none"}
    with pytest.warns(InputWarning, match="instant shock.*knock-in of 'knocks in' in 'up'"):
        pipeline.run(NOTES, MARKET, store, scenarios=SCENARIOS, **options)
    return open_run(store)


def priced(note, move, date):
    """With today's close in its past, and today's fixing paid."""
    market = make_market(spots=(79.0 * (1 + move),), date=date)
    return pipeline.price(replace(note, lowest=79.0), market, greeks="none").price.item()


@pytest.mark.parametrize("name", MOVES)
def test_tomorrows_shock_starts_from_todays_close(run, name):
    for note in NOTES:
        tomorrow = priced(note, MOVES[name], MONDAY + dt.timedelta(1)) + 0.5 * (note.id == "coupon")
        expected = 103.0 if note.id == "called" else tomorrow
        assert run.book.price.sel(scenario=f"{name}+", note=note.id).item() == pytest.approx(
            expected, abs=0.005
        )
        again = run.query(note.id, scenario=f"{name}+", levels={"A": 79 * (1 + MOVES[name])})
        assert again.price.item() == pytest.approx(expected, abs=0.005)
    assert run.query("called", scenario=f"{name}+").end_date.item() == pd.Timestamp(MONDAY)


def test_var_starts_from_todays_close_too(run):
    tomorrow = run.book.sel(scenario=[f"{name}+" for name in MOVES])
    assert run.book.day_pnl.values == pytest.approx((tomorrow.pnl - tomorrow.cash_theta).values, abs=50)
    assert not run.book.day_pnl.sel(note="called").any()
    with warnings.catch_warnings(action="error"):
        run.tables().value_at_risk()
        run.tables(scenario=["base", "up+"]).pnl()


@pytest.mark.parametrize("engine", [{}, {"engine": "mc", "paths": 1}])
def test_var_on_the_eve_of_an_observation_meets_it(tmp_path, engine):
    friday = make_market(spots=(89.5,), date=MONDAY - dt.timedelta(3))
    prices = closes_with([0.01, -0.01], friday)
    pipeline.run(NOTES[0], friday, tmp_path / "r", prices=prices, var_days=2, bumps="none", **engine)
    book = open_run(tmp_path / "r").book.isel(note=0, scenario=0)
    monday = pipeline.price(
        NOTES[0], make_market(spots=(89.5 * 0.99,), date=MONDAY), greeks="none"
    ).price.item()
    found = book.price.item() - book.day_pnl.values / 1e4
    assert found == pytest.approx([103, monday], abs=0.1 if engine else 0.005)


@pytest.mark.parametrize(
    ("note", "scenario", "what"),
    [
        ("knocks in", "up", "knock-in"),
        ("called", "down", "redemption"),
        ("lizard", "up", "lizard's break"),
        ("coupon", "down", "coupon"),
    ],
)
def test_an_instant_shock_says_what_it_undoes(run, note, scenario, what):
    for ask in (
        lambda: run.tables(note, scenario=scenario).pnl(),
        lambda: run.query(note, scenario=scenario),
        lambda: run.query(note, levels={"A": 79 * (1 + MOVES[scenario])}),
        lambda: run.tables(note).ladders(),
    ):
        with pytest.warns(
            InputWarning, match=f"replaces today's close.*{what}( or observation)? of '{note}'"
        ):
            ask()


def test_a_shock_that_leaves_todays_fixing_says_nothing(run):
    with warnings.catch_warnings(action="error"):
        run.tables("knocks in", scenario="down").pnl()
        run.query("called", scenario="up")


def test_the_report_names_them(run, tmp_path):
    assert els("report", run.location, "--out", tmp_path / "r.html").code == 0
    assert "and so undoes the redemption of" in (tmp_path / "r.html").read_text()


def test_a_store_from_before_says_that_it_undid_them(tmp_path):
    pipeline.run(NOTES[0], MARKET, tmp_path / "r", scenarios=SCENARIOS[1], bumps="none")
    attributes = read_checksummed(root := Location.of(tmp_path / "r"))
    attributes["format_version"] = 1
    write_checksummed(root, attributes, None)
    with pytest.warns(InputWarning, match="earlier release.*'knocks in'"):
        open_run(root).tables().pnl()


@needs_shared
@pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
def test_hscei_on_the_day_that_it_knocked_in(tmp_path):
    folder = SHARED / "faults" / "var-undoes-today"
    inputs = {"scenarios": folder / "scenarios.toml", "prices": folder / "prices.csv", "var_days": 250}
    pipeline.run(folder / "book.csv", folder / "market.toml", tmp_path / "r", bumps="none", **inputs)
    run = open_run(tmp_path / "r")
    var, pnl = run.tables("KI").value_at_risk().iloc[0], run.tables().pnl(["scenario", "note"])
    assert (var["hedged_var"], var["var"]) == pytest.approx((7_814_976, 376_883_168), abs=1e5)  # 0.1 bp
    assert pnl.loc[("dn20_tomorrow", "CALLED"), "pnl"] == 0
    assert abs(pnl.loc[("up5_tomorrow", "KI"), "hedged_pnl"]) == pytest.approx(3.6e6, rel=0.05)
