"""One underlying's banded steps, against the flat solver, ADI's steps and their own transposes."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from engines import Period
from engines.notes.seasoning import note_state_of
from engines.pde.slices.slices import read_points
from engines.pde.space.basis import Bases
from engines.pde.steppers.banded import Banded
from engines.pde.steppers.stepper import StepOptions, totals_of
from engines.pde.steppers.timeline import Timeline
from engines.pde.sweep.sweep import sweep
from scenarios import Quanto, Ssvi, Surface, Underlying
from scenarios.models.dynamics import dynamics_of
from tests.random_cases import random_case
from tests.support import TODAY, make_market, make_note

STEEP = Underlying(68.0, 0.11, ssvi=Ssvi(-0.4, 1.0, 0.45), quanto=Quanto(0.04, 0.1, -0.5))


def prices(note_state, market, levels):
    schedule = note_state.schedule
    dynamics = dynamics_of(market, schedule.underlyings, schedule.pay_dates[-1], note_state.initial)
    (today,) = sweep(schedule, dynamics, [market.date], focus=note_state.levels)
    return read_points(today, schedule, levels, np.full(len(levels), note_state.state)).price


@pytest.mark.parametrize("seed", range(8))
def test_a_level_smile_gives_the_flat_price_at_every_level(seed):
    note_state, market, _ = random_case(seed, 1)
    level = replace(market, underlyings={"A": replace(market.underlying("A"), ssvi=Ssvi(0.0, 0.0, 0.5))})
    levels = np.linspace(20.5, 120.5, 101)[:, None]
    assert prices(note_state, level, levels) == pytest.approx(prices(note_state, market, levels), abs=0.005)


def test_paths_that_dip_far_under_the_barrier_on_a_first_weekend_may_come_back():
    """Local vol there is over 100% in the first day. A second underlying, far above, changes nothing."""
    friday = TODAY + dt.timedelta(168 + (4 - TODAY.weekday()) % 7)
    underlyings = {"A": STEEP, "B": Underlying(300.0, 0.1)}
    market = replace(make_market((0.1, 0.1), correlation=0.0, underlyings=underlyings), date=friday)
    terms = {"strikes": (75,), "barrier": 55, "period": Period(6), "lowest": 68.0}
    levels = np.column_stack([[55.1, 56.0, 58.0, 68.0], np.full(4, 300.0)])
    alone, paired = (
        prices(note_state_of(make_note(n, **terms), market), market, levels[:, :n]) for n in (1, 2)
    )
    assert paired == pytest.approx(alone, abs=0.01)


@pytest.mark.parametrize("barrier", [None, np.log(55)])
def test_the_adjoint_steps_are_the_transposes(barrier):
    market, rng = make_market(underlyings={"A": STEEP}, correlations={}), np.random.default_rng(0)
    dynamics = dynamics_of(market, "A", TODAY + dt.timedelta(60), [100.0])
    basis = Bases(dynamics).on(np.linspace(3.8, 5, 20), barrier is not None, 0, (0, 60))
    stepper = Banded([basis], barrier, StepOptions(totals_of(dynamics), smile=dynamics, turns=[30]))
    times = np.arange(60.0, -1, -1)
    timeline = Timeline(times, (times % 7 > 4)[:, None] & (barrier is not None), [])
    modes, dual = rng.normal(size=(2, basis.size))
    start, end, values, duals = modes.copy(), dual.copy(), *np.empty((2, timeline.steps, 2, basis.size))
    stepper.step_back(modes, timeline, values)
    stepper.step_forward(dual, timeline, duals)
    assert dual @ start == pytest.approx(end @ modes, rel=1e-9)
    assert (values * duals).sum(axis=2) == pytest.approx(end @ modes, rel=1e-9)


def test_several_axes_take_more_steps_where_a_fitted_local_vol_is_steep():
    """Quotes a week out with a put wing of 75%, as real tables have, give local vols of over 200%."""
    moneyness = np.arange(70, 125, 5) / 100
    years, moneyness = (each.ravel() for each in np.meshgrid([7 / 365, 0.25, 1.0], moneyness))
    wing = np.maximum(0.97 - moneyness, 0.0) * np.where(years < 0.1, 3.5, 0.25 / years**0.5)
    steep = Underlying(75.0, surface=Surface(years, 0.16 + wing, moneyness=moneyness))
    market = make_market((0.1, 0.1), correlation=0.0, underlyings={"A": steep, "B": Underlying(900.0, 0.1)})
    levels = np.column_stack([np.arange(56.0, 90.0), np.full(34, 900.0)])
    terms = {"strikes": (80,), "barrier": None, "period": Period(6)}
    alone, paired = (
        prices(note_state_of(make_note(n, **terms), market), market, levels[:, :n]) for n in (1, 2)
    )
    assert paired == pytest.approx(alone, abs=0.01)
