"""Sobol points that depend only on the seed and on which path they belong to.

A *scramble* is one randomisation of the points. Each is as even as they are and independent of the others,
so the spread of the scrambles' means gives a standard error. A *batch* is the next points of every scramble.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy  # loads `special` on first use, which the PDE's users never make

from engines.sampling_error import SCRAMBLES
from scenarios.support.arrays import Floats, Ints

POINTS = 128  # of each scramble in one batch
BATCH = SCRAMBLES * POINTS
_BITS = 16
_ROUNDS = 3


class Draws(NamedTuple):
    """The random numbers of some paths, which are in order of scramble and then of point."""

    normals: Floats  # (path, dimension): the Sobol points, as standard normals
    keys: Ints  # (path,): hashed with a day, they give the normals of the days between knots


def draws_of(seed: int, batch: int, dimensions: int, points: int = POINTS, stream: int = 0) -> Draws:
    """One batch: the same stretch of `points` Sobol points, under every scramble. Streams are independent."""
    seed = 2 * seed + stream
    sobol, keys = _reversed_sobol(dimensions, batch * points, points), _scramble_keys(seed, dimensions)
    # With the bits reversed, each of these steps changes a bit by the more significant ones alone.
    # So they make a nested (Owen) scramble, after Laine and Karras (2011).
    bits = np.broadcast_to(sobol, (SCRAMBLES, *sobol.shape)).copy()
    for shift, factor, mixer in keys:
        bits += shift
        bits *= factor | 1
        bits ^= bits * (mixer << 1)
    normals = quantiles().take(bits).reshape(-1, dimensions)
    path_keys = np.random.default_rng([seed, 1, batch]).integers(2**64, size=len(normals), dtype=np.uint64)
    return Draws(normals, path_keys)


def batch_count(paths: int) -> int:
    """The batches that hold at least `paths` paths."""
    return -(-paths // BATCH)


@functools.lru_cache(maxsize=64)
def _reversed_sobol(dimensions: int, first: int, points: int) -> Ints:
    from scipy.stats import qmc  # slow to import, and the PDE's users never need it

    sobol = qmc.Sobol(dimensions, scramble=False)
    if first:
        sobol.fast_forward(first)
    return _bit_reversal()[(sobol.random(points) * 2**_BITS).astype(int)]


@functools.lru_cache(maxsize=4)
def _scramble_keys(seed: int, dimensions: int) -> Ints:
    """The random constants of the scrambles, by (round, shift or factor or mixer, scramble, 1, dimension)."""
    shape = (dimensions, _ROUNDS, 3, SCRAMBLES, 1)
    keys = np.random.default_rng([seed, 0]).integers(2**_BITS, size=shape, dtype=np.uint16)
    return np.ascontiguousarray(np.moveaxis(keys, 0, -1))


@functools.cache
def _bit_reversal() -> Ints:
    """Each 16-bit number with its bits in reverse order."""
    return np.arange(2**_BITS, dtype=np.uint16).reshape((2,) * _BITS).T.ravel()


@functools.cache
def quantiles() -> Floats:
    """The normal that each 16-bit number, read backwards, stands for. Their variance is exactly 1."""
    values = scipy.special.ndtri((_bit_reversal() + 0.5) / 2**_BITS)
    return (values / values.std()).astype(np.float32)
