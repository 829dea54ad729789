"""Black's formula for the option that is out of the money, undiscounted, on a forward of 1.

k is ln(strike / forward), and a deviation is vol × √years.
"""

import numpy as np
import scipy  # loads `special` on first use

from scenarios.support.arrays import Floats


def option_value(k: Floats, deviation: Floats) -> Floats:
    """The put's value below the forward, and the call's above."""
    side = np.where(k < 0, -1.0, 1.0)
    d1 = deviation / 2 - k / deviation
    ndtr = scipy.special.ndtr
    return side * (ndtr(side * d1) - np.exp(k) * ndtr(side * (d1 - deviation)))


def value_per_deviation(k: Floats, deviation: Floats) -> Floats:
    """Vega, per unit of deviation."""
    return np.exp(-((deviation / 2 - k / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)


def implied_deviation(k: Floats, value: Floats) -> Floats:
    """The inverse of `option_value`, by bisection, which holds however far out the strike lies."""
    log_deviation = np.full(np.broadcast(k, value).shape, -4.0)
    for halving in range(36):
        too_high = option_value(k, np.exp(log_deviation)) > value
        log_deviation += np.where(too_high, -4.0, 4.0) / 2**halving
    return np.exp(log_deviation)
