"""Tables as a formatted XLSX workbook, in which text stays text."""

import datetime as dt
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unicodedata import east_asian_width

import numpy as np

from scenarios.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PERCENT = "%"  # the unit of a fraction that is shown as a percentage
MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_575, 16_384, 32_767  # Excel's, less the row of headings
_FIRST_DATE = dt.date(1900, 3, 1)  # spreadsheets disagree on earlier ones
_WIDEST, _ROWS_MEASURED, _MOST_FROZEN = 50, 2000, 3
# Excel writes a character that XML cannot hold as _xHHHH_. Text of that form has its underscore escaped too.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table for a workbook. `title` says what it holds, and `units` are by column."""

    name: str
    title: str
    table: "pd.DataFrame"
    units: Mapping[str, str] = field(default_factory=dict)


def check_limits(sheets: Sequence[Sheet], path: Path) -> None:
    """Refuse tables of which Excel would drop a part."""
    for sheet in sheets:
        texts = sheet.table.select_dtypes(exclude=["number", "bool", "datetime"]).to_numpy().ravel()
        longest = max((len(_escaped(str(text))) for text in {*sheet.table, *texts}), default=0)
        for count, most, what in (
            (len(sheet.table), MOST_ROWS, "rows"),
            (sheet.table.shape[1], MOST_COLUMNS, "columns"),
            (longest, MOST_CHARACTERS, "characters in a cell"),
        ):
            if count > most:
                raise InputError(
                    f"{path}: the table '{sheet.name}' has {count:,} {what}, and Excel holds {most:,}. "
                    "Select less of it, or write .csv or .parquet."
                )


def write_workbook(sheets: Sequence[Sheet], path: Path, facts: Mapping[str, str]) -> None:
    """A sheet for each table, with its headings in row 1, and a last one that says what they hold."""
    import pandas as pd
    from openpyxl import Workbook

    workbook = Workbook(write_only=True)
    workbook.properties.creator = "els"
    lines = [(sheet.name, sheet.title) for sheet in sheets] + list(facts.items())
    about = Sheet("about", "", pd.DataFrame(lines, columns=["subject", "what it is"]))
    with path.open("wb") as file:
        for sheet in (*sheets, about):
            _write_sheet(workbook.create_sheet(sheet.name), sheet, is_prose=sheet is about)
        workbook.save(file)


def _write_sheet(page: Any, sheet: Sheet, is_prose: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    table, headings, cells = sheet.table, [], []
    for index, (name, column) in enumerate(table.items(), 1):
        unit = sheet.units.get(str(name), "")
        form, width = _format_of(column, unit)
        unit = "" if unit == PERCENT else unit
        width = min(max(width, _width(str(name)) + 3, _width(unit) / 2 + 4), _WIDEST * (1 + is_prose))
        page.column_dimensions[get_column_letter(index)].width = width + 1
        heading, cell = WriteOnlyCell(page), WriteOnlyCell(page)
        heading.font, heading.fill = Font(name="Calibri", size=11, bold=True), PatternFill("solid", "DDE5F0")
        heading.alignment = Alignment("left" if form == "@" else "center", "top", wrap_text=True)
        # The unit is part of the format: people see it, and programs read the column's plain name.
        heading.number_format, cell.number_format = f'@" ({unit})"' if unit else "@", form
        if is_prose:
            cell.alignment = Alignment(vertical="top", wrap_text=True)
        headings.append(_filled(heading, str(name)))
        cells.append(cell)
    # The leading columns of text label the rows, and stay in view.
    labels = next((i for i, cell in enumerate(cells) if cell.number_format != "@"), 1)
    page.freeze_panes = f"{get_column_letter(min(labels, _MOST_FROZEN) + 1)}2"
    page.row_dimensions[1].height = 48 if set(sheet.units.values()) - {PERCENT} else 18
    page.print_title_rows, page.page_setup.orientation = "1:1", "landscape"
    if cells and not is_prose:
        page.auto_filter.ref = f"A1:{get_column_letter(len(cells))}{len(table) + 1}"
    page.append(headings)
    for row in table.itertuples(index=False, name=None):  # a row is written at once, so cells can be reused
        page.append([_filled(cell, value) for cell, value in zip(cells, row, strict=True)])


def _filled(cell: Any, value: Any) -> Any:
    """The cell with this value, or None for a blank."""
    import pandas as pd

    if pd.isna(value) or value == "":
        return None
    if isinstance(value, dt.date):
        value = dt.date(value.year, value.month, value.day)
        value = value if value >= _FIRST_DATE else value.isoformat()
    elif isinstance(value, bool | np.bool_):
        value = bool(value)
    elif not isinstance(value, int | float | np.number) or math.isinf(value):
        value = str(value)
    cell.value = _escaped(value) if isinstance(value, str) else value
    if isinstance(value, str):
        cell.data_type = "s"  # openpyxl would take =1+1 for a formula, and #N/A for an error
    return cell


def _escaped(text: str) -> str:
    return _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _format_of(column: "pd.Series", unit: str) -> tuple[str, float]:
    """A column's number format, and the characters that it needs."""
    import pandas as pd

    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind.startswith("date"):
        return "yyyy-mm-dd", 11
    if kind == "boolean":
        return "General", 7
    if kind not in ("integer", "floating", "mixed-integer-float"):
        return "@", max(map(_width, map(str, column.dropna().unique()[:_ROWS_MEASURED])), default=0) + 1
    figures = np.abs(column.dropna().to_numpy(float))
    largest = figures[np.isfinite(figures)].max(initial=0.0)
    if unit == PERCENT:
        return "0.00%", len(f"-{largest:.2%}") + 1
    is_whole = kind == "integer" or largest >= 1e6
    decimals = 0 if is_whole else 2 if largest >= 1e3 else 4 if largest >= 0.1 or not largest else 6
    return f"#,##0.{'0' * decimals}".rstrip("."), len(f"-{largest:,.{decimals}f}") + 1


def _width(text: str) -> int:
    """The width of a text in characters, of which a Korean or Chinese one counts as two."""
    return sum(1 + (east_asian_width(character) in "WF") for character in text[: 2 * _WIDEST])
