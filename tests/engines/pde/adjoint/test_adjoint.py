"""Greeks by the adjoint, against bumping and repricing."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from engines import Period
from engines.interface import Points, Request
from engines.notes.seasoning import note_state_of
from engines.pde.adjoint import forward
from engines.pde.adjoint.greeks import TapedSweep
from engines.pde.pricing import Pde
from engines.pde.slices.slices import read_points
from engines.pde.sweep import parts
from engines.pde.sweep.sweep import sweep
from engines.risk import measures
from engines.risk.measures import BUCKETED, STICKY_DELTAS, bumped_in
from scenarios import Quanto, Ssvi, Surface, Underlying
from scenarios.shocks.buckets import STRIKES, TENORS, VEGA_STEP, rho_bucket, vega_bucket
from scenarios.shocks.scenario import shocked
from tests.random_cases import random_case
from tests.smiles import sampled_surface
from tests.support import TODAY, make_market, make_note

SMILING = Underlying(
    75.0,
    0.25,
    ssvi=Ssvi(-0.6, 0.8, 0.4),
    quanto=Quanto(0.05, 0.2, -0.6),
    dividends={TODAY + dt.timedelta(40): 2.0},
)
NOTE = {"strikes": (90, 85), "barrier": 60, "period": Period(4), "lizards": (65, None), "lowest": 75.0}
# A fifth of what is promised of vega and rho.
CLOSE = {"rel": 0.004, "abs": 0.001}


def request_of(note_state, market, levels=None, greeks=()):
    levels = note_state.levels[None] if levels is None else np.array(levels, float)
    states = np.minimum(note_state.schedule.payoff.state_at(levels.min(axis=1)), note_state.state)
    date = max(market.date, note_state.note.strike_date)
    return Request(note_state, market, [Points(date, levels, states, np.ones(len(levels), bool))], greeks)


def by_adjoint(request, greeks):
    (points,) = request.points
    return TapedSweep(request, request.dynamics(), points, 1.0).greeks(greeks, points.greeks)


def repriced(request, up, down, resolution=1.0):
    """The difference between two markets, on the meshes of the request's."""
    (points,), note_state, meshed = request.points, request.note_state, request.dynamics()
    options = {"focus": note_state.levels, "mesh_dynamics": meshed, "resolution": resolution}
    slices = (
        next(sweep(note_state.schedule, request.dynamics(m), [points.date], **options)) for m in (up, down)
    )
    prices = [
        read_points(s, note_state.schedule, points.levels, points.states, closed=True).price for s in slices
    ]
    return prices[0] - prices[1]


def assert_as_bumped(request, greeks):
    found = by_adjoint(request, greeks)
    for bump in measures.bumps_of(request.market, request.note_state.note.underlyings, greeks):
        expected = bump.weight * repriced(request, bump.up, bump.down)
        assert found[bump.greek][(..., *bump.axes)] == pytest.approx(expected, **CLOSE), bump.greek


@pytest.fixture
def small_spot_steps(monkeypatch):
    """SSVI's cusp makes a difference over half a percent of the spot a poor derivative."""
    for name in STICKY_DELTAS:
        monkeypatch.setitem(measures.MEASURES, name, replace(measures.MEASURES[name], step=0.0003))


@pytest.mark.parametrize("seed", range(5))
def test_every_greek_of_a_random_note(seed, small_spot_steps):
    note_state, market, _ = random_case(seed, 1, smile=True)
    assert_as_bumped(request_of(note_state, market), bumped_in(market))


@pytest.mark.parametrize("days", [0, 238])
def test_on_a_moved_barrier_and_in_the_last_week(days):
    market = make_market((0.2, 0.2), correlation=0.55, underlyings={"A": SMILING, "B": Underlying(80.0, 0.3)})
    market = replace(market, date=TODAY + dt.timedelta(days))
    note_state = note_state_of(make_note(2, **NOTE), market)
    request = request_of(note_state, market, [[75.0, 80.0], [62.0, 90.0], [30.0, 30.1]])
    assert_as_bumped(request, ["vega", "correlation"])


def test_at_ties_that_the_mesh_cannot_follow():
    underlyings = {"A": SMILING, "B": Underlying(80.0, 0.2), "C": Underlying(80.0, 0.2)}
    market = make_market((0.2,) * 3, underlyings=underlyings, date=TODAY + dt.timedelta(238))
    note_state = note_state_of(make_note(3, **NOTE | {"lowest": 40.0}), market)
    request = request_of(note_state, market, [[30.0, 30.1, 31.0], [45.0, 45.0, 45.0]])
    (points,), bump = request.points, measures.bumps_of(market, "ABC", ["vega"])[1]
    taped = TapedSweep(request, request.dynamics(), points, 1.0)
    assert taped.slice.ridges
    expected = bump.weight * repriced(request, bump.up, bump.down)
    assert taped.greeks(["vega"], points.greeks)["vega"][:, 1] == pytest.approx(expected, abs=0.0003)


def test_a_later_strike_with_late_payments_on_curves():
    market = make_market(underlyings={"A": SMILING}, rate={"3m": 0.01, "1y": 0.05}, funding_spread=0.02)
    terms = {"strikes": (90, 85), "period": Period(3), "monthly_barrier": 65, "settlement_days": 10}
    note = make_note(strike_date=TODAY + dt.timedelta(20), initial=None, **terms)
    assert_as_bumped(request_of(note_state_of(note, market), market), ["vega", "rho", "rho_buckets"])


@pytest.mark.parametrize(
    "underlying", [SMILING, Underlying(75.0, 0.3), Underlying(75.0, surface=sampled_surface())]
)
def test_a_bucket_is_the_change_in_price_under_its_move(underlying):
    market = make_market(underlyings={"A": underlying})
    request = request_of(note_state_of(make_note(**NOTE), market), market, [[75.0], [61.0], [40.0]])
    found, size = by_adjoint(request, BUCKETED), 5 * VEGA_STEP
    for tenor, strike in (("6m", "80"), ("1y", "110"), ("3m", "90")):
        sides = [shocked(market, vega_bucket("A", tenor, strike, each)) for each in (size, -size)]
        own = found["vega_buckets"][:, 0, TENORS.index(tenor), STRIKES.index(strike)]
        assert own == pytest.approx(repriced(request, *sides, 2.0) * 0.005 / size, abs=0.005)
    sides = [shocked(market, rho_bucket("6m", each)) for each in (size, -size)]
    assert found["rho_buckets"][:, 1] == pytest.approx(repriced(request, *sides) * 0.005 / size, **CLOSE)


def test_flat_vols_have_buckets_that_lack_little_of_the_bumped_whole():
    market = make_market((0.2, 0.3), spots=(75.0, 80.0), funding_spread=0.01)
    request = request_of(
        note_state_of(make_note(2, **NOTE), market), market, greeks=("vega", "rho", *BUCKETED)
    )
    (found,) = Pde().solve(request)
    assert found["vega_buckets"].sum(axis=(2, 3)) == pytest.approx(found["vega"])
    assert found["rho_buckets"].sum(axis=1) == pytest.approx(found["rho"])
    for name, values in by_adjoint(request, ["vega", "rho"]).items():
        assert values == pytest.approx(found[name], **CLOSE)


def test_a_new_row_needs_nothing_of_the_adjoint(monkeypatch):
    for key, rank in (("skew", 1), ("fx_correlation", 1), ("funding_spread", 0), ("dividend_cut", 1)):
        monkeypatch.setitem(measures.MEASURES, key, measures._bumped(key, rank, key, 0.0005))
    market = make_market(underlyings={"A": SMILING})
    request = request_of(note_state_of(make_note(**NOTE), market), market)
    assert_as_bumped(request, ["skew", "fx_correlation", "funding_spread", "dividend_cut"])


@pytest.mark.filterwarnings("ignore:a forward vol")
@pytest.mark.parametrize(
    "underlying",
    [
        Underlying(90.0, {"3m": 0.4, "1y": 0.2}, ssvi=Ssvi(-0.6, 0.8, 0.4)),  # the vol then stands still
        Underlying(90.0, 0.2, ssvi=Ssvi(-0.5, 0.05, 0.9)),
        Underlying(90.0, surface=Surface([1], [0.2], moneyness=[1])),
    ],
)
def test_vols_that_have_no_good_derivative_are_moved_in_full(underlying):
    market = make_market(underlyings={"A": underlying})
    request = request_of(note_state_of(make_note(**NOTE), market), market, greeks=["vega"])
    (bump,), (found,) = measures.bumps_of(market, "A", ["vega"]), Pde().solve(request)
    assert found["vega"][:, 0] == pytest.approx(bump.weight * repriced(request, bump.up, bump.down), **CLOSE)


def test_a_full_tape_changes_nothing(monkeypatch):
    market = make_market(underlyings={"A": SMILING})
    request = request_of(note_state_of(make_note(**NOTE), market), market)
    whole = by_adjoint(request, ["vega", "rho"])
    monkeypatch.setattr(parts, "_BYTES_OF_HISTORY", 0)
    monkeypatch.setattr(forward, "_BYTES_A_BATCH", 0)
    for name, values in by_adjoint(request, ["vega", "rho"]).items():
        assert values == pytest.approx(whole[name], rel=1e-3)


@pytest.mark.parametrize("count", [1, 3])
def test_greeks_leave_the_price_as_it_is_and_take_no_bumps(count):
    market = make_market((0.2,) * count, underlyings=dict.fromkeys("ABC"[:count], SMILING))
    note_state = note_state_of(
        make_note(count, strikes=(90, 85), barrier=50, period=Period(3), lowest=75.0), market
    )
    request = request_of(note_state, market, greeks=(*bumped_in(market), *BUCKETED))
    (found,), (plain,) = Pde().solve(request), Pde().solve(replace(request, bumped=()))
    for name, values in plain.items():
        np.testing.assert_array_equal(found[name], values)
    assert (Pde().cost(request).solves, len(Pde().pieces(request))) == (1 + (count == 1), 1)
    assert found["vega_buckets"].sum(axis=(2, 3)) == pytest.approx(found["vega"])
