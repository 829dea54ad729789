import numpy as np
from scipy import stats

from scenarios.models.noise import Noise
from tests.scenarios.worlds.test_laws import assert_mean


def test_noise_is_normal_and_uncorrelated_across_steps_paths_and_streams():
    draws = [Noise(0).normals(stream, range(50), 2, np.arange(2000)).astype(float) for stream in (0, 1)]
    first = draws[0]
    assert stats.kstest(first.ravel(), "norm").pvalue > 0.01
    for a, b in [
        (first[1:], first[:-1]),
        (first[..., 1:], first[..., :-1]),
        (first[:, 0], first[:, 1]),
        draws,
    ]:
        assert_mean((a * b).ravel(), 0)
        assert_mean((a**2 * b**2).ravel(), 1)
