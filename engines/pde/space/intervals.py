"""Splitting intervals of time or of log level into equal pieces."""

import numpy as np
from numpy.typing import ArrayLike

from scenarios.support.arrays import Floats, Ints


def split_evenly(edges: Floats, pieces: ArrayLike) -> tuple[Floats, Ints]:
    """Finer edges, with `pieces[k]` equal pieces in interval k; and each old edge's index among them."""
    starts = np.zeros(len(edges), int)
    starts[1:] = pieces
    starts = starts.cumsum()
    return np.interp(np.arange(starts[-1] + 1), starts, edges), starts
