"""How simulated prices move. A world gives the log moves of the steps and paths that it is asked for."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from scenarios.arrays import Days, Floats, Ints
from scenarios.curves import Curve
from scenarios.dynamics import dynamics_of
from scenarios.errors import InputError, located, suggestion
from scenarios.history import History
from scenarios.market import MAX_VOL, MIN_VOL, Market
from scenarios.worlds.noise import Noise

# Log moves by (step, underlying, path). Steps are asked for in order, for paths that can only become fewer.
Moves = Callable[[range, Ints], Floats]
ByUnderlying = float | Mapping[str, float] | None

_PRICE, _VARIANCE, _JUMP_COUNT, _JUMP_SIZE, _BLOCK, BRIDGE = range(6)  # the streams of noise


@dataclass(frozen=True, eq=False)
class Stage:
    """What a world starts from: the market of the underlyings that move, and the days, the market's first."""

    market: Market
    days: Days
    history: History | None = None

    @property
    def names(self) -> list[str]:
        """The underlyings, in the order of every array."""
        return list(self.market.underlyings)

    @property
    def years(self) -> Floats:
        """The time from the market date to each day."""
        return (self.days - self.days[0]).astype(float) / self.market.days_in_year

    def steps(self, market: Market) -> tuple[Floats, Floats]:
        """Under a market's model, each step's log of expected growth, and its covariance."""
        dynamics = dynamics_of(market, self.names, self.days[-1].item())
        rows = (self.days - self.days[0]).astype(int)
        covariance = np.diff(dynamics.covariance[rows], axis=0)
        return np.diff(dynamics.drift[rows], axis=0) + _variances(covariance) / 2, covariance


class World(Protocol):
    """A law of prices."""

    def variances(self, stage: Stage) -> Floats:
        """The usual variance by (step, underlying), for what happens between closes."""

    def start(self, stage: Stage, noise: Noise, count: int) -> Moves:
        """Begin `count` paths."""


@dataclass(frozen=True)
class Gbm:
    """Correlated geometric Brownian motion. What is not given is the model's.

    `drift` is the expected growth of the price, dividends apart, as a continuous rate a year.
    """

    drift: ByUnderlying = None
    vol: ByUnderlying = None
    correlation: ByUnderlying = None  # a table is keyed by pairs, "A/B"

    def variances(self, stage: Stage) -> Floats:
        return _variances(self._steps(stage)[1])

    def start(self, stage: Stage, noise: Noise, count: int) -> Moves:
        growth, covariance = self._steps(stage)
        mean = (growth - _variances(covariance) / 2)[:, :, None].astype(np.float32)
        root = _root(covariance).astype(np.float32)

        def moves(steps: range, paths: Ints) -> Floats:
            normals = noise.normals(_PRICE, steps, len(stage.names), paths)
            shocks = root[steps] @ normals if len(stage.names) > 1 else root[steps] * normals
            return np.add(shocks, mean[steps], out=shocks)

        return moves

    def _steps(self, stage: Stage) -> tuple[Floats, Floats]:
        growth = stage.steps(stage.market)[0]
        for name, drift in _by_name("drift", self.drift, stage.names, -2, 2).items():
            growth[:, stage.names.index(name)] = drift * np.diff(stage.years)
        return growth, stage.steps(self._market(stage))[1]

    def _market(self, stage: Stage) -> Market:
        """The market with this world's vols and correlations."""
        market = stage.market
        underlyings = dict(market.underlyings)
        for name, vol in _by_name("vol", self.vol, stage.names, MIN_VOL, MAX_VOL).items():
            underlyings[name] = replace(underlyings[name], vol=Curve.of(vol))
        pairs = {f"{a}/{b}": (min(a, b), max(a, b)) for a in stage.names for b in stage.names if a != b}
        if self.correlation is not None and not pairs:
            raise InputError("correlation does not apply to one underlying. Take it out.")
        given = _by_name("correlation", self.correlation, list(pairs), -1, 1)
        correlations = {**market.correlations, **{pairs[key]: value for key, value in given.items()}}
        source = "the simulated world" if given else market.source
        return replace(market, underlyings=underlyings, correlations=correlations, source=source)


@dataclass(frozen=True)
class Jumps(Gbm):
    """Merton's jumps on top of `Gbm`, hitting all underlyings at once, with the drift kept as it was.

    There are `intensity` jumps a year, whose logs have mean `size` and standard deviation `spread`.
    """

    intensity: float = 0.5
    size: float = -0.1
    spread: float = 0.05

    def start(self, stage: Stage, noise: Noise, count: int) -> Moves:
        from scipy.stats import poisson

        _check("intensity", self.intensity, 0, 100)
        _check("size", self.size, -1, 1)
        _check("spread", self.spread, 0, 1)
        diffusion = super().start(stage, noise, count)
        expected = self.intensity * np.diff(stage.years)[:, None, None]
        compensation = expected * math.expm1(self.size + self.spread**2 / 2)

        def moves(steps: range, paths: Ints) -> Floats:
            uniforms = noise.uniforms(_JUMP_COUNT, steps, 1, paths)
            hit = np.nonzero(uniforms < -np.expm1(-expected[steps]))
            counts = poisson.isf(uniforms[hit].astype(float), expected[steps][hit[0], 0, 0])
            scatter = self.spread * noise.normals(_JUMP_SIZE, steps, 1, paths)[hit]
            jumps = np.zeros_like(uniforms)
            jumps[hit] = self.size * counts + scatter * np.sqrt(counts)
            return diffusion(steps, paths) + (jumps - compensation[steps]).astype(np.float32)

        return moves


@dataclass(frozen=True)
class Heston(Gbm):
    """Heston's variance for each underlying, stepped daily by Euler's scheme with full truncation.

    It starts at `vol` squared and reverts, at the rate `reversion` a year, to `long_vol` squared (by default
    `vol`). `leverage` is the correlation of a price with its own variance.
    """

    reversion: float = 2.0
    vol_of_vol: float = 0.5
    leverage: float = -0.7
    long_vol: ByUnderlying = None

    def start(self, stage: Stage, noise: Noise, count: int) -> Moves:
        _check("reversion", self.reversion, 0, 50)
        _check("vol_of_vol", self.vol_of_vol, 0, 5)
        _check("leverage", self.leverage, -1, 1)
        growth, covariance = self._steps(stage)
        lengths, width = np.diff(stage.years), len(stage.names)
        level = _variances(covariance) / lengths[:, None]
        variance = np.repeat(level[0][:, None], count, axis=1)
        for name, vol in _by_name("long_vol", self.long_vol, stage.names, MIN_VOL, MAX_VOL).items():
            level[:, stage.names.index(name)] = vol**2
        root = _root(self._market(stage).correlation_matrix(stage.names)).astype(np.float32)

        def moves(steps: range, paths: Ints) -> Floats:
            shocks = root @ noise.normals(_PRICE, steps, width, paths)
            own = math.sqrt(1 - self.leverage**2) * noise.normals(_VARIANCE, steps, width, paths)
            now = variance[:, paths]
            for shock, other, step in zip(shocks, own, steps, strict=True):
                accrued = np.maximum(now, 0.0) * lengths[step]
                deviation = np.sqrt(accrued)
                now += self.reversion * (level[step, :, None] * lengths[step] - accrued)
                now += self.vol_of_vol * deviation * (self.leverage * shock + other)
                shock[:] = growth[step, :, None] - accrued / 2 + deviation * shock
            variance[:, paths] = now
            return shocks

        return moves


@dataclass(frozen=True)
class Fbm(Gbm):
    """Fractional Brownian motion, exact on the days used: a log price has variance vol² × t^2H.

    `hurst` is by default the market's, and `vol` its one-year vol.
    """

    hurst: ByUnderlying = None

    def variances(self, stage: Stage) -> Floats:
        vols, hurst = self._parameters(stage)
        return vols**2 * np.diff(stage.years)[:, None] ** (2 * hurst)

    def start(self, stage: Stage, noise: Noise, count: int) -> Moves:
        vols, hurst = self._parameters(stage)
        mean = self._steps(stage)[0] - np.diff(vols**2 * stage.years[:, None] ** (2 * hurst), axis=0) / 2
        root = _root(self._market(stage).correlation_matrix(stage.names)).astype(np.float32)

        def moves(steps: range, paths: Ints) -> Floats:
            past = root @ noise.normals(_PRICE, range(steps.stop), len(vols), paths)
            factors = [_fractional_factor(tuple(stage.years), exponent) for exponent in hurst]
            shocks = [factor[steps, : steps.stop] @ past[:, i] for i, factor in enumerate(factors)]
            return (mean[steps, :, None] + vols[:, None] * np.stack(shocks, axis=1)).astype(np.float32)

        return moves

    def _parameters(self, stage: Stage) -> tuple[Floats, Floats]:
        market, given = self._market(stage), _by_name("hurst", self.hurst, stage.names, 0.05, 0.95)
        underlyings = market.underlyings.items()
        variances = [u.vol.accumulated(np.ones(1), market.days_in_year, power=2)[0] for _, u in underlyings]
        return np.sqrt(variances), np.array([given.get(name, u.hurst) for name, u in underlyings])


@dataclass(frozen=True)
class Bootstrap:
    """Blocks of `block` consecutive days of the price history, all underlyings together, drift and all."""

    block: int = 20

    def variances(self, stage: Stage) -> Floats:
        return np.tile(self._returns(stage).var(axis=0), (len(stage.days) - 1, 1))

    def start(self, stage: Stage, noise: Noise, count: int) -> Moves:
        returns = self._returns(stage)

        def moves(steps: range, paths: Ints) -> Floats:
            blocks, within = np.divmod(np.array(steps), self.block)
            uniforms = noise.uniforms(_BLOCK, range(blocks[0], blocks[-1] + 1), 1, paths)[:, 0]
            starts = (uniforms * len(returns)).astype(int)
            # Blocks wrap around, so that the first and last days are drawn as often as the others.
            drawn = (starts[blocks - blocks[0]] + within[:, None]) % len(returns)
            return np.ascontiguousarray(returns[drawn].transpose(0, 2, 1))

        return moves

    def _returns(self, stage: Stage) -> Floats:
        if (history := stage.history) is None:
            raise InputError("it draws from past closes. Give --prices.")
        if self.block != int(self.block) or self.block < 1:
            raise InputError(f"block = {self.block:g} is not a number of days. Give 1 or more.")
        first = max(history.days_of(name)[0] for name in stage.names).item()
        last = min(history.days_of(name)[-1] for name in stage.names).item()
        days = history.trading_days(stage.names, first, last)
        if len(days) <= 2 * self.block:
            raise InputError(
                f"{history.source} covers all the underlyings on {len(days)} days, too few for blocks of "
                f"{self.block}. Give a longer history or a shorter block."
            )
        return np.diff(np.log(history.last_closes(stage.names, days)), axis=0).astype(np.float32)


WORLDS: dict[str, type] = {"gbm": Gbm, "heston": Heston, "jumps": Jumps, "fbm": Fbm, "bootstrap": Bootstrap}


def _variances(covariance: Floats) -> Floats:
    return np.diagonal(covariance, axis1=-2, axis2=-1)


def _root(covariance: Floats) -> Floats:
    """The symmetric square root, which unlike Cholesky's exists for a singular matrix too."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)


@functools.lru_cache(maxsize=4)
def _fractional_factor(years: tuple[float, ...], hurst: float) -> Floats:
    """The Cholesky factor of the covariance of the increments of standard fractional Brownian motion."""
    distance = np.abs(np.subtract.outer(years, years)) ** (2 * hurst)
    return np.linalg.cholesky(-np.diff(np.diff(distance, axis=0), axis=1) / 2).astype(np.float32)


def _check(name: str, value: float, low: float, high: float) -> None:
    if isinstance(value, Mapping):
        raise InputError(f"{name} is the same for all underlyings. Give one number.")
    if not low <= value <= high:
        raise InputError(f"{name} = {value:g} is out of range. Give {low:g} to {high:g}.")


def _by_name(key: str, given: ByUnderlying, names: list[str], low: float, high: float) -> Mapping[str, float]:
    """A parameter as a table of the names for which it is given."""
    if given is None:
        return {}
    table = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name, value in table.items():
        with located(key):
            if name not in names:
                raise InputError(f"'{name}' is not in the book. {suggestion(name, names)}")
        _check(key, value, low, high)
    return table
