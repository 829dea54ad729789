"""Excel 97-2003 (.xls) workbooks as tables."""

import io
import struct
from collections.abc import Iterator
from typing import Any

from storage.readers.tabular.cells import Cell, Formula, Row, Table, check_size, if_damaged
from storage.readers.tabular.sheets import sheet_table, shown

_FORMULA, _END_OF_SHEET = 0x0006, 0x000A  # record types, from Microsoft's [MS-XLS]
_UNCALCULATED = Formula("=...")


def read_old_workbook(data: bytes, source: str) -> list[Table]:
    """The visible sheets, in order."""
    import xlrd

    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "logfile": io.StringIO()}
    fault = f"{source} has a password, or is an old .xls workbook that is damaged. Save it as XLSX or CSV."
    with if_damaged(fault), xlrd.open_workbook(file_contents=data, **options) as workbook:
        sheets, count = [], 0
        for sheet in workbook:
            count += sheet.nrows * sheet.ncols
            check_size(count, source)
            sheets.append(sheet)
        formulas = [(sheet, *place) for sheet in sheets for place in _formulas(workbook, sheet)]
        # A program that cannot calculate leaves every formula as 0 or as empty text.
        if not any(sheet.cell_value(row, column) for sheet, row, column in formulas):
            for sheet, row, column in formulas:
                sheet.put_cell(row, column, xlrd.XL_CELL_TEXT, _UNCALCULATED, 0)
        visible = [sheet for sheet in sheets if not sheet.visibility]
        return [_table(workbook, sheet, source, several=len(visible) > 1) for sheet in visible]


def _table(workbook: Any, sheet: Any, source: str, several: bool) -> Table:
    rows = [Row(i + 1, [_shown(workbook, cell) for cell in sheet.row(i)]) for i in range(sheet.nrows)]
    merged = [(column, first + 1, last) for first, last, column, _ in sheet.merged_cells]
    return sheet_table(source, sheet.name, several, rows, merged)


def _shown(workbook: Any, cell: Any) -> Cell:
    import xlrd

    if cell.value is _UNCALCULATED:
        return _UNCALCULATED
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code[cell.value])
    value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
    key = workbook.xf_list[cell.xf_index].format_key
    written = workbook.format_map[key].format_str if key in workbook.format_map else None
    return shown(value, written or "General", cell.ctype == xlrd.XL_CELL_DATE, workbook.datemode == 1)


def _formulas(workbook: Any, sheet: Any) -> Iterator[tuple[int, int]]:
    """The row and column of each formula. xlrd gives only their values, so the sheet's records are walked."""
    at, kind = workbook._sh_abs_posn[sheet.number], None
    while kind != _END_OF_SHEET:
        kind, size = struct.unpack_from("<HH", workbook.mem, at)
        if kind == _FORMULA:
            yield struct.unpack_from("<HH", workbook.mem, at + 4)
        at += 4 + size
