"""The steps, on a correlated Gaussian whose spreading is known in closed form."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from engines.pde.space.basis import Basis, along_axes, sum_of_products
from engines.pde.space.splines import design
from engines.pde.steppers.adi_flat import FlatAdi
from tests.engines.pde.steppers.support import steady, timeline_of

POINT, DRIFT = np.array([0.3, -0.2, 0.1, 0.0]), np.array([0.2, -0.1, 0.1, 0.0])


def spread_step(count, elements, steps, correlation=0.5, exponential=False):
    """The chance that a correlated walk from POINT ends above zero on every axis, less the true one."""
    covariance = np.full((count, count), correlation) + (1 - correlation) * np.eye(count)
    bases = [Basis(np.sinh(np.linspace(-2.5, 2.6, elements + 1)), pinned=False)] * count
    modes = sum_of_products(np.ones(1), [basis.steps(np.zeros(1)) for basis in bases])
    timeline = timeline_of(np.diff(np.linspace(0, 1, steps + 1) ** 2), count, steps if exponential else 1)
    FlatAdi(bases, None, steady(DRIFT[:count], covariance)).step_back(modes, timeline)
    at_point = [design(basis.knots, POINT[i : i + 1])[0] @ basis.to_splines for i, basis in enumerate(bases)]
    exact = multivariate_normal(cov=covariance, seed=0, abseps=1e-7).cdf((POINT + DRIFT)[:count])
    return along_axes(at_point, modes).item() - exact


@pytest.mark.parametrize("exponential", [False, True])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_both_steps_are_of_second_order_in_time(count, exponential):
    coarse, middle, fine = (spread_step(count, 16, n, exponential=exponential) for n in (64, 128, 256))
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.2)
    assert abs(fine) < 2e-5


def test_space_is_of_at_least_sixth_order_in_spite_of_the_jump():
    coarse, fine = (abs(spread_step(2, elements, 1000, exponential=True)) for elements in (8, 16))
    assert np.log2(coarse / fine) > 5.5


@pytest.mark.parametrize(("count", "correlation"), [(2, 1.0), (3, 0.99), (3, -0.5), (4, 0.95)])
def test_adi_is_stable_on_stiff_meshes_at_any_correlation(count, correlation):
    covariance = np.full((count, count), correlation) + (1 - correlation) * np.eye(count)
    bases = [Basis(0.02 * np.sinh(np.linspace(-7, 7.1, 9)), pinned=True)] * count
    modes = np.random.default_rng(0).normal(size=[basis.size for basis in bases])
    before = np.linalg.norm(modes)
    stepper = FlatAdi(bases, None, steady(np.zeros(count), covariance))
    stepper.step_back(modes, timeline_of([0.02] * 200, count))
    assert np.linalg.norm(modes) < before
