"""A price's slopes in one underlying's implied vols, from its slopes in local variance."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np

from scenarios.market.market import Market
from scenarios.shocks.buckets import (
    STRIKES,
    TENORS,
    VEGA_STEP,
    bucket_years,
    by_vega_bucket,
    tenor_shares,
    vega_bucket,
)
from scenarios.shocks.scenario import shocked
from scenarios.smiles.local import Smile
from scenarios.smiles.marked import formula_of, quotes_of, smile_of
from scenarios.smiles.moves import FORWARD_YEARS, differences
from scenarios.smiles.ssvi import SsviSmile
from scenarios.smiles.surface import LOWEST_QUOTE
from scenarios.support.arrays import Floats

if TYPE_CHECKING:
    from scenarios.smiles.fit import FittedSmile


def jumps_of(market: Market, name: str) -> Floats:
    """The years, rising, at which local vol or a bucket's change to it jumps."""
    return np.unique(
        [*smile_or_level(market, name).jumps, *bucket_years(market.days_in_year), *FORWARD_YEARS]
    )


def vol_slopes(market: Market, name: str, years: Floats, k: Floats, slopes: Floats) -> "VolSlopes":
    """The slopes in implied vols, by the fastest method that suits the smile.

    `slopes` are the price's derivatives in local variance, by (years, log moneyness k).
    """
    if isinstance(smile_or_level(market, name), SsviSmile):
        return ByDupire(market, name, years, k, slopes)
    with suppress(ArithmeticError, np.linalg.LinAlgError):
        return ByLinearFit(market, name, years, k, slopes)
    return ByRefitting(market, name, years, k, slopes)


def smile_or_level(market: Market, name: str) -> Smile:
    """The underlying's smile, or its flat vols as one."""
    return smile_of(market, name) or formula_of(market, name)


class VolSlopes(ABC):
    """A price's derivatives in one underlying's implied vols.

    They hold log moneyness fixed, so they leave out how local vol shifts when the forward moves.
    """

    def __init__(self, market: Market, name: str) -> None:
        self._market, self._name = market, name

    @abstractmethod
    def between(self, up: Market, down: Market) -> float:
        """The price under `up` less that under `down`, two nearby markets, from this underlying's vols."""

    @abstractmethod
    def buckets(self) -> Floats:
        """By (tenor, strike): the slope in the move of each of vega's buckets."""

    def _by_bucket(self, slopes: Floats, years: Floats, k: Floats) -> Floats:
        """Slopes by (expiry, option), summed into buckets. Strikes are placed as a `VolMove` does."""
        underlying = self._market.underlying(self._name)
        pillars = years if underlying.surface else np.array(FORWARD_YEARS)
        log_forwards = np.interp(years, pillars, self._market.log_forward(self._name, pillars))
        strikes, spot = np.exp(k + log_forwards[:, None]), underlying.spot / underlying.marked_spot
        return by_vega_bucket(slopes, years, strikes, spot, self._market.days_in_year)


class ByDupire(VolSlopes):
    """The slopes for SSVI or flat vols: the chain rule through Dupire's formula.

    Its finite differences read four options at each point: three strikes, and one a little later.
    """

    def __init__(self, market: Market, name: str, years: Floats, k: Floats, slopes: Floats) -> None:
        super().__init__(market, name)
        formula, years = formula_of(market, name), years[:, None]
        step, later = differences(years)
        w, slope, bend, growth = slopes * formula.local_slopes(years, k)
        slope, bend, growth = slope / (2 * step), bend / step**2, growth / (later - years)
        self._years = np.concatenate([years, years, years, later])
        self._k = k + np.concatenate([-step, 0 * step, step, 0 * step])
        by_variance = np.concatenate([bend - slope, w - 2 * bend - growth, bend + slope, growth])
        self._slopes = by_variance * 2 * self._years * formula.implied_vol(self._years, self._k)

    def between(self, up: Market, down: Market) -> float:
        first, second = (formula_of(side, self._name) for side in (up, down))
        if first == second:
            return 0.0
        change = first.implied_vol(self._years, self._k) - second.implied_vol(self._years, self._k)
        return float(np.vdot(self._slopes, change))

    def buckets(self) -> Floats:
        return self._by_bucket(self._slopes, self._years[:, 0], self._k)


class ByLinearFit(VolSlopes):
    """The slopes for a fitted smile, from how the fit follows a small move of its quotes."""

    def __init__(self, market: Market, name: str, years: Floats, k: Floats, slopes: Floats) -> None:
        from scenarios.smiles.linear_fit import linear_fit  # late, since it loads Numba and SciPy

        super().__init__(market, name)
        self._smile = smile = cast("FittedSmile", smile_of(market, name))
        self._fit = linear_fit(smile, k.tobytes())
        in_slab = smile.slabs.slab_at(years) == np.arange(len(smile.slabs.ends))[:, None]
        self._by_log_vol = 2 * np.exp(2 * self._fit.log_vols) * (in_slab @ slopes)
        self._multipliers = self._fit.multipliers(self._by_log_vol)

    def between(self, up: Market, down: Market) -> float:
        move = self._quotes(up) - self._quotes(down)
        if np.abs(move).max() < 1e-11:  # the rounding of strikes that moved with the spot
            return 0.0
        return self._fit.change(self._by_log_vol, self._multipliers, move)

    def buckets(self) -> Floats:
        (years, k, _), ends = self._smile.quotes, self._smile.slabs.ends
        by_bucket = self._by_bucket(self._fit.by_quote(self._multipliers)[:, None], years, k[:, None])
        # The fit's knots move with the vols at the forward, so their effect goes to those strikes.
        at_forward = self._by_bucket(np.ones((len(ends), 1)), ends, np.zeros(1))
        by_tenor = tenor_shares(years, self._market.days_in_year)
        for row, shares, vols in zip(by_bucket, at_forward, by_tenor, strict=True):
            if shares.any():
                whole = self._fit.change(self._by_log_vol, self._multipliers, np.outer([0, 0, 1], vols))
                row += (whole - row.sum()) * shares / shares.sum()
        return by_bucket

    def _quotes(self, market: Market) -> Floats:
        if market.underlying(self._name).surface:
            return np.array(quotes_of(market, self._name))
        years, k, _ = self._smile.quotes
        return np.array(
            [years, k, np.maximum(formula_of(market, self._name).implied_vol(years, k), LOWEST_QUOTE)]
        )


class ByRefitting(VolSlopes):
    """The slopes for any smile, slowly, from the local variance of each moved market."""

    def __init__(self, market: Market, name: str, years: Floats, k: Floats, slopes: Floats) -> None:
        super().__init__(market, name)
        self._points, self._slopes = (years[:, None], k), slopes

    def between(self, up: Market, down: Market) -> float:
        first, second = (
            smile_or_level(side, self._name).local_variance(*self._points) for side in (up, down)
        )
        return float(np.vdot(self._slopes, first - second))

    def buckets(self) -> Floats:
        def slope(tenor: str, strike: str) -> float:
            moves = (vega_bucket(self._name, tenor, strike, size) for size in (VEGA_STEP, -VEGA_STEP))
            return self.between(*(shocked(self._market, move) for move in moves)) / (2 * VEGA_STEP)

        return np.array([[slope(tenor, strike) for strike in STRIKES] for tenor in TENORS])
