import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from engines.risk.measures import bumps_of
from scenarios import Curve, InputError, Quanto, Underlying
from scenarios.models.dynamics import dynamics_of
from tests.support import TODAY, make_market

TWO_YEARS = 730


def totals(market):
    dynamics = dynamics_of(market, list(market.underlyings), TODAY + dt.timedelta(TWO_YEARS))
    covariance = dynamics.covariance[TWO_YEARS]
    return dynamics.drift[TWO_YEARS] + np.diag(covariance) / 2, covariance, dynamics.discount[TWO_YEARS]


def with_hurst(exponents, correlation=0.5, **fields):
    market = make_market((0.2, 0.3), correlation=correlation, **fields)
    pairs = zip(market.underlyings.items(), exponents, strict=True)
    return replace(market, underlyings={name: replace(u, hurst=hurst) for (name, u), hurst in pairs})


def test_the_forward_grows_at_the_rate_less_the_dividend_and_funding_only_discounts():
    growth, _, discount = totals(make_market(dividend=0.01, funding_spread=0.005))
    assert growth == pytest.approx([2 * 0.02])
    assert discount == pytest.approx(2 * 0.035)


def test_total_variance_is_the_implied_vol_of_that_tenor():
    _, covariance, _ = totals(make_market((Curve.of({"1y": 0.3, "2y": 0.25, "3y": 0.24}),)))
    assert covariance[0, 0] == pytest.approx(2 * 0.25**2)


def test_a_quanto_grows_at_the_foreign_rate_less_its_covariance_with_the_exchange_rate():
    foreign = Underlying(100, 0.2, dividend=0.01, quanto=Quanto(0.04, 0.1, -0.3))
    growth, _, discount = totals(make_market(underlyings={"A": foreign}))
    assert growth == pytest.approx([2 * (0.04 - 0.01 + 0.3 * 0.1 * 0.2)])
    assert discount == pytest.approx(2 * 0.03)


def test_fractional_variance_without_a_step_is_a_power_of_time():
    _, covariance, _ = totals(with_hurst((0.3, 0.6)))
    assert covariance.ravel() == pytest.approx([0.04 * 2**0.6, 0.03 * 2**0.9, 0.03 * 2**0.9, 0.09 * 2**1.2])


def test_fractional_variance_with_a_step_is_wus_rate():
    _, covariance, _ = totals(with_hurst((0.3, 0.6), hurst_step_days=12))
    assert covariance[0, 1] == pytest.approx(2 * 0.9 * (12 / 365) ** -0.1 * 0.03)


def test_exponents_that_make_the_covariance_indefinite_are_refused():
    with pytest.raises(InputError, match="indefinite"):
        totals(with_hurst((0.1, 0.9), correlation=0.9))


@pytest.mark.parametrize("correlation", [-0.5, 0.3, 1.0])
def test_each_bump_moves_one_entry_by_its_weight_even_on_a_singular_matrix(correlation):
    bumps = bumps_of(make_market((0.2, 0.3, 0.4), correlation=correlation), "ABC")
    assert [bump.greek for bump in bumps] == ["vega"] * 3 + ["rho"] + ["correlation"] * 3
    for bump in bumps[4:]:
        moved = bump.up.correlation_matrix("ABC") - bump.down.correlation_matrix("ABC")
        assert moved[bump.axes] * bump.weight == pytest.approx(0.01)
        assert np.count_nonzero(moved) == 2
