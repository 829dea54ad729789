import datetime as dt

import numpy as np
import pytest

from scenarios import InputError
from storage.readers.tabular.columns import Column
from storage.readers.tabular.series import DatedSeries, merged


def column(*cells):
    return Column("f.csv", "x", list(cells), list(range(10, 10 + len(cells))))


def test_a_column_reads_repeated_and_missing_cells():
    np.testing.assert_equal(column("1.234", "-", "1.234", 2.0).numbers(","), [1234, np.nan, 1234, 2])
    first, second = dt.date(2024, 2, 1), dt.date(2024, 2, 13)
    assert column("01/02/2024", "13/02/2024", "01/02/2024").dates(None) == [first, second, first]


def test_an_error_names_the_first_row_at_fault_and_the_callers_option():
    with pytest.raises(InputError, match="row 12: 'x' is not a number"):
        column("1", "1", "x", "x").numbers(".")
    with pytest.raises(InputError, match=r"row 12: '01/02/2024' may be .* Give my_key, or"):
        column("2024-01-01", "2024-01-01", "01/02/2024").dates(None, "my_key")


def test_the_parts_of_a_series_merge_unless_they_disagree():
    def part(source, days, values):
        return DatedSeries("A", source, np.array([2, 3]), np.array(days, "datetime64[D]"), np.array(values))

    late = part("late.csv", ["2024-01-04", "2024-01-03"], [3.0, 2.0])
    early = part("early.csv", ["2024-01-02", "2024-01-03"], [1.0, 2.0])
    assert merged([late, early])[1].tolist() == [
        1,
        2,
        3,
    ]
    with pytest.raises(InputError, match=r"early.csv, row 3: A is 9 on 2024-01-03, but 2 in late.csv, row 3"):
        merged([late, part("early.csv", ["2024-01-02", "2024-01-03"], [1.0, 9.0])])
