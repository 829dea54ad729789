import datetime as dt
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.support.errors import InputError
from storage.exports import spreadsheets
from storage.exports.files import write_sheets, write_table
from storage.exports.spreadsheets import PERCENT, Sheet

AWKWARD = [
    "=1+1",
    "0012",
    "1E5",
    "+82",
    "-1",
    "@A1",
    "#N/A",
    "TRUE",
    "2026-01-05",
    " 공모 ",
    "a\x00\x1b\r\n\tb",
]
AWKWARD += ["_x0041_", "<r><t>x</t></r>", "http://example.com", '=HYPERLINK("x")', "'quoted"]


def as_excel_reads(text):
    return re.sub("_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), text)


def texts_written(texts, path):
    write_table(pd.DataFrame({"=id": pd.Series(texts, dtype=object)}), path, overwrite=True)
    cells = openpyxl.load_workbook(path).worksheets[0]["A"]
    assert {(cell.data_type, cell.number_format, cell.hyperlink) for cell in cells} == {("s", "@", None)}
    return [as_excel_reads(cell.value) for cell in cells]


def test_text_stays_text(tmp_path):
    assert texts_written(AWKWARD, tmp_path / "t.xlsx") == ["=id", *AWKWARD]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.text(st.characters(), min_size=1), min_size=1, max_size=20))
def test_any_text_comes_back(tmp_path_factory, texts):
    assert texts_written(texts, tmp_path_factory.mktemp("x") / "t.xlsx")[1:] == texts


def test_figures_and_dates_have_their_types_and_formats(tmp_path):
    table = pd.DataFrame(
        {
            "note": ["삼성전자 제1회 ELS", "b"],
            "date": [pd.Timestamp("2026-01-05"), pd.NaT],
            "pnl": [-12345678901.25, np.nan],
            "gamma": [0.00123, np.inf],
            "move": [-0.3, 0.1],
            "days": pd.array([3, None], "Int64"),
            "knocked_in": [True, None],
        }
    )
    sheet = Sheet("pnl", "From the desk's side", table, {"pnl": "KRW", "move": PERCENT})
    write_sheets([sheet], tmp_path / "t.xlsx", {"run": "=r"}, overwrite=False)
    page, about = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets
    assert list(page.values) == [
        tuple(table),
        ("삼성전자 제1회 ELS", dt.datetime(2026, 1, 5), -12345678901.25, 0.00123, -0.3, 3, True),
        ("b", None, None, "inf", 0.1, None, None),
    ]
    formats = ["@", "yyyy-mm-dd", "#,##0", "#,##0.000000", "0.00%", "#,##0", "General"]
    assert [cell.number_format for cell in page[2]] == formats
    assert (page.freeze_panes, page["C1"].font.bold, page["C1"].number_format) == ("B2", True, '@" (KRW)"')
    assert page.column_dimensions["A"].width > 18
    assert page.column_dimensions["C"].width > len("-12,345,678,901")
    assert list(about.values)[1:] == [("pnl", "From the desk's side"), ("run", "=r")]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (lambda: pd.DataFrame({"x": np.zeros(1_048_576)}), "1,048,576 rows"),
        (lambda: pd.DataFrame(np.zeros((1, 16_385))), "16,385 columns"),
        (lambda: pd.DataFrame({"x": ["a" * 32_768]}), "32,768 characters"),
    ],
)
def test_a_table_past_the_limits_is_refused(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        write_table(table(), tmp_path / "t.xlsx")
    assert list(tmp_path.iterdir()) == []


def test_parquet_takes_a_column_of_figures_and_text(tmp_path):
    write_table(pd.DataFrame({"coupon": [6.5, "0.5%", None]}), tmp_path / "t.parquet")
    assert pd.read_parquet(tmp_path / "t.parquet")["coupon"].fillna("").tolist() == ["6.5", "0.5%", ""]


def test_a_failure_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "t.xlsx").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        write_table(pd.DataFrame({"x": [1]}), path)
    monkeypatch.setattr(spreadsheets, "_filled", full)
    with pytest.raises(OSError, match="No space"):
        write_table(pd.DataFrame({"x": [1]}), path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
