import numpy as np
import pytest
from scipy import stats

from engines.hedging.statistics import over_paths

FIGURES = ("pnl", "discounted_pnl", "drawdown", "costs", "turnover", "netting_saved")


def estimates(pnl):
    return over_paths(dict.fromkeys(FIGURES, pnl))


def test_the_statistics_of_a_normal():
    found = estimates(np.random.default_rng(0).normal(1, 2, (1, 100_000)))
    edge = stats.norm.ppf(0.95)
    exact = {"mean": 1, "std": 2, "var95": 2 * edge - 1, "es95": 2 * stats.norm.pdf(edge) / 0.05 - 1}
    for name, value in exact.items():
        assert abs(found[name].value[0] - value) < 3 * found[name].stderr[0]


def test_standard_errors_match_the_spread_over_seeds():
    runs = []
    for seed in range(300):
        common, own = np.random.default_rng(seed).standard_t(8, (2, 2000))
        runs.append(estimates(np.stack([common, common + 0.4 * own])))
    for name in ("mean", "std", "var95", "es95"):
        values = np.array([run[name].value for run in runs])
        assert np.mean([run[name].stderr[0] for run in runs]) == pytest.approx(values[:, 0].std(), rel=0.15)
        paired = np.mean([run[name].difference_stderr[0, 1] for run in runs])
        assert paired == pytest.approx(np.diff(values).std(), rel=0.15)


def test_expected_shortfall_counts_only_its_share_of_equal_outcomes():
    found = estimates(np.array([[-10.0] * 2 + [1.0] * 98, [3.0] * 100]))
    assert found["es95"].value == pytest.approx([(2 * 10 - 3 * 1) / 5, -3])
    assert found["std"].stderr[1] == 0
