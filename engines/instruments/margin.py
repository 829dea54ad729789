"""Margin on the futures and listed options of one underlying, in its own currency, by scenario.

It is a scan of the spot alone, in the manner of SPAN. Nothing offsets between underlyings, and shares are
paid for in full.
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
    """`variation` is received, or paid if negative. `call` is to be found, or is released if negative."""

    variation: Floats
    initial: Floats
    call: Floats


def margin_of(values: Floats, scanned: Floats, is_live_option: Bools) -> Margin:
    """`values` are units × price by (scenario, holding), and `scanned` the same after each move of the scan.

    The first scenario is today. A bought option's gain brings no cash until it expires.
    """
    options = (values * is_live_option).sum(axis=1)
    cash = (values * ~is_live_option).sum(axis=1) + np.minimum(options, 0.0)
    loss = (values - scanned).sum(axis=2).max(axis=0)
    initial = np.maximum(loss - np.maximum(options, 0.0), 0.0)
    return Margin(cash - cash[0], initial, initial - initial[0] - (cash - cash[0]))
