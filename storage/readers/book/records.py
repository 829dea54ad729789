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
from storage.readers.tabular.text import FilePath, folded, plain, quoted
from storage.readers.tabular.unused import distinct

if TYPE_CHECKING:
    import pandas as pd

MAX_RECORDS = 10_000
_HEADER_ROWS = 50  # the top rows, among which the headings must be
_TOTAL = re.compile("(?:grand|sub)?total|sum|[합총소]계")
_SPLIT_AMOUNT = re.compile(r"(?<![\d.])\d{1,3},\d{3}\b")  # an amount and the next cell, as halves of 1,000
# Units that leave a number as it is, and units that scale it.
_UNITS = (
    r"(?:% ?p\.?a\.?|[%$₩, ]|연|세전|원|krw|usd|eur|jpy|hkd|yyyy-?mm-?dd|주|계약|포인트|p(?:oin)?ts?|"
    r"contracts|shares|lots)+"
)
_LAST_UNIT = re.compile(rf"[(\[]{_UNITS}[)\]]$")
_SCALE = re.compile(
    r"(?<![가-힣\d])(?:(?:[십백천]?[만억]|천) ?(?:원|주|달러|불|계약)|[백천]만|억)(?![가-힣])"
    r"|(?<![\d.])(?<!\d )(?:\b(?:thousands?|[mb]illions?|mm|mn|mio|bn)\b(?![-/.]dd)|['’]000s?\b)",
    re.IGNORECASE,
)


class Record(NamedTuple):
    """One row: its place for errors, its filled cells by column, and its tags' text by heading."""

    place: str
    cells: dict[str, Cell]
    tags: dict[str, str]


class UnusedColumn(NamedTuple):
    """A column that gives no term: its heading, if any, its name in messages, and a cell for each record."""

    heading: str
    name: str
    cells: list[Cell]

    def warn_of(self, places: Sequence[str], findings: Sequence[str | None]) -> None:
        """Warn once of the cells that matter. A record's finding says what is wrong and how to mend it."""
        if found := [at for at, finding in enumerate(findings) if finding]:
            more = f" (and {len(found) - 1} more)" if found[1:] else ""
            cell = quoted(text_of(self.cells[found[0]]))
            warn(f"{places[found[0]]}{more}: {self.name} is not read, but {cell} {findings[found[0]]}")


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
    size: str  # the column of amounts held, which a unit such as 백만원 would scale
    verbatim: Collection[str] = ("id",)  # columns in which a dash or `n/a` is a value
    formulas_allowed: Collection[str] = ()  # columns in which an uncalculated formula is only warned of

    @abstractmethod
    def column_of(self, heading: str) -> str | None:
        """The column that a heading names, if it is known."""

    @abstractmethod
    def stand_in_for(self, heading: str) -> str | None:
        """The column that another heading names, provided that the table lacks that column."""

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
        for heading in list(self.tags):
            if (column := self.stand_in_for(heading)) and column not in self.columns:
                self.columns[column] = self.tags.pop(heading)
        for heading in self.tags:
            self.check_tag(heading)
        self.units = Row(0, [])  # the row of units under the headings, once `rows` has met one

    def _header_of(self, table: Table) -> Row | None:
        """The row with the most known headings, below any titles."""

        def columns(row: Row) -> set[str]:
            return {column for cell in row.cells[:MAX_COLUMNS] if (column := self.column_of(text_of(cell)))}

        header = max(table.rows[:_HEADER_ROWS], key=lambda row: len(columns(row)))
        return header if self.is_header(columns(header)) else None

    def rows(self) -> Iterator[Row]:
        """The rows below the headings, less repeated headings, units, totals and remarks."""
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
            if row is below[0] and all(map(_is_unit, texts)):
                self.units = row
            elif self.is_remark(texts, row is below[0]):
                warn(f"{table.place(row)}: {quoted(' '.join(texts))} is not read as a {self.noun}.")
            elif table.delimiter and (any(row.cells[width:]) or self._has_split_amount(row)):
                raise table.too_many_cells(row, "cell")
            else:
                yield row

    def _has_split_amount(self, row: Row) -> bool:
        indices = (self.columns[name] for name in self.amounts if name in self.columns)
        pairs = (f"{row.cell(i)},{row.cell(i + 1)}" for i in indices)
        return len(row.cells) > len(self.header.cells) and any(map(_SPLIT_AMOUNT.search, pairs))

    def label_of(self, column: str) -> str:
        """A column's heading with the unit under it, or nothing if the table lacks the column."""
        if (index := self.columns.get(column)) is None:
            return ""
        return plain(f"{self.header.cell(index)} {self.units.cell(index)}")

    def unused(self, rows: Sequence[Row]) -> list[UnusedColumn]:
        """The tags and the columns without a heading, with their cells in these rows."""
        width = min(max((len(row.cells) for row in rows), default=0), MAX_COLUMNS)
        headings = {index: heading for heading, index in self.tags.items()}
        return [
            UnusedColumn(
                headings.get(index, ""),
                f"the column {quoted(headings[index])}" if index in headings else f"column {index + 1}",
                [row.cell(index) for row in rows],
            )
            for index in range(width)
            if index not in self.columns.values()
        ]

    def check_scale(self, rows: Sequence[Row]) -> None:
        """Warn of a unit such as 백만원 in a title, under the heading of `size`, or in an unused column."""
        if self.size not in self.columns:
            return
        titles = [row for row in self.table.rows if row.number < self.header.number]
        stated = [(row, text_of(cell)) for row in titles for cell in row.cells]
        stated = [(row, text) for row, text in stated if re.search(r"(?i)단위|\b(?:units?|in)\b|^\(", text)]
        stated.append((self.units, text_of(self.units.cell(self.columns[self.size]))))
        for column in self.unused(rows):
            if (filled := distinct(column.cells)) and all(_is_unit(text_of(cell)) for cell in filled):
                stated += [(rows[column.cells.index(cell)], text_of(cell)) for cell in filled]
        for row, text in stated:
            if _SCALE.search(plain(text)):
                warn(
                    f"{self.table.place(row)}: {quoted(text)} is not applied, and {self.size} is read as it "
                    "stands. Write the amounts in full, and remove the unit."
                )
                break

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


def without_unit(heading: str) -> str:
    """A heading folded, and less a last unit in brackets unless that scales the numbers, as 백만원 does."""
    return folded(_LAST_UNIT.sub("", plain(heading[:100]).lower()))


def _is_unit(text: str) -> bool:
    unscaled = _SCALE.sub("원", plain(text[:100]).lower().strip("()[]"))
    return bool(re.fullmatch(_UNITS, unscaled))


def dates_by_cell(placed: Sequence[tuple[str, Cell]], day_first: bool | None) -> dict[Cell, dt.date]:
    """The date in each of these (place, cell) pairs, with one order of day and month for them all."""
    cells = [cell for _, cell in placed]
    return dict(zip(cells, parse_dates(cells, lambda i: placed[i][0], day_first), strict=True))
