"""The wave steps, against a correlated Gaussian in closed form, and against ADI's on whole notes."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from engines.notes.seasoning import note_state_of
from engines.pde.slices.slices import read_points
from engines.pde.space.basis import Basis, along_axes, sum_of_products
from engines.pde.space.splines import design
from engines.pde.steppers.adi_flat import FlatAdi
from engines.pde.steppers.timeline import Timeline
from engines.pde.steppers.waves import Waves, waves_of
from engines.pde.sweep.effort import Effort
from engines.pde.sweep.sweep import sweep
from scenarios import Quanto, Underlying
from scenarios.models.dynamics import dynamics_of
from tests.engines.pde.steppers.support import steady, timeline_of
from tests.random_cases import random_case
from tests.support import TODAY, make_market, make_note

POINT, DRIFT = np.array([0.3, -0.2, 0.1, 0.0]), np.array([0.2, -0.1, 0.1, 0.0])
SHARES = np.array([1, 1, 2, 4, 8, 8, 8]) / 32


def covariance_of(count, correlation):
    return np.full((count, count), correlation) + (1 - correlation) * np.eye(count)


@pytest.mark.parametrize(("count", "correlation"), [(2, 0.9), (2, -0.7), (3, 0.9), (3, -0.4), (4, 0.7)])
def test_a_few_steps_spread_a_corner_as_the_normal_distribution_does(count, correlation):
    covariance = covariance_of(count, correlation)
    # Both an odd and an even number of splines.
    bases = [Basis(np.sinh(np.linspace(-2.8, 2.9, 22 + i % 2)), pinned=False) for i in range(count)]
    modes = sum_of_products(np.ones(1), [basis.steps(np.zeros(1)) for basis in bases])
    timeline = timeline_of(SHARES, count)._replace(stops=[len(SHARES)])
    (splines,) = Waves(bases, None, steady(DRIFT[:count], covariance, 0.05)).splines_at_stops(modes, timeline)
    at_point = [design(basis.knots, POINT[i : i + 1])[0] for i, basis in enumerate(bases)]
    exact = multivariate_normal(cov=covariance, seed=0, abseps=1e-6).cdf((POINT + DRIFT)[:count])
    assert along_axes(at_point, splines).item() == pytest.approx(np.exp(-0.05) * exact, abs=1e-4)
    np.testing.assert_allclose(along_axes([basis.to_splines for basis in bases], modes), splines, atol=1e-9)


def test_cuts_agree_with_many_short_exponential_steps():
    bases = [Basis(np.sinh(np.linspace(-1.9, 3.2, n)), pinned=True) for n in (24, 25)]
    start = sum_of_products(np.ones(1), [basis.steps(np.zeros(1)) for basis in bases])
    found = []
    for each, kind in ((4, Waves), (200, FlatAdi)):
        timeline, modes = timeline_of([0.5 / each] * 6 * each, 2, exponential=6 * each), start.copy()
        timeline.cut[each::each, 0] = timeline.cut[2 * each :: 2 * each, 1] = True
        kind(bases, 0.0, steady(DRIFT[:2], covariance_of(2, 0.8))).step_back(modes, timeline)
        x = np.linspace(0, 4, 9)
        found.append(along_axes([design(basis.knots, x)[0] @ basis.to_splines for basis in bases], modes))
    np.testing.assert_allclose(*found, atol=1e-4)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(-0.4, 0.4), min_size=4, max_size=60), st.booleans())
def test_waves_are_a_well_conditioned_basis_on_any_mesh(growths, pinned):
    waves = waves_of(basis := Basis(np.cumsum(np.exp(np.cumsum([0.0, *growths]))), pinned))
    np.testing.assert_allclose(waves.to_modes @ waves.from_modes, np.eye(basis.size), atol=1e-9)
    assert np.linalg.norm(waves.to_modes, 2) * np.linalg.norm(waves.from_modes, 2) < 1e4


def test_halved_steps_keep_their_cuts_and_stops_and_have_few_lengths():
    times, cut = np.array([100.0, 92.0, 91.0, 88.0]), np.array([[False], [True], [True], [False]])
    finer, cuts, stops, *_ = Timeline(times, cut, [1, 3]).halved(100, (2, 2), 1 + (np.arange(100) == 91))
    assert (-np.diff(finer)).tolist() == [0.5, 0.5, 1, 2, 2, 2, 0.5, 0.5, 3]
    assert finer[cuts[:, 0]].tolist() == [92, 91]
    assert finer[stops].tolist() == [92, 88]


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_note_on_several_days_is_the_same_by_waves_as_by_adi(seed, monkeypatch):
    levels = np.random.default_rng(seed).uniform(45, 105, (50, 3))

    def prices():
        note_state, market, _ = random_case(seed, 3)
        schedule, states = note_state.schedule, np.full(len(levels), note_state.state)
        dynamics = dynamics_of(market, schedule.underlyings, schedule.pay_dates[-1], note_state.initial)
        dates = [min(market.date + dt.timedelta(days), schedule.maturity) for days in (0, 1, 2, 30)]
        slices = sweep(schedule, dynamics, dates, top_state=note_state.state)
        return [read_points(each, schedule, levels, states).price for each in slices]

    by_waves = prices()
    monkeypatch.setattr(Effort, "halvings", lambda *_: None)
    assert 0 < np.abs(np.subtract(by_waves, prices())).max() < 0.005


@pytest.mark.parametrize(
    "fields",
    [
        {"vol": {"1m": 0.45, "6m": 0.3, "1y": 0.24}, "quanto": Quanto(0.05, 0.15, -0.5)},
        {"vol": 0.3, "dividends": {TODAY + dt.timedelta(days): 2.0 for days in (3, 100, 250)}},
        {"vol": 0.3, "hurst": 0.4, "calendar": "all"},
    ],
)
def test_curves_dividends_and_rough_clocks_are_the_same_by_waves_as_by_adi(fields, monkeypatch):
    market = make_market((0.2, 0.25, 0.3), correlation=0.7)
    market = replace(market, underlyings={**market.underlyings, "A": Underlying(100.0, **fields)})
    levels = np.random.default_rng(0).uniform(55, 105, (50, 3))

    def prices():
        schedule = note_state_of(make_note(3, strikes=(90, 85), barrier=55), market).schedule
        (today,) = sweep(schedule, dynamics_of(market, "ABC", schedule.maturity), [TODAY], focus=levels[0])
        return read_points(today, schedule, levels, np.ones(len(levels), int)).price

    by_waves = prices()
    monkeypatch.setattr("engines.pde.sweep.effort._ADI_STEPS_A_CLOSE", 24)  # four err at the barrier
    monkeypatch.setattr(Effort, "halvings", lambda *_: None)
    assert 0 < np.abs(by_waves - prices()).max() < 0.005
