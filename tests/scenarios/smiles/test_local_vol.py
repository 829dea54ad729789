"""SSVI's local vol, dividends, and what the engines are given of them."""

import datetime as dt
import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from scenarios import Curve, InputError, Quanto, Ssvi, Underlying
from scenarios.models.dynamics import dynamics_of
from scenarios.smiles.comparison import Comparison
from scenarios.smiles.marked import smile_of
from tests.smiles import SSVI, VOLS, market_with, model_vols, sampled_surface, ssvi_vol
from tests.support import TODAY, make_market

LATER = TODAY + dt.timedelta(800)
DIVIDENDS = {TODAY: 9.0, TODAY + dt.timedelta(100): 2.0, TODAY + dt.timedelta(300): 3.0}


@pytest.mark.parametrize("days", [91, 730])
def test_options_under_local_vol_give_back_ssvi(days):
    market, strikes = market_with(VOLS, ssvi=SSVI, dividend=0.01), np.array([60, 80, 100, 115])
    expected = ssvi_vol(days / 365, np.log(strikes / 100) - 0.02 * days / 365)
    assert model_vols(market, days, strikes) == approx(expected, abs=5e-4)


def test_ssvi_without_depth_is_the_forward_vol():
    local = dynamics_of(market_with(VOLS, ssvi=Ssvi(-0.5, 0, 0.5)), "A", LATER).local_vols[0]
    vols, slopes = local.by_moneyness([0, 400, 0], [50, 400, 365], [-1, 0.3])
    assert vols[:, 0] == approx([0.17, np.sqrt((3 * 0.2**2 - 0.19**2) / 2), 0.19])
    assert (vols[:, 1], slopes) == (approx(vols[:, 0]), approx(0, abs=1e-9))


def test_local_vol_is_fixed_by_price_whatever_the_initial_fixing():
    market = market_with(VOLS, ssvi=SSVI, dividends=DIVIDENDS)
    prices = np.array([50, 90, 120])
    at_par = dynamics_of(market, "A", LATER).local_vols[0].by_level(90, 120, np.log(prices))
    fallen = dynamics_of(market, "A", LATER, [125.0]).local_vols[0].by_level(90, 120, np.log(prices / 1.25))
    assert np.array(fallen) == approx(np.array(at_par))


def test_a_slab_is_the_mean_of_its_instants_and_the_slope_is_its_derivative():
    local = dynamics_of(market_with(VOLS, ssvi=SSVI, dividends=DIVIDENDS), "A", LATER).local_vols[0]
    levels, instants = np.log([60.0, 100.0]), np.arange(80.125, 130, 0.25)
    vols, slopes = local.by_level(80, 130, levels)
    assert vols**2 == approx((local.by_level(instants, instants, levels)[0] ** 2).mean(axis=0), rel=1e-4)
    above, below = (local.by_level(80, 130, levels + step)[0] for step in (1e-3, -1e-3))
    assert slopes == approx((above - below) / 2e-3, rel=1e-3)


def test_a_dated_dividend_takes_its_amount_from_the_forward_at_its_close():
    dynamics = dynamics_of(market_with(0.2, dividend=0.01, dividends=DIVIDENDS), "A", LATER)
    forwards, growth = 100 * np.exp(dynamics.log_forward[:, 0]), np.exp(0.02 / 365)
    assert forwards[:-1] * growth - forwards[1:] == approx(
        [{99: 2, 299: 3}.get(day, 0) for day in range(801)]
    )
    assert dynamics.drift[:, 0] == approx(dynamics.log_forward[:, 0] - dynamics.covariance[:, 0, 0] / 2)
    assert np.flatnonzero(np.diff(dynamics.drops[:, 0])).tolist() == [99, 299]


def test_a_quanto_has_the_foreign_forward_and_a_yield_may_be_a_curve():
    market = market_with(0.2, dividend={"1y": 0.01, "2y": 0.02}, quanto=Quanto(0.05, 0.1, -0.3))
    dynamics = dynamics_of(market, "A", LATER)
    assert dynamics.log_forward[[365, 730], 0] == approx([0.04, 0.06])
    assert (dynamics.quanto, dynamics.local_vols) == (approx([0.03]), (None,))
    assert type(Underlying(100, 0.2, dividend=0.01).dividend) is float


def test_a_smile_leaves_the_gaussian_at_the_forward():
    flat = dynamics_of(market_with(VOLS), "A", LATER)
    assert dynamics_of(market_with(VOLS, ssvi=SSVI), "A", LATER).covariance == approx(flat.covariance)
    fitted = dynamics_of(market_with(surface=sampled_surface()), "A", LATER)
    assert fitted.covariance[[91, 365, 730]] == approx(flat.covariance[[91, 365, 730]], rel=5e-3)


def test_equal_markets_share_one_fit():
    market = market_with(surface=sampled_surface(source="a.csv"))
    copy = pickle.loads(pickle.dumps(market))
    assert copy == market == market_with(surface=sampled_surface(source="b.csv"))
    assert smile_of(copy, "A") is smile_of(market, "A")
    assert len(pickle.dumps(market)) < 3000


def test_ssvi_that_holds_arbitrage_is_fitted_and_says_so():
    assert Comparison.of(market_with(VOLS, ssvi=SSVI), "A").doubts() == []
    market = market_with(0.3, ssvi=Ssvi(-0.9, 2.5, 0.5))
    assert "ssvi holds arbitrage" in Comparison.of(market, "A").doubts()[0]
    assert model_vols(market, 365, [100 * np.exp(0.03)]) == approx([0.3], abs=0.03)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"vol": 0.2, "ssvi": SSVI, "hurst": 0.6}, "hurst = 0.6 cannot go with a smile"),
        ({"vol": 0.2, "surface": sampled_surface()}, "takes the place of vol"),
        ({}, "vol is missing"),
        ({"vol": 0.2, "dividends": 0.02}, "has no dates"),
        ({"vol": 0.2, "dividends": {LATER: 361}}, "amounts in the spot's units"),
        ({"vol": 0.2, "dividends": {LATER: -1}}, "not an amount"),
        ({"vol": 0.2, "dividend": Curve.of({"1y": 1.5, "2y": 0.01})}, "write 0.015"),
        ({"vol": 0.2, "sticky": "delta"}, "Use local, strike or moneyness"),
    ],
)
def test_bad_values_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        market_with(**fields)


def test_one_note_cannot_have_a_smile_and_a_hurst_exponent():
    market = make_market((0.2, 0.2))
    a, b = market.underlyings.values()
    market = replace(market, underlyings={"A": replace(a, ssvi=SSVI), "B": replace(b, hurst=0.6)})
    with pytest.raises(InputError, match="A has a smile, and B a hurst exponent"):
        dynamics_of(market, "AB", LATER)
