"""The Monte Carlo that anyone would write: pseudo-random normals, every day, until the note is called."""

import functools

import numba
import numpy as np

from benchmarks.speed.cases import BP, Case
from benchmarks.speed.report import Side
from benchmarks.speed.timing import once
from scenarios.support.arrays import Floats, Ints

PATHS = 400_000


def to_standard_error(case: Case, bp: float) -> Side:
    """The time to a standard error of `bp`, extrapolated from PATHS paths, and that short run's error."""
    seconds, error, stderr = _short_run(case)
    return Side(seconds * (stderr / bp) ** 2, f"{error:+.1f} ± {stderr:.1f}", abs(error) < 4 * stderr)


@functools.cache
def _short_run(case: Case) -> tuple[float, float, float]:
    day = 1 / case.market.days_in_year
    simulate = functools.partial(
        _discounted_payouts,
        np.random.default_rng(0),
        tuple((case.rate - case.vols**2 / 2) * day),
        np.linalg.cholesky(case.correlations * np.outer(case.vols, case.vols) * day),
        case.days,
        np.log(np.array(case.note.strikes) / 100),
        np.log(case.note.barrier / 100),
        case.redemptions,
        case.dummy,
        np.exp(-case.rate * case.days * day),
    )
    simulate(1)
    seconds, payouts = once(lambda: simulate(PATHS))
    return seconds, case.error(payouts.mean()), payouts.std(ddof=1) / np.sqrt(PATHS) / BP


@numba.njit(fastmath=True)
def _discounted_payouts(
    generator: np.random.Generator,
    drift: tuple[float, ...],
    cholesky: Floats,
    days: Ints,
    strikes: Floats,
    barrier: float,
    redemptions: Floats,
    dummy: float,
    discounts: Floats,
    paths: int,
) -> Floats:
    """Logs spare a day its exponentials. A tuple's length is known when compiling, so the loops unroll."""
    count = len(drift)
    payouts, logs, normals = np.empty(paths), np.empty(count), np.empty(count)
    for path in range(paths):
        logs[:] = 0.0
        worst, lowest, today = 0.0, 0.0, 0
        for k in range(len(days)):
            for _ in range(days[k] - today):
                for i in range(count):
                    normals[i] = generator.standard_normal()
                for i in range(count):
                    level = logs[i] + drift[i]
                    for j in range(i + 1):
                        level += cholesky[i, j] * normals[j]
                    logs[i] = level
                    worst = min(worst, level) if i else level
                lowest = min(lowest, worst)
            today = days[k]
            if worst >= strikes[k]:
                payouts[path] = discounts[k] * redemptions[k]
                break
        else:
            payouts[path] = discounts[-1] * (100 * np.exp(worst) if lowest < barrier else dummy)
    return payouts
