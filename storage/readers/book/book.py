"""The book: a table with one note a row, read and written."""

import datetime as dt
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from engines.notes.terms import Note
from scenarios.support.errors import InputError, InputWarning
from storage.readers.book.cells import PERCENTS, BookStyle
from storage.readers.book.columns import OWN_COLUMNS, columns_of, find_header
from storage.readers.book.rows import given_terms, note_of, style_of
from storage.readers.tabular.cells import Cell, Formula, Row, Table, cell_of, text_of, uncalculated
from storage.readers.tabular.frames import table_of_frame
from storage.readers.tabular.numbers import currency_in
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

MAX_NOTES = 10_000


def read_book(
    path: "FilePath | pd.DataFrame",
    *,
    strike_date: dt.date | str | None = None,
    notional: float | None = None,
    day_first: bool | None = None,
    roll: str | None = None,
    lead_days: int | None = None,
    coupon_dates: str | Sequence[dt.date | str] | None = None,
) -> list[Note]:
    """Read a book, or a broker's list, from a file or a DataFrame with a book's columns.

    `strike_date`, `notional` (face, positive if issued), `roll`, `lead_days` and a monthly note's
    `coupon_dates` serve the notes that lack them. `day_first` says how to read 01/02/2024 where the file
    leaves it open.
    """
    given = given_terms(
        day_first,
        strike_date=strike_date,
        notional=notional,
        roll=roll,
        lead_days=lead_days,
        coupon_dates=coupon_dates,
    )
    if isinstance(path, str | os.PathLike):
        return book_of_file(path, given, day_first)
    if not hasattr(path, "columns"):
        raise TypeError(f"a book is a path or a DataFrame, not {type(path).__name__}")
    return book_of_frame(path, given, day_first)


def book_of_file(path: FilePath, given: Mapping[str, Any], day_first: bool | None) -> list[Note]:
    """The notes of a file. `given` has terms for those that lack them."""
    tables = read_tables(path)
    books = [table for table in tables if find_header(table)] or tables[:1]
    for other in books[1:]:
        warnings.warn(f"{other.source} is not read: a book is one sheet.", InputWarning, stacklevel=2)
    return _notes_of(books[0], given, day_first)


def book_of_frame(frame: "pd.DataFrame", given: Mapping[str, Any], day_first: bool | None) -> list[Note]:
    """The notes of a DataFrame with a book's columns. Its first row is row 1."""
    return _notes_of(table_of_frame(frame, "the book"), given, day_first)


def _notes_of(table: Table, given: Mapping[str, Any], day_first: bool | None) -> list[Note]:
    header = find_header(table)
    if header is None:
        raise InputError(
            f"{table.source} has no row of a book's headings. It needs {', '.join(OWN_COLUMNS[:6])}."
        )
    columns, tags = columns_of(table, header)
    _check_required(table, {*columns, *given})
    if "notional" in columns and (currency := currency_in(header.cell(columns["notional"]))):
        given = {**given, "currency": currency}
    rows = _note_rows(table, header, columns)
    style = style_of(table, rows, columns, day_first)
    notes = check_book([note_of(table, row, columns, tags, style, given) for row in rows], table.source)
    _warn_of_doubts(style)
    return notes


def _check_required(table: Table, present: set[str]) -> None:
    flags = {"strike_date": ", or give --strike-date", "notional": ", or give --notional"}
    present = present | ({"id", "structure"} if "product" in present else set())
    if "structure" in present and present >= {"id", "strike_date", "notional"}:
        return  # a broker's text may give the rest
    if missing := [column for column in OWN_COLUMNS[:6] if column not in present]:
        remedies = " ".join(f"Add the column {column}{flags.get(column, '')}." for column in missing)
        raise InputError(f"{table.source} has no {' and no '.join(missing)}. {remedies}")


def _note_rows(table: Table, header: Row, columns: dict[str, int]) -> list[Row]:
    """The rows below the header, less repeated headers, totals and remarks."""
    rows = []
    below = [row for row in table.rows if row.number > header.number and row.cells != header.cells]
    if len(below) > MAX_NOTES:
        raise InputError(f"{table.source} has over {MAX_NOTES:,} notes, the limit. Split it.")
    width = max(index for index, cell in enumerate(header.cells) if cell != "") + 1
    for row in below:
        terms = row.cell(next(columns[c] for c in ("underlyings", "structure", "product") if c in columns))
        if _is_aside(table, row, terms, first=row is below[0]):
            continue
        spilled = len(row.cells) > len(header.cells) and _has_split_amount(row, columns)
        if table.delimiter and (spilled or any(row.cells[width:])):
            raise InputError(
                f"{table.place(row)} has more cells than there are headings. Put a cell with "
                f"{quoted(table.delimiter)} inside it in quotes, or add the heading."
            )
        _check_calculated(table, row, columns)
        rows.append(row)
    return rows


def _check_calculated(table: Table, row: Row, columns: dict[str, int]) -> None:
    """A formula's text would pass for a name. As an id it changes no value."""
    for column, index in columns.items():
        if isinstance(cell := row.cell(index), Formula):
            message = f"{table.place(row)}, {column}: {uncalculated(cell)}"
            if column != "id":
                raise InputError(message)
            warnings.warn(message, InputWarning, stacklevel=2)


def _has_split_amount(row: Row, columns: dict[str, int]) -> bool:
    """Whether an amount and the next cell look like the halves of 1,000."""
    places = (columns[column] for column in ("notional", "initial") if column in columns)
    return any(re.search(r"(?<![\d.])\d{1,3},\d{3}\b", f"{row.cell(i)},{row.cell(i + 1)}") for i in places)


def _is_aside(table: Table, row: Row, terms: Cell, first: bool) -> bool:
    """Whether a row is a total, a remark, or the units under the headings. One with strikes never is."""
    filled = [text_of(cell) for cell in row.cells if cell != ""]
    if not filled or (terms == "" and re.fullmatch("(?:grand|sub)?total|sum|[합총소]계", folded(filled[0]))):
        return True
    text = " ".join(filled)
    remark = len(filled) == 1 and (
        text.startswith("#") or not re.search(r"\d ?ki|ki ?[-\d]|noki", text, re.IGNORECASE)
    )
    if aside := remark or (first and not re.search(r"\d", text)):
        warnings.warn(
            f"{table.place(row)}: {quoted(text)} is not read as a note.", InputWarning, stacklevel=2
        )
    return aside


def _warn_of_doubts(style: BookStyle) -> None:
    for doubt, (place, *others) in style.doubts.items():
        more = f" (and {len(others)} more)" if others else ""
        warnings.warn(f"{place}{more}, structure: {doubt}", InputWarning, stacklevel=2)


def check_book(notes: list[Note], source: str = "the book") -> list[Note]:
    """The notes, if there are some and their ids differ."""
    if not notes:
        raise InputError(f"{source} has no notes. Give one a row, below the headings.")
    first: dict[str, Note] = {}
    for note in notes:
        if note.id in first:
            other = first[note.id].source or "another note"
            raise InputError(f"{note.place}: {other} has the same id. Give each note its own.")
        first[note.id] = note
    return notes


def book_frame(notes: Sequence[Note]) -> "pd.DataFrame":
    """Notes as a table of a book's own columns, which `read_book` reads back equal once saved.

    An optional column is left out if no note needs it. Tags come last.
    """
    import pandas as pd

    rows = [{**note.tags, **{column: _written(note, column) for column in OWN_COLUMNS}} for note in notes]
    used = [c for c in OWN_COLUMNS if c in OWN_COLUMNS[:7] or any(row[c] is not None for row in rows)]
    tags = [name for note in notes for name in note.tags]
    return pd.DataFrame(rows, columns=list(dict.fromkeys(used + tags)))


def _written(note: Note, column: str) -> Any:
    value = getattr(note, column)
    if value is None or value == getattr(Note, column, None):
        return None
    if isinstance(value, tuple):
        return cell_of(value)
    if column in PERCENTS and 0 < value < PERCENTS[column]:
        return f"{text_of(float(value))}%"
    return str(value) if column in ("period", "strike_date") else value
