"""The local-vol put solver, against Black's formula on the smile that the local vol came from."""

import numpy as np
import pytest
from scipy.stats import norm

from engines.instruments.put_grid import PutGrid
from scenarios import Curve, Ssvi
from scenarios.smiles.ssvi import LEVEL, SsviSmile

GRID, STRIKES = PutGrid(count=301, width=0.1, reach=5.0), np.array([0.6, 0.9, 1.0, 1.2])
YEARS = np.sin(np.linspace(0, np.pi / 2, 201)) ** 4


def solved(ssvi, every_time):
    smile = SsviSmile(ssvi, Curve.of(0.25), 365)
    return smile, GRID.solve(YEARS, GRID.local_vols(smile, YEARS), STRIKES, every_time=every_time)


def black(forward, deviation):
    """The puts, and their slopes in the log of the forward."""
    d1 = np.log(forward / STRIKES) / deviation + deviation / 2
    return STRIKES * norm.cdf(deviation - d1) - forward * norm.cdf(-d1), -forward * norm.cdf(-d1)


@pytest.mark.parametrize("ssvi", [LEVEL, Ssvi(-0.7, 1.0, 0.45)])
def test_todays_puts_are_those_of_the_smile(ssvi):
    smile, (values,) = solved(ssvi, every_time=False)
    expected, _ = black(1.0, smile.implied_vol(np.array(1.0), np.log(STRIKES)))
    np.testing.assert_allclose(GRID.read(values, np.zeros(1))[0, 0], expected, atol=3e-5)
    np.testing.assert_array_equal(values, solved(ssvi, every_time=True)[1][0])


def test_later_puts_and_their_slopes_are_blacks_at_any_level():
    k, (_, values) = np.array([-0.4, -0.013, 0.25]), solved(LEVEL, every_time=True)
    puts, slopes = GRID.read(values[120], k)
    expected = black(np.exp(k)[:, None], 0.25 * np.sqrt(1 - YEARS[120]))
    np.testing.assert_allclose(puts, expected[0], atol=3e-5)
    np.testing.assert_allclose(slopes, expected[1], atol=3e-4)
