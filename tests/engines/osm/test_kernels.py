"""One step against the papers' equations, written out as dense matrices."""

import functools
from itertools import combinations

import numpy as np
import pytest

from engines.osm.kernels import march
from engines.osm.stencils import read_at, stencils_of
from engines.osm.sweep import cross_shares


def differences(nodes):
    """x·Dx, x²·Dxx and the cross terms' x·Dx, with a ghost node past the end for the linear boundary."""
    n = len(nodes)
    x = np.append(nodes, 2 * nodes[-1] - nodes[-2])
    slope, curvature, cross = np.zeros((3, n, n + 1))
    for i in range(1, n):
        a, b = x[i] - x[i - 1], x[i + 1] - x[i]
        slope[i, i - 1 : i + 2] = x[i] * np.array([-b / a / (a + b), (b - a) / a / b, a / b / (a + b)])
        curvature[i, i - 1 : i + 2] = 2 * x[i] ** 2 * np.array([1 / a / (a + b), -1 / a / b, 1 / b / (a + b)])
        cross[i, i - 1 : i + 2] = x[i] * np.array([-1, 0, 1]) / (a + b)
    ghost = np.vstack([np.eye(n), 2 * np.eye(n)[-1] - np.eye(n)[-2]])
    return slope @ ghost, curvature @ ghost, cross @ ghost


@pytest.mark.parametrize("dirichlet", [False, True])
@pytest.mark.parametrize("shape", [(9,), (19, 6), (6, 4, 5), (4, 5, 3, 4)])
def test_a_step_solves_the_papers_equations(shape, dirichlet):
    random, count = np.random.default_rng(0), len(shape)
    axes = [np.append(0, np.cumsum(random.uniform(5, 30, n - 1))) for n in shape]
    root = random.normal(size=(count, count))
    covariance, growth, interest = 0.01 * root @ root.T, random.normal(0, 0.01, count), 0.004
    held = np.zeros(shape, bool)
    held[(slice(-2, None),) * count] = dirichlet
    held, values = held.ravel(), random.normal(size=held.size)

    def operator(axis, kind):
        factors = [differences(x)[kind] if a == axis else np.eye(len(x)) for a, x in enumerate(axes)]
        return functools.reduce(np.kron, factors)

    cross = sum(covariance[a, b] * operator(a, 2) @ operator(b, 2) for a, b in combinations(range(count), 2))
    expected, identity = values.copy(), np.eye(held.size)
    for a, share in enumerate([1, 0, 0, 0] if count == 4 else [1 / count] * count):
        matrix = (1 + share * interest) * identity - growth[a] * operator(a, 0)
        matrix -= 0.5 * covariance[a, a] * operator(a, 1)
        matrix[held] = identity[held]
        expected = np.linalg.solve(matrix, np.where(held, 7.0, (identity + share * cross) @ expected))

    mesh = (np.array(shape), stencils_of(axes), cross_shares(count))
    step = (covariance[None], growth[None], np.array([interest]), np.ones(1), np.zeros((1, count), np.int64))
    march(values, *mesh, *step, np.array([dirichlet]), held, 7.0)
    assert values == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("point", [(0.5, 1.0), (4.0, 2.0), (5.0, 8.5), (11.0, 9.0)])
def test_greeks_of_a_quadratic_are_read_exactly_up_to_the_edges(point):
    axes = [np.array([0.0, 1, 4, 6, 11]), np.array([0.0, 2, 3, 7, 9])]
    x, y = np.meshgrid(*axes, indexing="ij")
    read = read_at(x**2 + 3 * x * y - 2 * y**2, axes, np.array(point))
    assert read.gamma == pytest.approx(np.array([[2, 3], [3, -4]]))
    assert read.delta == pytest.approx(np.array([[2, 3], [3, -4]]) @ point)
