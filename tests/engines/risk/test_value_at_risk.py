"""VaR and expected shortfall, against sums done by hand and the normal distribution."""

import numpy as np
import pytest
from scipy.stats import norm

from engines.risk.value_at_risk import expected_shortfall, interpolated_var, losses_on, worst_days


@pytest.mark.parametrize(("confidence", "var", "es"), [(0.99, 100, 100), (0.975, 98, 99), (0.95, 96, 98)])
def test_a_run_takes_the_kth_worst_day_and_the_mean_of_the_k_worst(confidence, var, es):
    pnl = -np.random.default_rng(0).permutation(np.arange(1.0, 101))
    assert losses_on(worst_days(pnl, 1 - confidence), pnl) == (var, es)


def test_contributions_add_up_to_the_total():
    parts = np.random.default_rng(1).normal(size=(4, 250))
    total = parts.sum(axis=0)
    days = worst_days(total, 0.01)
    assert np.sum(losses_on(days, parts), axis=1) == pytest.approx(losses_on(days, total))


def test_a_backtest_interpolates_and_weighs_a_part_of_the_last_outcome():
    pnl = -np.arange(1.0, 11)[None]
    assert interpolated_var(pnl, 0.25)[0] == pytest.approx([7.75])
    assert expected_shortfall(pnl, 0.25)[0] == pytest.approx([(10 + 9 + 8 / 2) / 2.5])
    assert expected_shortfall(pnl, 0.2)[0] == pytest.approx(losses_on(worst_days(pnl[0], 0.2), pnl)[1])


@pytest.mark.parametrize(
    ("statistic", "exact"),
    [(interpolated_var, norm.isf(0.05)), (expected_shortfall, norm.pdf(norm.isf(0.05)) / 0.05)],
)
def test_the_influence_gives_the_spread_of_estimates_from_normal_samples(statistic, exact):
    estimates, influence = statistic(np.random.default_rng(2).normal(size=(500, 4000)), 0.05)
    assert estimates.mean() == pytest.approx(exact, abs=0.006)
    assert influence.std(axis=1).mean() / np.sqrt(4000) == pytest.approx(estimates.std(), rel=0.1)
