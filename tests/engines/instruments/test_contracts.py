"""A future's basis, its expiries and its margin, against figures worked by hand."""

import datetime as dt

import numpy as np

from engines.instruments.contracts import log_basis
from engines.instruments.expiries import listed_expiries
from engines.instruments.margin import margin_by_day, margin_of
from scenarios.models.dynamics import dynamics_of
from tests.support import TODAY, make_market


def test_the_basis_is_the_carry_to_expiry_and_nothing_after():
    dynamics = dynamics_of(make_market((0.2, 0.3), dividend=0.01), ["A", "B"], TODAY + dt.timedelta(400))
    basis = log_basis(dynamics, np.array([[0], [100]]), np.array([365, 73]))
    np.testing.assert_allclose(basis, 0.02 * np.array([[365, 73], [265, 0]]) / 365, atol=1e-15)


def test_quarterly_contracts_expire_on_third_fridays():
    expiries = listed_expiries(np.datetime64("2026-03-20"), np.datetime64("2026-10-01"), quarterly=True)
    assert expiries[:3].astype(str).tolist() == ["2026-06-19", "2026-09-18", "2026-12-18"]


def test_a_short_future_calls_for_the_same_margin_by_day_and_by_scenario():
    values = np.array([[-1000.0], [-1100.0]])  # before and after a rise of 10%
    by_scenario = margin_of(values, np.array([0.92 * values, 1.08 * values]), np.zeros((2, 1), bool))
    by_day = margin_by_day(values[:, None], np.array([0.0, -100.0])[:, None, None], np.array([0.08]))
    np.testing.assert_allclose(by_scenario, [[0, -100], [80, 88], [0, 108]])
    np.testing.assert_allclose(np.squeeze(by_day), [[0, -100], [80, 88], [80, 108]])
