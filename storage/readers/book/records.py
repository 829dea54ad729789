"""Tables with one record a row under known headings: the book, and the positions file."""

import datetime as dt
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from scenarios.support.errors import InputError, warn
from storage.readers.tabular.cells import MAX_COLUMNS, Cell, Formula, Row, Table, text_of, uncalculated
from storage.readers.tabular.dates import parse_dates
from storage.readers.tabular.frames import table_of_frame
from storage.readers.tabular.numbers import is_missing
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

MAX_RECORDS = 10_000
_HEADER_ROWS = 50  # the top rows, among which the headings must be
_TOTAL = re.compile("(?:grand|sub)?total|sum|[합총소]계")


class Record(NamedTuple):
    """One row: its place for errors, its filled cells by column, and its tags' text by heading."""

    place: str
    cells: dict[str, Cell]
    tags: dict[str, str]


class RecordTable(ABC):
    """The table in a file or DataFrame, with the index of each known column, and of each other as a tag.

    A subclass gives its headings, its rules and its wording.
    """

    frame_name: str  # how errors name a DataFrame
    noun: str  # what a row is
    one_sheet: str  # why other sheets are not read
    no_header: str  # the fault of a table without its headings
    if_too_long: str  # the remedy for too many rows
    key_columns: Sequence[str]  # the first of these that the table has is empty in a row of totals
    amounts: Sequence[str]  # columns whose numbers may have a thousands separator
    split_amount: re.Pattern[str]  # an amount and the next cell, if they are the halves of 1,000
    verbatim: Collection[str] = ("id",)  # columns in which a dash or `n/a` is a value
    formulas_allowed: Collection[str] = ()  # columns in which an uncalculated formula is only warned of

    @abstractmethod
    def column_of(self, heading: str) -> str | None:
        """The column that a heading names, if it is known."""

    @abstractmethod
    def is_header(self, columns: set[str]) -> bool:
        """Whether a row that names these columns is the row of headings."""

    @abstractmethod
    def report_repeat(self, first: Cell, second: str, column: str | None) -> None:
        """Refuse or warn of a second heading for a column, or for a tag if `column` is None."""

    @abstractmethod
    def check_tag(self, heading: str) -> None:
        """Refuse or warn of an unknown column that may hold a term."""

    @abstractmethod
    def is_remark(self, texts: list[str], is_first: bool) -> bool:
        """Whether a row with these filled cells is a remark. `is_first` is true just under the headings."""

    def too_many_columns(self) -> InputError:
        """The error for more headings than the limit."""
        return self.table.too_many_columns()

    def __init__(self, source: "FilePath | pd.DataFrame") -> None:
        is_path = isinstance(source, str | os.PathLike)
        tables = read_tables(source) if is_path else [table_of_frame(source, self.frame_name)]
        headed = [(table, header) for table in tables if (header := self._header_of(table))]
        if not headed:
            raise InputError(f"{tables[0].source} {self.no_header}")
        for other, _ in headed[1:]:
            warn(f"{other.source} is not read: {self.one_sheet}")
        self.table, self.header = headed[0]
        self.header_place = self.table.place(self.header)
        if any(cell != "" for cell in self.header.cells[MAX_COLUMNS:]):
            raise self.too_many_columns()
        self.columns: dict[str, int] = {}
        self.tags: dict[str, int] = {}
        for index, heading in enumerate(map(text_of, self.header.cells)):
            if heading and not heading.startswith("Unnamed: "):  # as pandas heads a column without one
                column = self.column_of(heading)
                first = (self.columns if column else self.tags).setdefault(column or heading, index)
                if first != index:
                    self.report_repeat(self.header.cells[first], heading, column)
        for heading in self.tags:
            self.check_tag(heading)

    def _header_of(self, table: Table) -> Row | None:
        """The row with the most known headings, below any titles."""

        def columns(row: Row) -> set[str]:
            return {column for cell in row.cells[:MAX_COLUMNS] if (column := self.column_of(text_of(cell)))}

        header = max(table.rows[:_HEADER_ROWS], key=lambda row: len(columns(row)))
        return header if self.is_header(columns(header)) else None

    def rows(self) -> Iterator[Row]:
        """The rows below the headings, less repeated headings, totals and remarks."""
        table, header = self.table, self.header
        below = [row for row in table.rows if row.number > header.number and row.cells != header.cells]
        if len(below) > MAX_RECORDS:
            raise InputError(
                f"{table.source} has over {MAX_RECORDS:,} {self.noun}s, the limit. {self.if_too_long}"
            )
        width = max(index for index, cell in enumerate(header.cells) if cell != "") + 1
        key = next(self.columns[name] for name in self.key_columns if name in self.columns)
        for row in below:
            texts = [text_of(cell) for cell in row.cells if cell != ""]
            if not texts or (row.cell(key) == "" and _TOTAL.fullmatch(folded(texts[0]))):
                continue
            if self.is_remark(texts, row is below[0]):
                warn(f"{table.place(row)}: {quoted(' '.join(texts))} is not read as a {self.noun}.")
            elif table.delimiter and (any(row.cells[width:]) or self._has_split_amount(row)):
                raise table.too_many_cells(row, "cell")
            else:
                yield row

    def _has_split_amount(self, row: Row) -> bool:
        indices = (self.columns[name] for name in self.amounts if name in self.columns)
        pairs = (f"{row.cell(i)},{row.cell(i + 1)}" for i in indices)
        return len(row.cells) > len(self.header.cells) and any(map(self.split_amount.search, pairs))

    def record(self, row: Row) -> Record:
        """A row's record. An error such as #N/A counts as filled, so that it is refused when it is read."""
        place, cells = self.table.place(row), {}
        for column, index in self.columns.items():
            if isinstance(cell := row.cell(index), Formula):  # its text would pass for a name
                if column not in self.formulas_allowed:
                    raise InputError(f"{place}, {column}: {uncalculated(cell)}")
                warn(f"{place}, {column}: {uncalculated(cell)}")
            if cell != "" and (column in self.verbatim or not is_missing(cell) or str(cell).startswith("#")):
                cells[column] = cell
        tags = {name: text_of(cell) for name, index in self.tags.items() if (cell := row.cell(index)) != ""}
        return Record(place, cells, tags)


def dates_by_cell(placed: Sequence[tuple[str, Cell]], day_first: bool | None) -> dict[Cell, dt.date]:
    """The date in each of these (place, cell) pairs, with one order of day and month for them all."""
    cells = [cell for _, cell in placed]
    return dict(zip(cells, parse_dates(cells, lambda i: placed[i][0], day_first), strict=True))
