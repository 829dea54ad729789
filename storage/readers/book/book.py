"""The book: a table with one note a row, read and written."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from engines.notes.checks.findings import Findings
from engines.notes.terms import Note
from scenarios.support.errors import InputError, warn
from storage.readers.book.cells import PERCENTS
from storage.readers.book.columns import BOOK_COLUMNS, REQUIRED, BookTable
from storage.readers.book.rows import OR_FLAG, default_terms, note_of, style_of
from storage.readers.tabular.cells import cell_of, text_of
from storage.readers.tabular.numbers import currency_in
from storage.readers.tabular.text import FilePath

if TYPE_CHECKING:
    import pandas as pd

_HIGHEST_LEVEL = 120  # percent


class BookOptions(NamedTuple):
    """The options of `read_book`: terms for the notes that lack them, and how to read 01/02/2024."""

    strike_date: dt.date | str | None = None
    notional: float | None = None
    day_first: bool | None = None
    roll: str | None = None
    lead_days: int | None = None
    coupon_dates: str | Sequence[dt.date | str] | None = None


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
    options = BookOptions(strike_date, notional, day_first, roll, lead_days, coupon_dates)
    defaults = default_terms(**options._asdict())
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "columns"):
        raise TypeError(f"a book is a path or a DataFrame, not {type(path).__name__}")
    return notes_in(path, defaults, day_first)


def notes_in(
    source: "FilePath | pd.DataFrame", defaults: Mapping[str, Any], day_first: bool | None
) -> list[Note]:
    """The notes in a file or a DataFrame. `defaults` are terms for the notes that lack them."""
    book = BookTable(source)
    table, columns = book.table, book.columns
    _check_required(table.source, {*columns, *defaults})
    rows = list(book.rows())
    if currency := currency_in(book.label_of("notional")):
        defaults = {**defaults, "currency": currency}
    records = [book.record(row) for row in rows]
    style = style_of(records, table.delimiter, day_first)
    notes = check_book([note_of(record, columns, style, defaults) for record in records], table.source)
    for doubt, (place, *others) in style.doubts.items():
        more = f" (and {len(others)} more)" if others else ""
        warn(f"{place}{more}, structure: {doubt}")
    _check_levels(notes)
    book.check_scale(rows)
    if book.unused(rows) or "product" in book.columns:
        from storage.readers.book.note_tags import check_note_tags  # late, since its patterns take time

        check_note_tags(book, rows, notes)
    return notes


def _check_required(source: str, present: set[str]) -> None:
    present = present | ({"id", "structure"} if "product" in present else set())
    present = present | ({"structure"} if "kind" in present else set())
    if present >= {"id", "structure", "strike_date", "notional"}:
        return  # a broker's text may give the rest
    if missing := [column for column in REQUIRED if column not in present]:
        remedies = " ".join(f"Add the column {column}{OR_FLAG.get(column, '')}." for column in missing)
        raise InputError(f"{source} has no {' and no '.join(missing)}. {remedies}")


def _check_levels(notes: Sequence[Note]) -> None:
    """Warn of levels that are so high as to be prices, as those of an index in the hundreds can be."""
    findings = Findings()
    for note in notes:
        for name in ("monthly_barrier", "lowest"):
            if (level := getattr(note, name) or 0) > max(_HIGHEST_LEVEL, *note.strikes):
                remedy = "If it is a price, divide it by the fixing and multiply by 100."
                findings.add(name, note, f"{name} is taken as {level:g}% of the initial fixing. {remedy}")
    findings.warn()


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
    """Notes as a table with a book's columns, which `read_book` reads back equal once saved.

    An optional column is left out if no note needs it. Tags come last.
    """
    import pandas as pd

    rows = [{**note.tags, **{column: _written(note, column) for column in BOOK_COLUMNS}} for note in notes]
    used = [c for c in BOOK_COLUMNS if c in (*REQUIRED, "period") or any(row[c] is not None for row in rows)]
    tags = [name for note in notes for name in note.tags]
    return pd.DataFrame(rows, columns=list(dict.fromkeys(used + tags)))


def _written(note: Note, column: str) -> Any:
    """A note's term as `book_frame` writes it: None for a default, and with `%` where it is small."""
    value = getattr(note, column)
    if value is None or value == getattr(Note, column, None):
        return None
    if isinstance(value, tuple):
        return cell_of(value)
    if column in PERCENTS and 0 < value < PERCENTS[column]:
        return f"{text_of(float(value))}%"
    return str(value) if column in ("period", "strike_date") else value
