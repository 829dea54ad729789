"""Made-up smiles, and an independent way to price options under a local vol."""

import datetime as dt
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.stats import norm

from scenarios import Curve, Ssvi, Surface, Underlying
from scenarios.models.dynamics import dynamics_of
from tests.support import make_market

VOLS, SSVI = {"3m": 0.17, "1y": 0.19, "3y": 0.2}, Ssvi(-0.7, 1.0, 0.45)
YEARS, MONEYNESS = (1 / 12, 0.25, 0.5, 1, 2, 3), np.arange(6, 14) / 10


def market_with(vol=None, spot=100.0, sticky=None, **fields):
    return make_market(underlyings={"A": Underlying(spot, vol, **fields)}, correlations={}, sticky=sticky)


def ssvi_vol(years, k, ssvi=SSVI, vols=VOLS):
    theta = Curve.of(vols).accumulated(np.asarray(years, float), 365, power=2)
    phi = ssvi.eta / (theta**ssvi.gamma * (1 + theta) ** (1 - ssvi.gamma))
    root = np.sqrt((phi * k + ssvi.rho) ** 2 + 1 - ssvi.rho**2)
    return np.sqrt(theta / 2 * (1 + ssvi.rho * phi * k + root) / years)


def sampled_surface(ssvi=SSVI, vols=VOLS, years=YEARS, moneyness=MONEYNESS, **fields):
    """SSVI as quotes, for a rate of 3% and no dividends."""
    years, moneyness = (each.ravel() for each in np.meshgrid(years, moneyness))
    return Surface(
        years, ssvi_vol(years, np.log(moneyness) - 0.03 * years, ssvi, vols), moneyness=moneyness, **fields
    )


def with_vols(surface, changes):
    """The surface with amounts added to some quotes, which go by their labels."""
    return replace(
        surface, vols=[vol + changes.get(surface.label(i), 0) for i, vol in enumerate(surface.vols)]
    )


def model_vols(market, days, strikes):
    """The implied vols of puts on A, by backward differences on the local vol that the engines are given."""
    spot = market.underlying("A").spot
    dynamics = dynamics_of(market, "A", market.date + dt.timedelta(days))
    x, h = np.linspace(-3.5, 2.5, 1201, retstep=True)  # ln(price / today's forward)
    forward = spot * np.exp(dynamics.log_forward[days, 0])
    strikes, local = np.asarray(strikes) / forward, dynamics.local_vols[0]
    values = np.mean(
        [np.maximum(strikes - np.exp(x + part * h)[:, None], 0) for part in np.arange(-0.45, 0.5, 0.1)], 0
    )
    times = days * np.linspace(0, 1, 41) ** 2
    variances = local.by_moneyness(times[:-1], times[1:], x + np.log(100) - local.centre[0])[0] ** 2
    part = 1 - 0.5**0.5  # two implicit stages, of second order
    for rate in (variances * np.diff(times)[:, None] / 365 / 2 * part)[::-1]:
        low, high = rate * (1 / h**2 + 0.5 / h), rate * (1 / h**2 - 0.5 / h)
        low[[0, -1]] = high[[0, -1]] = 0
        bands = np.array([np.roll(-high, 1), 1 + low + high, np.roll(-low, -1)])
        once = solve_banded((1, 1), bands, values)
        values = ((1 - part) * solve_banded((1, 1), bands, once) + (2 * part - 1) * once) / part

    def excess(deviation, strike, put):
        d1 = deviation / 2 - np.log(strike) / deviation
        return strike * norm.cdf(deviation - d1) - norm.cdf(-d1) - put

    puts = zip(strikes, values[700], strict=True)
    return np.array([brentq(excess, 1e-3, 5, args=put) for put in puts]) / np.sqrt(days / 365)
