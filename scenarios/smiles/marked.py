"""The smile of a market's underlying. A surface is fitted once in a process, however many notes need it."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from scenarios.market.market import Market
from scenarios.smiles.local import Smile
from scenarios.smiles.moves import FORWARD_YEARS, MovedSmile, MovedSsvi, is_bump
from scenarios.smiles.ssvi import LEVEL, SsviSmile
from scenarios.smiles.surface import LOWEST_QUOTE
from scenarios.support.arrays import Floats

if TYPE_CHECKING:
    from scenarios.smiles.fit import FittedSmile

_SAMPLED_YEARS = np.array([1, 2, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60, 84, 120]) / 12


def smile_of(market: Market, name: str) -> Smile | None:
    """The underlying's smile about the forward of its marked spot, free of arbitrage; None if it has none."""
    underlying = market.underlying(name)
    if underlying.surface:
        return _fitted(np.array(quotes_of(market, name)).tobytes(), underlying.surface.wing)
    return _free_of_arbitrage(formula_of(market, name)) if underlying.ssvi else None


def quotes_of(market: Market, name: str) -> tuple[Floats, Floats, Floats]:
    """The years, log moneyness and vols of the underlying's surface."""
    underlying = market.underlying(name)
    assert underlying.surface
    years = np.array(underlying.surface.years)
    k = np.log(underlying.surface.over_spot(underlying.marked_spot)) - market.log_forward(name, years)
    return years, k.round(13), np.array(underlying.surface.vols)  # rounded, so that equal quotes share a fit


def formula_of(market: Market, name: str) -> SsviSmile:
    """The underlying's SSVI as it is given, which may hold arbitrage; or its vols, level at every strike."""
    underlying = market.underlying(name)
    assert underlying.vol
    if not isinstance(underlying.ssvi, MovedSsvi):
        return SsviSmile(underlying.ssvi or LEVEL, underlying.vol, market.days_in_year)
    log_forwards = tuple(market.log_forward(name, np.array(FORWARD_YEARS)))
    return MovedSmile(
        underlying.ssvi, underlying.vol, market.days_in_year, underlying.ssvi.moves, log_forwards
    )


def samples_of(formula: SsviSmile) -> tuple[Floats, Floats, Floats]:
    """A formula as quotes: years, log moneyness and vols, out to some six deviations below the forward."""
    apart = np.abs(np.log(_SAMPLED_YEARS[:, None] / formula.jumps)).min(axis=1, initial=1.0) > 0.05
    years = np.union1d(_SAMPLED_YEARS[apart], formula.jumps[formula.jumps < _SAMPLED_YEARS[-1]])
    deviations = np.sqrt(formula.vol.accumulated(years, formula.days_in_year, power=2))
    reach = np.minimum(2.6, np.arcsinh(2.5 / deviations))
    k = deviations[:, None] * np.sinh(reach[:, None] * np.linspace(-1, 0.7, 16))
    years, k = np.repeat(years, k.shape[1]), k.ravel()
    return years, k, formula.implied_vol(years, k)


@lru_cache(maxsize=1024)
def _free_of_arbitrage(formula: SsviSmile) -> Smile:
    """The formula itself if it is free of arbitrage, and else a fit to samples of it."""
    # Bumps are left out of the test, so that both sides of a Greek are treated alike.
    judged = formula
    if isinstance(formula, MovedSmile):
        judged = replace(formula, moves=tuple(move for move in formula.moves if not is_bump(move)))
    if not judged.holds_arbitrage():
        return formula
    years, k, vols = samples_of(formula)
    return _fitted(np.array([years, k, np.maximum(vols, LOWEST_QUOTE)]).tobytes(), 1.0)


@lru_cache(maxsize=1024)
def _fitted(quotes: bytes, wing: float) -> "FittedSmile":
    from scenarios.smiles.fit import fit  # late, since it loads Numba and SciPy

    years, k, vols = np.frombuffer(quotes).reshape(3, -1)
    return fit(years, k, vols, wing)
