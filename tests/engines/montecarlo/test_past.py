import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

from engines.montecarlo.mean_path import mean_note_states
from engines.montecarlo.past import probabilities_by_scramble, probability_slopes
from engines.notes.lifecycle import follow
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from engines.sampling_error import standard_error
from scenarios.support.arrays import DAY
from scenarios.support.errors import InputError
from tests.support import TODAY, make_market, make_note


def state_probabilities(*arguments, **options):
    return probabilities_by_scramble(*arguments, **options).mean(axis=0)


def seasoned(days, spots, vol=0.3, correlation=0.5, **terms):
    market = make_market((vol,) * len(spots), spots, correlation, date=TODAY + dt.timedelta(days))
    return note_state_of(make_note(len(spots), **{"knocked_in": "unknown"} | terms), market), market


def intact(start, end, barrier, variance):
    """The chance that a bridge between two levels stays above a barrier."""
    return 1 - np.exp(-2 * np.log(start / barrier) * np.log(end / barrier) / variance)


def test_a_known_past_is_certain():
    assert state_probabilities(*seasoned(100, (80.0,), knocked_in="no")).tolist() == [0, 1]
    assert state_probabilities(*seasoned(100, (49.0,))).tolist() == [1, 0]
    assert state_probabilities(*seasoned(0, (100.0,))).tolist() == [0, 1]


@pytest.mark.parametrize("spots", [(66.0,), (70.0, 80.0, 68.0, 75.0, 90.0)])
def test_before_any_observation_it_is_the_bridges_formula(spots):
    case = seasoned(150, spots, correlation=0.0, barrier=65, watch="continuous")
    found = probabilities_by_scramble(*case, paths=2**15)[:, 1]
    wanted = intact(100, np.array(spots), 65, 0.09 * 150 / 365).prod()
    assert abs(found.mean() - wanted) < 3 * standard_error(found) < 0.005


def test_the_slope_is_the_formulas():
    variance = 0.09 * 150 / 365
    wanted = (intact(100, 70.01, 65, variance) - intact(100, 69.99, 65, variance)) / 0.02
    slopes = probability_slopes(*seasoned(150, (70.0,), barrier=65, watch="continuous"))
    np.testing.assert_allclose(slopes, [[-wanted, wanted]], rtol=0.02)


@pytest.mark.parametrize("spots", [(120.0,), (120.0, 119.5)])
def test_a_survival_of_one_in_ten_to_the_twenty_is_still_weighed(spots):
    """Four days ago some level was under 80. Independent underlyings make that a sum of integrals."""
    terms = {"strikes": (80, 80), "barrier": 78, "watch": "continuous", "period": Period(28, "d")}
    note_state, market = seasoned(32, spots, correlation=0.0, **terms)
    before, after = 0.09 * 28 / 365, 0.09 * 4 / 365
    spread, levels = np.sqrt(before * after / (before + after)), np.linspace(78, 80, 20_001)
    under, survives = [], []
    for spot in spots:
        centre = np.log(100) + np.log(spot / 100) * before / (before + after)
        mass = np.diff(np.exp(log_ndtr((np.log(levels) - centre) / spread)))
        under.append(ndtr((np.log(80) - centre) / spread))
        survives.append(mass @ (intact(100, levels[1:], 78, before) * intact(levels[1:], spot, 78, after)))
    assert sum(under) < 1e-20
    found = state_probabilities(note_state, market, paths=2**15)[1]
    assert found == pytest.approx(sum(survives) / sum(under), abs=0.003)


def test_a_past_that_cannot_have_happened_is_refused():
    with pytest.raises(InputError, match="cannot have lasted"):
        state_probabilities(*seasoned(183, (200.0,), vol=0.05))


@pytest.mark.parametrize("spots", [(88.0, 97.0), (83.0, 90.0, 101.0, 95.0)])
def test_lizards_and_weekends_agree_with_rejecting_plain_bridges(spots):
    terms = {
        "strikes": (95, 92, 90, 85),
        "lizards": (90, None, 80, None),
        "barrier": 75,
        "period": Period(21, "d"),
    }
    note_state, market = seasoned(53, spots, vol=0.5, **terms)
    days = np.datetime64(TODAY) + np.arange(1, 54) * DAY
    covariance = 0.25 / 365 * market.correlation_matrix(note_state.note.underlyings)
    walks = (
        np.random.default_rng(0)
        .multivariate_normal(np.zeros(len(spots)), covariance, (53, 60_000))
        .cumsum(axis=0)
    )
    walks += (np.log(np.array(spots) / 100) - walks[-1]) * np.arange(1, 54)[:, None, None] / 53
    closes = np.is_busday(days)
    life = follow(note_state.schedule, days[closes], 100 * np.exp(walks[closes].min(axis=2)), 3)
    states = life.states[-1, life.end_rows == closes.sum()]
    counted = np.bincount(states, minlength=4) / len(states)
    assert counted[3] == 0 < counted[:3].min()
    np.testing.assert_allclose(
        state_probabilities(note_state, market, paths=2**15), counted, atol=1.5 / np.sqrt(len(states))
    )


def test_a_past_unknown_only_since_a_later_day_starts_there():
    since, market = seasoned(30, (75.0,), barrier=65, watch="continuous", knocked_in="no")
    later = replace(since, date=since.date + dt.timedelta(73), levels=np.array([70.0]), unknown_past=True)
    found = probabilities_by_scramble(later, market, paths=2**14, since=since).mean(axis=0)
    assert found[1] == pytest.approx(intact(75, 70, 65, 0.09 * 0.2), abs=0.003)


def test_the_mean_path_is_the_forward_and_then_its_part_under_the_strike():
    market = make_market((0.3,))
    note_state = note_state_of(make_note(period=Period(182, "d")), market)
    before, after = mean_note_states(note_state, market, [TODAY + dt.timedelta(day) for day in (100, 200)])
    spread = 0.3 * np.sqrt(182 / 365)
    d2 = (np.log(100 / 90) + 0.03 * 182 / 365) / spread - spread / 2
    assert before.levels[0] == pytest.approx(100 * np.exp(0.03 * 100 / 365), abs=0.05)
    assert after.levels[0] == pytest.approx(
        100 * np.exp(0.03 * 200 / 365) * ndtr(-d2 - spread) / ndtr(-d2), abs=0.15
    )
