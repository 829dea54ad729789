"""Workbooks of every kind, Parquet and DataFrames read like CSV."""

import datetime as dt
import decimal
import re
import warnings
import zipfile

import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.formula import ArrayFormula

from scenarios import InputError, InputWarning
from storage import book_frame, read_book, read_prices
from storage.readers.market.model_table import read_model_table
from tests.support import SHARED, TODAY, make_note, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.support.errors.InputWarning")

HEADER = ["id", "underlyings", "strike_date", "structure", "coupon", "notional", "floor"]
ROW = ["note", "A", TODAY, "90-90-85-85-80-75/50KI", 6, 100, 0]
NOTE = make_note(initial=None)
DAYS = pd.bdate_range("2024-03-04", periods=3, name="date")


def rewritten(path, *changes):
    """The workbook with these patterns replaced throughout its XML."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in members.items():
            for pattern, replacement in changes:
                xml = re.sub(pattern, replacement, xml)
            archive.writestr(name, xml)
    return path


def cached(value):
    return r"</f><v ?/>|</f><v></v>", f"</f><v>{value}</v>"


def old_workbook(path, rows, formats, from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Sheet")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=formats.get(j, "General")))
    book.save(path / "file.xls")
    return path / "file.xls"


@pytest.mark.parametrize("column", range(1, 7))
@pytest.mark.parametrize("number_format", ["General", "0.0%", "yyyy-mm-dd"])
def test_the_placeholder_of_an_uncalculated_formula_is_not_a_zero(workbook, column, number_format):
    def edit(sheet):
        sheet.cell(2, column + 1, "=2.8*2").number_format = number_format

    with pytest.raises(InputError, match=r"'=2.8\*2' is a formula with no value"):
        read_book(rewritten(workbook(edit, Book=[HEADER, ROW]), cached(0)))


def test_every_cell_of_an_uncalculated_array_formula_is_refused(workbook):
    def edit(sheet):
        sheet["B2"] = ArrayFormula("B2:C2", "=E2:F2")

    path = rewritten(workbook(edit, Sheet=[["date", "remark", "rate"], [TODAY, 0, 0]]), cached(0))
    with pytest.raises(InputError, match="formula with no value"):
        read_model_table(path)


@pytest.mark.parametrize(
    "rows", [[[TODAY, 1], ["=A2+1", 2]], [[TODAY, "=1+1"]], [[TODAY, 1], [DAYS[0], "=B2"]]]
)
def test_uncalculated_prices_and_dates_are_named_as_formulas(workbook, rows):
    with pytest.raises(InputError, match="formula with no value"):
        read_prices(rewritten(workbook(Sheet=[["date", "A"], *rows]), cached(0)))


def test_a_result_that_was_saved_is_read(workbook):
    calculated = ' fullCalcOnLoad="1"', ""
    rows = [HEADER, [*ROW[:4], "=3*2", *ROW[5:]]]
    assert read_book(rewritten(workbook(Book=rows), cached(6))) == [NOTE]
    rows[1][6] = "=1-1"
    results = (r"2</f><v>0", "2</f><v>6")
    assert read_book(rewritten(workbook(Book=rows), cached(0), results, calculated)) == [NOTE]
    with pytest.warns(InputWarning, match="every formula is 0"):
        read_book(rewritten(workbook(Book=rows), cached(0), calculated))


@pytest.mark.parametrize("format_id", [0, 14, 31, 55])
def test_days_counted_from_1904_in_any_format(workbook, format_id):
    def edit(sheet):
        sheet.parent.epoch = CALENDAR_MAC_1904

    style = '<xf numFmtId="164"', f'<xf numFmtId="{format_id}"'
    assert read_book(rewritten(workbook(edit, Book=[HEADER, ROW]), style)) == [NOTE]
    closes = rewritten(workbook(edit, Sheet=[["date", "A"], [TODAY, 45000]]), style)
    assert read_prices(closes)["A"].to_dict() == {pd.Timestamp(TODAY): 45000}


def test_strict_open_xml(workbook):
    strict = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/", r"purl.oclc.org/ooxml/\1/"
    iso_date = r't="n"><v>46027<', 't="d"><v>2026-01-05<'
    assert read_book(rewritten(workbook(Book=[HEADER, ROW]), strict, iso_date)) == [NOTE]


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_old_workbook_is_read_as_it_is_shown(tmp_path, from_1904):
    row = ["note", 5930, TODAY, ROW[3], 0.06, 100]
    path = old_workbook(tmp_path, [HEADER, row], {1: "000000", 2: "yyyy-mm-dd", 4: "0.0%"}, from_1904)
    assert read_book(path) == [make_note(initial=None, underlyings=["005930"])]


def test_an_uncalculated_formula_in_an_old_workbook_is_not_an_empty_cell(tmp_path):
    path = old_workbook(tmp_path, [HEADER, [*ROW[:6], xlwt.Formula("50*2")]], {2: "yyyy-mm-dd"})
    with pytest.raises(InputError, match=r"floor: .* is a formula with no value"):
        read_book(path)


@pytest.mark.parametrize(("member", "name"), [("xl/workbook.bin", "xlsb"), ("content.xml", "OpenDocument")])
def test_other_workbooks_are_refused_by_name(tmp_path, member, name):
    with zipfile.ZipFile(tmp_path / "file", "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(InputError, match=name):
        read_book(tmp_path / "file")


@pytest.mark.parametrize(
    "changed",
    [
        lambda closes: closes,
        lambda closes: closes.reset_index(),
        lambda closes: closes.reset_index().set_axis([7, 9, 8]),
        lambda closes: closes.rename_axis(None),
        lambda closes: closes.astype("float32"),
        lambda closes: closes.map(lambda close: decimal.Decimal(str(close))),
        lambda closes: closes.tz_localize("Asia/Seoul"),
        lambda closes: pd.concat({"Close": closes, "Open": closes + 1}, axis=1, names=["Price", "Ticker"]),
        lambda closes: closes.rename_axis(columns="ticker").stack().to_frame("close"),
    ],
)
def test_parquet_closes(tmp_path, changed):
    closes = pd.DataFrame({"A": [100.1, 101.2, 102.3], "B": [20.5, 21.0, 22.0]}, DAYS)
    changed(closes).to_parquet(tmp_path / "closes")
    assert read_prices(tmp_path / "closes").to_dict() == closes.to_dict()


def test_a_damaged_parquet_file(saved):
    with pytest.raises(InputError, match="damaged Parquet"):
        read_prices(saved(b"PAR1\0\0cut short"))


def test_a_book_as_a_frame_or_saved_from_one(tmp_path):
    notes = [make_note(2, id="one", floor=90), make_note(id="two")]
    frame = book_frame(notes)
    frame.to_parquet(tmp_path / "book.parquet")
    frame.to_csv(tmp_path / "book.csv")
    frame.to_excel(tmp_path / "book.xlsx")
    listed = frame.assign(underlyings=[["A", "B"], ["A"]], strike_date=dt.datetime(2026, 1, 5))
    for book in (frame, frame.set_index("id"), listed, *tmp_path.iterdir()):
        assert read_book(book) == notes
    with pytest.raises(InputError, match="the book, row 2, coupon"):
        read_book(frame.assign(coupon=[6, "six"]))


def test_an_unnamed_index_is_no_column_of_a_dated_table(saved):
    assert list(read_model_table(saved(",date,rate\n0,2024-03-04,0.03\n1,2024-03-05,0.04"))) == ["rate"]


@needs_shared
def test_the_workbooks_that_were_misread():
    for name in ("book-1904-korean-format", "book-strict"):
        with warnings.catch_warnings(action="ignore"):
            (note,) = read_book(SHARED / "faults" / "files" / f"{name}.xlsx")
        assert note.strike_date == dt.date(2026, 3, 12)
    with pytest.raises(InputError, match="formula with no value"):
        read_book(SHARED / "faults" / "formula" / "book.xlsx")
