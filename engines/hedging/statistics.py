"""A backtest's third stage: statistics of the book's P&L, over simulated paths or over a history's days.

To first order, each statistic is the mean over the paths of its influence function (the delta method). So the
standard deviation of the influence gives the statistic's standard error. Two strategies share their paths, so
the difference of their influences gives the standard error of the difference between them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from engines.risk.value_at_risk import expected_shortfall, interpolated_var
from scenarios.support.arrays import Floats

TAIL = 0.05


@dataclass(frozen=True, eq=False)
class Estimate:
    """One statistic of each strategy, with its standard errors."""

    value: Floats  # (strategy,)
    stderr: Floats  # (strategy,)
    difference_stderr: Floats  # (strategy, strategy)


def _mean(values: Floats) -> tuple[Floats, Floats]:
    return values.mean(axis=1), values


def _standard_deviation(pnl: Floats) -> tuple[Floats, Floats]:
    deviation = pnl.std(axis=1, ddof=1)
    squares = (pnl - pnl.mean(axis=1, keepdims=True)) ** 2
    return deviation, squares / (2 * np.maximum(deviation, np.finfo(float).tiny))[:, None]


# Each statistic's figure, and a function from that figure by (strategy, path) to the value and the influence.
_STATISTICS: dict[str, tuple[str, Callable[[Floats], tuple[Floats, Floats]]]] = {
    "mean": ("pnl", _mean),
    "std": ("pnl", _standard_deviation),
    "var95": ("pnl", partial(interpolated_var, tail=TAIL)),
    "es95": ("pnl", partial(expected_shortfall, tail=TAIL)),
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
        paired = [[(first - second).std(ddof=1) for second in influence] for first in influence]
        estimates[name] = Estimate(value, influence.std(axis=1, ddof=1) / root, np.array(paired) / root)
    return estimates


def over_days(by_path: Mapping[str, Floats], pnl: Floats) -> dict[str, Floats]:
    """A history's totals, and one day's risk from the cumulative `pnl`, which is by (strategy, day)."""
    totals = {name: by_path[name][:, 0] for name in ("pnl", "drawdown", "costs", "turnover", "netting_saved")}
    daily_pnl = np.diff(pnl, axis=1, prepend=0.0)
    return totals | {
        "daily_std": daily_pnl.std(axis=1),
        "daily_var95": interpolated_var(daily_pnl, TAIL)[0],
        "daily_es95": expected_shortfall(daily_pnl, TAIL)[0],
    }
