import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from scenarios import Quanto, Ssvi
from scenarios.models.dynamics import dynamics_of
from scenarios.models.noise import Noise
from scenarios.models.process import GaussianSteps, Process, Walk, square_root
from tests.support import TODAY, make_market

DAYS, COUNT = 146, 40_000  # 0.4 of a year, which crosses two blocks of the local vol's tables
# A is a quanto, and B pays 5 on day 30. Log moves, by hand:
MEANS = [
    0.4 * (0.1 + 0.6 * 0.3 * 0.2 - 0.2**2 / 2),
    0.4 * (0.03 - 0.3**2 / 2) + np.log1p(-0.05 * np.exp(-0.03 * 30 / 365)),
]
COVARIANCE = 0.4 * np.array([[0.04, -0.03], [-0.03, 0.09]])


def dynamics(ssvi=None):
    market = make_market((0.2, 0.3), correlation=-0.5)
    a = replace(market.underlyings["A"], quanto=Quanto(0.1, 0.3, -0.6), ssvi=ssvi)
    b = replace(market.underlyings["B"], dividends={TODAY + dt.timedelta(30): 5.0})
    return dynamics_of(replace(market, underlyings={"A": a, "B": b}), "AB", TODAY + dt.timedelta(DAYS))


def walk_from(process, levels, count):
    return Walk(process, 0, np.log(levels), Noise(0), np.arange(count), square_root(process.correlation))


def advance(walk, first_day, last_day):
    steps = range(*walk.process.step_at(np.array([first_day, last_day])))
    walk.advance(steps, walk.normals(0, steps).swapaxes(0, 1)[:, :, None])
    return walk.log_levels(last_day)[:, 0]


def assert_law(moves):
    assert np.all(np.abs(moves.mean(axis=1) - MEANS) < 3.5 * moves.std(axis=1) / COUNT**0.5)
    np.testing.assert_allclose(np.cov(moves), COVARIANCE, rtol=0.04)


@pytest.mark.parametrize("symmetric", [True, False])
def test_exact_steps_have_the_quanto_drift_the_dividend_and_the_correlation(symmetric):
    law = replace(GaussianSteps.between(dynamics(), np.array([0, 10, DAYS])), symmetric=symmetric)
    assert_law(law.moves(range(2), np.random.default_rng(0).standard_normal((2, 2, COUNT))).sum(axis=0))


@pytest.mark.parametrize("ssvi", [None, Ssvi(0.0, 0.0, 0.5)])
def test_a_walk_has_them_too_with_or_without_a_flat_smile(ssvi):
    walk = walk_from(Process(dynamics(ssvi)), [[100.0, 100.0]], COUNT)
    assert_law(advance(walk, 0, DAYS) - np.log(100))


def test_a_path_does_not_depend_on_the_other_starts_or_paths_or_on_where_the_walk_pauses():
    process = Process(dynamics(Ssvi(-0.7, 1.0, 0.45)))
    alone = advance(walk_from(process, [[90.0, 100.0]], 6), 0, DAYS)
    walk = walk_from(process, [[100.0, 100.0], [90.0, 100.0]], 6)
    assert len(walk.k) == 3
    advance(walk, 0, 70)
    walk.keep(np.arange(6) % 2 == 0)
    np.testing.assert_allclose(advance(walk, 70, DAYS)[walk.rows[1]], alone[:, ::2], atol=1e-5)
