import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from engines.osm import grids
from engines.osm.pricing import value
from engines.osm.settings import OsmSettings
from engines.pde import pricing as pde
from scenarios.market.calendars import Calendar
from scenarios.market.curves import Curve
from scenarios.market.market import Quanto
from scenarios.models.dynamics import dynamics_of
from scenarios.support.errors import InputError, InputWarning
from storage import read_book, read_market
from tests.reference_cases import CASES, price_tolerance, write_case
from tests.support import TODAY, els, make_market, make_note

ONE_YEAR = {"strikes": (95, 90, 85, 80), "period": Period(3), "barrier": 70}


def valued(note, market, greeks=False, **options):
    return value(note_state_of(note, market), market, greeks=greeks, settings=OsmSettings(**options))[0]


def by_pde(note, market, greeks=False):
    return pde.value(note_state_of(note, market), market, greeks=greeks)[0]


def reference_case(name, folder):
    book, market = write_case(name, folder)
    return read_book(book)[0], read_market(market), CASES[name]["expected"]


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("jang-1", "implicit"),
        ("jang-1-as-published", "implicit"),
        ("nam-1-half-loss", "implicit"),
        ("nam-1-knocked-in", "implicit"),
        ("nam-1-five-days-before", "implicit"),
        ("nam-1-eve-at-strike", "crank-nicolson"),
        ("nam-1-near-barrier", "crank-nicolson"),
    ],
)
def test_one_underlying_meets_the_references(name, scheme, tmp_path):
    note, market, expected = reference_case(name, tmp_path)
    got = valued(note, market, greeks="delta" in expected, scheme=scheme)
    assert got.price == pytest.approx(expected["price"], abs=price_tolerance(name))
    if "delta" in expected:
        greeks = [expected["delta"]["A"], expected["vega"]["A"], expected["rho"]]
        assert [got.delta[0], got.vega[0], got.rho] == pytest.approx(greeks, rel=0.02, abs=0.005)
        assert got.gamma[0, 0] == pytest.approx(expected["gamma"]["A"]["A"], rel=0.05, abs=0.002)


@pytest.mark.parametrize(
    ("name", "documented"),
    [("desk-monthly", 0.03), ("desk-lizard", 0.15), ("wu-3-hurst-0.7", 0.15), ("hwang-4", 0.35)],
)
def test_default_grids_are_as_accurate_as_documented(name, documented, tmp_path):
    note, market, expected = reference_case(name, tmp_path)
    assert valued(note, market).price == pytest.approx(expected["price"], abs=documented)


@st.composite
def seasoned(draw, counts, vols):
    count = draw(counts)
    kind = draw(
        st.sampled_from(
            [
                {},
                {"barrier": None},
                {"watch": "continuous"},
                {"lizards": (85, 80, None, None), "lizard_coupon": 9},
                {"lizards": (85, 65, None, None), "watch": "continuous"},
                {"monthly_barrier": 75},
                {"loss_share": 50, "floor": 70, "settlement_days": 5},
            ]
        )
    )
    spots = tuple(draw(st.floats(74, 115)) for _ in range(count))
    market = make_market(
        tuple(draw(vols) for _ in range(count)),
        spots,
        draw(st.floats(-0.3, 0.8)),
        dividend=draw(st.floats(0, 0.05)),
        rate=draw(st.floats(-0.01, 0.06)),
        date=TODAY + dt.timedelta(draw(st.integers(1, 364))),
    )
    note = make_note(count, lowest=min(*spots, draw(st.sampled_from([60, 82, 100]))), **ONE_YEAR | kind)
    assume(not note_state_of(note, market).ending)
    return note, market


@settings(max_examples=20)
@given(seasoned(st.integers(1, 2), st.floats(0.1, 0.5)))
def test_agrees_with_the_default_engine(case):
    assert valued(*case).price == pytest.approx(by_pde(*case).price, abs=0.1)


@given(seasoned(st.integers(1, 4), st.floats(0.005, 2)), st.booleans(), st.floats(1, 8))
def test_a_default_mesh_rises_from_zero_past_the_spot_and_the_strikes(case, dirichlet, rally):
    note, market = case
    note_state = note_state_of(note, market)
    note_state = replace(note_state, levels=note_state.levels * rally)
    dynamics = dynamics_of(market, note.underlyings, note_state.schedule.maturity)
    grid = grids.grid_for(note_state, dynamics, OsmSettings(dirichlet=dirichlet))
    for nodes, level in zip(grid.axes, note_state.levels, strict=True):
        assert nodes[0] == 0 and (np.diff(nodes) > 0).all()
        assert nodes[1] < level < nodes[-1] and nodes[-1] > note.strikes[-1]


def test_every_greek_with_curves_a_quanto_and_two_calendars():
    market = make_market((0.2, 0.3), (93.0, 84.0), rate={"3m": 0.01, "1y": 0.04}, funding_spread=0.01)
    first = replace(market.underlying("A"), vol={"3m": 0.3, "1y": 0.22}, calendar=Calendar("all"), hurst=0.55)
    second = replace(market.underlying("B"), quanto=Quanto(Curve.of(0.05), 0.1, -0.4))
    market = replace(market, underlyings={"A": first, "B": second})
    note = make_note(2, **ONE_YEAR)
    got, expected = valued(note, market, greeks=True), by_pde(note, market, greeks=True)
    assert got.price == pytest.approx(expected.price, abs=0.06)
    for greek in ("delta", "gamma", "theta", "vega", "rho", "correlation"):
        assert getattr(got, greek) == pytest.approx(getattr(expected, greek), rel=0.03, abs=0.002), greek


def test_three_underlyings_beside_the_barrier_just_before_maturity():
    market = make_market((0.3, 0.2, 0.05), (71.5, 80.0, 120.0), date=dt.date(2027, 1, 2))
    note = make_note(3, lowest=71.5, **ONE_YEAR)
    assert valued(note, market).price == pytest.approx(by_pde(note, market).price, abs=0.3)


@pytest.mark.parametrize("rate", [-0.03, 0.06])
@pytest.mark.parametrize("vol", [0.02, 0.05, 0.09])
def test_a_barrier_at_or_past_the_reach_of_a_low_vol(vol, rate):
    note, market = make_note(strikes=(90, 85, 80), barrier=55), make_market((vol,), (84.0,), rate=rate)
    assert valued(note, market).price == pytest.approx(by_pde(note, market).price, abs=0.02)


def test_each_underlying_is_watched_on_its_own_closes():
    """B cannot knock in on its holidays, however often A closes; A is too calm and too high to matter."""
    market = make_market((0.01, 0.3), (200.0, 80.0), correlation=0.0, calendar="all")
    holidays = tuple(TODAY + dt.timedelta(day) for day in range(1, 360) if day % 30)
    rarely = replace(market.underlying("B"), calendar=Calendar("all", holidays=holidays))
    market = replace(market, underlyings={**market.underlyings, "B": rarely})
    terms = ONE_YEAR | {"period": Period(90, "d")}
    grid = {"mesh": "0 30.5:130 140:10:300", "time_step": 1}
    alone = make_note(1, underlyings=("B",), **terms)
    assert valued(make_note(2, **terms), market, **grid).price == pytest.approx(
        valued(alone, market, **grid).price, abs=1e-3
    )
    daily = make_market((0.01, 0.3), (200.0, 80.0), calendar="all")
    assert valued(alone, market, **grid).price > valued(alone, daily, **grid).price + 0.5


def test_a_long_step_checks_the_barrier_once_a_step_and_says_so():
    note = make_note(**ONE_YEAR | {"period": Period(90, "d")})
    daily = make_market(spots=(80.0,), calendar="all")
    holidays = tuple(TODAY + dt.timedelta(day) for day in range(1, 360) if day % 10)
    sparse = replace(
        daily, underlyings={"A": replace(daily.underlying("A"), calendar=Calendar("all", holidays=holidays))}
    )
    with pytest.warns(InputWarning, match="once a step"):
        prices = [valued(note, market, mesh="0 0.5:250", time_step=10).price for market in (daily, sparse)]
    assert prices[0] == pytest.approx(prices[1], abs=1e-12)


def test_a_continuous_barrier_between_nodes_is_not_moved():
    note, market = (
        make_note(**ONE_YEAR | {"watch": "continuous", "barrier": 70.2}),
        make_market(spots=(70.6,)),
    )
    got = valued(note, market, greeks=True, mesh="0 0.5:250", time_step=0.5, scheme="crank-nicolson")
    expected = by_pde(note, market, greeks=True)
    assert got.price == pytest.approx(expected.price, abs=0.01)
    assert got.delta == pytest.approx(expected.delta, rel=0.01)


def test_crank_nicolson_keeps_its_order_with_a_barrier_watched_at_closes():
    note, market = make_note(**ONE_YEAR), make_market(spots=(73.0,))
    coarse, medium, fine = (
        valued(note, market, mesh="0 0.125:0.25:200", time_step=days, scheme="crank-nicolson").price
        for days in (1 / 4, 1 / 8, 1 / 16)
    )
    assert np.log2((coarse - medium) / (medium - fine)) == pytest.approx(2, abs=0.15)


def test_the_dirichlet_condition_overprices_by_the_root_of_the_step(tmp_path):
    note, market, expected = reference_case("nam-1-eve-at-strike", tmp_path)
    grid = {"mesh": "0:1:40 40.05:0.1:94.95 95 95.05:0.1:110 111:2:301", "scheme": "crank-nicolson"}
    held, overwritten = (
        np.array([valued(note, market, time_step=days, dirichlet=flag, **grid).price for days in (1, 0.25)])
        for flag in (True, False)
    )
    assert (held > expected["price"]).all() and (held > overwritten).all()
    assert (held - overwritten)[0] / (held - overwritten)[1] == pytest.approx(2, rel=0.3)


def test_todays_fixing_is_paid_in_each_state():
    terms = ONE_YEAR | {"lizards": (80, None, None, None), "monthly_barrier": 60, "lowest": 85}
    market = make_market(spots=(85.0,), date=dt.date(2026, 4, 6))
    note_state = note_state_of(make_note(**terms), market)
    got, expected = (
        engine(note_state, market, greeks=False, states=[0, 1, 2]) for engine in (value, pde.value)
    )
    assert got[2].price == 100.5
    assert [v.price for v in got] == pytest.approx([v.price for v in expected], abs=0.02)


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (5, {}, "takes up to 4"),
        (2, {"scheme": "crank-nicolson"}, "is for one"),
        (1, {"mesh": "0:10:100"}, "A is at level 100, and --mesh ends at 100"),
        (1, {"mesh": "0:10:80 200"}, "above the strike 90"),
        (4, {"mesh": "0:200"}, "GB"),
        (3, {"mesh": "0:200", "time_step": 0.01}, "node-steps"),
        (3, {"mesh": "0:2:200", "time_step": 30}, "unstable with --time-step 30"),
    ],
)
def test_what_cannot_be_solved_is_refused(count, options, message):
    with pytest.raises(InputError, match=f"note 'note'.*{message}"):
        valued(make_note(count), make_market((0.3,) * count, correlation=0.9), **options)


def test_a_refused_step_really_is_unstable_and_the_advised_one_is_not(monkeypatch):
    note, market = make_note(3, barrier=None), make_market((0.5,) * 3, correlation=0.95)
    mesh = "0 20 40 51.25:2.5:140 170 220 300"
    with pytest.raises(InputError, match=r"Use --time-step 1.875 or less"):
        valued(note, market, mesh=mesh, time_step=15)
    advised, daily, finer = (
        valued(note, market, mesh=mesh, time_step=days).price for days in (1.875, 1, 0.5)
    )
    assert (advised - finer) / (daily - finer) == pytest.approx(1.375 / 0.5, rel=0.1)  # plain first order
    monkeypatch.setattr(grids, "longest_stable_step", lambda axes, dynamics, time_step: time_step)
    with pytest.raises(InputError, match="blew up"):
        valued(note, market, mesh=mesh, time_step=15)


def test_the_flags_reach_the_engine(tmp_path):
    note, market, _ = reference_case("nam-1", tmp_path)
    command = ["price", tmp_path / "book.csv", "--market", tmp_path / "market.toml", "--engine", "osm"]
    flags = ["--mesh", "0:2.5:300", "--time-step", 0.5, "--scheme", "crank-nicolson", "--dirichlet"]
    expected = valued(note, market, mesh="0:2.5:300", time_step=0.5, scheme="crank-nicolson", dirichlet=True)
    assert els(*command, *flags, "--json").json["notes"][0]["price"] == pytest.approx(expected.price)
    assert els(*command, "--mesh", "0:10:90").code == 2


def test_dated_dividends_drop_at_the_close_and_a_smile_is_refused(tmp_path):
    book, market = write_case("dividends-1", tmp_path)
    assert els("price", book, "--market", market, "--engine", "osm", "--greeks", "none", "--json").json[
        "notes"
    ][0]["price"] == pytest.approx(72.8036, abs=0.02)
    book, market = write_case("smile-1", tmp_path)
    refused = els("price", book, "--market", market, "--engine", "osm")
    assert refused.code == 2
    assert "A has a smile" in refused.err
