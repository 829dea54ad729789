"""The time steps between two days, and what the market does over each."""

import math
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.dynamics import Dynamics

_DAMPING_STEPS = 4


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps in the order taken, so backwards: step k goes from day `times[k]` to day `times[k + 1]`."""

    times: Floats
    covariance: Floats  # (step, underlying, underlying)
    growth: Floats  # (step, underlying), of the expected level
    interest: Floats  # (step,)


def times_between(late: int, early: int, time_step: float) -> Floats:
    """Equal steps of at most `time_step` days, latest first. Steps under a day divide each day."""
    days = late - early
    # A step typed to three figures, such as 0.333 or 5.14, means the fraction that it is nearest to.
    slack = 1 - 2e-3
    count = days * math.ceil(slack / time_step) if time_step < 1 else _fewest(days / time_step, slack)
    return late - days * np.arange(count + 1) / count


def _fewest(steps: float, slack: float) -> int:
    return max(math.ceil(steps * slack), math.floor(steps))


def crank_nicolson(times: Floats, rough_start: bool, rough_end: bool) -> tuple[Floats, Floats]:
    """The times and each step's implicitness, with a rough first or last step cut into implicit ones.

    Crank–Nicolson does not damp a jump, which would ring in the Greeks and cost it its order (Rannacher).
    """
    rough = np.zeros(len(times) - 1, bool)
    rough[0] = rough_start
    rough[-1] |= rough_end
    pieces = np.where(rough, _DAMPING_STEPS, 1)
    edges = np.concatenate([[0], np.cumsum(pieces)])
    return np.interp(np.arange(edges[-1] + 1), edges, times), np.repeat(np.where(rough, 1.0, 0.5), pieces)


def steps_of(dynamics: Dynamics, times: Floats) -> Steps:
    """The market's totals over each step."""
    day = times.astype(int)

    def over_steps(totals: Floats) -> Floats:
        reached = totals[day] + ((totals[day + 1] - totals[day]).T * (times - day)).T
        return np.ascontiguousarray(-np.diff(reached, axis=0))

    covariance = over_steps(dynamics.covariance)
    growth = over_steps(dynamics.drift) + 0.5 * np.einsum("kii->ki", covariance)
    return Steps(times, covariance, growth, over_steps(dynamics.discount))
