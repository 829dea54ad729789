"""The error of a sampled figure, which is judged from independent copies of the sample."""

import numpy as np

from scenarios.support.arrays import Floats

SCRAMBLES = 32  # the number of copies: each is the Sobol points under another random scramble


def standard_error(by_scramble: Floats) -> Floats:
    """The standard error of the mean over the first axis."""
    return by_scramble.std(axis=0, ddof=1) / np.sqrt(len(by_scramble))
