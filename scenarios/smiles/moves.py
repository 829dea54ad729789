"""Moves of implied vol by tenor and strike, and SSVI after them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from scenarios.market.curves import Curve
from scenarios.smiles.ssvi import FIRST_INSTANT, LEVEL, Ssvi, SsviSmile
from scenarios.support.arrays import Floats

_EDGE_WIDTH = 0.04  # of the spot, over which a band of strikes fades in; a sharp edge would be arbitrage
_SKEW_WIDTH = 0.3  # in log moneyness, beyond which a move of skew levels off
_LARGEST_BUMP = 0.0101
# Strikes are placed by a forward that is smooth between these years, since total variance must not jump.
FORWARD_YEARS = (0.0, 0.25, 0.5, 1.0, 2.0, 3.0, 30.0)


@dataclass(frozen=True)
class VolMove:
    """Vol becomes vol × (1 + `relative`), plus `added` at the strikes in `band`, plus `skew`.

    `added` is linear in time between its tenors, and level outside them. `band` is in strike over spot.
    `skew` is added at 90% of the forward. The vol at the forward stays, and higher strikes lose.
    """

    added: Curve = Curve.of(0.0)  # noqa: RUF009 (frozen)
    band: tuple[float, float] | None = None
    relative: float = 0.0
    skew: float = 0.0

    @property
    def is_nothing(self) -> bool:
        """Whether it leaves every vol as it is."""
        return not (any(self.added.quotes) or self.relative or self.skew)

    @property
    def varies_by_strike(self) -> bool:
        """Whether it gives a flat vol a smile."""
        return bool(self.skew or (self.band and any(self.added.quotes)))

    def applied(
        self, vols: Floats, years: Floats, k: Floats, log_forward: Floats, days_in_year: int
    ) -> Floats:
        """The vols after the move. `log_forward` is ln(forward / spot) at those years."""
        added = np.interp(years, self.added.years(days_in_year), self.added.quotes)
        if self.band:
            added = added * band_shares(np.exp(k + log_forward), self.band)[0]
        if self.skew:
            added = added + self.skew * np.tanh(k / _SKEW_WIDTH) / np.tanh(np.log(0.9) / _SKEW_WIDTH)
        return vols * (1 + self.relative) + added


def band_shares(strikes: Floats, edges: Sequence[float]) -> list[Floats]:
    """For the band between each two neighbours of `edges`, the share of its move that the strikes get."""
    above = [np.tanh((strikes - edge) / _EDGE_WIDTH) if edge else np.ones_like(strikes) for edge in edges]
    return [(low - high) / 2 for low, high in pairwise(above)]


@dataclass(frozen=True)
class MovedSsvi(Ssvi):
    """SSVI after `moves`, in order. A number among them is the log of a spot move under sticky strikes."""

    moves: tuple[VolMove | float, ...] = ()

    @classmethod
    def of(cls, ssvi: Ssvi | None, move: VolMove | float) -> "MovedSsvi":
        """`ssvi` after one more move. None is a flat smile."""
        ssvi = ssvi or LEVEL
        return cls(ssvi.rho, ssvi.eta, ssvi.gamma, (*getattr(ssvi, "moves", ()), move))


def differences(years: Floats) -> tuple[Floats, Floats]:
    """The step in log moneyness, and the later time, by which total variance is differentiated."""
    return 1e-3 * np.sqrt(years), years * (1 + 1e-6)


def is_bump(move: VolMove | float) -> bool:
    """Whether a move is as small as those that Greeks are made of."""
    sizes = (*move.added.quotes, move.relative, move.skew) if isinstance(move, VolMove) else (move,)
    return max(map(abs, sizes)) <= _LARGEST_BUMP


@dataclass(frozen=True)
class MovedSmile(SsviSmile):
    """SSVI after some moves, with Dupire's formula by differences."""

    moves: tuple[VolMove | float, ...]
    log_forwards: tuple[float, ...]  # at FORWARD_YEARS

    @cached_property
    def jumps(self) -> Floats:
        """The tenors of the vols and of the moves."""
        moves = [move for move in self.moves if isinstance(move, VolMove)]
        curves = [curve for curve in (self.vol, *(move.added for move in moves)) if not curve.is_flat]
        bends = FORWARD_YEARS[1:] if any(move.band for move in moves) else ()
        return np.unique(np.concatenate([bends, *(curve.years(self.days_in_year) for curve in curves)]))

    def implied_vol(self, years: Floats, k: Floats) -> Floats:
        """Black's vol at log moneyness k."""
        years = np.maximum(years, FIRST_INSTANT)
        k = k + sum(move for move in self.moves if not isinstance(move, VolMove))
        vols, log_forward = super().implied_vol(years, k), np.interp(years, FORWARD_YEARS, self.log_forwards)
        for move in self.moves:
            if isinstance(move, VolMove):
                vols = move.applied(vols, years, k, log_forward, self.days_in_year)
            else:
                k = k - move
        return vols

    def derivatives(self, years: Floats, k: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Total variance, its first and second derivatives in k, and its derivative in time."""
        step, later = differences(years)
        below, w, above = (self.implied_vol(years, k + side * step) ** 2 * years for side in (-1, 0, 1))
        growth = (self.implied_vol(later, k) ** 2 * later - w) / (later - years)
        return w, (above - below) / (2 * step), (above - 2 * w + below) / step**2, growth
