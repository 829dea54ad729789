"""The world of the model itself, smile and all."""

from dataclasses import dataclass

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.models.stepping import Steps
from scenarios.support.arrays import Floats, Ints
from scenarios.worlds.laws import ByUnderlying, Gbm, symmetric_root
from scenarios.worlds.noise import Noise
from scenarios.worlds.world import PRICE, Moves, WorldInputs, variances_of


@dataclass(frozen=True)
class LocalVolWorld:
    """The market's local vols, stepped as Monte Carlo steps them. `drift` and `correlation` are `Gbm`'s."""

    drift: ByUnderlying = None
    correlation: ByUnderlying = None

    def dynamics(self, inputs: WorldInputs) -> Dynamics:
        """The law, apart from `drift`, with levels measured against the spots."""
        return inputs.dynamics(Gbm(correlation=self.correlation).market(inputs))

    def variances(self, inputs: WorldInputs) -> Floats:
        return variances_of(inputs.steps(inputs.market)[1])

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        law, width = Steps(self.dynamics(inputs)), len(inputs.names)
        edges, root = law.at(inputs.elapsed), symmetric_root(law.correlation).astype(np.float32)
        # Local vol goes by price, so a drift other than the model's moves k away from the forward.
        excess = (Gbm(self.drift).growth(inputs) - Gbm().growth(inputs)).astype(np.float32)
        centres = np.diff(law.centres[edges], axis=0).astype(np.float32)
        first = [
            np.log(100) - law.centres[0, i] if vol else 0.0 for i, vol in enumerate(law.dynamics.local_vols)
        ]
        moneyness = np.repeat(np.array(first, np.float32)[:, None], count, axis=1)

        def moves(steps: range, paths: Ints) -> Floats:
            k, found = moneyness.take(paths, axis=1), np.empty((len(steps), width, len(paths)), np.float32)
            for step, own in zip(steps, found, strict=True):
                normals = root @ noise.normals(PRICE, range(*edges[step : step + 2]), width, paths)
                own[:] = centres[step, :, None] - k
                for i in range(width):
                    law.walk(i, edges[step], np.ascontiguousarray(normals[:, i]), k[i : i + 1])
                k += excess[step, :, None]
                own += k
            moneyness[:, paths] = k
            return found

        return moves
