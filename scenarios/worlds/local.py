"""The simulated world that follows the pricing model itself, smile and all."""

from dataclasses import dataclass

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.models.noise import Noise
from scenarios.models.process import Process, Walk, square_root
from scenarios.support.arrays import Floats, Ints
from scenarios.worlds.laws import ByUnderlying, Gbm
from scenarios.worlds.world import PRICE, Moves, WorldInputs


@dataclass(frozen=True)
class LocalVolWorld:
    """The market's local vols, stepped as Monte Carlo steps them. `drift` and `correlation` are `Gbm`'s."""

    drift: ByUnderlying = None
    correlation: ByUnderlying = None

    def dynamics(self, inputs: WorldInputs) -> Dynamics:
        """The law of the paths, apart from `drift`, with levels measured against the spots."""
        return inputs.dynamics(Gbm(correlation=self.correlation).market(inputs))

    def variances(self, inputs: WorldInputs) -> Floats:
        return inputs.steps(inputs.market).variances

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        process = Process(self.dynamics(inputs))
        edges = process.step_at(inputs.elapsed)  # a step of the world is several of the process
        # Local vol is a function of the price, so a drift other than the model's moves k off the forward.
        excess = (Gbm(self.drift).growth(inputs) - Gbm().growth(inputs)).astype(np.float32)
        centre_moves = np.diff(process.centres[edges], axis=0).astype(np.float32)
        # Without a smile the start changes no move, and float32 is finest about zero.
        starts = np.array([[np.log(100) if vol else 0.0 for vol in process.dynamics.local_vols]])
        walk = Walk(process, 0, starts, noise, np.arange(count), square_root(process.correlation))

        def moves(steps: range, paths: Ints) -> Floats:
            if len(paths) < len(walk.paths):
                walk.keep(np.isin(walk.paths, paths))
            k, log_moves = walk.k[:, 0], np.empty((len(steps), len(inputs.names), len(paths)), np.float32)
            for step, move in zip(steps, log_moves, strict=True):
                substeps = range(edges[step], edges[step + 1])
                move[:] = centre_moves[step, :, None] - k
                walk.advance(substeps, walk.normals(PRICE, substeps).swapaxes(0, 1)[:, :, None])
                k += excess[step, :, None]
                move += k
            return log_moves

        return moves
