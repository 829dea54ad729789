"""The interface of a simulated world, which is a law of prices, and its inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.support.arrays import Days, Floats, Ints
from scenarios.worlds.noise import Noise

# Log moves by (step, underlying, path). Steps are asked for in order, for paths that can only become fewer.
Moves = Callable[[range, Ints], Floats]

PRICE, VARIANCE, JUMP_COUNT, JUMP_SIZE, BLOCK, BRIDGE = range(6)  # the streams of noise


@dataclass(frozen=True, eq=False)
class WorldInputs:
    """The market of the underlyings that move, and the days to simulate, starting with the market date."""

    market: Market
    days: Days
    history: History | None = None

    @property
    def names(self) -> list[str]:
        """The underlyings, in the order of every array."""
        return list(self.market.underlyings)

    @property
    def elapsed(self) -> Ints:
        """The calendar days from the market date to each day."""
        return (self.days - self.days[0]).astype(int)

    @property
    def years(self) -> Floats:
        """The time from the market date to each day."""
        return self.elapsed / self.market.days_in_year

    def dynamics(self, market: Market) -> Dynamics:
        """A market's model over the days."""
        return dynamics_of(market, self.names, self.days[-1].item())

    def steps(self, market: Market) -> tuple[Floats, Floats]:
        """Under a market's vols at the forward, each step's log of expected growth, and its covariance."""
        dynamics = self.dynamics(market)
        covariance = np.diff(dynamics.covariance[self.elapsed], axis=0)
        return np.diff(dynamics.drift[self.elapsed], axis=0) + variances_of(covariance) / 2, covariance

    @property
    def drops(self) -> Floats:
        """By (step, underlying), what dated dividends add to the log of the price."""
        return np.diff(np.column_stack([self.market.drops(name, self.years) for name in self.names]), axis=0)


class World(Protocol):
    """A law of prices."""

    def variances(self, inputs: WorldInputs) -> Floats:
        """The usual variance by (step, underlying), for what happens between closes."""

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        """Begin `count` paths."""


def variances_of(covariance: Floats) -> Floats:
    """The diagonal of each step's covariance."""
    return np.diagonal(covariance, axis1=-2, axis2=-1)
