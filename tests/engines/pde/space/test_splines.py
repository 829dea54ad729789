import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline, NdBSpline

from engines.pde.slices.interpolation import add_at_points
from engines.pde.space import splines
from engines.pde.space.basis import Basis
from engines.valuation import GridGreeks


def random_knots(rng):
    return np.cumsum(rng.uniform(0.05, 0.5, rng.integers(2, 12)))


def full(knots):
    return np.pad(knots, splines.DEGREE, mode="edge")


@given(st.integers(0, 1000))
def test_values_and_integrals_are_scipys(seed):
    rng = np.random.default_rng(seed)
    knots = random_knots(rng)
    x = rng.uniform(knots[0], knots[-1], 5)
    each = BSpline(full(knots), np.eye(len(knots) + splines.DEGREE - 1), splines.DEGREE)
    assert splines.design(knots, x) == pytest.approx(np.array([each(x, nu) for nu in range(3)]), abs=1e-8)
    tails = splines.tails(knots, splines.polynomials(knots), x)
    assert tails == pytest.approx(np.array([each.integrate(low, knots[-1]) for low in x]), abs=1e-12)


@given(st.integers(0, 1000), st.integers(1, 4))
def test_scattered_points_are_read_as_scipy_reads_them(seed, count):
    rng = np.random.default_rng(seed)
    knots = [random_knots(rng) for _ in range(count)]
    coefficients = rng.normal(size=[len(axis) + splines.DEGREE - 1 for axis in knots])
    x = np.column_stack([rng.uniform(axis[0], axis[-1], 7) for axis in knots])
    sums = GridGreeks(np.zeros(7), np.zeros((7, count)), np.zeros((7, count, count)))
    add_at_points(knots, coefficients, x, np.ones(7, bool), sums)
    spline, unit = NdBSpline(tuple(map(full, knots)), coefficients, splines.DEGREE), np.eye(count, dtype=int)
    assert sums.price == pytest.approx(spline(x))
    assert pytest.approx(np.array([spline(x, nu=i) for i in unit])) == sums.delta.T
    assert pytest.approx(np.array([[spline(x, nu=i + j) for i in unit] for j in unit])) == sums.gamma.T


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_spline_is_read_on_its_knots_in_tiny_elements_and_flat_beyond_its_ends(count):
    rng = np.random.default_rng(count)
    knots = [
        np.array([-5.0, 0.0, 1e-4, 3e-4, 4e-4, 0.5, 1.0, 7.0])
    ] * count  # several to a cell of the search
    levels = np.concatenate([knots[0], rng.uniform(0, 4e-4, 8), [-np.inf, -5.001, 7.001, 1e9]])
    x, coefficients = rng.choice(levels, (100, count)), rng.normal(size=[12] * count)
    sums, factors = (
        GridGreeks(np.zeros(100), np.zeros(x.shape), np.zeros((0, count, count))),
        rng.normal(size=100),
    )
    add_at_points(knots, coefficients, x, factors, sums)
    spline, inside = NdBSpline(tuple(map(full, knots)), coefficients, splines.DEGREE), x.clip(-5, 7)
    slopes = np.column_stack([spline(inside, nu=unit) for unit in np.eye(count, dtype=int)])
    assert sums.price == pytest.approx(factors * spline(inside), abs=1e-9)
    assert sums.delta == pytest.approx(factors[:, None] * slopes * (x == inside), abs=1e-7)


@pytest.mark.parametrize(("pinned", "wavenumbers"), [(False, [0, 1, 2]), (True, [0.5, 1.5, 2.5])])
def test_the_lowest_modes_are_a_strings(pinned, wavenumbers):
    basis = Basis(np.pi * np.linspace(0, 1, 14) ** 1.5, pinned)
    assert basis.curvatures[:3] == pytest.approx(np.square(wavenumbers), abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_only_chosen_points_are_read_and_gamma_only_on_the_first(count):
    rng = np.random.default_rng(0)
    knots, x = [np.linspace(0, 1, 6)] * count, rng.uniform(0, 1, (4, count))
    coefficients = rng.normal(size=[10] * count).astype(np.float32)
    sums = GridGreeks(np.zeros(4), np.zeros((4, count)), np.zeros((2, count, count)))
    add_at_points(knots, coefficients, x, chosen := np.array([False, True, True, False]), sums)
    spline = NdBSpline(tuple(map(full, knots)), coefficients.astype(float), splines.DEGREE)
    assert sums.price == pytest.approx(spline(x) * chosen, abs=1e-5)
    assert sums.gamma[:, 0, 0] == pytest.approx((spline(x, nu=[2, 0, 0][:count]) * chosen)[:2], abs=1e-3)
