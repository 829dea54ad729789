"""The small scenarios whose differences are vega by tenor and strike, and rho by tenor.

The labels are the same for every underlying, so that buckets add up over a book. The moves of all the buckets
sum to the parallel one; the first and last along each axis take all that lies beyond them.
"""

import numpy as np

from scenarios.market.curves import tenor_years
from scenarios.shocks.scenario import Scenario
from scenarios.smiles.moves import band_shares
from scenarios.support.arrays import Floats

TENORS = ("3m", "6m", "1y", "2y", "3y")
STRIKES = ("40", "50", "60", "70", "80", "90", "100", "110")  # percent of the spot
_EDGES = (0.0, *(float(strike) + 5 for strike in STRIKES[:-1]), 1000.0)
# A bucket of vol bends the smile, and a bend of a quarter of a vol point is already near arbitrage.
VEGA_STEP = 1e-4


def vega_bucket(name: str, tenor: str, strike: str | None, size: float = VEGA_STEP) -> Scenario:
    """One underlying's implied vols moved about a tenor and a strike, or at all strikes if that is None.

    A bucket by strike gives a flat vol a smile, so it needs an engine that takes one.
    """
    band = None if strike is None else (_EDGES[STRIKES.index(strike)], _EDGES[STRIKES.index(strike) + 1])
    return Scenario("vega", vol_by_tenor={name: _about(tenor, size)}, vol_strikes=band)


def by_vega_bucket(amounts: Floats, years: Floats, strikes: Floats, spot: float, days_in_year: int) -> Floats:
    """Options' `amounts` summed into the buckets, by (tenor, strike).

    Each option counts in a bucket by the share of that bucket's move that its vol gets. Amounts and
    `strikes` are by (expiry, option). The strikes and the `spot` are over the marked spot.
    """
    shares = band_shares(strikes, [spot * edge / 100 for edge in _EDGES])
    by_band = np.column_stack([np.einsum("eo,eo->e", amounts, band) for band in shares])
    return tenor_shares(years, days_in_year) @ by_band


def bucket_years(days_in_year: int) -> Floats:
    """The buckets' tenors in a day count's years."""
    return np.array([tenor_years(tenor, days_in_year) for tenor in TENORS])


def tenor_shares(years: Floats, days_in_year: int) -> Floats:
    """The share of each tenor's move that a vol at `years` gets, by (tenor, years)."""
    return np.array([np.interp(years, bucket_years(days_in_year), one) for one in np.eye(len(TENORS))])


def rho_bucket(tenor: str, size: float) -> Scenario:
    """The zero rate moved about a tenor."""
    return Scenario("rho", rate_by_tenor=_about(tenor, size))


def _about(tenor: str, size: float) -> dict[str, float]:
    return {other: size if other == tenor else 0.0 for other in TENORS}
