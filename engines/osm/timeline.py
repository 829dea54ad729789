"""The time steps between two days, and what the market does over each."""

import math
from typing import NamedTuple

import numpy as np

from scenarios.models.dynamics import Dynamics, between_days
from scenarios.support.arrays import Bools, Floats, Ints

_DAMPING_STEPS = 4  # implicit steps that replace one after a jump


class Steps(NamedTuple):
    """The market's totals over each step, and what the note does there. Steps run backwards in time."""

    covariance: Floats  # (step, underlying, underlying)
    growth: Floats  # (step, underlying): the log growth of the expected level, dated dividends apart
    interest: Floats  # (step,)
    implicitness: Floats  # (step,): 1, or 1/2 for Crank–Nicolson
    cleared: Ints  # (step, underlying): how many nodes a watch sets to zero before the step
    holding: Bools  # (step,): whether the Dirichlet boundary at the strike applies


def times_between(late: int, early: int, time_step: float) -> Floats:
    """Equal steps of at most `time_step` days, latest first. Steps under a day divide each day."""
    days = late - early
    # A step typed to three figures, such as 0.333 or 5.14, means the fraction that it is nearest to.
    slack = 1 - 2e-3
    if time_step < 1:
        count = days * math.ceil(slack / time_step)
    else:
        count = max(math.ceil(days / time_step * slack), math.floor(days / time_step))
    return late - days * np.arange(count + 1) / count


def implicit_steps(dynamics: Dynamics, times: Floats, cleared: Ints, holding: Bools) -> Steps:
    """The steps from each of `times` to the next, with the market's totals over them."""

    def over_steps(totals: Floats) -> Floats:
        return np.ascontiguousarray(-np.diff(between_days(totals, times), axis=0))

    covariance = over_steps(dynamics.covariance)
    growth = over_steps(dynamics.drift - dynamics.drops) + 0.5 * np.einsum("kii->ki", covariance)
    return Steps(covariance, growth, over_steps(dynamics.discount), np.ones(len(growth)), cleared, holding)


def crank_nicolson_steps(
    dynamics: Dynamics, times: Floats, cleared: Ints, holding: Bools, after_fixing: bool
) -> Steps:
    """The steps of Crank–Nicolson, except that one which starts from a jump is cut into implicit ones.

    Crank–Nicolson does not damp a jump, which would ring in the Greeks and cost it its order (Rannacher).
    """
    rough = holding | cleared.any(axis=1)
    rough[0] |= after_fixing
    pieces = np.where(rough, _DAMPING_STEPS, 1)
    starts = np.concatenate([[0], np.cumsum(pieces)])
    spread = np.zeros((starts[-1], cleared.shape[1]), cleared.dtype)
    spread[starts[:-1]] = cleared
    finer = np.interp(np.arange(starts[-1] + 1), starts, times)
    steps = implicit_steps(dynamics, finer, spread, np.repeat(holding, pieces))
    return steps._replace(implicitness=np.repeat(np.where(rough, 1.0, 0.5), pieces))
