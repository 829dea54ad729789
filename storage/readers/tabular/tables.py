"""The one place where tables are read: CSV with any delimiter and encoding, workbooks and Parquet."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace

from scenarios.support.errors import InputError
from storage.readers.tabular.cells import Cell, Row, Table, check_size, text_of
from storage.readers.tabular.frames import read_parquet
from storage.readers.tabular.old_workbooks import read_old_workbook
from storage.readers.tabular.text import FilePath, decode, read_bytes, tidy
from storage.readers.tabular.workbooks import read_workbook

MAX_MEGABYTES = 50
MAX_ROWS = 1_000_000
_SAMPLE_LINES = 200
# How a CSV file keeps a cell as text for a spreadsheet: ="005930", or an apostrophe before a formula's sign.
_KEPT_AS_TEXT = re.compile(r'="(.*)"|\'([=+\-@].*)', re.DOTALL)
# R's write.table quotes its headings, parts them by spaces, and gives none to the rows' numbers.
_QUOTED_AND_SPACED = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\n')
_R_ROW_NAMES = re.compile(r'"[^\n]+"\n"1"')
_JSON = re.compile(r"""\s*(?:\{\s*["'}]|\[\s*[\[{\]]|\[\s*(?:"[^"\n]*"|[-\d.]+)\s*,)""")
_UNPACK, _CONVERT = "Unpack it first.", "Save its table as CSV, XLSX or Parquet."
# Formats that are not read, by their first bytes.
_OTHER_FORMATS = {
    (b"\x1f\x8b",): f"compressed with gzip. {_UNPACK}",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): f"a compressed archive. {_UNPACK}",
    (b"%PDF-",): f"a PDF document. {_CONVERT}",
    (b"{\\rtf",): f"an RTF document. {_CONVERT}",
    (b"\x89PNG", b"\xff\xd8\xff"): f"a picture. {_CONVERT}",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): f"a Python pickle. {_CONVERT}",
    (b"ARROW1", b"FEA1"): f"a Feather file. {_CONVERT}",
    (b"\x89HDF",): f"an HDF5 file. {_CONVERT}",
    (b"\x93NUMPY",): f"a NumPy array. {_CONVERT}",
    (b"SQLite format 3",): f"an SQLite database. {_CONVERT}",
}


def read_tables(path: FilePath) -> list[Table]:
    """A CSV or Parquet file's table, or a workbook's visible sheets. The content tells which."""
    source, data = str(path), read_bytes(path, MAX_MEGABYTES)
    for marks, refusal in _OTHER_FORMATS.items():
        if data.startswith(marks):
            raise InputError(f"{source} is {refusal}")
    if data.startswith(b"PK\x03\x04"):
        tables = read_workbook(data, source)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        tables = read_old_workbook(data, source)
    elif data.startswith(b"PAR1") and b"\0" in data:
        return [read_parquet(data, source)]
    else:
        tables = [_read_csv(decode(data, source), source)]
    if not any(table.rows for table in tables):
        raise InputError(f"{source} is empty. Check the path, or save it again.")
    return [_split_again(table) for table in tables if table.rows]


def _split_again(table: Table) -> Table:
    """The table split at its real delimiter, if a spreadsheet saved each whole line in one cell."""
    if any(cell != "" for row in table.rows for cell in row.cells[1:]):
        return table
    lines = {row.number: text_of(row.cells[0]) for row in table.rows}
    if not any(mark in lines[max(lines)] for mark in ",;\t"):
        return table
    text = "\n".join(lines.get(number, "") for number in range(1, max(lines) + 1))
    try:
        split = replace(_read_csv(text, table.source), sheet=table.sheet)
    except InputError:  # a sheet of remarks
        return table
    return split if split.rows else table


def _read_csv(text: str, source: str) -> Table:
    if re.match(r"\s*<(!doctype|html|table|\?xml|meta|head)", text, re.IGNORECASE):
        raise InputError(f"{source} is a web page or XML. Open it in a spreadsheet; save it as XLSX or CSV.")
    if _JSON.match(text):
        raise InputError(f"{source} is JSON, which is not read. {_CONVERT}")
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = " " if _QUOTED_AND_SPACED.match(text) else _delimiter(text)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} rows, the limit. Keep only what is needed in it.")
    check_size(text.count(delimiter) + text.count("\n"), source)
    # Spaces after a closing quote are harmless, but the strict reader that notices an open one refuses them.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, number = [], 0
    try:
        for number, cells in enumerate(reader, 1):
            row = Row(number, [_cell(cell) for cell in cells])
            if any(row.cells):
                rows.append(row)
    except (csv.Error, ValueError):
        raise InputError(
            f'{source}, row {number + 1}: a quote (") is not closed where its cell ends, or a cell is over '
            f"{csv.field_size_limit():,} characters. Mend that row."
        ) from None
    if rows and _R_ROW_NAMES.match(text) and {len(row.cells) for row in rows[1:]} == {len(rows[0].cells) + 1}:
        rows[0].cells.insert(0, "")
    return Table(source, rows, delimiter)


def _cell(text: str) -> Cell:
    text = tidy(text)
    if text.startswith(("=", "'")) and (kept := _KEPT_AS_TEXT.fullmatch(text)):
        return kept[1] or kept[2] or ""
    return text


def _delimiter(text: str) -> str:
    """A CSV text's delimiter. Commas occur inside cells, so any other that splits most lines is preferred."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:200_000])
    lines = [line for line in unquoted.split("\n") if line.strip()][:_SAMPLE_LINES]
    commas = Counter(line.count(",") for line in lines).most_common(1)
    for delimiter in sorted("\t;|", key=lambda mark: -sum(mark in line for line in lines)):
        others = [line for line in lines if delimiter not in line.strip(" ")]
        if len(lines) - len(others) < max(sum("," in line for line in lines) / 2, min(2, len(lines)), 1):
            continue
        # A heading split by commas alone, as wide as the rows, shows that the other mark is inside cells.
        widest = max(line.count(delimiter) for line in lines)
        if not any(line.count(",") == commas[0][0] > widest for line in others):
            return delimiter
    return ","
