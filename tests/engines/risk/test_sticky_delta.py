"""The delta of a skew stickiness ratio, on an option whose price is known under every one."""

import numpy as np
import pytest
from scipy.stats import norm

from engines.risk.sticky_delta import SPOT_STEP, SSR_OF_RULE, smile_share, sticky_delta

SKEW, LOCAL_SSR = -0.3, 2.0


def call(spot, move, ssr):
    """A year's call struck at 100, with the smile that follows a relative `move` of the spot from 100."""
    vol = 0.2 + SKEW * (ssr - 1) * np.log1p(move)
    d1 = np.log(spot / 100) / vol + vol / 2
    return spot * norm.cdf(d1) - 100 * norm.cdf(d1 - vol)


@pytest.mark.parametrize("ssr", [0.0, 1.0, 1.4])
def test_the_smiles_shares_give_the_slope_of_the_price(ssr):
    def slope(ssr):
        return (call(100.01, 1e-4, ssr) - call(99.99, -1e-4, ssr)) / 0.02

    def share(rule):
        gain = call(100, SPOT_STEP, SSR_OF_RULE[rule]) - call(100, SPOT_STEP, LOCAL_SSR)
        return smile_share(np.array(gain), np.array(100.0))

    shares = {rule: share(rule) for rule in ("strike", "moneyness")}
    assert sticky_delta(slope(LOCAL_SSR), shares, ssr) == pytest.approx(slope(ssr), abs=1e-4)
