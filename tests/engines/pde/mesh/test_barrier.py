import numpy as np
import pytest
from scipy.stats import norm

from engines.pde.mesh.barrier import barrier_shift


def exact_shift(gaps):
    """For a walk with these gaps repeated, the chance to survive long from x grows as x + shift."""
    width = 0.05
    x = (np.arange(500) + 0.5) * width
    carried, constant = np.eye(len(x)), np.zeros(len(x))
    for deviation in np.sqrt(gaps):
        step = width * norm.pdf(x[:, None] - x, scale=deviation)
        step[:, -1] += norm.sf(x[-1] + width / 2 - x, scale=deviation)
        carried = step @ carried
        constant = step @ constant + deviation * norm.pdf(x / deviation) - x * norm.sf(x / deviation)
    return np.linalg.solve(np.eye(len(x)) - carried, constant)[300]


@pytest.mark.parametrize(
    ("gaps", "within"),
    [([1], 0.002), ([1, 1, 1, 1, 3], 0.002), ([1, 1, 1, 4], 0.01), ([1, 1, 1, 1, 3, 1, 1, 5], 0.01)],
)
def test_the_shift_is_the_random_walks(gaps, within):
    closes = np.cumsum(gaps)
    shift = barrier_shift(closes, np.arange(closes[-1] + 1.0), 0, closes[-1])
    assert shift == pytest.approx(exact_shift(gaps), rel=within)
