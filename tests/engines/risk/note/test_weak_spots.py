"""Where a query warns that its slice is weak, and the corners that the meshes resolve."""

import datetime as dt
import warnings

import numpy as np
import pytest

import pipeline
from engines.pde.slices.slices import read_points
from engines.risk.note.weak_spots import Regime, weakness_at
from engines.settings import cube_engine
from scenarios import InputWarning, Scenario
from scenarios.models.dynamics import dynamics_of
from storage import open_run
from tests.random_cases import random_case
from tests.support import make_market, make_note


def reason(levels, vol=0.25, correlation=0.5, days_left=400, knocked_in=False, **terms):
    note, market = make_note(len(levels), **terms), make_market((vol,) * len(levels), correlation=correlation)
    return weakness_at(note, Regime.of(market, note.underlyings), days_left, np.array(levels), knocked_in)


@pytest.mark.parametrize(
    ("levels", "options", "words"),
    [
        ((50.4, 50.9), {"days_left": 20}, "just above the barrier"),
        ((50.4, 50.9, 90), {"watch": "continuous"}, "just above the barrier"),
        ((54, 56), {"correlation": 0.92}, "closely correlated"),
        ((54, 90), {"vol": 0.07}, "low vol"),
        ((20, 28), {"vol": 0.7, "correlation": 0.92, "knocked_in": True}, "fallen far"),
        ((80, 90, 140), {"vol": 0.7}, "far above 100"),
        ((100, 100, 100), {"vol": 0.45, "days_left": 60}, "last months"),
        ((52, 125, 130, 160), {}, "three of four"),
        ((80, 90, 100), {"correlation": -0.48}, "nearly singular"),
    ],
)
def test_each_weak_region_is_named(levels, options, words):
    assert words in reason(levels, **options)


def test_ordinary_notes_are_quiet_at_everyday_levels():
    rng = np.random.default_rng(0)
    for _ in range(200):
        levels, market = rng.uniform(54, 119, rng.integers(1, 5)), rng.uniform((0.12, 0.0), (0.4, 0.85))
        assert reason(levels, *market, days_left=rng.integers(1, 1100)) is None
    assert reason((50.4, 50.9), days_left=20, knocked_in=True) is None


def test_a_query_warns_there_and_its_remedy_works(tmp_path):
    note = make_note(2, strikes=(90,), barrier=60, watch="continuous")
    scenarios = [Scenario("dip", spot=-0.2), Scenario("edge", spot=-0.395)]
    pipeline.run(note, make_market((0.25, 0.2)), tmp_path / "r", scenarios=scenarios, bumps="none")
    run = open_run(tmp_path / "r")
    for point in ({"levels": {"A": 60.3, "B": 60.4}}, {"scenario": "edge"}):
        with pytest.warns(InputWarning, match="'note' may be off.*just above the barrier. Add --check"):
            run.query(**point)
        with warnings.catch_warnings(action="error"):
            assert run.query(**point, check=True).check.item() == "agrees"
    with warnings.catch_warnings(action="error"):
        assert run.query().price > run.query(scenario="dip").price > run.query(levels={"A": 60.3}).price


@pytest.mark.parametrize(
    ("case", "days_left", "levels"),
    [((7008, 2, False), 126, (46.0, 45.7)), ((9102, 3, True), 66, (101.3, 102.9, 98.9))],
    ids=["the corner of a continuous barrier", "three high vols above the last strike"],
)
def test_an_unfocused_slice_keeps_its_promise_at(case, days_left, levels):
    note_state, market, _ = random_case(*case)
    schedule, levels = note_state.schedule, np.array([levels])
    dynamics = dynamics_of(market, schedule.underlyings, schedule.pay_dates[-1], note_state.initial)
    date = schedule.maturity - dt.timedelta(days_left)

    def price(resolution, focus):
        (values,) = cube_engine(resolution).slices(schedule, dynamics, [date], focus=focus)
        return read_points(values, schedule, levels, np.ones(1, int)).price.item()

    assert price(1.0, None) == pytest.approx(price(1.5, levels[0]), abs=0.02)
