"""Random numbers that depend only on the seed, the path and the step.

A path is therefore the same in any batch and on any worker, and nothing is drawn for paths that have ended.
A sequential generator could give one of these but not both.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.support.arrays import Floats, Ints, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment


@dataclass(frozen=True)
class Noise:
    """Independent, numbered streams of draws, in float32 by (step, width, path).

    `width` is the number of draws in a step, such as one for each underlying. Paths count from `first_path`.
    """

    seed: int
    first_path: int = 0

    def uniforms(self, stream: int, steps: range, width: int, paths: Ints) -> Floats:
        """Uniform draws on (0, 1]."""
        return self._pairs(stream, steps, width, paths)[0]

    def normals(self, stream: int, steps: range, width: int, paths: Ints) -> Floats:
        """Standard normals, by Box and Muller's transform, whose functions NumPy vectorises."""
        radius, angle = self._pairs(stream, steps, width, paths)
        np.log(radius, out=radius)
        radius *= -2.0
        angle *= 2 * np.pi
        return np.multiply(np.sqrt(radius, out=radius), np.cos(angle, out=angle), out=radius)

    def _pairs(self, stream: int, steps: range, width: int, paths: Ints) -> Floats:
        key = np.random.SeedSequence(self.seed, spawn_key=(stream,)).generate_state(1, np.uint64)[0]
        pairs = np.empty((2, len(steps) * width, len(paths)), np.float32)
        _fill(key, paths.astype(np.uint64) + np.uint64(self.first_path), steps.start * width, *pairs)
        return pairs.reshape(2, len(steps), width, len(paths))


@kernel
def _mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _fill(key: np.uint64, paths: Ints, first: int, high: Floats, low: Floats) -> None:
    """Two uniforms from the halves of each draw. `paths` is overwritten by each path's seed."""
    for p in range(len(paths)):
        paths[p] = _mix(key + paths[p] * _GOLDEN)
    for draw in range(len(high)):
        counter = np.uint64(first + draw) * _GOLDEN
        for p in range(len(paths)):
            bits = _mix(paths[p] + counter)
            top = np.float32(np.int32(bits >> np.uint64(33)))
            high[draw, p] = (top + np.float32(0.5)) * np.float32(2**-31)
            low[draw, p] = np.float32(np.int32(bits & np.uint64(0xFFFFFF))) * np.float32(2**-24)
