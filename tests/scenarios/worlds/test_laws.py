import datetime as dt
import math

import numpy as np
import pytest
from scipy import stats

from scenarios.market.history import History
from scenarios.models.noise import Noise
from scenarios.support.arrays import DAY
from scenarios.support.errors import InputError
from scenarios.worlds.bootstrap import Bootstrap
from scenarios.worlds.laws import Fbm, Gbm, Heston, Jumps
from scenarios.worlds.paths import Simulated, Simulation
from scenarios.worlds.world import WorldInputs
from tests.hedges import random_prices
from tests.support import TODAY, make_market

MARKET = make_market((0.2, 0.3), dividend=0.01, calendar="all")
DAYS = np.datetime64(TODAY) + np.array([*range(0, 360, 2), 365]) * DAY
INPUTS = WorldInputs(MARKET, DAYS, History.of(random_prices(2)))
COUNT = 20_000
WORLDS = [Gbm(), Heston(), Jumps(intensity=3), Fbm(hurst=0.3), Bootstrap(7)]


def source(world, numbers=range(COUNT), is_open=None, names="AB"):
    is_open = np.ones((len(DAYS), 2), bool) if is_open is None else is_open
    return Simulated(Simulation(world, INPUTS, is_open, 1), names, numbers)


def logs(world):
    return np.log(source(world).closes(DAYS, np.arange(COUNT)) / 100)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 3.5 * values.std() / len(values) ** 0.5


@pytest.mark.parametrize("world", WORLDS, ids=repr)
def test_a_path_does_not_depend_on_its_batch_or_on_the_other_paths(world):
    whole = source(world, range(30)).closes(DAYS, np.arange(30))
    part = source(world, range(10, 30), names="B")
    early, late = part.closes(DAYS[:50], np.arange(20)), part.closes(DAYS[60::3], np.array([2, 11]))
    np.testing.assert_allclose(early, whole[:50, 10:, 1:], rtol=1e-5)
    np.testing.assert_allclose(late, whole[60::3, [12, 21], 1:], rtol=1e-5)


@pytest.mark.parametrize("world", WORLDS[:4], ids=repr)
def test_prices_grow_at_the_forward_rate(world):
    assert_mean(np.exp(logs(world)[-1, :, 1]), math.exp(0.03 - 0.01))


def test_gbm_takes_its_own_drift_vol_and_correlation():
    final = logs(Gbm(drift=0.1, vol={"A": 0.4}, correlation={"B/A": -0.3}))[-1]
    assert_mean(np.exp(final[:, 0]), math.exp(0.1))
    np.testing.assert_allclose(final.std(axis=0), [0.4, 0.3], rtol=0.02)
    assert np.corrcoef(final.T)[0, 1] == pytest.approx(-0.3, abs=0.02)


def test_jumps_add_mertons_variance_and_third_moment():
    final = logs(Jumps(intensity=4, size=-0.1, spread=0.08))[-1, :, 0]
    centred = final - final.mean()
    assert_mean(centred**2, 0.2**2 + 4 * (0.1**2 + 0.08**2))
    assert_mean(centred**3, 4 * (-(0.1**3) - 3 * 0.1 * 0.08**2))


def test_heston_reverts_to_its_long_vol_and_is_skewed():
    path = logs(Heston(reversion=3, vol_of_vol=0.4, long_vol=0.3))[:, :, 0]
    realised = (np.diff(path, axis=0) ** 2).sum(axis=0)
    assert realised.mean() == pytest.approx(0.09 + (0.04 - 0.09) * -math.expm1(-3) / 3, rel=0.015)
    assert stats.skew(path[-1]) < -0.4


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_fbm_has_the_exact_covariance(hurst):
    path = logs(Fbm(hurst=hurst))[:, :, 0]
    centred, s = path - path.mean(axis=1, keepdims=True), 90 / 365
    assert_mean(centred[45] ** 2, 0.04 * s ** (2 * hurst))
    assert_mean(centred[45] * centred[-1], 0.02 * (s ** (2 * hurst) + 1 - (1 - s) ** (2 * hurst)))


def test_bootstrap_draws_whole_blocks_of_all_underlyings():
    past = np.diff(np.log(random_prices(2).to_numpy()), axis=0)
    moves = np.diff(np.log(source(Bootstrap(7), range(1)).closes(DAYS, np.arange(1))[:, 0]), axis=0)
    distance = np.abs(moves[:, None] - past).sum(axis=2)
    assert distance.min(axis=1).max() < 1e-7
    follows = np.diff(distance.argmin(axis=1)) % len(past) == 1
    inside = np.arange(1, len(moves)) % 7 > 0
    assert follows[inside].all()
    assert follows[~inside].mean() < 0.2


def test_a_closed_market_shows_its_last_close_and_then_catches_up():
    is_open = np.ones((len(DAYS), 2), bool)
    is_open[5:8, 1] = False
    closes, expected = (source(Gbm(), range(3), each).closes(DAYS, np.arange(3)) for each in (is_open, None))
    expected[5:8, :, 1] = expected[4, :, 1]
    np.testing.assert_array_equal(closes, expected)


def test_lows_follow_the_reflection_principle():
    walker, paths = source(Gbm(drift=0.02), names="A"), np.arange(COUNT)  # the log has no drift
    halves = [walker.lows(days, paths, walker.closes(days, paths)) for days in (DAYS[:90], DAYS[90:])]
    assert_mean(np.concatenate(halves).min(axis=0)[:, 0] < 85, 2 * stats.norm.cdf(math.log(0.85) / 0.2))


@pytest.mark.parametrize(
    ("world", "message"),
    [
        (Gbm(vol=25), "vol = 25 is out of range"),
        (Gbm(vol={"Z": 0.2}), "'Z' is not in the book"),
        (Heston(leverage=-2), "leverage"),
        (Jumps(size={"A": 0.1}), "same for all"),
        (Bootstrap(500), "too few"),
        (Bootstrap(1.5), "not a number of days"),
    ],
)
def test_bad_parameters_are_refused(world, message):
    with pytest.raises(InputError, match=message):
        source(world)


def test_correlation_of_one_underlying_is_refused():
    inputs = WorldInputs(make_market(), np.array([TODAY, TODAY + dt.timedelta(1)], "datetime64[D]"))
    with pytest.raises(InputError, match="does not apply"):
        Gbm(correlation=0.5).start(inputs, Noise(0), 1)
