"""Worlds driven by Gaussian noise: Brownian motion, with jumps, with Heston's variance, or fractional."""

import datetime as dt
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scenarios.market.curves import Curve
from scenarios.market.market import MAX_VOL, MIN_VOL, Market
from scenarios.models.dynamics import dynamics_of
from scenarios.models.noise import Noise
from scenarios.models.process import GaussianSteps, correlated, square_root
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import InputError, suggestion
from scenarios.worlds.world import JUMP_COUNT, JUMP_SIZE, PRICE, VARIANCE, Moves, WorldInputs

ByUnderlying = float | Mapping[str, float] | None  # one number for all, a table by name, or the default


@dataclass(frozen=True)
class Gbm:
    """Correlated geometric Brownian motion. A parameter left out is the market's, at the forward.

    `drift` is the expected growth of the price, as a continuous rate a year. Dated dividends come off it.
    """

    drift: ByUnderlying = None
    vol: ByUnderlying = None
    correlation: ByUnderlying = None  # a table is keyed by pairs, "A/B"

    def variances(self, inputs: WorldInputs) -> Floats:
        return self._steps(inputs).variances

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        law, width = self._steps(inputs), len(inputs.names)
        return lambda steps, paths: law.moves(steps, noise.normals(PRICE, steps, width, paths))

    def _steps(self, inputs: WorldInputs) -> GaussianSteps:
        return GaussianSteps(self.growth(inputs), inputs.steps(self.market(inputs)).covariance)

    def _correlation_root(self, inputs: WorldInputs) -> Floats:
        return square_root(self.market(inputs).correlation_matrix(inputs.names))

    def growth(self, inputs: WorldInputs) -> Floats:
        """By (step, underlying), the log of the price's expected growth."""
        growth = inputs.steps(inputs.market).growth
        for name, drift in _by_name("drift", self.drift, inputs.names, -2, 2).items():
            i = inputs.names.index(name)
            growth[:, i] = drift * np.diff(inputs.years) + inputs.drops[:, i]
        return growth

    def market(self, inputs: WorldInputs) -> Market:
        """The market with this world's vols and correlations."""
        market = inputs.market
        underlyings = dict(market.underlyings)
        for name, vol in _by_name("vol", self.vol, inputs.names, MIN_VOL, MAX_VOL).items():
            underlyings[name] = replace(underlyings[name], vol=Curve.of(vol), ssvi=None, surface=None)
        pairs = {f"{a}/{b}": (min(a, b), max(a, b)) for a in inputs.names for b in inputs.names if a != b}
        if self.correlation is not None and not pairs:
            raise InputError("correlation does not apply to one underlying. Take it out.")
        chosen = _by_name("correlation", self.correlation, list(pairs), -1, 1)
        correlations = {**market.correlations, **{pairs[key]: value for key, value in chosen.items()}}
        source = "the simulated world" if chosen else market.source
        return replace(market, underlyings=underlyings, correlations=correlations, source=source)


@dataclass(frozen=True)
class Jumps(Gbm):
    """Merton's jumps on top of `Gbm`, hitting all underlyings at once, and compensated to keep the drift.

    There are `intensity` jumps a year, whose logs have mean `size` and standard deviation `spread`.
    """

    intensity: float = 0.5
    size: float = -0.1
    spread: float = 0.05

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        from scipy.stats import poisson

        _check("intensity", self.intensity, 0, 100)
        _check("size", self.size, -1, 1)
        _check("spread", self.spread, 0, 1)
        diffusion = super().start(inputs, noise, count)
        expected = self.intensity * np.diff(inputs.years)[:, None, None]
        compensation = expected * math.expm1(self.size + self.spread**2 / 2)

        def moves(steps: range, paths: Ints) -> Floats:
            uniforms = noise.uniforms(JUMP_COUNT, steps, 1, paths)
            hit = np.nonzero(uniforms < -np.expm1(-expected[steps]))
            counts = poisson.isf(uniforms[hit].astype(float), expected[steps][hit[0], 0, 0])
            scatter = self.spread * noise.normals(JUMP_SIZE, steps, 1, paths)[hit]
            jumps = np.zeros_like(uniforms)
            jumps[hit] = self.size * counts + scatter * np.sqrt(counts)
            return diffusion(steps, paths) + (jumps - compensation[steps]).astype(np.float32)

        return moves


@dataclass(frozen=True)
class Heston(Gbm):
    """Heston's variance for each underlying, stepped daily by Euler's scheme with full truncation.

    It starts at `vol` squared and reverts, at the rate `reversion` a year, to `long_vol` squared (by default
    `vol`). `leverage` is the correlation of a price with its variance.
    """

    reversion: float = 2.0
    vol_of_vol: float = 0.5
    leverage: float = -0.7
    long_vol: ByUnderlying = None

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        _check("reversion", self.reversion, 0, 50)
        _check("vol_of_vol", self.vol_of_vol, 0, 5)
        _check("leverage", self.leverage, -1, 1)
        law, lengths, width = self._steps(inputs), np.diff(inputs.years), len(inputs.names)
        long_variance = law.variances / lengths[:, None]
        variance = np.repeat(long_variance[0][:, None], count, axis=1)
        for name, vol in _by_name("long_vol", self.long_vol, inputs.names, MIN_VOL, MAX_VOL).items():
            long_variance[:, inputs.names.index(name)] = vol**2
        root = self._correlation_root(inputs)

        def moves(steps: range, paths: Ints) -> Floats:
            shocks = correlated(root, noise.normals(PRICE, steps, width, paths))
            independent = math.sqrt(1 - self.leverage**2) * noise.normals(VARIANCE, steps, width, paths)
            now = variance[:, paths]
            for shock, vol_shock, step in zip(shocks, independent, steps, strict=True):
                accrued = np.maximum(now, 0.0) * lengths[step]
                deviation = np.sqrt(accrued)
                now += self.reversion * (long_variance[step, :, None] * lengths[step] - accrued)
                now += self.vol_of_vol * deviation * (self.leverage * shock + vol_shock)
                shock[:] = law.growth[step, :, None] - accrued / 2 + deviation * shock
            variance[:, paths] = now
            return shocks

        return moves


@dataclass(frozen=True)
class Fbm(Gbm):
    """Fractional Brownian motion, exact on the days used: a log price has variance vol² × t^2H.

    `hurst` is by default the market's, and `vol` its one-year vol.
    """

    hurst: ByUnderlying = None

    def variances(self, inputs: WorldInputs) -> Floats:
        vols, hurst = self._parameters(inputs)
        return vols**2 * np.diff(inputs.years)[:, None] ** (2 * hurst)

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        vols, hurst = self._parameters(inputs)
        mean = self.growth(inputs) - np.diff(vols**2 * inputs.years[:, None] ** (2 * hurst), axis=0) / 2
        root = self._correlation_root(inputs)
        past: Floats = np.empty((len(vols), count, len(mean)), np.float32)  # the normals drawn so far
        kept: Ints = np.arange(count)

        def moves(steps: range, paths: Ints) -> Floats:
            nonlocal past, kept
            if len(paths) < len(kept):
                past, kept = past.take(np.searchsorted(kept, paths), axis=1), paths
            normals = correlated(root, noise.normals(PRICE, steps, len(vols), paths))
            past[:, :, steps.start : steps.stop] = normals.transpose(1, 2, 0)
            factors = [_fractional_factor(tuple(inputs.years), exponent) for exponent in hurst]
            shocks = [
                factor[steps, : steps.stop] @ drawn[:, : steps.stop].T
                for factor, drawn in zip(factors, past, strict=True)
            ]
            return (mean[steps, :, None] + vols[:, None] * np.stack(shocks, axis=1)).astype(np.float32)

        return moves

    def _parameters(self, inputs: WorldInputs) -> tuple[Floats, Floats]:
        """Each underlying's one-year vol, and its Hurst exponent."""
        market, chosen = self.market(inputs), _by_name("hurst", self.hurst, inputs.names, 0.05, 0.95)
        underlyings, year = market.underlyings.items(), market.days_in_year
        variances = dynamics_of(market, inputs.names, market.date + dt.timedelta(year)).variance[year]
        return np.sqrt(variances), np.array([chosen.get(name, u.hurst) for name, u in underlyings])


@functools.lru_cache(maxsize=10)
def _fractional_factor(years: tuple[float, ...], hurst: float) -> Floats:
    """The Cholesky factor of the covariance of the increments of standard fractional Brownian motion."""
    distance = np.abs(np.subtract.outer(years, years)) ** (2 * hurst)
    return np.linalg.cholesky(-np.diff(np.diff(distance, axis=0), axis=1) / 2).astype(np.float32)


def _check(name: str, value: float, low: float, high: float) -> None:
    if isinstance(value, Mapping):
        raise InputError(f"{name} is the same for all underlyings. Give one number.")
    if not low <= value <= high:
        raise InputError(f"{name} = {value:g} is out of range. Give {low:g} to {high:g}.")


def _by_name(key: str, typed: ByUnderlying, names: list[str], low: float, high: float) -> Mapping[str, float]:
    """The parameter `key` as a table of the names for which it is set, checked against its range."""
    if typed is None:
        return {}
    table = typed if isinstance(typed, Mapping) else dict.fromkeys(names, typed)
    for name, value in table.items():
        if name not in names:
            raise InputError(f"{key}: '{name}' is not in the book. {suggestion(name, names)}")
        _check(key, value, low, high)
    return table
