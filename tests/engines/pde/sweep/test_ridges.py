"""Readings where underlyings tie, against simulations and against solves made for that one point."""

import datetime as dt
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import pipeline
from engines.montecarlo import pricing as montecarlo
from engines.notes.schedule import resolve
from engines.notes.seasoning import note_state_of
from engines.pde.pricing import Pde, value
from engines.pde.slices.point_loops import shares_at
from engines.pde.slices.slices import difference, read_grid, read_points
from engines.pde.slices.worst_forward import add_worst_forward, terms_of
from engines.pde.sweep.sweep import sweep
from engines.valuation import GridGreeks
from scenarios import Quanto, Ssvi, Underlying
from scenarios.market.curves import Curve
from scenarios.models.dynamics import dynamics_of
from storage import open_run
from tests.random_cases import random_case
from tests.support import make_market, make_note

MATURITY = dt.date(2029, 1, 5)
VOLS = (0.2, 0.25, 0.3)


def worst_forward(dynamics, days, x):
    count = x.shape[1]
    sums = GridGreeks(np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), count, count)))
    add_worst_forward(terms_of(dynamics, 0, days), x, np.ones(len(x)), sums)
    return sums


@pytest.mark.parametrize(
    ("vols", "correlation"),
    [
        ((0.2, 0.3), -0.5),
        (VOLS, 0.3),
        (VOLS, 0.95),
        ((0.05, 0.06, 0.9), 0.9),
        ((0.2, 0.5, 0.3, 0.25), 0.6),
        ((0.3,) * 4, 0.4),
    ],
)
def test_the_worst_forward_is_the_integral_of_the_chance_that_all_end_above(vols, correlation):
    count = len(vols)
    dynamics = dynamics_of(make_market(vols, correlation=correlation), "ABCD"[:count], MATURITY)
    x = np.log([[50.0, 50.1, 51.0, 49.5][:count]])
    falls = multivariate_normal(-x[0] - dynamics.drift[10], dynamics.covariance[10], seed=0, abseps=1e-6)
    points, weights = np.polynomial.legendre.leggauss(16)
    edges = np.array([20.0, 40, 47, 49, 51, 53, 66])
    half = np.diff(edges)[:, None] / 2
    strikes = (edges[:-1, None] + half * (1 + points)).ravel()
    mean = 20 + (half * weights).ravel() @ falls.cdf(-np.log(strikes)[:, None] * np.ones(count))
    exact = mean * np.exp(-dynamics.discount[10])
    assert worst_forward(dynamics, 10, x).price[0] == pytest.approx(exact, abs=5e-4)


def test_the_worst_of_two_is_margrabes_formula_however_far_apart_they_are():
    dynamics = dynamics_of(make_market((0.2, 0.3), correlation=0.5), "AB", MATURITY)
    x = np.column_stack([np.full(201, 4.0), 4 + np.sinh(np.linspace(-3.5, 3.5, 201))])
    (first, second), apart = np.exp(x.T), np.sqrt(0.07 * 100 / 365)
    z = np.log(second / first) / apart
    exact = first * norm.cdf(z - apart / 2) + second * norm.cdf(-z - apart / 2)
    assert worst_forward(dynamics, 100, x).price == pytest.approx(exact, abs=1e-7)


def test_a_points_worst_forward_does_not_depend_on_the_others():
    dynamics = dynamics_of(make_market(VOLS, correlation=0.5), "ABC", MATURITY)
    x = np.random.default_rng(0).normal(4, 0.2, (150, 3))
    together, alone = worst_forward(dynamics, 50, x), worst_forward(dynamics, 50, x[140:141])
    for name in ("price", "delta", "gamma"):
        np.testing.assert_array_equal(getattr(together, name)[140:141], getattr(alone, name))


@given(st.integers(0, 1000), st.integers(2, 40))
def test_shares_are_interpolated_at_the_worst_forward(seed, size):
    rng = np.random.default_rng(seed)
    table = np.array([np.sort(rng.normal(size=size)), rng.normal(size=size)])
    x, drift, has_part = rng.normal(0, 2, (50, 2)), rng.normal(size=2), rng.random(50) < 0.8
    expected = np.interp((x + drift).min(axis=1), *table) * has_part
    assert shares_at(table, x, tuple(drift.tolist()), has_part) == pytest.approx(expected)


def test_between_the_days_that_a_control_is_taken_on_a_dividend_and_a_new_vol_do_not_show():
    dividends = {MATURITY - dt.timedelta(days): 0.2 for days in (203, 212)}  # small enough to be drift
    vol = Curve.of({"29m": 0.3, "4y": 0.4})  # it jumps some 214 days before maturity
    underlyings = {"A": Underlying(100.0, 0.3, dividends=dividends), "B": Underlying(100.0, vol)}
    market = make_market(VOLS[:2], None, 0.95, underlyings=underlyings)
    schedule, dynamics = resolve(make_note(2), market), dynamics_of(market, "AB", MATURITY)
    dates = [MATURITY - dt.timedelta(days) for days in range(170, 230)]
    where = (schedule, np.array([[12.0, 12.0], [25.0, 26.0], [40.0, 39.0]]), np.zeros(3, int))

    def marks(corrected=True):
        slices = (
            each if corrected else replace(each, ridges=())
            for each in sweep(schedule, dynamics, dates, top_state=0)
        )
        return np.array([read_points(each, *where).price for each in slices])

    found = marks()
    with mock.patch("engines.pde.sweep.controls._MOST_APART", 1):
        daily = marks()
    assert 0 < abs(found - daily).max() < 0.001 < 0.01 < abs(marks(corrected=False) - daily).max()


@pytest.mark.parametrize("count", [2, 3, 4])
def test_its_derivatives_are_its_differences_under_a_smile_too(count):
    smiling = Underlying(100.0, 0.2, ssvi=Ssvi(-0.6, 0.8, 0.4), quanto=Quanto(0.02, 0.1, -0.4))
    market = make_market((0.2, 0.45, 0.5, 0.4), correlation=0.8)
    market = replace(market, underlyings=dict(market.underlyings) | {"A": smiling})
    dynamics, step = dynamics_of(market, "ABCD"[:count], MATURITY), 1e-4
    x = np.log([60.0, 61.0, 59.5, 60.5][:count])
    here = worst_forward(dynamics, 10, x[None])
    up, down = (worst_forward(dynamics, 10, x + sign * step * np.eye(count)) for sign in (1, -1))
    # The slope of the skew's effect on a tie of three is left out: under 0.01 per point of level.
    assert here.delta[0] == pytest.approx(
        (up.price - down.price) / (2 * step), abs=0.6 if count > 2 else 0.05
    )
    assert here.gamma[0] == pytest.approx(
        (up.delta - down.delta) / (2 * step), abs=0.02 * abs(here.gamma).max()
    )


@pytest.mark.parametrize(("correlation", "levels"), [(0.8, (54.7,) * 3), (0.5, (47.3, 56.9, 48.1))])
def test_a_stored_run_is_right_at_ties_three_days_before_maturity(correlation, levels, tmp_path):
    note, date = make_note(3, knocked_in="no"), MATURITY - dt.timedelta(3)
    market = make_market(VOLS, (90, 90, 90), correlation, date=MATURITY - dt.timedelta(4))
    pipeline.run([note], market, tmp_path / "run.zarr", dates="key", bumps="none")
    run, moved = open_run(tmp_path / "run.zarr"), make_market(VOLS, levels, correlation, date=date)
    for knocked_in in (True, False)[: 1 + (min(levels) > 50)]:
        note_state = note_state_of(replace(note, knocked_in="yes" if knocked_in else "no"), moved)
        (simulated,) = montecarlo.value(note_state, moved, greeks=False, paths=2**16)
        found = run.query(date=date, levels=dict(zip("ABC", levels, strict=True)), knocked_in=knocked_in)
        assert found["price"].item() == pytest.approx(simulated.price, abs=0.005 + 3 * simulated.stderr)


@pytest.mark.parametrize(
    ("terms", "vols", "days"),
    [
        ({}, (0.2, 0.25), 4),
        ({"floor": 30.0, "loss_share": 70.0, "barrier": None}, (0.6, 0.9), 1),
        ({"barrier": None, "lizards": (None, None, None, None, 60, None)}, (0.05, 0.055), 250),
    ],
)
def test_ties_have_the_price_and_greeks_of_a_solve_made_for_them(terms, vols, days):
    note, date = make_note(2, **terms), MATURITY - dt.timedelta(days)
    markets = [make_market((vols[0] + bump, vols[1]), correlation=0.9) for bump in (0, 0.0025, -0.0025)]
    schedule = resolve(note, markets[0])
    base, up, down = (dynamics_of(market, "AB", MATURITY) for market in markets)
    price, *sides = (next(sweep(schedule, each, [date], mesh_dynamics=base)) for each in (base, up, down))
    for levels, lowest in (((22.0, 22.1), 20.0), ((58.0, 57.8), 40.0), ((65.0, 65.0), 65.0)):
        market = make_market(vols, levels, 0.9, date=date)
        note_state = note_state_of(replace(note, lowest=lowest), market)
        (own,) = value(note_state, market)
        where = (schedule, np.array([levels]), np.array([note_state.state]))
        found = read_points(price, *where)
        assert found.price[0] == pytest.approx(own.price, abs=0.01)
        assert found.delta[0] == pytest.approx(own.delta, rel=0.02, abs=0.005)
        assert found.gamma[0] == pytest.approx(own.gamma, rel=0.05, abs=0.01)
        vega = read_points(difference(*sides, 2.0), *where, payments=False).price[0]
        assert vega == pytest.approx(own.vega[0], rel=0.02, abs=0.005)


def test_a_grid_is_corrected_as_its_points_are():
    market = make_market(VOLS[:2], correlation=0.7)
    schedule, axis = resolve(make_note(2), market), np.array([20.0, 51.0, 60.0, 60.5, 90.0])
    (late,) = sweep(schedule, dynamics_of(market, "AB", MATURITY), [MATURITY - dt.timedelta(2)])
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    for state in (0, 1):
        grid = read_grid(late, schedule, [axis, axis], state)
        scattered = read_points(late, schedule, points, np.full(len(points), state))
        for name in ("price", "delta", "gamma"):
            assert getattr(grid, name).ravel() == pytest.approx(getattr(scattered, name).ravel(), abs=1e-8)
    uncorrected = read_grid(replace(late, ridges=()), schedule, [axis, axis], 0)
    assert abs(uncorrected.price - read_grid(late, schedule, [axis, axis], 0).price).max() > 0.02


def test_ties_under_a_smile_agree_with_monte_carlo():
    smiles = {"A": Ssvi(-0.7, 1.0, 0.45), "B": Ssvi(-0.5, 0.8, 0.4)}
    underlyings = {name: Underlying(80.0, 0.22, ssvi=ssvi) for name, ssvi in smiles.items()}
    market = make_market(VOLS[:2], None, 0.9, underlyings=underlyings, date=MATURITY - dt.timedelta(12))
    note, levels = make_note(2, knocked_in="yes"), np.array([[55.0, 55.3], [30.0, 30.0]])
    note_state = note_state_of(note, market)
    dynamics = dynamics_of(market, "AB", MATURITY, note_state.initial)
    (today,) = sweep(note_state.schedule, dynamics, [market.date], focus=note_state.levels, top_state=0)
    found = read_points(today, note_state.schedule, levels, np.zeros(2, int)).price
    for point, price in zip(levels, found, strict=True):
        (simulated,) = montecarlo.value(replace(note_state, levels=point), market, greeks=False, paths=2**16)
        assert price == pytest.approx(simulated.price, abs=0.015 + 3 * simulated.stderr)


def test_the_closed_form_is_kept_from_a_wide_ridge_under_a_steep_smile():
    """Eighteen months out it is 12 bp off here, where the splines alone have converged."""
    note_state, market, _ = random_case(120, 3, smile=True)
    (found,), (finer,) = (
        Pde.value(note_state, market, greeks=False, states=[0], resolution=resolution)
        for resolution in (1, 1.3)
    )
    assert found.price == pytest.approx(finer.price, abs=0.005)


@pytest.mark.parametrize(("vols", "correlation"), [((0.2, 0.3, 0.75), 0.95), ((0.3, 0.3, 0.9), 0.9)])
def test_a_ridge_above_the_strikes_is_not_passed_on_from_the_control(vols, correlation):
    """The third underlying carries the control's meshes far up, where the other two still tie."""
    market = make_market(vols, correlation=correlation)
    note_state = note_state_of(
        make_note(3, strikes=(95, 90, 85), barrier=60, period="12m", coupon=12), market
    )
    (simulated,) = montecarlo.value(note_state, market, greeks=False, paths=2**19)
    (solved,) = value(note_state, market, greeks=False)
    assert solved.price == pytest.approx(simulated.price, abs=0.01 + 2 * simulated.stderr)
