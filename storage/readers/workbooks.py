"""XLSX workbooks as tables, cell by cell as they are shown."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from scenarios.errors import InputError
from storage.readers.cells import Cell, Row, Table, cell_of, check_size

MAX_UNPACKED_MEGABYTES = 100
_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)"')
_UNCALCULATED = re.compile(rb"(?:</f>|<f[^<>]*/>)(?:<v\s*/>|<v></v>)?</c>")


def read_workbook(data: bytes, source: str) -> list[Table]:
    """The visible sheets, in order."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            _check_archive(archive, source)
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
            tables, count = [], 0
            for sheet in sheets:
                xml = archive.read(sheet._worksheet_path)
                check_size(xml.count(b"<c "), source)
                formulas = None
                if _UNCALCULATED.search(xml):
                    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
                rows = []
                for row in _rows(sheet, formulas):
                    count += len(row.cells) + 1
                    check_size(count, source)
                    if any(cell != "" for cell in row.cells):
                        rows.append(row)
                _fill_merged(rows, xml, source)
                name = f"{source}, sheet '{sheet.title}'" if len(sheets) > 1 else source
                tables.append(Table(name, rows, sheet=sheet.title))
            return tables
    except InputError:
        raise
    except Exception:  # a damaged archive fails in whichever of zipfile, zlib, XML or openpyxl meets it
        raise InputError(
            f"{source} is damaged, or is not an XLSX workbook. Save it as XLSX or CSV."
        ) from None


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """zipfile never yields more than a member's declared size, so the sum bounds the work."""
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 2**20:
        raise InputError(
            f"{source} unpacks to over {MAX_UNPACKED_MEGABYTES} MB, the limit. Save the sheet that is needed "
            "as CSV."
        )


def _rows(sheet: Any, formulas: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, and the rest would be cut off
    if formulas is None:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield Row(number, [_shown(cell) for cell in cells])
        return
    # A formula that was never calculated stays as its text, so that it cannot pass for an empty cell.
    formulas.reset_dimensions()
    for number, pair in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = (
            written if cell.value is None and cell.data_type == "n" else cell
            for cell, written in zip(*pair, strict=True)
        )
        yield Row(number, [_shown(cell) for cell in cells])


def _shown(cell: Any) -> Cell:
    value = cell_of(cell.value)
    if not isinstance(value, float) or cell.number_format == "General":
        return value
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format):
        return f"{100 * value:.13g}%"
    if re.fullmatch(r"00+", cell.number_format) and value.is_integer():  # a share's code, such as 005930
        return f"{value:0{len(cell.number_format)}.0f}"
    return value


def _fill_merged(rows: list[Row], xml: bytes, source: str) -> None:
    """A cell merged down several rows belongs to each of them."""
    from openpyxl.utils import column_index_from_string

    by_number, count = {row.number: row for row in rows}, 0
    for letters, first, last in _MERGED.findall(xml):
        column, top = column_index_from_string(letters.decode()) - 1, by_number.get(int(first))
        below = range(int(first) + 1, min(int(last), rows[-1].number) + 1) if top else range(0)
        count += len(below) * (column + 1)
        check_size(count, source)
        for row in filter(None, map(by_number.get, below)):
            row.cells.extend([""] * (column + 1 - len(row.cells)))
            row.cells[column] = top.cell(column) if top else ""
