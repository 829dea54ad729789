"""Value at risk (VaR) and expected shortfall (ES) of a sample of P&L. Both are positive for a loss.

The sample runs along the last axis of every array, and `tail` is the share of it that lies beyond the VaR:
0.01 at a confidence of 99%. Of N outcomes, the k = N × tail worst, rounded up, are in the tail.

- A run's VaR is the k-th worst day, and its ES the mean of the k worst: `worst_days` and `losses_on`. Both
  are losses on particular days, so they split exactly into the contributions of the parts of a book.
- A backtest's VaR is an interpolated quantile, and its ES weighs exactly N × tail outcomes:
  `interpolated_var` and `expected_shortfall`. Each comes with its *influence*, the first-order effect of each
  outcome on the estimate. The standard error of the influence's mean is that of the estimate.

The two conventions give the same ES where N × tail is whole.
"""

import math

import numpy as np

from scenarios.support.arrays import Floats, Ints


def worst_days(pnl: Floats, tail: float) -> Ints:
    """The indices of the days in the tail of one series of P&L, worst first. Ties go to the earlier day."""
    return np.argsort(pnl, kind="stable")[: _tail_count(len(pnl), tail)]


def losses_on(days: Ints, pnl: Floats) -> tuple[Floats, Floats]:
    """The contribution of each series of P&L to the VaR and to the ES of a total with these `worst_days`."""
    return 0.0 - pnl[..., days[-1]], 0.0 - pnl[..., days].mean(axis=-1)  # 0.0 - x never gives -0.0


def interpolated_var(pnl: Floats, tail: float) -> tuple[Floats, Floats]:
    """VaR as the linearly interpolated quantile, and its influence.

    The influence is the indicator of the tail over the density at the quantile. That density is estimated
    from the quantiles two standard errors to either side.
    """
    reach = min(2 * np.sqrt(tail * (1 - tail) / pnl.shape[-1]), tail)
    low, quantile, high = np.quantile(pnl, [tail - reach, tail, tail + reach], axis=-1)
    inverse_density = (high - low) / (2 * reach)
    return -quantile, (pnl <= quantile[..., None]) * inverse_density[..., None]


def expected_shortfall(pnl: Floats, tail: float) -> tuple[Floats, Floats]:
    """ES in Rockafellar and Uryasev's form, VaR + E[max(loss - VaR, 0)] / tail, and its influence.

    The VaR in it is the k-th worst outcome. The form is also right where many outcomes are equal.
    """
    last = _tail_count(pnl.shape[-1], tail) - 1
    var = -np.partition(pnl, last, axis=-1)[..., last, None]
    influence = var + np.maximum(-pnl - var, 0.0) / tail
    return influence.mean(axis=-1), influence


def _tail_count(size: int, tail: float) -> int:
    """The number k of outcomes in the tail. Rounding first keeps 100 × (1 - 0.99) from counting as 2."""
    return max(math.ceil(round(size * tail, 9)), 1)
