"""Statistics of P&L over paths, with standard errors.

To first order each statistic is the mean of an *influence* over the paths. The influence's spread gives the
standard error, and the spread of the difference of two strategies' influences that of their paired
difference.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from scenarios.support.arrays import Floats

TAIL = 0.05


@dataclass(frozen=True, eq=False)
class Estimate:
    """One statistic of each strategy."""

    value: Floats  # (strategy,)
    stderr: Floats
    difference_stderr: Floats  # (strategy, strategy)


def _mean(values: Floats) -> tuple[Floats, Floats]:
    return values.mean(axis=1), values


def _spread(pnl: Floats) -> tuple[Floats, Floats]:
    spread = pnl.std(axis=1, ddof=1)
    squares = (pnl - pnl.mean(axis=1, keepdims=True)) ** 2
    return spread, squares / (2 * np.maximum(spread, np.finfo(float).tiny))[:, None]


def _value_at_risk(pnl: Floats) -> tuple[Floats, Floats]:
    """The density at the quantile is taken from the quantiles two standard errors to either side."""
    reach = min(2 * np.sqrt(TAIL * (1 - TAIL) / pnl.shape[1]), TAIL)
    low, edge, high = np.quantile(pnl, [TAIL - reach, TAIL, TAIL + reach], axis=1)
    return -edge, (pnl <= edge[:, None]) * ((high - low) / (2 * reach))[:, None]


def _expected_shortfall(pnl: Floats) -> tuple[Floats, Floats]:
    """Rockafellar and Uryasev's form, which is also right where many paths pay the same."""
    edge = np.quantile(pnl, TAIL, axis=1, keepdims=True, method="inverted_cdf")
    return _mean(np.maximum(edge - pnl, 0.0) / TAIL - edge)


_STATISTICS: dict[str, tuple[str, Callable[[Floats], tuple[Floats, Floats]]]] = {
    "mean": ("pnl", _mean),
    "std": ("pnl", _spread),
    "var95": ("pnl", _value_at_risk),
    "es95": ("pnl", _expected_shortfall),
    "discounted_mean": ("discounted_pnl", _mean),
    "drawdown": ("drawdown", _mean),
    "costs": ("costs", _mean),
    "turnover": ("turnover", _mean),
    "netting_saved": ("netting_saved", _mean),
}


def over_paths(by_path: Mapping[str, Floats]) -> dict[str, Estimate]:
    """The statistics of figures by (strategy, path). VaR and expected shortfall are positive for a loss."""
    estimates = {}
    for name, (figure, statistic) in _STATISTICS.items():
        value, influence = statistic(by_path[figure])
        root = np.sqrt(influence.shape[1])
        paired = [[(own - other).std(ddof=1) for other in influence] for own in influence]
        estimates[name] = Estimate(value, influence.std(axis=1, ddof=1) / root, np.array(paired) / root)
    return estimates


def over_days(by_path: Mapping[str, Floats], pnl: Floats) -> dict[str, Floats]:
    """For the one path of a history: its totals, and the risk of a day from the P&L by (strategy, day)."""
    totals = {name: by_path[name][:, 0] for name in ("pnl", "drawdown", "costs", "turnover", "netting_saved")}
    days = np.diff(pnl, axis=1, prepend=0.0)
    return totals | {
        "daily_std": days.std(axis=1),
        "daily_var95": _value_at_risk(days)[0],
        "daily_es95": _expected_shortfall(days)[0],
    }
