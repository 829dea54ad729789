import numpy as np

from engines.pde.space.intervals import split_evenly


def test_each_interval_is_split_into_its_number_of_equal_pieces():
    finer, starts = split_evenly(np.array([9.0, 3.0, 2.0, 0.0]), [3, 1, 4])
    assert finer.tolist() == [9, 7, 5, 3, 2, 1.5, 1, 0.5, 0]
    assert starts.tolist() == [0, 3, 4, 8]
    assert split_evenly(np.array([0.0, 1.0, 5.0]), 2)[0].tolist() == [0, 0.5, 1, 3, 5]
