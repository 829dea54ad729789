import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from engines.montecarlo.batches import Job, joined, simulate
from engines.montecarlo.pricing import value
from engines.notes.lifecycle import follow
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from engines.pde import pricing as pde
from pipeline import price
from scenarios import InputWarning, Quanto, Ssvi
from scenarios.models.dynamics import dynamics_of
from scenarios.models.noise import Noise
from scenarios.models.process import Process, Walk
from scenarios.support.arrays import DAY
from tests.engines.montecarlo.test_pricing import AWKWARD, SHORT, load, priced
from tests.random_cases import random_case
from tests.reference_cases import SMILE_CASES
from tests.support import TODAY, make_market, make_note

SKEW, NO_SKEW = Ssvi(-0.7, 1.0, 0.45), Ssvi(0.0, 0.0, 0.5)


def changed(market, names="ABCDEFGHIJ", **fields):
    own = {name: replace(u, **fields) if name in names else u for name, u in market.underlyings.items()}
    return replace(market, underlyings=own)


def agree(first, second, slack=0.0):
    return abs(first.price - second.price) < 3 * np.hypot(first.stderr, second.stderr or 0.0) + slack


@pytest.mark.parametrize("name", [name for name in SMILE_CASES if "sticky" not in name])
def test_reference_prices_are_within_three_standard_errors(name, tmp_path):
    expected = SMILE_CASES[name]["expected"]
    (found,) = value(*load(name, tmp_path), greeks=False, paths=2**15)
    assert found.stderr < 0.1
    assert abs(found.price - expected["price"]) < 3 * found.stderr + 0.005


@pytest.mark.parametrize("name", ["smile-1", "smile-1-near-barrier", "dividends-1"])
def test_greeks_meet_the_reference(name, tmp_path):
    expected = SMILE_CASES[name]["expected"]
    (found,) = value(*load(name, tmp_path), paths=2**15)
    for greek, wanted, share in (
        ("delta", expected["delta"]["A"], 0.03),
        ("vega", expected["vega"]["A"], 0.04),
        ("gamma", expected["gamma"]["A"]["A"], 1.0 if "barrier" in name else 0.4),
    ):
        error = found.diagnostics[f"{greek}_stderr"].item()
        assert error < share * abs(wanted)
        assert abs(getattr(found, greek).item() - wanted) < 0.02 * abs(wanted) + 3 * error


def test_stepped_paths_give_back_the_forward_and_the_implied_vols():
    market, days, count = changed(make_market(), ssvi=SKEW), 40, 2**17
    dynamics = dynamics_of(market, ["A"], TODAY + dt.timedelta(days))
    process = Process(dynamics)
    walk = Walk(process, 0, np.log([[100.0]]), Noise(0), np.arange(count), np.eye(1))
    normals = np.random.default_rng(0).standard_normal((process.step_at(days), count // 2), np.float32)
    walk.advance(range(len(normals)), np.hstack([normals, -normals])[None, :, None])
    k = walk.k[0]
    assert np.exp(k).mean() == pytest.approx(1, abs=3e-4)
    for strike in np.log([0.85, 0.95, 1.0, 1.04]):
        spread = dynamics.local_vols[0].smile.implied_vol(days / 365, strike) * np.sqrt(days / 365)
        black = np.exp(strike) * ndtr(strike / spread + spread / 2) - ndtr(strike / spread - spread / 2)
        puts = np.maximum(np.exp(strike) - np.exp(k), 0.0)
        assert abs(puts.mean() - black) < 3 * puts.std() / np.sqrt(count)


@pytest.mark.parametrize("name", [*AWKWARD, "continuous", "ten"])
def test_a_flat_smile_gives_the_gaussian_price(name):
    note, market = {
        **AWKWARD,
        "continuous": (make_note(2, **SHORT, watch="continuous"), make_market((0.4, 0.5), correlation=0.8)),
        "ten": (make_note(10, **SHORT), make_market((0.2,) * 10, correlation=0.7)),
    }[name]
    market = changed(market, "A", quanto=Quanto(0.1, 0.3, -0.6), dividends={TODAY + dt.timedelta(22): 4.0})
    assert agree(priced(note, changed(market, "AC", ssvi=NO_SKEW)), priced(note, market))


@pytest.mark.parametrize(("seed", "count"), [(0, 1), (1, 1), (2, 1), (3, 1), (0, 2), (1, 2)])
def test_random_notes_and_smiles_agree_with_the_pde(seed, count):
    note_state, market, _ = random_case(seed, count, smile=True)
    (found,), (grid,) = (
        value(note_state, market, greeks=False, paths=2**15),
        pde.value(note_state, market, greeks=False),
    )
    assert agree(found, grid, slack=0.02)


@pytest.mark.parametrize("ssvi", [None, SKEW])
def test_a_continuous_barrier_meets_a_dividend_at_the_close(ssvi):
    market = changed(make_market((0.5,), (88.0,)), ssvi=ssvi, dividends={TODAY + dt.timedelta(2): 6.0})
    note = make_note(**SHORT | {"strikes": (95,), "period": Period(10, "d")}, watch="continuous")
    (grid,) = pde.value(note_state_of(note, market), market, greeks=False, resolution=2)
    assert agree(priced(note, market, paths=2**17), grid, slack=0.005)


def test_every_greek_of_two_underlyings_is_the_pdes():
    market = changed(make_market((0.3, 0.25), (97.0, 104.0)), ssvi=SKEW, quanto=Quanto(0.05, 0.2, -0.5))
    note_state = note_state_of(make_note(2, **SHORT), market)
    (found,), (grid,) = value(note_state, market, paths=2**16), pde.value(note_state, market)
    for greek in "delta", "gamma", "vega", "rho", "correlation":
        gap = np.abs(getattr(found, greek) - getattr(grid, greek))
        assert np.all(gap <= 0.02 * np.abs(getattr(grid, greek)) + 3.5 * found.diagnostics[f"{greek}_stderr"])
    assert found.diagnostics["delta_stderr"].max() < 0.01


def test_the_standard_error_is_the_spread_over_seeds():
    note, market = make_note(2, **SHORT), changed(make_market((0.4, 0.3)), ssvi=SKEW)
    runs = [priced(note, market, paths=1, seed=seed) for seed in range(80)]
    spread = np.std([run.price for run in runs], ddof=1)
    assert spread / np.sqrt(np.mean([run.stderr**2 for run in runs])) == pytest.approx(1, abs=0.24)  # 3 × 8%


def test_a_batch_is_the_same_in_any_company_and_its_outcomes_add_up():
    market = changed(make_market((0.3, 0.4)), "A", ssvi=SKEW)
    job = Job([note_state_of(make_note(2, **SHORT), market)], market, outcomes=True, bumped=["vega"])
    whole, parts = simulate(job, range(2)), joined([simulate(job, range(1)), simulate(job, range(1, 2))])
    for name, figure in whole.items():
        np.testing.assert_array_equal(figure, parts[name])
    np.testing.assert_allclose(whole["outcomes"][..., :-2].sum(axis=-1), 1)


@pytest.mark.parametrize("days_left", [9, 2])
def test_an_averaged_fixing_is_the_life_cycles_on_plain_paths(days_left):
    note = make_note(2, strikes=(95,), barrier=80, period=Period(30, "d"), average=5, knocked_in="yes")
    market = make_market((0.6, 0.4), (96.0, 99.0))
    note_state = note_state_of(replace(note, knocked_in=None), market)
    schedule, seen = note_state.schedule, np.array([3 * 99.0, 3 * 92.0]) * (days_left == 2)
    note_state = replace(note_state, date=schedule.maturity - dt.timedelta(days_left), state=0, seen=seen)
    dynamics = dynamics_of(market, "AB", schedule.maturity)
    moves = np.random.default_rng(0).multivariate_normal(
        dynamics.drift[1], dynamics.covariance[1], (days_left, 200_000)
    )
    days = np.datetime64(note_state.date) + np.arange(1, days_left + 1) * DAY
    life = follow(schedule, days, note_state.levels * np.exp(moves.cumsum(axis=0)), 0, seen=seen)
    plain = life.payments[0] * dynamics.discount_factor(note_state.date, schedule.maturity)
    found = simulate(Job([note_state], market, greeks=False), range(16))["price"]
    assert abs(found.mean() - plain.mean()) < 3.5 * plain.std() / np.sqrt(len(plain))


def test_an_unknown_past_says_that_it_leaves_out_the_smile():
    note = make_note(**SHORT, knocked_in="unknown")
    flat = make_market((0.4,), (88.0,), date=TODAY + dt.timedelta(20))
    with pytest.warns(InputWarning, match="vols at the forward"):
        found = price(note, changed(flat, ssvi=SKEW), greeks="none")
    assert found["no_knock_in_probability"] == pytest.approx(
        price(note, flat, greeks="none")["no_knock_in_probability"], abs=0.002
    )
