"""The demo's simulated closes: correlated random walks, tied to the turning points of a made-up story."""

import numpy as np
import pandas as pd

from scenarios.market.market import Market, Underlying
from scenarios.support.arrays import DAY, Days, Floats

TITLE = "SIMULATED closes made by els demo. These are not market data."
SEED = 7
_WEEKDAYS_A_YEAR = 261

# Each close over the market date's. The fall of 2027 takes HSCEI through the notes' barriers.
_NAMES = ("KOSPI200", "HSCEI", "S&P500", "EuroStoxx50", "HSI")
_TURNING_POINTS = {
    "2023-01-02": (0.86, 0.98, 0.70, 0.80, 0.98),
    "2024-07-11": (1.08, 1.06, 0.95, 1.01, 1.06),
    "2024-10-10": (0.88, 0.80, 0.82, 0.86, 0.81),
    "2026-01-15": (1.06, 1.20, 1.02, 1.04, 1.19),
    "2026-03-12": (1.10, 1.17, 1.03, 1.05, 1.16),
    "2026-06-11": (1.04, 1.06, 1.02, 1.02, 1.06),
    "2026-08-06": (1.00, 1.00, 1.00, 1.00, 1.00),
    "2026-10-16": (0.92, 0.93, 0.95, 0.95, 0.93),
    "2026-11-16": (0.86, 0.86, 0.90, 0.91, 0.87),
    "2027-05-14": (0.74, 0.66, 0.80, 0.80, 0.68),
    "2027-10-15": (0.63, 0.50, 0.74, 0.73, 0.53),
    "2028-05-15": (0.80, 0.62, 0.88, 0.84, 0.64),
    "2029-01-15": (0.93, 0.70, 1.00, 0.95, 0.71),
    "2029-06-29": (0.98, 0.76, 1.06, 0.99, 0.77),
}


def simulated_closes(market: Market) -> pd.DataFrame:
    """A column an index, empty on its exchange's holidays. On the market date the closes are the spots."""
    turns = np.array(list(_TURNING_POINTS), "datetime64[D]")
    days = np.arange(turns[0], turns[-1] + DAY)
    days = days[np.is_busday(days)]
    logs = _tied(_walks(market, len(days)), days, turns)
    columns = {}
    for name, log in zip(_NAMES, logs.T, strict=True):
        underlying = market.underlying(name)
        is_open = np.isin(days, underlying.calendar.closes(days[0].item(), days[-1].item()))
        columns[name] = np.where(is_open, underlying.spot * np.exp(log), np.nan)
    return pd.DataFrame(columns, pd.DatetimeIndex(days, name="date")).dropna(how="all").round(2)


def _walks(market: Market, count: int) -> Floats:
    # Unlike the newer generators', this stream is promised to be the same in every version of NumPy.
    normal = np.random.RandomState(SEED).standard_normal
    draws = np.hstack([normal((count, len(_NAMES) - 1)), normal((count, 1))])
    vols = np.array([_vol(market.underlying(name)) for name in _NAMES])
    steps = draws @ np.linalg.cholesky(market.correlation_matrix(_NAMES)).T
    return np.cumsum(steps * vols / np.sqrt(_WEEKDAYS_A_YEAR), axis=0)


def _vol(underlying: Underlying) -> float:
    """An underlying's flat vol, or its surface's longest-dated vol at the spot."""
    if surface := underlying.surface:
        return np.array(surface.vols)[surface.over_spot(underlying.spot) == 1][-1]
    assert underlying.vol
    return underlying.vol.quotes[0]


def _tied(walks: Floats, days: Days, turns: Days) -> Floats:
    """Brownian bridges: between two turning points, each walk is tilted so that it meets both."""
    rows = np.searchsorted(days, turns)
    gaps = np.log(list(_TURNING_POINTS.values())) - walks[rows]
    return walks + np.column_stack([np.interp(np.arange(len(days)), rows, gap) for gap in gaps.T])
