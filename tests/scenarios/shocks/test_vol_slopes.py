"""Slopes in implied vols, against each moved market's own local vol."""

from dataclasses import replace

import numpy as np
import pytest

from engines.risk.measures import bumps_of
from scenarios import Ssvi
from scenarios.shocks.buckets import STRIKES, TENORS, VEGA_STEP, vega_bucket
from scenarios.shocks.scenario import shocked
from scenarios.shocks.vol_slopes import ByDupire, ByLinearFit, ByRefitting, vol_slopes
from scenarios.smiles import linear_fit
from tests.smiles import SSVI, VOLS, market_with, sampled_surface

YEARS, K = np.linspace(0.03, 2.9, 40), np.linspace(-1.2, 0.5, 120)
# Made up, and shaped like a note's: short of variance, most of all below the forward.
SLOPES = -np.exp(-((K + 0.2 * YEARS[:, None]) ** 2) / (0.1 * YEARS[:, None])) / np.sqrt(YEARS[:, None]) / 20


def noisy_surface():
    surface = sampled_surface()
    noise = np.random.default_rng(0).normal(0, 0.002, len(surface.vols))
    return replace(surface, vols=surface.vols + noise)


@pytest.mark.parametrize(
    ("market", "kind"),
    [
        (market_with(VOLS), ByDupire),
        (market_with(VOLS, ssvi=SSVI, spot=95.0, anchor=100.0), ByDupire),
        (market_with(0.3, ssvi=Ssvi(-0.9, 2.5, 0.5)), ByLinearFit),  # which holds arbitrage
        (market_with(surface=noisy_surface(), spot=95.0, anchor=100.0), ByLinearFit),
    ],
)
def test_a_linear_smile_moves_as_the_smile_does(market, kind):
    found, exact = (each(market, "A", YEARS, K, SLOPES) for each in (vol_slopes, ByRefitting))
    assert isinstance(found, kind)
    for bump in bumps_of(market, "A", ["vega", "dividend"]):
        expected = bump.weight * exact.between(bump.up, bump.down)
        assert bump.weight * found.between(bump.up, bump.down) == pytest.approx(expected, rel=0.003, abs=1e-5)
    buckets = found.buckets()
    for tenor, strike in (("6m", "90"), ("3y", "60")):
        sides = [shocked(market, vega_bucket("A", tenor, strike, size)) for size in (VEGA_STEP, -VEGA_STEP)]
        own = buckets[TENORS.index(tenor), STRIKES.index(strike)]
        assert own == pytest.approx(
            exact.between(*sides) / (2 * VEGA_STEP), abs=0.005 * np.abs(buckets).max()
        )


def test_a_fit_that_has_not_settled_is_done_again(monkeypatch):
    market = market_with(surface=sampled_surface(years=(1, 3), moneyness=(0.6, 0.8, 1, 1.2)))
    linear = vol_slopes(market, "A", YEARS, K, SLOPES).buckets()
    monkeypatch.setattr(linear_fit, "_UNSETTLED", 0.0)
    found = vol_slopes(market, "A", YEARS, K, SLOPES)
    assert isinstance(found, ByRefitting)
    assert found.buckets() == pytest.approx(linear, abs=0.01 * np.abs(linear).max())
