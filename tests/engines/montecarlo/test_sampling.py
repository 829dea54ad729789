import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from engines.montecarlo.sampling import POINTS, draws_of, quantiles
from engines.sampling_error import SCRAMBLES


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(0, 50))
def test_each_scramble_of_a_batch_has_one_point_in_every_stratum(seed, batch):
    normals = draws_of(seed, batch, 20).normals.reshape(SCRAMBLES, POINTS, 20)
    ranks = np.searchsorted(np.sort(quantiles()), normals)
    strata = np.sort(ranks * POINTS // len(quantiles()), axis=1)
    assert (strata == np.arange(POINTS)[:, None]).all()


def test_one_point_is_uniform_and_uncorrelated_over_scrambles():
    firsts = ndtr(np.concatenate([draws_of(seed, 0, 4).normals[::POINTS] for seed in range(300)]))
    np.testing.assert_allclose(firsts.mean(axis=0), 0.5, atol=0.012)
    np.testing.assert_allclose(np.cov(firsts.T), np.eye(4) / 12, atol=0.004)
