import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from engines.interface import Valuation
from engines.montecarlo.batches import Job, figures_of, joined, simulate
from engines.montecarlo.integrate import Effort
from engines.montecarlo.pricing import value
from engines.notes.lifecycle import follow
from engines.notes.note_state import closed_at
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from engines.pde import pricing as pde
from scenarios.market.calendars import Calendar
from scenarios.models.dynamics import dynamics_of
from scenarios.support.arrays import DAY
from scenarios.support.errors import InputError
from storage import read_book, read_market
from tests.reference_cases import CASES, write_case
from tests.support import TODAY, make_market, make_note

KNOWN_PAST = [name for name in CASES if "unknown" not in name]
SHORT = {"strikes": (95, 90, 85), "barrier": 80, "period": Period(30, "d"), "coupon": 20.0}


def load(name, folder):
    book, market = write_case(name, folder)
    market = read_market(market)
    return note_state_of(read_book(book)[0], market), market


def priced(note, market, **options):
    return value(note_state_of(note, market), market, **{"greeks": False, "paths": 2**15} | options)[0]


def stepped(note_state, market, paths=60_000):
    """Every day of plain paths through the life cycle: the Life, the worst levels, and each path's value."""
    schedule = note_state.schedule
    dynamics = dynamics_of(market, schedule.underlyings, schedule.pay_dates[-1])
    days = np.arange(np.datetime64(market.date) + DAY, np.datetime64(schedule.maturity) + DAY)
    generator, here = np.random.default_rng(1), np.tile(np.log(note_state.levels), (paths, 1))
    worst = np.empty((len(days), paths))
    for row, day in enumerate(days):
        mean, covariance = (table[row + 1] - table[row] for table in (dynamics.drift, dynamics.covariance))
        here += generator.multivariate_normal(mean, covariance, paths, method="eigh")
        worst[row] = np.exp(here[:, [day in closes for closes in schedule.closes]].min(axis=1, initial=9.0))
    life = follow(schedule, days, worst, note_state.state)
    discounts = [dynamics.discount_factor(market.date, schedule.pay_dates[e]) for e in life.fixings]
    return life, worst, discounts @ life.payments


def with_calendars(market, **calendars):
    changed = {name: replace(market.underlyings[name], calendar=days) for name, days in calendars.items()}
    return replace(market, underlyings={**market.underlyings, **changed})


@pytest.mark.parametrize("name", KNOWN_PAST)
def test_reference_prices_are_within_three_standard_errors(name, tmp_path):
    expected = CASES[name]["expected"]
    (found,) = value(*load(name, tmp_path), greeks=False, paths=2**16)
    assert found.stderr < 0.03
    assert abs(found.price - expected["price"]) < 3 * np.hypot(found.stderr, expected["stderr"])


@pytest.mark.parametrize("name", [name for name in KNOWN_PAST if "gamma" in CASES[name]["expected"]])
def test_greeks_meet_the_reference_even_on_an_eve_and_beside_the_barrier(name, tmp_path):
    expected = CASES[name]["expected"]
    (found,) = value(*load(name, tmp_path), paths=2**15)
    for figure, wanted in (found.delta[0], expected["delta"]["A"]), (found.vega[0], expected["vega"]["A"]):
        assert abs(figure - wanted) < 0.02 * abs(wanted) + 0.005
    assert abs(found.rho - expected["rho"]) < 0.02 * abs(expected["rho"]) + 0.005
    gamma = expected["gamma"]["A"]["A"]
    assert abs(found.gamma[0, 0] - gamma) < 0.05 * abs(gamma) + 0.002


def test_every_greek_of_three_underlyings_on_an_eve_is_the_pdes(tmp_path):
    case = load("kim-3-eve-at-strike", tmp_path)
    (found,), (grid,) = value(*case, paths=2**15), pde.value(*case)
    for greek in "delta", "vega", "rho", "correlation":
        np.testing.assert_allclose(getattr(found, greek), getattr(grid, greek), rtol=0.02, atol=0.01)
    np.testing.assert_allclose(found.gamma, grid.gamma, rtol=0.05, atol=0.01)
    assert found.theta == pytest.approx(grid.theta, rel=0.03)


def test_ten_independent_underlyings_have_a_digitals_price_and_greeks():
    vols, spots = np.linspace(0.1, 0.3, 10), np.linspace(100, 118, 10)
    market = make_market(tuple(vols), tuple(spots), correlation=0.0)
    note = make_note(10, strikes=(90,), barrier=None, floor=100.0, coupon=40.0, period=Period(91, "d"))
    found, years = priced(note, market, greeks=True, paths=2**14), 91 / 365
    spread, coupon = vols * np.sqrt(years), 40 * 91 / 360 * np.exp(-0.03 * years)
    d2 = (np.log(spots / 90) + 0.03 * years) / spread - spread / 2
    digital = coupon * ndtr(d2).prod()
    slopes = np.exp(-(d2**2) / 2) / np.sqrt(2 * np.pi) / ndtr(d2) / (spots * spread)
    gamma = digital * np.outer(slopes, slopes)
    np.fill_diagonal(gamma, -digital * slopes * (d2 / spread + 1) / spots)
    assert abs(found.price - 100 * np.exp(-0.03 * years) - digital) < 3 * found.stderr
    np.testing.assert_allclose(found.delta, digital * slopes, atol=0.004)
    np.testing.assert_allclose(found.gamma, gamma, atol=0.003)


CLOSED_FOR_WEEKS = Calendar(holidays=tuple(TODAY + dt.timedelta(day) for day in range(35, 85)))
AWKWARD = {
    "opposed": (make_note(2, **SHORT), make_market((0.4, 0.3), correlation=-1.0)),
    "singular": (make_note(3, **SHORT), make_market((0.3, 0.2, 0.4), correlation=-0.5)),
    "crossing forward vols": (
        make_note(2, **SHORT),
        make_market(({"10d": 0.8, "40d": 0.4, "3m": 0.4}, {"10d": 0.05, "2m": 0.5}), correlation=0.9),
    ),
    "own closes": (
        make_note(2, **SHORT | {"strikes": (105,), "period": Period(90, "d"), "dummy": 30.0}),
        with_calendars(make_market((0.2, 0.5)), A=Calendar("all"), B=CLOSED_FOR_WEEKS),
    ),
    "lizards, floor and lag": (
        make_note(2, **SHORT, lizards=(90, 75, None), lizard_coupon=60.0, floor=70.0, settlement_days=20),
        make_market((0.4, 0.5), rate=0.2),
    ),
    "six, monthly": (
        make_note(6, strikes=(90,), barrier=75, period=Period(60, "d"), monthly_barrier=88.0, coupon=50.0),
        make_market((0.3,) * 6),
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_cases_agree_with_stepping_every_day(name):
    note, market = AWKWARD[name]
    found, (*_, values) = priced(note, market), stepped(note_state_of(note, market), market)
    assert abs(found.price - values.mean()) < 3 * np.hypot(found.stderr, values.std() / np.sqrt(len(values)))


@pytest.mark.parametrize("days", [0, 27])
def test_outcomes_are_those_counted_on_plain_paths(days):
    note = make_note(2, **SHORT, lizards=(90, None, None), lowest=91.0)
    market = make_market((0.4, 0.5), (96.0, 93.0), date=TODAY + dt.timedelta(days))
    note_state = note_state_of(note, market)
    found, (life, worst, _) = priced(note, market, outcomes=True).diagnostics, stepped(note_state, market)
    paths = np.arange(worst.shape[1])
    counts = [np.mean(life.end_rows == row) for row in life.fixing_rows]
    np.testing.assert_allclose(list(found["redemption_probability"].values()), counts, atol=0.006)
    assert sum(found["redemption_probability"].values()) == pytest.approx(1, abs=1e-6)
    knocked_in = life.states[life.end_rows, paths] == 0
    assert found["knock_in_probability"] == pytest.approx(knocked_in.mean(), abs=0.006)
    assert found["loss_probability"] == pytest.approx(np.mean(life.payments.sum(axis=0) < 100), abs=0.006)
    assert found["expected_life"] == pytest.approx((life.end_rows.mean() + 1) / 365, abs=0.001)


def test_a_protected_note_has_no_chance_of_loss():
    found = priced(make_note(floor=100.0), make_market((0.5,)), outcomes=True, paths=1).diagnostics
    assert found["loss_probability"] == 0 < found["knock_in_probability"]


@pytest.mark.parametrize("watch", ["close", "continuous"])
def test_identical_underlyings_are_one(watch):
    one = priced(make_note(watch=watch, barrier=70), make_market((0.3,)))
    three = priced(make_note(3, watch=watch, barrier=70), make_market((0.3,) * 3, correlation=1.0))
    assert abs(one.price - three.price) < 3 * np.hypot(one.stderr, three.stderr)


def test_delta_on_a_continuous_barrier_is_taken_from_above():
    market = make_market(spots=(50.0,), date=TODAY + dt.timedelta(1000))
    note_state = note_state_of(make_note(watch="continuous", knocked_in="no"), market)
    (broken, intact), (grid,) = (
        value(note_state, market, states=[0, 1], paths=2**15),
        pde.value(note_state, market),
    )
    assert intact.price == pytest.approx(broken.price, abs=1e-4)
    assert intact.delta == pytest.approx(grid.delta, rel=0.02)


@pytest.mark.parametrize(
    ("note", "market"),
    [
        (make_note(3, barrier=60), make_market((0.3,) * 3)),
        (make_note(2), make_market((0.3, 0.2), correlation=-1.0)),
        (make_note(2, watch="continuous", barrier=65), make_market((0.3, 0.3), correlation=0.9)),
    ],
)
def test_skipping_days_and_few_substeps_cost_under_a_tenth_of_a_basis_point(note, market):
    job = Job([note_state_of(note, market)], market, greeks=False)
    quick, thorough = (
        simulate(job, range(12), effort)["price"] for effort in (Effort(), Effort(8.0, 20.0, 1e-6, 16))
    )
    assert abs(quick.mean() - thorough.mean()) < 0.001


@pytest.mark.parametrize("count", [1, 3])
def test_the_standard_error_is_the_spread_over_seeds(count):
    note, market = make_note(count, **SHORT), make_market((0.4,) * count)
    runs = [priced(note, market, paths=1, seed=seed) for seed in range(80)]
    spread = np.std([run.price for run in runs], ddof=1)
    assert spread / np.sqrt(np.mean([run.stderr**2 for run in runs])) == pytest.approx(1, abs=0.24)  # 3 × 8%


@settings(max_examples=5)
@given(st.integers(0, 2**70), st.integers(1, 2))
def test_a_batch_is_the_same_in_any_company(seed, cut):
    market = make_market((0.3, 0.4))
    job = Job([note_state_of(make_note(2, **SHORT), market)], market, outcomes=True, seed=seed)
    whole, parts = simulate(job, range(3)), joined([simulate(job, range(cut)), simulate(job, range(cut, 3))])
    for name, figure in whole.items():
        np.testing.assert_array_equal(figure, parts[name])


def test_one_job_prices_several_spots_after_time_has_passed():
    market = make_market((0.3, 0.25))
    note_state = note_state_of(make_note(2, monthly_barrier=60.0), market)
    moved = [
        closed_at(note_state, np.array(levels), 45) for levels in ([80.0, 95.0], [45.0, 70.0], [62.0, 61.0])
    ]
    job = Job(moved[:1], market, greeks=False, ladder=moved[1:])
    figures = figures_of(job, simulate(job, range(32)))
    for row, point in enumerate(moved):
        found = Valuation(figures, row)
        (grid,) = pde.value(point, market, greeks=False)
        assert abs(found.price - point.due - grid.price) < 3 * found.stderr + 0.003


def test_a_tolerance_is_reached_with_no_more_paths_than_it_needs():
    note, market = make_note(2), make_market((0.3, 0.3))
    found = priced(note, market, paths=None, tolerance=0.007)
    half = priced(note, market, paths=found.diagnostics["paths"] // 2)
    assert found.stderr <= 0.007 < half.stderr


@pytest.mark.parametrize(("paths", "tolerance"), [(None, 1e-5), (2**14, 0.001)])
def test_a_tolerance_out_of_reach_is_refused_at_once(paths, tolerance):
    with pytest.raises(InputError, match=r"out of reach.*after 16,384 paths"):
        priced(make_note(3), make_market((0.4,) * 3), paths=paths, tolerance=tolerance)
