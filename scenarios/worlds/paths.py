"""Closes along paths, handed out a stretch of days at a time and only for the paths still wanted."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.models.noise import Noise
from scenarios.models.stepping import local_vol_ratios
from scenarios.support.arrays import Bools, Days, Floats, Ints, kernel
from scenarios.worlds.local import LocalVolWorld
from scenarios.worlds.world import BRIDGE, World, WorldInputs


class PathSource(Protocol):
    """Closes along paths, read once. Days are asked for in order, and a path left out never comes back."""

    @property
    def count(self) -> int:
        """The number of paths."""

    def closes(self, days: Days, paths: Ints) -> Floats:
        """The prices by (day, path, underlying). A market that is closed counts at its last close."""

    def lows(self, days: Days, paths: Ints, closes: Floats) -> Floats:
        """The lowest prices on the way to each of the closes just handed out, as far as they are known."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """The one path of a price history."""

    days: Days
    prices: Floats  # (day, underlying)
    count: int = 1

    def closes(self, days: Days, paths: Ints) -> Floats:
        return self.prices[np.searchsorted(self.days, days), None]

    def lows(self, days: Days, paths: Ints, closes: Floats) -> Floats:
        return closes


@dataclass(frozen=True, eq=False)
class Simulation:
    """A law of prices with its inputs and seed. `is_open`, by (day, underlying), marks the closes."""

    world: World
    inputs: WorldInputs
    is_open: Bools
    seed: int


class Simulated:
    """The paths `numbers` of a simulation, for the underlyings `names`."""

    def __init__(self, simulation: Simulation, names: Sequence[str], numbers: range) -> None:
        inputs = simulation.inputs
        self.count = len(numbers)
        self._simulation, self._noise = simulation, Noise(simulation.seed, numbers.start)
        self._moves = simulation.world.start(inputs, self._noise, self.count)
        self._columns = np.array([inputs.names.index(name) for name in names])
        self._spots = np.array([inputs.market.underlyings[name].spot for name in names])
        self._row = 0
        # ln(price / spot) by (underlying, path): of the price, which goes on moving while its market is
        # closed; of its last close; and of the close before the days last handed out.
        self._moving, self._shown, self._before = np.zeros((3, len(names), self.count))

    def closes(self, days: Days, paths: Ints) -> Floats:
        rows = np.searchsorted(self._simulation.inputs.days, days)
        logs = np.empty((len(days), len(paths), len(self._columns)))
        logs[: int(rows[0] == 0)] = 0.0  # the market date needs no step
        moving, shown = self._moving.take(paths, axis=1), self._shown.take(paths, axis=1)
        self._before = shown.copy()
        if steps := range(self._row, rows[-1]):
            is_open = self._simulation.is_open[steps.start + 1 :]
            wanted = rows - steps.start - 1
            _accumulate(self._moves(steps, paths), self._columns, is_open, wanted, moving, shown, logs)
        self._moving[:, paths], self._shown[:, paths], self._row = moving, shown, rows[-1]
        return np.multiply(np.exp(logs, out=logs), np.tile(self._spots, (len(paths), 1)), out=logs)

    def lows(self, days: Days, paths: Ints, closes: Floats) -> Floats:
        """The minimum of a Brownian bridge from each close to the next, drawn apart for each underlying."""
        inputs = self._simulation.inputs
        rows = np.searchsorted(inputs.days, days)
        after = np.log(closes / self._spots)
        before = np.concatenate([self._before.T[None], after[:-1]])
        draws = self._noise.uniforms(BRIDGE, range(rows[0], rows[-1] + 1), len(inputs.names), paths)
        uniforms = draws[rows - rows[0]][:, self._columns].transpose(0, 2, 1)
        variances, drops = (totals[rows, None] for totals in self._to_close)
        reach, cum = -2 * variances * np.log(uniforms), after - drops  # the close cum dividend

        def minimum(reach: Floats) -> Floats:
            return (before + cum - np.sqrt((cum - before) ** 2 + reach)) / 2

        lows = minimum(reach)
        if self._local_vols:  # the vol that counts is the one halfway down
            halfway = np.zeros((*after.shape[:2], len(inputs.names)))
            halfway[..., self._columns] = np.log(100) + (before + cum + 2 * lows) / 4
            spans = inputs.elapsed[np.column_stack([np.maximum(rows - 1, 0), rows])]
            ratios = [
                local_vol_ratios(self._local_vols, span, at) for span, at in zip(spans, halfway, strict=True)
            ]
            lows = minimum(reach * np.array(ratios)[..., self._columns] ** 2)
        return self._spots * np.exp(np.where(drops < 0, np.minimum(lows, after), lows))

    @functools.cached_property
    def _local_vols(self) -> Dynamics | None:
        world = self._simulation.world
        return world.dynamics(self._simulation.inputs) if isinstance(world, LocalVolWorld) else None

    @functools.cached_property
    def _to_close(self) -> tuple[Floats, Floats]:
        """By (day, underlying), the variance and dividend drops since the last close; 0 if it is closed."""
        world, inputs = self._simulation.world, self._simulation.inputs

        def since_close(steps: Floats) -> Floats:
            totals = np.cumsum(np.pad(steps, ((1, 0), (0, 0))), axis=0)
            at_last_close = np.maximum.accumulate(totals * self._simulation.is_open, axis=0)
            return np.diff(at_last_close, axis=0, prepend=0.0)[:, self._columns]

        return since_close(world.variances(inputs)), -since_close(-inputs.drops)


@kernel
def _accumulate(
    moves: Floats, columns: Ints, is_open: Bools, wanted: Ints, moving: Floats, shown: Floats, logs: Floats
) -> None:
    """Add the moves to `moving`, copy it to `shown` at each close, and that to `logs` at steps `wanted`."""
    row = 1 if wanted[0] < 0 else 0
    for step in range(len(moves)):
        for i in range(len(columns)):
            for p in range(moves.shape[2]):
                moving[i, p] += moves[step, columns[i], p]
            if is_open[step, columns[i]]:
                for p in range(moves.shape[2]):
                    shown[i, p] = moving[i, p]
            if wanted[row] == step:
                for p in range(moves.shape[2]):
                    logs[row, p, i] = shown[i, p]
        row += wanted[row] == step
