import numpy as np
import pandas as pd

from engines.risk.book.grouping import sums_by


def test_a_sum_with_a_missing_figure_is_missing():
    frame = pd.DataFrame({"delta": [1.0, 2.0, 4.0], "vega": [1.0, 2.0, np.nan]})
    sums = sums_by(frame, pd.Series(["b", "a", "b"]), sort=False)
    expected = pd.DataFrame({"delta": [5.0, 2.0], "vega": [np.nan, 2.0]}, ["b", "a"])
    pd.testing.assert_frame_equal(sums, expected)
