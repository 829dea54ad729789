"""Every history here is simulated."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import cholesky, toeplitz

from scenarios.market.estimates import estimate_market, hurst_exponent
from scenarios.market.history import History
from scenarios.models.dynamics import dynamics_of
from scenarios.support.errors import InputError
from tests.support import make_market

END = dt.date(2025, 12, 31)


def frame(returns, frequency="B"):
    days = pd.date_range(end=END, periods=len(returns), freq=frequency)
    return pd.DataFrame(100 * np.exp(np.cumsum(returns, axis=0)), days, list("ABCD")[: returns.shape[1]])


def estimated(closes, date=END, window=None, **options):
    window = window or (date - closes.index[0].date()).days
    return estimate_market(History.of(closes), list(closes), date, window, **options)


def correlated(count, correlation, seed=0):
    return np.random.default_rng(seed).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], count
    )


def fractional_noise(count, hurst, seed):
    lags = np.arange(count)
    covariance = ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + abs(lags - 1) ** (2 * hurst)) / 2
    return cholesky(toeplitz(covariance), lower=True) @ np.random.default_rng(seed).normal(size=(count, 20))


@pytest.mark.parametrize(("frequency", "a_year"), [("D", 365), ("B", 365 * 5 / 7), ("W-WED", 365 / 7)])
def test_vol_is_by_calendar_time_however_often_the_market_closes(frequency, a_year):
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (501, 1))
    market = estimated(frame(signs * 0.25 / np.sqrt(a_year), frequency))
    assert market.underlyings["A"].vol.quotes[0] == pytest.approx(0.25, rel=1e-9)
    assert market.underlyings["A"].calendar.name == ("all" if frequency == "D" else "weekdays")


def test_correlation_is_free_of_closing_hours():
    moves = np.cumsum(0.005 * correlated(4 * 20_000, 0.6), axis=0)
    closes = frame(np.diff(np.column_stack([moves[0::4, 0], moves[3::4, 1]]), axis=0))
    assert np.log(closes).diff().corr().iloc[0, 1] == pytest.approx(0.15, abs=0.03)
    assert estimated(closes).correlations["A", "B"] == pytest.approx(0.6, abs=0.03)


def test_holidays_of_one_market_bias_nothing():
    closes = frame(0.01 * correlated(20_000, -0.4))
    closes.iloc[3::10, 0] = np.nan
    market = estimated(closes)
    assert market.correlations["A", "B"] == pytest.approx(-0.4, abs=0.03)
    assert market.underlyings["A"].vol.quotes[0] == pytest.approx(0.01 * np.sqrt(365 * 5 / 7), rel=0.015)


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7])
def test_the_exponent_of_fractional_brownian_motion(hurst):
    paths = np.cumsum(fractional_noise(1000, hurst, 1), axis=0)
    assert np.mean([hurst_exponent(path) for path in paths.T]) == pytest.approx(hurst, abs=0.015)


@pytest.mark.parametrize("step_days", [None, 1.0, 12.0])
def test_with_hurst_the_model_gives_the_historys_daily_variance(step_days):
    closes = frame(0.01 * fractional_noise(600, 0.35, 2)[:, :1], "D")
    market = estimated(closes, like=make_market(hurst_step_days=step_days), hurst=True)
    assert market.underlyings["A"].hurst < 0.42
    realised = (np.log(closes["A"]).diff() ** 2).mean()
    assert dynamics_of(market, ["A"], END).covariance[1, 0, 0] == pytest.approx(realised, rel=1e-9)


def test_no_later_close_is_used_and_the_rest_comes_from_like():
    closes, day = frame(0.01 * correlated(400, 0.5)), dt.date(2025, 6, 30)
    like = make_market((0.2, 0.2), dividend=0.02, funding_spread=0.01)
    market = estimated(closes, day, 200, like=like)
    assert market == estimated(closes[: str(day)], day, 200, like=like)
    assert (
        replace(market, date=like.date, underlyings=like.underlyings, correlations=like.correlations) == like
    )
    assert (market.underlyings["B"].spot, market.underlyings["B"].dividend) == (closes["B"][str(day)], 0.02)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_the_model_can_take_any_estimate(seed, hurst):
    random = np.random.default_rng(seed)
    shocks = random.normal(size=(200, 1)) + 0.1 * random.normal(size=(200, 4))
    closes = frame(0.01 * (shocks + random.uniform(-0.6, 0.6, 4) * np.roll(shocks, 1, axis=0)))
    market = estimated(closes.mask(random.random(closes.shape) < 0.2), hurst=hurst)
    assert np.linalg.eigvalsh(dynamics_of(market, list("ABCD"), END).covariance[1])[0] > -1e-15


def test_too_little_history_is_refused():
    closes = frame(0.01 * correlated(60, 0.5))
    with pytest.raises(InputError, match="not 365"):
        estimated(closes, window=365)
    with pytest.raises(InputError, match="at least 100"):
        estimated(closes, hurst=True)
    with pytest.raises(InputError, match="does not cover"):
        estimated(closes, dt.date(2026, 6, 1))
    with pytest.raises(InputError, match=r"vol of 0\.0%"):
        estimated(closes * 0 + 1)
