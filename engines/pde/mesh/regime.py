"""How hard a market is for the PDE, and where its usual accuracy is not to be had."""

from collections.abc import Callable

import numpy as np

from scenarios.support.arrays import Floats

# Past these, jumps and kinks are not smoothed in some direction, and errors reach ten basis points.
_HIGHEST_CORRELATION, _LEAST_SHARE_OF_VARIANCE = 0.97, 0.02
_WEEKS_OF_STANDING_STILL = 8


def strongest_correlations(totals: Floats, warn_of_accuracy: Callable[[str], None]) -> Floats:
    """Each pair's correlation when it is furthest from zero, from running totals of daily covariance.

    The diagonal is zero. A market that is out of the PDE's range is warned of.
    """
    daily = totals[1::7] - totals[:-1:7]
    variance = np.diagonal(daily, axis1=1, axis2=2)
    still_weeks = (variance < _LEAST_SHARE_OF_VARIANCE * variance.mean(axis=0)).sum(axis=0)
    if still_weeks.max() >= _WEEKS_OF_STANDING_STILL:
        warn_of_accuracy("a forward vol is nearly zero for months")
    count = totals.shape[1]
    if count == 1:
        return np.zeros((1, 1))
    deviation = np.sqrt(variance + 1e-14)
    correlations = daily / deviation[:, :, None] / deviation[:, None, :] * (1 - np.eye(count))
    strongest = np.take_along_axis(correlations, np.abs(correlations).argmax(axis=0)[None], axis=0)[0]
    if np.abs(strongest).max() > _HIGHEST_CORRELATION:
        warn_of_accuracy(f"a correlation is beyond ±{_HIGHEST_CORRELATION}")
    elif count > 2 and np.linalg.eigvalsh(strongest)[0] < -_HIGHEST_CORRELATION - 1e-9:
        warn_of_accuracy("the correlation matrix is nearly singular")
    return strongest


def unexplained_shares(correlations: Floats) -> Floats:
    """By underlying: the share of its variance that the others leave unexplained. Pass a diagonal of zero."""
    values, vectors = np.linalg.eigh(correlations)
    return 1 / (vectors**2 @ (1 / np.maximum(values + 1, 1e-6)))
