"""A world made of pieces of the price history."""

from dataclasses import dataclass

import numpy as np

from scenarios.models.noise import Noise
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import InputError
from scenarios.worlds.world import BLOCK, Moves, WorldInputs


@dataclass(frozen=True)
class Bootstrap:
    """Blocks of `block` consecutive days of the price history, all underlyings together, drift included."""

    block: int = 20

    def variances(self, inputs: WorldInputs) -> Floats:
        return np.tile(self._returns(inputs).var(axis=0), (len(inputs.days) - 1, 1))

    def start(self, inputs: WorldInputs, noise: Noise, count: int) -> Moves:
        returns = self._returns(inputs)

        def moves(steps: range, paths: Ints) -> Floats:
            blocks, within = np.divmod(np.array(steps), self.block)
            uniforms = noise.uniforms(BLOCK, range(blocks[0], blocks[-1] + 1), 1, paths)[:, 0]
            starts = (uniforms * len(returns)).astype(int)
            # Blocks wrap around, so that the first and last days are drawn as often as the others.
            drawn = (starts[blocks - blocks[0]] + within[:, None]) % len(returns)
            return np.ascontiguousarray(returns[drawn].transpose(0, 2, 1))

        return moves

    def _returns(self, inputs: WorldInputs) -> Floats:
        """The daily log returns, by (day, underlying), where the history covers every underlying."""
        if (history := inputs.history) is None:
            raise InputError("it draws from past closes. Give --prices.")
        if not isinstance(self.block, int) or self.block < 1:
            raise InputError(f"block = {self.block} is not a number of days. Give a whole one, from 1.")
        first = max(history.days_of(name)[0] for name in inputs.names).item()
        last = min(history.days_of(name)[-1] for name in inputs.names).item()
        days = history.trading_days(inputs.names, first, last)
        if len(days) <= 2 * self.block:
            raise InputError(
                f"{history.source} covers all the underlyings on {len(days)} days, too few for blocks of "
                f"{self.block}. Give a longer history or a shorter block."
            )
        return np.diff(np.log(history.last_closes(inputs.names, days)), axis=0).astype(np.float32)
