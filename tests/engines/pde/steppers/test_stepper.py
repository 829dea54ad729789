"""Every stepper keeps one contract, on a digital whose value is a normal distribution function."""

import datetime as dt

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from engines.pde.space.basis import Bases, along_axes, sum_of_products
from engines.pde.space.splines import design
from engines.pde.steppers.adi_flat import FlatAdi
from engines.pde.steppers.adi_local_vol import LocalVolAdi
from engines.pde.steppers.banded import Banded
from engines.pde.steppers.choice import choose_stepper
from engines.pde.steppers.stepper import StepOptions, totals_of
from engines.pde.steppers.timeline import Timeline
from engines.pde.steppers.waves import Waves
from scenarios import Ssvi, Underlying
from scenarios.models.dynamics import dynamics_of
from tests.support import TODAY, make_market

VOLS, CORRELATION, RATE = np.array([0.3, 0.25]), 0.5, 0.04
SPOT, STRIKE, BARRIER = np.log([100.0, 95.0, 92.0])
EXPIRY, WATCHED, READ = 128, 64, 32  # days


def exact(count, day):
    """The value at the spots of 1 if all end above the strike, and the first was above the barrier once."""
    vols, left, watched = VOLS[:count], (EXPIRY - day) / 365, (WATCHED - day) / 365
    yearly = np.outer(vols, vols) * np.where(np.eye(count), 1.0, CORRELATION)
    axes, years = [*range(count), 0], np.array([left] * count + [watched])
    covariance = yearly[np.ix_(axes, axes)] * np.minimum.outer(years, years)
    room = SPOT - np.array([STRIKE] * count + [BARRIER]) + (RATE - vols[axes] ** 2 / 2) * years
    return np.exp(-RATE * left) * multivariate_normal(cov=covariance, seed=0, abseps=1e-7).cdf(room)


@pytest.mark.parametrize(
    ("kind", "count"),
    [(FlatAdi, 1), (FlatAdi, 2), (Waves, 2), (LocalVolAdi, 1), (LocalVolAdi, 2), (Banded, 1)],
)
def test_a_stepper_is_chosen_and_values_a_watched_digital_backwards_and_forwards(kind, count):
    level_smile = Ssvi(0.0, 0.0, 0.5) if kind in (LocalVolAdi, Banded) else None
    underlyings = {name: Underlying(100.0, VOLS[i], ssvi=level_smile) for i, name in enumerate("AB")}
    market = make_market(tuple(VOLS), correlation=CORRELATION, underlyings=underlyings, rate=RATE)
    dynamics = dynamics_of(market, "AB"[:count], TODAY + dt.timedelta(EXPIRY))
    smile = dynamics if level_smile else None
    options = StepOptions(
        totals_of(dynamics),
        smile=smile,
        is_banded=kind is Banded,
        for_adjoint=kind is not Waves,
    )
    times = np.linspace(EXPIRY, 0, 4 * EXPIRY + 1)
    cut = (times == WATCHED)[:, None] & (np.arange(count) == 0)
    timeline = Timeline(times, cut, [4 * (EXPIRY - READ), 4 * EXPIRY], exponential=4 * (EXPIRY - READ))
    assert choose_stepper(options, timeline, timeline)[0] is kind

    knots = BARRIER + 0.1 * np.sinh(np.linspace(-3.2, 3.3, 36))
    bases = [Bases(dynamics).on(knots, False, i, (0, EXPIRY)) for i in range(count)]
    payoff = sum_of_products(np.ones(1), [basis.steps(np.array([STRIKE])) for basis in bases])
    stepper, at_spot = kind(bases, BARRIER, options), design(knots, np.array([SPOT]))[0]
    slices = stepper.splines_at_stops(payoff.copy(), timeline)
    prices = [along_axes([at_spot] * count, splines).item() for splines in slices]
    assert prices == pytest.approx([exact(count, READ), exact(count, 0)], abs=2e-5)

    modes = payoff.copy()
    adjoint = sum_of_products(np.ones(1), [at_spot @ basis.to_splines for basis in bases])
    values, adjoints = np.empty((2, timeline.steps, 2, modes.size))
    stepper.step_back(modes, timeline, values if options.for_adjoint else None)
    assert np.vdot(adjoint, modes) == pytest.approx(exact(count, 0), abs=2e-5)
    if options.for_adjoint:
        # In two pieces that meet at the cut, as the adjoint takes a long history.
        middle = 4 * (EXPIRY - WATCHED)
        for first, last in ((middle, timeline.steps), (0, middle)):
            stepper.step_forward(adjoint, timeline.between(first, last), adjoints[first:last])
        assert np.vdot(adjoint, payoff) == pytest.approx(exact(count, 0), abs=2e-5)
        assert (values * adjoints).sum(axis=2) == pytest.approx(exact(count, 0), abs=2e-5)
