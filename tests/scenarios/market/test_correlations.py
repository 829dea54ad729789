import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.market.correlations import nearest_correlation
from scenarios.market.market import is_semi_definite


def test_highams_example():
    """Section 4 of Higham (2002), Computing the nearest correlation matrix."""
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert nearest[np.triu_indices(3, 1)] == pytest.approx([0.7607, 0.1573, 0.7607], abs=1e-4)


@given(st.integers(2, 8), st.integers(0, 1000))
def test_the_repair_is_valid_and_no_valid_matrix_is_nearer(size, seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.uniform(-1.3, 1.3, (size, size)), 1)
    matrix = upper + upper.T + np.eye(size)
    nearest = nearest_correlation(matrix)
    assert is_semi_definite(nearest)
    assert np.array_equal(nearest, nearest.T)
    assert (np.diag(nearest) == 1).all()
    assert np.array_equal(nearest_correlation(nearest), nearest)
    for _ in range(20):  # valid matrices form a convex set, so a step towards any other must not help
        other = nearest + 0.01 * (np.corrcoef(random.normal(size=(size, size))) - nearest)
        assert np.linalg.norm(other - matrix) >= np.linalg.norm(nearest - matrix) - 1e-5
