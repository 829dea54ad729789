"""XLSX workbooks as tables, cell by cell as they are shown."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from scenarios.support.errors import InputError, warn
from storage.readers.tabular.cells import Cell, Formula, Row, Table, check_size, check_unpacked, if_damaged
from storage.readers.tabular.sheets import sheet_table, shown

_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_SAVED_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?:<(?:\w+:)?v>([^<]*))?")
_ZERO = re.compile(rb"0(?:\.0*)?")
# How a program that cannot calculate asks the spreadsheet to do so on opening.
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"|calcCompleted="(?:0|false)"')
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# The built-in date formats of Korean, Japanese and Chinese Excel, which openpyxl takes for General.
_ASIAN_DATE_FORMATS = {*range(27, 32), *range(34, 37), *range(50, 59)}
_OTHER_KINDS = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "content.xml": "an OpenDocument file",
    "word/document.xml": "a Word document",
}


def read_workbook(data: bytes, source: str) -> list[Table]:
    """The visible sheets, in order."""
    fault = f"{source} is damaged, or is not an XLSX workbook. Save it as XLSX or CSV."
    with if_damaged(fault), zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, not values
        _check_archive(archive, source)
        return list(_tables(archive, data, source))


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse an archive that is too large, or of another kind. zipfile never exceeds a declared size."""
    check_unpacked(sum(member.file_size for member in archive.infolist()), source)
    for member in _OTHER_KINDS.keys() & archive.namelist():
        raise InputError(f"{source} is {_OTHER_KINDS[member]}. Save it as XLSX or CSV.")
    if not any(name.lower().endswith((".xml", ".rels")) for name in archive.namelist()):
        raise InputError(f"{source} is a ZIP archive. Unpack it first.")


def _tables(archive: zipfile.ZipFile, data: bytes, source: str) -> Iterator[Table]:
    import openpyxl
    from openpyxl.utils import column_index_from_string

    settings = b"".join(archive.read(n) for n in archive.namelist() if re.search(r"workbook\d*\.xml$", n))
    if _STRICT_NAMESPACE.search(settings):
        data = _transitional(archive)
    stale = bool(_TO_BE_CALCULATED.search(settings))
    workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    count, every_result = 0, set()
    for sheet in sheets:
        xml = archive.read(sheet._worksheet_path)
        check_size(xml.count(b"<c "), source)
        results = set(_SAVED_RESULT.findall(xml))
        every_result |= results
        formulas = None
        if b"" in results or (stale and any(map(_ZERO.fullmatch, results))):
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
        rows = []
        for row in _rows(sheet, formulas, source, stale, from_1904=workbook.epoch.year == 1904):
            count += len(row.cells) + 1
            check_size(count, source)
            rows.append(row)
        merged = (
            (column_index_from_string(letters.decode()) - 1, int(first), int(last))
            for letters, first, last in _MERGED.findall(xml)
        )
        yield sheet_table(source, sheet.title, len(sheets) > 1, rows, merged)
    # Only Excel records the order in which it calculated, and a resaved placeholder looks like a result.
    calculated = "xl/calcChain.xml" in archive.namelist()
    if every_result and not (stale or calculated) and all(map(_ZERO.fullmatch, every_result)):
        warn(f"{source}: every formula is 0. If they are not, recalculate the workbook and save it.")


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """A Strict Open XML workbook in the usual namespaces, which are all that openpyxl knows."""
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            usual = rb"http://schemas.openxmlformats.org/\1/2006/"
            copy.writestr(name, _STRICT_NAMESPACE.sub(usual, archive.read(name)))
    return saved.getvalue()


def _rows(sheet: Any, formulas: Any, source: str, stale: bool, from_1904: bool) -> Iterator[Row]:
    """A sheet's rows. `formulas` is the same sheet loaded with its formulas, if some may lack a result.

    A formula that was never calculated stays as its text, so that it passes for neither empty nor 0. A
    `stale` workbook is one that asks to be calculated on opening.
    """
    from openpyxl.worksheet.cell_range import CellRange

    sheet.reset_dimensions()  # some programs record a wrong size, and the rest would be cut off
    if formulas is None:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield Row(number, [_shown(cell, from_1904) for cell in cells])
        return
    formulas.reset_dimensions()
    arrays: dict[tuple[int, int], Any] = {}  # an array formula is written in its first cell alone
    for number, pair in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), 1):
        row = Row(number, [])
        for column, (cell, written) in enumerate(zip(*pair, strict=True), 1):
            formula = written.value if written.data_type == "f" else None
            if span := getattr(formula, "ref", None):
                formula = getattr(formula, "text", "=TABLE()")
                area = CellRange(span)
                check_size(len(arrays) + area.size["rows"] * area.size["columns"], source)
                arrays.update(dict.fromkeys(area.cells, formula))
            formula = formula or arrays.get((number, column))
            lacking = formula and _lacks_result(cell, stale)
            row.cells.append(Formula(formula) if lacking else _shown(cell, from_1904))
        yield row


def _lacks_result(cell: Any, stale: bool) -> bool:
    """Whether a formula's cell has no saved result. Empty text is a result.

    In a stale workbook 0 is a placeholder, which a date format shows as 0:00.
    """
    if cell.value is None:
        return bool(cell.data_type == "n")
    return stale and cell.value in (0, "0", dt.time())


def _shown(cell: Any, from_1904: bool) -> Cell:
    if cell.value is None:
        return ""
    return shown(cell.value, cell.number_format, cell.style_array.numFmtId in _ASIAN_DATE_FORMATS, from_1904)
