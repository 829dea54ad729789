"""The sticky rules against prices on markets marked again by hand, and the buckets against their sums."""

import datetime as dt
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import pipeline
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from scenarios import InputError, InputWarning, Market, Scenario, Ssvi, Surface, Underlying
from scenarios.smiles.marked import smile_of
from storage import open_run
from tests.reference_cases import ALL_CASES, write_case
from tests.support import TODAY, els, make_market, make_note

SSVI = {"A": Ssvi(-0.7, 1.0, 0.45), "B": Ssvi(-0.4, 0.8, 0.4)}
TERMS = {"strikes": (95, 90), "barrier": 70, "period": Period(3, "m"), "notional": 1e6, "lowest": 85.0}
ONE, TWO = (make_note(count, strike_date=TODAY - dt.timedelta(20), **TERMS) for count in (1, 2))


def by_moneyness(spots, sticky=None):
    """SSVI is by moneyness, so writing other spots into the file is the rule `moneyness`."""
    underlyings = {
        name: Underlying(spot, 0.22, ssvi=SSVI[name]) for name, spot in zip("AB", spots, strict=False)
    }
    return Market(
        TODAY, 0.03, underlyings, correlations={("A", "B"): 0.5} if len(spots) > 1 else {}, sticky=sticky
    )


def by_strike(spots, sticky=None):
    """And writing another spot beside the same quotes by strike is the rule `strike`."""
    years, strikes = map(np.array, zip(*product([0.1, 0.25, 0.5, 1.0], range(40, 131, 5)), strict=True))
    vols = smile_of(by_moneyness([88.0]), "A").implied_vol(years, np.log(strikes / 88) - 0.03 * years)
    surface = Surface(tuple(years), tuple(vols), strikes=tuple(1.0 * strikes))
    return Market(TODAY, 0.03, {"A": Underlying(spots[0], surface=surface)}, sticky=sticky)


MARKETS = {"moneyness": by_moneyness, "strike": by_strike}


def price(note, market):
    return pipeline.price(note, market, greeks="none").price.item()


@pytest.mark.parametrize("rule", ["strike", "moneyness"])
def test_the_reference_deltas(tmp_path, rule):
    book, market = write_case(f"smile-1-sticky-{rule}", tmp_path)
    result = els("price", book, "--market", market, "--json").json
    (note,) = result["notes"]
    assert note["sticky"] == result["book"]["sticky"] == rule and note["delta"] == note[f"delta_{rule}"]
    cases = {"local": "smile-1", "strike": "smile-1-sticky-strike", "moneyness": "smile-1-sticky-moneyness"}
    for name, case in cases.items():
        assert note[f"delta_{name}"]["A"] == pytest.approx(
            ALL_CASES[case]["expected"]["delta"]["A"], abs=0.005
        )
    printed = els("price", book, "--market", market).out
    assert f"sticky {rule}" in printed and "delta_local   delta_strike   delta_moneyness" in printed


@pytest.mark.parametrize(
    ("rule", "note", "spots"), [("strike", ONE, [88.0]), ("moneyness", TWO, [88.0, 91.0])]
)
def test_delta_and_gamma_are_those_of_prices_marked_again(rule, note, spots):
    found = pipeline.price(note, MARKETS[rule](spots, rule)).isel(note=0)

    def at(move):
        return price(note, MARKETS[rule](np.add(spots, move).tolist()))

    steps = 0.7 * np.eye(len(spots))
    assert found.delta.values == pytest.approx([(at(h) - at(-h)) / 1.4 for h in steps], rel=0.02, abs=0.002)
    gamma = [[(at(h + k) - at(h - k) - at(k - h) + at(-h - k)) / 1.4**2 for h in steps] for k in steps]
    assert found.gamma.values == pytest.approx(np.array(gamma), rel=0.05, abs=0.001)
    assert abs(found.delta - found.delta_local).max() > 0.05


@pytest.fixture(scope="module", params=MARKETS)
def run(request, tmp_path_factory):
    store = tmp_path_factory.mktemp("sticky") / "run.zarr"
    closes = pd.DataFrame({"A": [100.0, 95.0, 88.0]}, pd.bdate_range(end=TODAY, periods=3))
    options = {"scenarios": Scenario("fall", spot=-0.1), "prices": closes, "var_days": 2}
    pipeline.run(ONE, MARKETS[request.param]([88.0], request.param), store, **options)
    return open_run(store)


def test_scenarios_ladders_and_var_follow_the_rule(run):
    rule, book = run.market.sticky, run.book.isel(note=0)
    assert run.tables().sticky == book.attrs["sticky"] == run.query().attrs["sticky"] == rule
    fallen = pipeline.price(ONE, MARKETS[rule]([79.2], rule)).squeeze()
    for name, tolerance in {"price": 0.005, "delta": 0.005, "gamma": 0.002}.items():
        assert book[name].sel(scenario="fall").item() == pytest.approx(fallen[name].item(), abs=tolerance)
    rung = book.sel(ladder="A", move=-0.1)
    assert rung.ladder_price.item() == pytest.approx(fallen.price.item(), abs=0.005)
    assert rung.ladder_cash_delta.item() == pytest.approx(-1e4 * 79.2 * fallen.delta.item(), rel=0.01)
    today = book.sel(ladder="all", move=0.0, scenario="base")
    assert today.ladder_pnl == 0 and today.ladder_cash_delta == pytest.approx(
        today.cash_delta.item(), rel=0.01
    )
    days = [price(ONE, MARKETS[rule]([88 * move])) for move in (0.95, 88 / 95)]
    assert (today.price - book.day_pnl / 1e4).values == pytest.approx(days, abs=0.005)


def test_a_cube_holds_local_vol_and_a_query_says_so(run):
    with pytest.warns(InputWarning, match="sticky local"):
        found = run.query(levels={"A": 88.0})
    local = pipeline.price(ONE, replace(run.market, sticky="local"))
    assert found.attrs["sticky"] == run.cube("note").delta.attrs["sticky"] == "local"
    assert found.delta.values == pytest.approx(local.delta.values, abs=1e-4)


def test_a_delta_that_was_not_solved_under_the_rule_is_missing(tmp_path):
    market = by_moneyness([88.0], "moneyness")
    pipeline.run(ONE, market, tmp_path / "r", scenarios=Scenario("fall", spot=-0.1), bumps="none")
    assert open_run(tmp_path / "r").book.delta.isnull().values.ravel().tolist() == [False, True]


@pytest.mark.parametrize("market", [by_moneyness([88.0]), by_strike([88.0]), make_market(spots=(88.0,))])
def test_buckets_sum_to_vega_and_rho(market):
    found = pipeline.price(ONE, market, buckets=True)
    assert found.vega_buckets.dims == ("note", "underlying", "tenor", "strike")
    assert found.vega_buckets.sum().item() == pytest.approx(found.vega.item(), rel=0.01, abs=0.001)
    assert found.rho_buckets.sum().item() == pytest.approx(found.rho.item(), rel=0.002, abs=1e-4)
    assert found.book_cash_vega_buckets.values == pytest.approx(-1e4 * found.vega_buckets.values[0])
    # A half-year note knows nothing of three-year vols, nor of strikes far under its barrier.
    by_strikes, by_tenors = (found.vega_buckets.sum(other).squeeze() for other in ("tenor", "strike"))
    assert abs(by_strikes.sel(strike="40")) < 0.002 and abs(by_tenors.sel(tenor="3y")) < 0.002


def test_a_run_stores_buckets_and_prints_them(tmp_path):
    market = by_moneyness([88.0])
    pipeline.run(ONE, market, tmp_path / "r", scenarios=Scenario("wild", vol=0.05), buckets=True)
    (note,) = els("query", tmp_path / "r", "--json").json["notes"]
    by_tenor = note["vega_buckets"]["A"]
    assert sum(x for row in by_tenor.values() for x in row.values()) == pytest.approx(
        note["vega"]["A"], rel=0.01
    )
    assert (
        list(note["rho_buckets"]) == list(by_tenor)
        and "Vega by tenor and strike" in els("query", tmp_path / "r").out
    )
    assert open_run(tmp_path / "r").book.vega_buckets.sel(scenario="wild").isnull().all()
    assert els("report", tmp_path / "r", "--out", tmp_path / "r.html").code == 0


def test_what_cannot_give_buckets_says_so():
    with pytest.warns(InputWarning, match="--buckets takes the PDE"):
        assert "vega_buckets" not in pipeline.price(ONE, make_market(), buckets=True, engine="mc", paths=1)
    with pytest.raises(InputError, match="hurst"):
        pipeline.price(ONE, Market(TODAY, 0.03, {"A": Underlying(90.0, 0.2, hurst=0.4)}), buckets=True)


def test_the_dividend_greek_of_a_forward_is_its_life_times_its_price():
    """Far under the strike and knocked in, the note is the share, paid at maturity."""
    note = make_note(
        strikes=(300,), lowest=10.0, strike_date=TODAY - dt.timedelta(1), period=Period(366, "d")
    )
    paying = Underlying(40.0, 0.1, dividend=0.02, dividends={TODAY + dt.timedelta(100): 1.0})
    found = pipeline.price(note, Market(TODAY, 0.03, {"A": paying}))
    forward = 40 * np.exp(0.01) - np.exp(0.01 * 265 / 365)  # the amount stays as the yield moves
    assert found.price.item() == pytest.approx(forward * np.exp(-0.03), abs=0.002)
    slope = -(40 * np.exp(0.01) - 265 / 365 * np.exp(0.01 * 265 / 365)) * np.exp(-0.03)
    assert found.dividend.item() == pytest.approx(0.01 * slope, rel=0.002)
    assert "dividend" not in pipeline.price(note, make_market())


@pytest.mark.parametrize(("average", "options"), [(1, {"engine": "mc", "paths": 2**18}), (3, {})])
def test_bumped_deltas_of_the_other_rules_hold_on_the_eve_at_a_strike(average, options):
    eve = note_state_of(ONE, by_moneyness([95.0])).schedule.observation_dates[0] - dt.timedelta(1)
    market = Market(eve, 0.03, {"A": Underlying(95.2, 0.1, ssvi=Ssvi(-0.7, 0.8, 0.45))}, sticky="local")
    note = replace(ONE, knocked_in="yes", lowest=None, average=average)
    bumped = pipeline.price(note, market, **options)
    for rule in ("strike", "moneyness"):
        solved = pipeline.price(note, replace(market, sticky=rule)).delta.item()
        assert bumped[f"delta_{rule}"].item() == pytest.approx(solved, abs=0.02 * solved + 0.005)
