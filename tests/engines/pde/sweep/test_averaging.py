import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, qmc

from engines.notes.schedule import resolve
from engines.pde.slices.slices import read_points
from engines.pde.sweep.sweep import sweep
from scenarios.models.dynamics import dynamics_of
from tests.support import make_market, make_note


def effect_of_averaging(schedule, dynamics, date, levels, untouched):
    """The mean's value less the last close's, on common Sobol paths, for a 75/50KI note that pays 118."""
    days = schedule.closes[0][schedule.closes[0] > np.datetime64(date)]
    rows, start = [dynamics.day(day) for day in days.tolist()], dynamics.day(date)
    covariance = np.block(
        [[dynamics.covariance[min(a, b)] - dynamics.covariance[start] for b in rows] for a in rows]
    )
    variances, axes = np.linalg.eigh(covariance)
    normals = norm.ppf(qmc.Sobol(len(covariance), seed=1).random_base2(17))
    moves = (normals @ (axes * np.sqrt(variances))[:, ::-1].T).reshape(len(normals), len(rows), -1)
    paths = levels * np.exp(moves + dynamics.drift[rows] - dynamics.drift[start])
    safe = untouched & (paths.min(axis=(1, 2)) >= 50)

    def value(count):
        worst = paths[:, -count:].mean(axis=1).min(axis=1)
        return np.where(safe | (worst >= 75), 118, worst).mean() * dynamics.discount_factor(
            date, schedule.maturity
        )

    return value(len(schedule.averaged[0])) - value(1)


@pytest.mark.parametrize(
    ("vols", "average", "days_before", "level", "state"),
    [
        ((0.3,), 3, 3, 77.0, 0),
        ((0.9,), 3, 4, 71.0, 0),
        ((0.4,), 10, 13, 80.0, 0),
        ((0.6, 0.5), 5, 5, 82.0, 0),
        ((0.9,), 3, 15, 55.0, 1),
        ((0.6, 0.5), 5, 19, 57.0, 1),
    ],
)
def test_against_a_simulation_of_the_closes(vols, average, days_before, level, state):
    market = make_market(vols, dividend=0.05)
    schedule = resolve(make_note(len(vols), strikes=(90, 75), coupon=18, average=average), market)
    dynamics = dynamics_of(market, schedule.underlyings, schedule.maturity)
    date, levels = schedule.averaged[0][0].item() - dt.timedelta(days_before), np.full(len(vols), level)
    mean, last = (
        read_points(*sweep(own, dynamics, [date]), own, levels[None], np.array([state])).price[0]
        for own in (schedule, replace(schedule, averaged=()))
    )
    assert mean - last == pytest.approx(
        effect_of_averaging(schedule, dynamics, date, levels, bool(state)), abs=0.05
    )
