"""The interface of a simulated world, which is a law of prices, and its inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.models.noise import Noise
from scenarios.models.process import GaussianSteps
from scenarios.support.arrays import Days, Floats, Ints

# Gives the log moves of some steps and paths, by (step, underlying, path). A step runs from one of the
# simulated days to the next. Steps are asked for in order, and a path once left out never comes back.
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
        """The risk-neutral law of a market, up to the last day."""
        return dynamics_of(market, self.names, self.days[-1].item())

    def steps(self, market: Market) -> GaussianSteps:
        """The law of the moves from each day to the next, at a market's vols at the forward."""
        return GaussianSteps.between(self.dynamics(market), self.elapsed)

    @property
    def drops(self) -> Floats:
        """By (step, underlying), the log move that dated dividends make."""
        return np.diff(np.column_stack([self.market.drops(name, self.years) for name in self.names]), axis=0)


class World(Protocol):
    """A law of prices."""

    def variances(self, inputs: WorldInputs) -> Floats:
        """The typical variance by (step, underlying), with which the lows between closes are drawn."""

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        """Begin `count` paths at the spots, and return the function that continues them."""
