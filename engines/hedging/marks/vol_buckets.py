"""Local vol raised over a span of time and about a strike. Unlike implied vol, it needs no new fit."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engines.hedging.strategies.puts import Puts
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import LocalVol, Smile
from scenarios.smiles.ssvi import Ssvi
from scenarios.support.arrays import Floats

VOL_STEP = 0.002
PER_POINT = 0.01 / VOL_STEP
_EDGE_WIDTH = 0.1  # in log moneyness, over which a bucket fades into the next


@dataclass(frozen=True)
class Bucket:
    """A span of years and one of log moneyness. By default it is everything."""

    years: tuple[float, float] = (0.0, np.inf)
    k: tuple[float, float] = (-np.inf, np.inf)

    def step(self, years: Floats, k: Floats) -> Floats:
        """What it adds to local vol. The buckets of `buckets_of` add up to `VOL_STEP` everywhere."""
        low, high = (np.tanh((k - edge) / _EDGE_WIDTH) for edge in self.k)
        return VOL_STEP * ((years >= self.years[0]) & (years < self.years[1])) * (low - high) / 2


@dataclass(frozen=True)
class Stairs:
    """A move at all strikes: each of `steps` up to its entry of `years`, and the last from there on."""

    years: tuple[float, ...]
    steps: tuple[float, ...]

    def step(self, years: Floats, k: Floats) -> Floats:
        """What it adds to local vol."""
        return np.take(self.steps, np.searchsorted(self.years, years, side="right"))


def buckets_of(puts: Puts, vol: LocalVol) -> list[Bucket]:
    """One for each put, from the model's date. The first and last along each axis take all beyond them."""
    buckets, logs = [], np.log(puts.levels)
    for span, tenor in zip(pairwise([0.0, *puts.years[:-1], np.inf]), puts.years, strict=True):
        edges = (logs[1:] + logs[:-1]) / 2 - vol.centre_at((span[0] + tenor) / 2 * vol.days_in_year)
        buckets += [Bucket(span, k) for k in pairwise([-np.inf, *edges.tolist(), np.inf])]
    return buckets


def with_local_vols(market: Market) -> Market:
    """The same law, with a level smile for each underlying that has none, so that any can be raised."""
    level = Ssvi(0.0, 0.0, 0.5)
    own = {name: u if u.has_smile else replace(u, ssvi=level) for name, u in market.underlyings.items()}
    return replace(market, underlyings=own)


def raised(dynamics: Dynamics, i: int, bucket: Bucket | Stairs) -> Dynamics:
    """The dynamics with underlying i's local vol raised in a bucket."""
    vols = list(dynamics.local_vols)
    vol = vols[i]
    assert vol is not None
    vols[i] = replace(vol, smile=_Raised(vol.smile, bucket))  # type: ignore[arg-type]
    return replace(dynamics, local_vols=tuple(vols))


@dataclass(frozen=True)
class _Raised:
    """As much of a `Smile` as the PDE reads."""

    smile: Smile
    bucket: Bucket | Stairs

    @property
    def jumps(self) -> Floats:
        return np.union1d(self.smile.jumps, [edge for edge in self.bucket.years if 0 < edge < np.inf])

    def total_variance(self, years: Floats) -> Floats:
        return self.smile.total_variance(years)

    def local_variance(self, years: Floats, k: Floats) -> Floats:
        return (np.sqrt(self.smile.local_variance(years, k)) + self.bucket.step(years, k)) ** 2
