"""An underlying after a move of its implied vols, whichever way they are given."""

from dataclasses import replace

import numpy as np

from scenarios.market.curves import Curve, CurveInput, merged_tenors, tenor_text, tenor_years
from scenarios.market.market import MIN_VOL, Market, Underlying
from scenarios.smiles.marked import formula_of, quotes_of, samples_of
from scenarios.smiles.moves import MovedSsvi, VolMove
from scenarios.smiles.surface import HIGHEST_QUOTE, LOWEST_QUOTE
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, warn

NOTABLE_REPAIR = 0.01  # a repair of arbitrage that moves a vol by more than this is warned of


def vols_moved(market: Market, name: str, move: VolMove) -> Underlying:
    """The underlying after a move of its vols.

    A surface's quotes move, to be fitted again. SSVI keeps the move beside its formula.
    """
    underlying, basis = market.underlying(name), market.days_in_year
    if move.is_nothing:
        return underlying
    if move.band:  # the band is over today's spot, and a smile's strikes over the spot it was marked at
        low, high = (edge * underlying.spot / underlying.marked_spot for edge in move.band)
        move = replace(move, band=(low, high))
    if underlying.surface:
        years, k, vols = quotes_of(market, name)
        moved = move.applied(vols, years, k, market.log_forward(name, years), basis)
        return replace(underlying, surface=replace(underlying.surface, vols=tuple(moved)))
    if underlying.ssvi or move.varies_by_strike:
        underlying = replace(underlying, ssvi=MovedSsvi.of(underlying.ssvi, move))
        years, _, vols = samples_of(
            formula_of(replace(market, underlyings={name: underlying}, correlations={}), name)
        )
        if vols.min() < MIN_VOL:
            raise InputError(
                f"a vol at {tenor_text(years[vols.argmin()])} falls to {vols.min():.3g}, and the least is "
                f"{MIN_VOL:g}. Make the move smaller, or use relative_vol."
            )
        return underlying
    assert underlying.vol
    return replace(underlying, vol=_curve_moved(name, underlying.vol, move, basis))


def with_level(market: Market, name: str, vol: CurveInput) -> Underlying:
    """The underlying with `vol` at the forward. A surface is scaled to it, expiry by expiry."""
    underlying = market.underlying(name)
    if not underlying.surface:
        return replace(underlying, vol=Curve.of(vol))
    years, k, vols = quotes_of(market, name)
    wanted = np.sqrt(Curve.of(vol).accumulated(years, market.days_in_year, power=2) / years)
    quoted = {expiry: np.interp(0.0, k[years == expiry], vols[years == expiry]) for expiry in set(years)}
    scaled = vols * wanted / np.array([quoted[expiry] for expiry in years])
    return replace(
        underlying, surface=replace(underlying.surface, vols=tuple(scaled.clip(LOWEST_QUOTE, HIGHEST_QUOTE)))
    )


def _curve_moved(name: str, curve: Curve, move: VolMove, basis: int) -> Curve:
    if move.added.is_flat:
        return curve.scaled(1 + move.relative).shifted(move.added.quotes[0])
    # Total variance is linear between tenors and the move is not, so add tenors between the move's.
    pillars = move.added.years(365)
    between = np.linspace(pillars[:-1], pillars[1:], 4, endpoint=False)[1:].ravel()
    tenors = merged_tenors(curve.tenors, move.added.tenors, [f"{years:.4f}y" for years in between])
    years = np.array([tenor_years(tenor, basis) for tenor in tenors])
    level = np.zeros_like(years)
    vols = move.applied(np.sqrt(curve.accumulated(years, basis, power=2) / years), years, level, level, basis)
    if vols.min() >= MIN_VOL:  # else the market refuses it
        asked, vols = vols, _rising_variance(vols, np.array([tenor_years(tenor) for tenor in tenors]))
        if (miss := np.abs(vols - asked).max()) > NOTABLE_REPAIR:
            warn(
                f"vol_by_tenor makes the total variance of {name} fall. The nearest vols with which it rises "
                f"stand in, up to {100 * miss:.1f} vol points away."
            )
    return Curve(tenors, tuple(vols.tolist()))


def _rising_variance(vols: Floats, years: Floats) -> Floats:
    """The nearest vols whose total variance rises."""
    least = MIN_VOL**2 * years
    spare = vols**2 * years - least
    if (np.diff(spare) >= 0).all():
        return vols
    from scipy.optimize import isotonic_regression

    return np.sqrt((isotonic_regression(spare, weights=1 / (vols * years) ** 2).x + least) / years)
