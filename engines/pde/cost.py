"""The one-core seconds of a sweep: by rule of thumb in an ordinary market, or from its meshes and steps.

Laying out a sweep takes a tenth of a small one's time, and a book's costs are found in one process. So the
meshes are counted only where the rule of thumb may be far out, or the sweep is long anyway.
"""

import datetime as dt
import functools
import math
from collections.abc import Sequence

import numpy as np

from engines.notes.schedule import Schedule
from engines.pde.mesh.problem import Problem
from engines.pde.space.splines import DEGREE
from engines.pde.sweep.layout import Layout
from scenarios.market.market import Market

# By the number of underlyings: the seconds for a year of a note's life, and for one more date.
_SECONDS_A_YEAR = (0.001, 0.005, 0.02, 0.3)
_SECONDS_A_DATE = (0.00005, 0.0002, 0.002, 0.05)
_SMILE_FACTOR = 3  # a sweep under local vol, in flat ones
# Measured, by the number of underlyings: one step of one spline, in a flat market and under a smile.
_NANOSECONDS_A_NODE = (150, 45, 22, 40), (250, 190, 50, 48)
_NANOSECONDS_A_WAVE = 13.0  # the same for a long step
_SECONDS_A_STRETCH = 0.001
# Short of these, in vol and in the correlations' least eigenvalue, a sweep takes over twice the usual time.
_LEAST_USUAL_VOL, _LEAST_USUAL_EIGENVALUE = 0.08, 0.14
_LAST_MONTHS = 130  # days
WORTH_COUNTING = 0.8  # seconds, by rule of thumb


def usual_seconds(schedule: Schedule, market: Market, dates: Sequence[dt.date], resolution: float) -> float:
    """The rule of thumb for a sweep that keeps slices on `dates`, which rise."""
    count, days = len(schedule.underlyings), max((schedule.maturity - dates[0]).days, 0)
    index = min(count, len(_SECONDS_A_YEAR)) - 1
    has_smile = any(market.underlying(name).has_smile for name in schedule.underlyings)
    for_dates = _SECONDS_A_DATE[index] * min(10 * (len(dates) - 1), days)
    seconds = _SECONDS_A_YEAR[index] * max(days / 365, 1.0) + for_dates
    return seconds * resolution ** (count + 1) * (_SMILE_FACTOR if has_smile else 1)


def is_usual(schedule: Schedule, market: Market, first: dt.date) -> bool:
    """Whether the rule of thumb holds for a sweep back to `first`.

    Low vols and close correlations take fine meshes and many steps. So do a note's last months, which tells
    on many axes.
    """
    names = schedule.underlyings
    if len(names) > 3 or (len(names) == 3 and (schedule.maturity - first).days <= _LAST_MONTHS):
        return False
    for underlying in map(market.underlying, names):
        vols = underlying.surface.vols if underlying.surface else underlying.vol and underlying.vol.quotes
        if vols and min(vols) < _LEAST_USUAL_VOL:
            return False
    return (
        len(names) == 1 or np.linalg.eigvalsh(market.correlation_matrix(names))[0] > _LEAST_USUAL_EIGENVALUE
    )


@functools.lru_cache(maxsize=1)  # for the requests that are valued on another's meshes
def counted_seconds(problem: Problem) -> float:
    """The seconds that a problem's meshes and steps come to."""
    layout, seconds = Layout(problem), 0.0
    a_step: float = _NANOSECONDS_A_NODE[problem.dynamics.has_smile][len(problem.closes) - 1]
    a_step *= math.sqrt(layout.effort.degree / 2)
    for stretch in layout.all_stretches():
        if stretch.long_steps:
            a_node = stretch.long_steps.steps * _NANOSECONDS_A_WAVE
        else:
            a_node = stretch.timeline.steps * a_step
        nodes = math.prod(len(knots) + DEGREE - 1 for knots in stretch.knots)
        seconds += _SECONDS_A_STRETCH + 1e-9 * a_node * nodes
    return seconds
