import numpy as np
import pytest

from scenarios.support.errors import InputError
from storage.readers.market.model_table import read_model_table


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.csv").write_text(text, encoding=encoding)
    return read_model_table(tmp_path / "model.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("date,rate,A vol,Remarks\n2026-01-05,0.03,0.25,checked\n2026-02-13,,0.4\n", "utf-8"),
        ("date,rate,A vol\n-,-,%\n2026-01-05,0.03,25\n2026-02-13,,40\n", "utf-8"),
        ("일자;rate;A vol;\n13.02.2026;;40%;\n05.01.2026;0,03;25%;\n", "cp949"),
    ],
)
def test_a_table_reads_as_decimals_oldest_first(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert (list(table), table.index.strftime("%F").tolist()) == (
        ["rate", "A vol"],
        ["2026-01-05", "2026-02-13"],
    )
    np.testing.assert_allclose(table, [[0.03, 0.25], [np.nan, 0.4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,A\n2026-01-05,0.2,0.3\n", "two columns"),
        ("2026-01-05,0.2\n", "no heading"),
        ("date,A\n2026-01-05,0.2\n2026-01-06,high\n", "'high' is not a number"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
