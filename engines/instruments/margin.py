"""Margin on futures and listed options, by scenario for a desk's positions and by day for a backtest.

Initial margin is a scan of the spot alone, in the manner of SPAN. Nothing offsets between underlyings, and
shares are paid for in full. Amounts are in the underlying's currency.
"""

from typing import NamedTuple

import numpy as np

from scenarios.support.arrays import Bools, Floats

RULE = (
    "variation is the change in futures, and in sold options net of bought ones; initial is the larger loss "
    "if the spot then moves either way by the future's margin, less the options' net value if that is "
    "positive; call is the cash to find, which is the rise in initial less variation"
)


class Margin(NamedTuple):
    """The cash that a clearing house moves and holds."""

    variation: Floats  # received, or paid if negative
    initial: Floats
    call: Floats  # the rise in `initial` less `variation`: cash to find, or released if negative


def initial_margin(loss: Floats, options: Floats | float = 0.0) -> Floats:
    """An underlying's initial margin, from its larger `loss` if the spot falls or rises by the margin rate.

    `options` is the options' net value, which counts as collateral if it is positive.
    """
    return np.maximum(loss - np.maximum(options, 0.0), 0.0)


def margin_of(values: Floats, scanned: Floats, is_live_option: Bools) -> Margin:
    """The margin on one underlying's positions in each scenario, against the first, which is today.

    `values` are units × price by (scenario, position), and `scanned` the same after the scan's fall and after
    its rise. A bought option's gain brings no cash until it expires.
    """
    options = (values * is_live_option).sum(axis=1)
    cash = (values * ~is_live_option).sum(axis=1) + np.minimum(options, 0.0)
    loss = (values - scanned).sum(axis=2).max(axis=0)
    variation, initial = cash - cash[0], initial_margin(loss, options)
    return Margin(variation, initial, initial - initial[0] - variation)


def margin_by_day(values: Floats, gains: Floats, rates: Floats) -> Margin:
    """The margin on futures in one currency on each day, against the day before, by (..., day, path).

    Their `values` and daily `gains` are by (..., day, path, underlying). A margin rate of NaN gives NaN.
    """
    initial = np.zeros(values.shape[:-1])
    for i, rate in enumerate(rates):
        initial += initial_margin(rate * np.abs(values[..., i]))
    variation = gains.sum(axis=-1)
    return Margin(variation, initial, np.diff(initial, axis=-2, prepend=0.0) - variation)
