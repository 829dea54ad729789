import csv
import datetime as dt
import io
import unicodedata
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from scenarios.support.errors import InputError, InputWarning
from storage.readers.tabular.dates import parse_date, parse_dates
from storage.readers.tabular.numbers import decimal_mark, parse_number
from storage.readers.tabular.tables import read_tables

ROWS = [["날짜", "코스피, 200", "b"], ["2024-01-02", "1,234.5", "x;y"], ["2024-01-03", "2", "x;y"]]


def cells(path):
    return [row.cells for row in read_tables(path)[0].rows]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp949", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_encoding_delimiter_and_line_end_gives_the_same_cells(saved, encoding, delimiter, line_end):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(ROWS)
    assert cells(saved(text.getvalue(), encoding=encoding)) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\na;b\n1;2\n",
        "a, b \n\n,\n1 ,\xa02\n",
        '"a" , "b"\n="1",2',
        '"a,b"\n"1,2"\n',
        "\ufeff\ufeffa,\u200bb\n1,2\n\x1a",
    ],
)
def test_what_spreadsheets_add_is_taken_off(saved, text):
    assert cells(saved(text)) == [["a", "b"], ["1", "2"]]


def test_letters_decomposed_by_a_mac_are_composed(saved):
    assert cells(saved(unicodedata.normalize("NFD", "삼성,b\n")))[0][0] == "삼성"


def test_a_western_code_page_is_not_taken_for_korean(saved):
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert cells(saved("Ärzte,b\n", encoding="cp1252"))[0][0] == "Ärzte"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b",,\n,,\n", "is empty"),
        (b"\xd0\xcf\x11\xe0 old", "old .xls"),
        (b"<html><table>", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"a,b\n1,\x002\n" + b"1,2\n" * 9, "not text"),
        ("a,b\n삼성,1\n".encode() + b"\xff", "line 3: is damaged"),
        (b'a,b\n"1,2\n3,4\n', "row 2: a quote"),
    ],
)
def test_what_is_not_a_table_is_refused_with_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_tables(saved(content))


def test_files_past_the_limits_are_refused(saved, tmp_path):
    with pytest.raises(InputError, match="over 5,000,000 cells"):
        read_tables(saved("1," * 5_000_001))
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(51 * 2**20)
    with pytest.raises(InputError, match="over 50 MB"):
        read_tables(tmp_path / "big.csv")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(101 * 2**20))
    with pytest.raises(InputError, match="unpacks to over 100 MB"):
        read_tables(tmp_path / "bomb.xlsx")


def test_a_workbook_is_read_as_it_is_shown(workbook):
    def edit(sheet):
        sheet["A1"].number_format = "0.00%"
        sheet["B1"].number_format = '0.0"%"'
        sheet["C1"].number_format = "000000"
        sheet.merge_cells("D1:D2")

    path = workbook(edit, Sheet=[[0.065, 6.5, 5930, dt.datetime(2024, 1, 2, 15, 30)], [True, "=1+1", None]])
    day = dt.date(2024, 1, 2)
    assert cells(path) == [["6.5%", 6.5, "005930", day], ["yes", "=1+1", "", day]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1 234,5", 1234.5), ("1'234.5", 1234.5), ("6,5%", 6.5),
        ("1,000,000", 1e6), ("1.000.000", 1e6), ("1E+09", 1e9), ("(1,000)", -1000), ("5-", -5), ("−5", -5),
        ("₩1,000", 1000), ("1,000원", 1000), ("１２．５", 12.5), ("0,123", 0.123), ("1234,567", 1234.567),
    ],
)  # fmt: skip
def test_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["inf", "1e999", "1,23,4", "12 34", "1_000", "5K", "1.2.3", "--5", ""])
def test_what_is_not_a_number(text):
    with pytest.raises(InputError, match="not a number"):
        parse_number(text)


def test_three_decimals_are_settled_by_the_other_cells_or_refused():
    assert parse_number("1.234", decimal_mark(["1.234", "987,5"], ";")) == 1234
    assert parse_number("1.234", decimal_mark(["1.234", "987.5"], ";")) == 1.234
    assert parse_number("1,234", decimal_mark(["1,234"], ",")) == 1234
    with pytest.raises(InputError, match=r"may be 1\.234 or 1234"):
        parse_number("1,234", decimal_mark(["1,234"], ";"))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-05", "2024/3/5", "2024. 3. 5.", "20240305", "2024년 03월 05일", "24년 3월 5일 (화)",
        "05.03.2024", "Mar 05, 2024", "5-Mar-24", "Tuesday, March 5th, 2024", "05MAR2024",
        "2024-03-05T00:00:00+09:00", "2024-03-05 23:59:59.5Z", "2024-03-05 오후 3:30:00",
        "2024/03/05 3:30 PM EST", "２０２４－０３－０５",
    ],
)  # fmt: skip
def test_dates(text):
    assert parse_date(text) == dt.date(2024, 3, 5)


@pytest.mark.parametrize("text", ["2024-02-30", "2024-13-01", "March 2024", "45356", "", "01/02/2024"])
def test_a_flag_that_is_not_one_date_is_refused(text):
    with pytest.raises(InputError):
        parse_date(text)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.dates(dt.date(1960, 1, 1), dt.date(2045, 1, 1)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y", "%Y%m%d"]),
)
def test_two_months_of_days_show_their_own_order(start, form):
    days = [start + dt.timedelta(i) for i in range(60)]
    assert parse_dates([day.strftime(form) for day in days], str, daily=True) == days


def test_the_flag_settles_only_what_the_column_leaves_open():
    with pytest.raises(InputError, match="--day-first or --month-first"):
        parse_dates(["01/02/2024", "02/02/2024"], str)
    assert parse_dates(["01/02/2024"], str, day_first=False) == [dt.date(2024, 1, 2)]
    assert parse_dates(["01/02/2024", "13/02/2024"], str, day_first=False)[0] == dt.date(2024, 2, 1)
    with pytest.raises(InputError, match="another order"):
        parse_dates(["13/02/2024", "02/14/2024"], str)


def test_dates_that_excel_has_half_converted_are_refused():
    with pytest.raises(InputError, match="swapped"):
        parse_dates([dt.date(2024, 12, 1), "15/01/2024"], str)


@settings(max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.binary(max_size=60) | st.text(',;\t"\n\r a1가', max_size=60))
@pytest.mark.filterwarnings("ignore")
def test_any_bytes_give_tables_or_an_input_error(saved, content):
    try:
        assert all(table.rows for table in read_tables(saved(content)))
    except InputError as error:
        assert "file.csv" in str(error)
