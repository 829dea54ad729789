"""The days on which a sweep must stop and take new bases: ex-dates, and changes in local vol."""

import math
from collections.abc import Iterator

import numpy as np

from engines.pde.variances import turning_days, variances
from scenarios.arrays import Bools, Floats
from scenarios.dynamics import Dynamics

# A dividend under this share of a day's move is taken as drift.
_SMALL_DROP = 0.2
# Within a slab, local variance changes at one level by at most this many times what it does at another.
_MOST_CHANGE_OF_SHAPE = 1.7
_PROBES = 0.05 * np.sinh(np.linspace(-5.0, 4.0, 37))  # in log moneyness
_STEPS_FOR_STEEPNESS, _MOST_STEPS_A_SLAB = 1.0, 48
# On a moved barrier: a piece's length over its distance from a wanted day, times its range of log variance.
_MOST_UNSTEADINESS = 0.1
_SHORTEST_REST = 0.4  # of a piece: a rest that is shorter joins it


def large_drops(dynamics: Dynamics) -> Bools:
    """By (day, underlying): the ex-dates whose dividends are too large to be taken as drift."""
    if not dynamics.drops[-1].any():
        return np.zeros(dynamics.drops.shape, bool)
    drops = np.diff(dynamics.drops, axis=0, prepend=0.0)
    return np.abs(drops) > _SMALL_DROP * np.sqrt(dynamics.covariance[-1].diagonal() / len(drops))


def slab_edges(dynamics: Dynamics, first: int, fixings: list[int], ex_dates: list[int]) -> list[int]:
    """Days from `first` to the last fixing, between which each local vol nearly keeps its shape."""
    last = fixings[-1]
    if not dynamics.has_smile:
        return [first, last]
    days = np.unique(np.clip([first, *fixings, *ex_dates, *turning_days(dynamics).round()], first, last))
    shapes = _shapes(dynamics, days)
    starts = [0]
    for k in range(1, len(shapes)):
        if np.ptp(shapes[k] - shapes[starts[-1]], axis=1).max() > math.log(_MOST_CHANGE_OF_SHAPE):
            starts.append(k)
    hours = [1] if first == 0 and is_sharp_at_first(dynamics) else []
    return sorted({*days[starts].astype(int).tolist(), *hours, last})


def fewest_steps(dynamics: Dynamics, edges: list[int]) -> Floats:
    """By slab: the steps a day that its local vols need, if part of them is explicit.

    A fit to short, deep quotes can rise tenfold within a step's own spread. The measure is the square of
    the steepest slope in log level of a slab's standard deviation, which is about a quarter under SSVI.
    """
    deviations = np.exp(_shapes(dynamics, np.array(edges, float)) / 2)
    steepest = (np.diff(deviations) / np.diff(_PROBES)) ** 2
    return np.minimum(_STEPS_FOR_STEEPNESS * steepest.max(axis=(1, 2)), _MOST_STEPS_A_SLAB) / np.diff(edges)


def is_sharp_at_first(dynamics: Dynamics) -> bool:
    """Whether a local vol changes shape within the first day, as SSVI's does: it has a cusp at the start."""
    early, late = _shapes(dynamics, np.array([0.0, 0.1, 1.0]))
    return bool(np.ptp(early - late, axis=1).max() > 0.5 * math.log(_MOST_CHANGE_OF_SHAPE))


def _shapes(dynamics: Dynamics, days: Floats) -> Floats:
    """By (span between days, underlying with a smile, probe): the log of local variance."""
    smiles = [(i, local.centre[int(days[0])]) for i, local in enumerate(dynamics.local_vols) if local]
    return np.log(np.stack([variances(dynamics, i, days, centre + _PROBES) for i, centre in smiles], axis=1))


def steady_pieces(daily: Floats, wanted: int, earlier: int, later: int) -> Iterator[int]:
    """Days that cut a span into pieces over which a barrier may be moved by one amount.

    `daily` is the variance at the barrier by (day, underlying), and the sweep is next read on `wanted`.
    """
    while True:
        span = np.log(np.maximum(daily[earlier:later], 1e-12))
        spread = (np.maximum.accumulate(span) - np.minimum.accumulate(span)).max(axis=1)
        lengths = np.arange(1, len(span) + 1)
        over = np.flatnonzero(spread * lengths > _MOST_UNSTEADINESS * (earlier - wanted + lengths / 2))
        if not len(over) or len(span) - over[0] < max(3, _SHORTEST_REST * over[0]):
            return
        yield (earlier := earlier + int(over[0]))
