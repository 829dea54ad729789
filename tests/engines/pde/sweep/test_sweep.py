import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from engines import Period
from engines.notes.schedule import resolve
from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from engines.pde.slices.slices import read_grid, read_points
from engines.pde.sweep.sweep import sweep
from scenarios.models.dynamics import dynamics_of
from tests.random_cases import random_case
from tests.support import TODAY, make_market, make_note

NOTE = make_note(2, strikes=(90, 85, 80), barrier=55, period=Period(4), lizards=(75, None, None))
MARKET = make_market((0.22, 0.3))
SCHEDULE = resolve(NOTE, MARKET)


@pytest.fixture(scope="module")
def daily():
    dates = [TODAY, *SCHEDULE.closes[0].tolist()]
    slices = list(sweep(SCHEDULE, dynamics_of(MARKET, "AB", SCHEDULE.maturity), dates))
    assert [each.date for each in slices] == dates[::-1]
    return {each.date: each for each in slices}


def read(each, levels, lowest=100.0):
    return read_points(each, SCHEDULE, np.array([levels], float), SCHEDULE.payoff.state_at([lowest]))


@pytest.mark.parametrize(
    ("date", "levels", "lowest"),
    [
        (TODAY, (100, 100), 100),
        (SCHEDULE.dates[0] - dt.timedelta(1), (75.4, 88), 75.4),
        (SCHEDULE.dates[1] - dt.timedelta(3), (85.3, 87), 60),
        (SCHEDULE.dates[1], (84.9, 87), 60),
        (SCHEDULE.dates[1] + dt.timedelta(1), (55.2, 70), 55.2),
        (SCHEDULE.maturity - dt.timedelta(1), (80.2, 95), 40),
    ],
)
def test_a_daily_slice_is_that_days_own_solve(daily, date, levels, lowest):
    market = make_market((0.22, 0.3), levels, date=date)
    (own,) = value(note_state_of(replace(NOTE, lowest=lowest), market), market, resolution=1.3)
    found = read(daily[date], levels, lowest)
    assert found.price[0] == pytest.approx(own.price, abs=0.01)
    assert found.delta[0] == pytest.approx(own.delta, rel=0.02, abs=0.005)


def test_on_an_observation_a_called_note_is_its_payout_with_no_greeks(daily):
    found = read(daily[SCHEDULE.dates[1]], (85, 120), 60)
    assert (found.price[0], np.abs(found.delta).max(), np.abs(found.gamma).max()) == (104.0, 0.0, 0.0)


def test_a_level_under_the_barrier_is_a_knock_in(daily):
    assert read(daily[TODAY], (54.9, 90)).price == read(daily[TODAY], (54.9, 90), lowest=30).price


@pytest.mark.parametrize("level", [10, 1, 0.05, 1e-6])
def test_far_below_the_strikes_a_note_is_its_worst_underlying(daily, level):
    price = read(daily[TODAY], (level, 100)).price[0]
    assert price >= 0
    assert price == pytest.approx(level, abs=0.015)


def test_a_grid_is_read_as_its_points_are(daily):
    axes = [np.array([40.0, 55.0, 85.0, 300.0]), np.array([60.0, 85.0, 101.0])]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    for date in (TODAY, SCHEDULE.dates[1], SCHEDULE.maturity):
        grid = read_grid(daily[date], SCHEDULE, axes, 2)
        scattered = read_points(daily[date], SCHEDULE, points, np.full(len(points), 2))
        for name in ("price", "delta", "gamma"):
            assert getattr(grid, name).ravel() == pytest.approx(getattr(scattered, name).ravel(), abs=1e-9)


def test_deep_shocks_of_tied_underlyings_are_read_as_their_own_solves():
    note, market = make_note(3), make_market((0.3,) * 3)
    schedule, levels = resolve(note, market), np.repeat([[30.0], [20.0], [10.0]], 3, axis=1)
    (today,) = sweep(
        schedule, dynamics_of(market, "ABC", schedule.maturity), [TODAY], focus=np.full(3, 100.0)
    )
    shocked = [make_market((0.3,) * 3, tuple(spots)) for spots in levels]
    own = [value(note_state_of(note, each), each, greeks=False)[0].price for each in shocked]
    assert read_points(today, schedule, levels, np.ones(3, int)).price == pytest.approx(own, abs=0.01)


@pytest.mark.parametrize(("seed", "days"), [(101, 85), (106, 51)])
def test_underlyings_far_above_the_last_strike_leave_a_note_on_the_rest(seed, days):
    note_state, market, _ = random_case(seed, 4)
    date, prices = note_state.schedule.maturity - dt.timedelta(days), []
    levels = np.full((40, 4), 1e4)
    levels[:, 3] = np.geomspace(45, 200, len(levels))
    for names in ("ABCD", "D"):
        note, count = replace(note_state.note, underlyings=tuple(names), initial=None), len(names)
        schedule, initial = resolve(note, market), np.full(count, 100.0)
        dynamics = dynamics_of(replace(market, date=date), names, schedule.pay_dates[-1], initial)
        (today,) = sweep(schedule, dynamics, [date], focus=0.9 * initial, top_state=0)
        prices.append(read_points(today, schedule, levels[:, -count:], np.zeros(len(levels), int)).price)
    np.testing.assert_allclose(*prices, atol=0.03)


def test_a_note_on_four_that_is_sure_to_be_called_is_its_discounted_payout():
    note_state, market, _ = random_case(5039, 4)  # nine standard deviations above its last strike
    years = (note_state.schedule.maturity - market.date).days / 365
    payout = (100 + 2 * note_state.note.coupon) * np.exp(-market.rate.quotes[0] * years)
    assert value(note_state, market, greeks=False)[0].price == pytest.approx(payout, abs=0.02)
