"""The repair of a correlation matrix that a shock or an estimate has made impossible."""

import numpy as np

from scenarios.market.market import is_semi_definite
from scenarios.support.arrays import Floats

_MOST_ROUNDS = 2000
_SETTLED = 1e-12


def nearest_correlation(matrix: Floats, lowest_eigenvalue: float = 1e-6) -> Floats:
    """The correlation matrix nearest to a symmetric one with a unit diagonal, in the Frobenius norm.

    A valid matrix comes back unchanged. A repaired one has no eigenvalue much below `lowest_eigenvalue`.
    The method is Higham's (2002): alternating projections, with Dykstra's correction.
    """
    nearest = np.array(matrix, float)
    if is_semi_definite(nearest):
        return nearest
    correction = np.zeros_like(nearest)
    for _ in range(_MOST_ROUNDS):
        target = nearest - correction
        values, vectors = np.linalg.eigh(target)
        definite = (vectors * np.maximum(values, lowest_eigenvalue)) @ vectors.T
        correction = definite - target
        previous, nearest = nearest, definite.copy()
        np.fill_diagonal(nearest, 1.0)
        if np.abs(nearest - previous).max() < _SETTLED:
            break
    # Scaling the definite iterate gives a valid matrix however early the rounds stopped.
    scale = np.sqrt(np.diag(definite))
    nearest = np.clip((definite + definite.T) / 2 / np.outer(scale, scale), -1.0, 1.0)
    np.fill_diagonal(nearest, 1.0)
    return nearest
