"""A backtest's vega buckets: local vol raised over a span of time and about a strike.

A run's buckets move implied vols instead, and each needs a new fit, which is too slow to do on every day.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engines.hedging.strategies.puts import Puts
from scenarios.market.curves import tenor_years
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import LocalVol, Smile
from scenarios.smiles.ssvi import LEVEL
from scenarios.support.arrays import Floats

VOL_STEP = 0.002  # by how much a bucket raises local vol
PER_POINT = 0.01 / VOL_STEP  # turns the gain from that into a vega per vol point
_EDGE_WIDTH = 0.1  # in log moneyness, over which a bucket fades into the next


@dataclass(frozen=True)
class Bucket:
    """A span of years and one of log moneyness. The default covers all, and so is a parallel move."""

    years: tuple[float, float] = (0.0, np.inf)
    k: tuple[float, float] = (-np.inf, np.inf)

    def step(self, years: Floats, k: Floats) -> Floats:
        """The rise of local vol. The buckets of `buckets_of` add up to `VOL_STEP` everywhere."""
        low, high = (np.tanh((k - edge) / _EDGE_WIDTH) for edge in self.k)
        return VOL_STEP * ((years >= self.years[0]) & (years < self.years[1])) * (low - high) / 2


@dataclass(frozen=True)
class Stairs:
    """A move of local vol at all strikes: `steps[n]` up to `years[n]`, and the last step from there on."""

    years: tuple[float, ...]
    steps: tuple[float, ...]

    def step(self, years: Floats, k: Floats) -> Floats:
        """The rise of local vol, which is the same at every `k`."""
        return np.take(self.steps, np.searchsorted(self.years, years, side="right"))


def buckets_of(puts: Puts, vol: LocalVol) -> list[Bucket]:
    """A bucket for each put, by tenor and then strike. The outermost on each axis take all beyond them."""
    buckets, logs = [], np.log(puts.levels)
    years = [tenor_years(tenor, vol.days_in_year) for tenor in puts.tenors]
    for span, tenor in zip(pairwise([0.0, *years[:-1], np.inf]), years, strict=True):
        edges = (logs[1:] + logs[:-1]) / 2 - vol.centre_at((span[0] + tenor) / 2 * vol.days_in_year)
        buckets += [Bucket(span, k) for k in pairwise([-np.inf, *edges.tolist(), np.inf])]
    return buckets


def with_local_vols(market: Market) -> Market:
    """The market with a level smile on each underlying that has none, to give it a local vol to raise."""
    smiling = {name: u if u.has_smile else replace(u, ssvi=LEVEL) for name, u in market.underlyings.items()}
    return replace(market, underlyings=smiling)


def raised(dynamics: Dynamics, i: int, bucket: Bucket | Stairs) -> Dynamics:
    """The dynamics with underlying i's local vol raised in a bucket."""
    vols = list(dynamics.local_vols)
    vol = vols[i]
    assert vol is not None
    vols[i] = replace(vol, smile=_Raised(vol.smile, bucket))  # type: ignore[arg-type]
    return replace(dynamics, local_vols=tuple(vols))


@dataclass(frozen=True)
class _Raised:
    """A smile with its local vol raised. It has only those methods of a `Smile` that the PDE calls."""

    smile: Smile
    bucket: Bucket | Stairs

    @property
    def jumps(self) -> Floats:
        return np.union1d(self.smile.jumps, [edge for edge in self.bucket.years if 0 < edge < np.inf])

    def total_variance(self, years: Floats) -> Floats:
        return self.smile.total_variance(years)

    def local_variance(self, years: Floats, k: Floats) -> Floats:
        return (np.sqrt(self.smile.local_variance(years, k)) + self.bucket.step(years, k)) ** 2
