"""Tables with a row a date: where the dates are, what stands above each column, and its numbers."""

import datetime as dt
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from scenarios.support.arrays import DAY, Days, Floats
from scenarios.support.errors import InputError, warn
from storage.readers.tabular.cells import (
    MAX_COLUMNS,
    Cell,
    Row,
    Table,
    check_size,
    is_summary,
    keyword_of,
    text_of,
    uncalculated,
)
from storage.readers.tabular.columns import Column
from storage.readers.tabular.dates import is_date, is_date_or_serial, is_serial, unix_time
from storage.readers.tabular.frames import table_of_frame
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_number, is_percent, parse_number
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE_ROWS = 100
_FEWEST_LATE_DAYS = 5  # dates after a 12th, to show an order that is not chance
_DATE_HEADING = re.compile(
    r".*(?:dates?|일자|날짜|日付け?|日期)|datetime|time|timestamp|day|datum|fecha|거래일|기준일|일시|년월일"
    r"|年月日|日時|[时時][间間]|(?:取引|営業|基準|交易)日"
)
# A time in UTC that may be a midnight further east. 18:30 is India's.
_LATE_IN_UTC = re.compile(r"[T ](?:(?:1[2-9]|2\d):00|18:30)\S* ?(?:Z|UTC|\+00:?00)$")
_SETTING = re.compile(r"^(?:start|end|from|to$|asof|시작|종료|기준|조회)")
# Labels of a row, or headings of a column, that holds names; best first.
NAME_LABELS = (
    "symbolname", "코드명", "ticker", "tickers", "symbol", "symbols", "underlying", "security", "name",
    "종목명", "지수명", "기초자산", "종목", "index", "asset", "instrument", "code", "코드", "종목코드",
    "itemname1",
)  # fmt: skip
# Other labels of a row that says what each column is.
_HEADING_LABEL = re.compile(
    r"(?:field|item|attribute|desc|label|title|series|아이템|항목).*|.*(?:name|명)|price|type|구분|이름"
)
_UNIX_HEADING = re.compile(r"t|ts|.*(?:unix|epoch|time).*")


@dataclass(frozen=True, eq=False)
class DatedTable:
    """A column of dates, and the indices of the `columns` that go with it.

    `header` is every row above the first date, and `body` every row from it on.
    """

    table: Table
    header: list[Row]
    body: list[Row]
    date_column: int
    columns: list[int]
    day_first: bool | None = None

    def heading(self, column: int) -> str:
        """A column's text in the last of `heading_rows`."""
        return text_of(self.heading_rows[-1].cell(column)) if self.header else ""

    @cached_property
    def heading_rows(self) -> list[Row]:
        """The last rows of the header, less any notes between the headings and the first date.

        Publishers put a row of units, sources or codes there, under a row that names every column.
        """
        rows = self.header[-20:]
        at = max((i for i, row in enumerate(rows) if heads_dates(row.cell(self.date_column))), default=None)
        names = [] if at is None else [rows[at].cell(i) for i in self.columns if rows[-1].cell(i) != ""]
        if at is None or "" in names or len(set(names)) < len(names):
            return rows
        return rows[: at + 1] + [row for row in rows[at + 1 :] if not self._is_note(row)]

    def _is_note(self, row: Row) -> bool:
        """Whether a row under the headings gives neither names nor fields. No ticker is a short number."""
        cells = (row.cell(i) for i in self.columns)
        if all(is_missing(cell) or re.fullmatch(r"\d{1,3}|%|[(\[].*[)\]]", text_of(cell)) for cell in cells):
            return True
        label = keyword_of(row.cell(self.date_column))
        return bool(label) and label not in NAME_LABELS and not _HEADING_LABEL.fullmatch(label)

    def columns_headed(self, heading: str) -> list[int]:
        """The columns that have this text above them, in any row of the header."""
        return [i for i in self.columns if any(text_of(row.cell(i)) == heading for row in self.header[-20:])]

    def label(self, column: int) -> str:
        """A column's heading, or else its number, quoted for a message."""
        return quoted(self.heading(column) or f"column {column + 1}")

    def column(self, index: int) -> Column:
        """A column's cell in each of `rows`."""
        return Column.of(self.table, self.rows, index, self.heading(index))

    @cached_property
    def rows(self) -> list[Row]:
        """The rows that have a date."""
        dates = set(filter(is_date_or_serial, {row.cell(self.date_column) for row in self.body}))
        return [row for row in self.body if row.cell(self.date_column) in dates]

    @cached_property
    def days(self) -> Days:
        """The date of each of `rows`, in the file's order."""
        column = self.column(self.date_column)
        dates = column.dates(self.day_first, daily=True)
        _warn_if_exchanged(column, dates)
        days = np.array([date.toordinal() for date in dates]) - dt.date(1970, 1, 1).toordinal()
        return self._local_days(days.astype("datetime64[D]"), column.cells)

    def _local_days(self, days: Days, cells: Sequence[Cell]) -> Days:
        """The days, moved on by one if they are local midnights stamped in UTC.

        Midnight in Seoul is the day before in UTC, which shows as Sundays and no Fridays.
        """
        late = np.array([bool(_LATE_IN_UTC.search(str(cell))) for cell in cells])
        sundays, fridays = (np.is_busday(days[late], weekmask=day).any() for day in ("Sun", "Fri"))
        if not sundays or fridays:
            return days
        warn(f"{self.table.source} is stamped in UTC on the eve of each day; the next day is taken.")
        return days + late.astype(int) * DAY

    def numbers(self, index: int, percent: float | None = None) -> Floats:
        """A column's number in each of `rows`, NaN where there is none.

        A cell such as `25%` is multiplied by `percent` (0.01 makes it a decimal), or is an error without it.
        """
        self._check_rows(index)
        column = self.column(index)
        mark = decimal_mark(column.cells, ";") or self._mark  # with ";", only the cells can decide

        def number(cell: Cell) -> float:
            value = np.nan if is_missing(cell) else parse_number(cell, mark)
            if not is_percent(cell):
                return value
            if percent is None:
                raise InputError(f"{quoted(cell)} is a percentage, not a price. Remove the column.")
            return value * percent

        return column.read(number, f", {self.label(index)}")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the whole table, for a column that does not show one."""
        cells = (row.cell(column) for row in self.rows[:1000] for column in self.columns)
        return decimal_mark(cells, self.table.delimiter)

    @cached_property
    def _undated(self) -> list[Row]:
        """Rows that are neither dated, nor repeated headings, nor a summary."""
        dated = {row.number for row in self.rows}
        headings = [row.cells for row in self.header]
        return [
            row
            for row in self.body
            if row.number not in dated
            and row.cells not in headings
            and not is_summary(row.cell(self.date_column))
        ]

    @cached_property
    def _too_wide(self) -> Row | None:
        """The first CSV row with a number past the last heading, as an unquoted `1,234` leaves."""
        width = max((len(row.cells) for row in self.header), default=0)
        if not self.table.delimiter or width < 2:
            return None
        return next((row for row in self.rows if any(map(is_number, row.cells[width:]))), None)

    def _check_rows(self, column: int) -> None:
        """Refuse rows from which a number or a day would be lost. Remarks among the rows are passed over."""
        if self._too_wide:
            raise self.table.too_many_cells(self._too_wide, "number")
        for row in self._undated:
            cell = text_of(row.cell(self.date_column))
            if cell.startswith("=") and not is_missing(row.cell(column)):
                raise InputError(f"{self.table.place(row)}: {uncalculated(cell)}")
            if is_number(row.cell(column)) or is_date(re.split(r"[,;\t| ]", cell)[0]):
                raise InputError(
                    f"{self.table.place(row)}: {quoted(cell)} is not a date. Write one like 2026-08-06, or "
                    "remove the row."
                )


def _warn_if_exchanged(column: Column, dates: Sequence[dt.date]) -> None:
    """Warn of dates that are out of order, and in order once day and month change places where they can.

    A spreadsheet does that to a file from another locale: it takes 03/02 for 2 March, but leaves 13/02 alone.
    """
    given = list(dict.fromkeys(dates))
    if _in_order(given) or sum(date.day > 12 for date in given) < _FEWEST_LATE_DAYS:
        return
    meant = [date if date.day > 12 else dt.date(date.year, date.day, date.month) for date in given]
    if _in_order(meant):
        read, likely = next(pair for pair in zip(given, meant, strict=True) if pair[0] != pair[1])
        warn(
            f"{column.place(dates.index(read))}: the date is read as {read}, but the order of the rows says "
            f"{likely}. A spreadsheet may have exchanged day and month up to each 12th. Export the file "
            "again, with dates like 2026-08-06."
        )


def _in_order(dates: list[dt.date]) -> bool:
    return sorted(dates) in (dates, dates[::-1])


def read_dated(
    source: "FilePath | pd.DataFrame | pd.Series", day_first: bool | None = None, name: str = "the table"
) -> DatedTable:
    """The first table that has a row a date, in a file or a frame. Errors call a frame `name`."""
    if isinstance(source, str | os.PathLike):
        name, tables = str(source), read_tables(source)
    else:
        import pandas as pd

        if not isinstance(source, pd.DataFrame | pd.Series):
            raise TypeError(f"give {name} as a path or a DataFrame, not {type(source).__name__}")
        name = source.attrs.get("source", name)
        tables = [table_of_frame(pd.DataFrame(source).dropna(how="all"), name)]
    for table in tables:
        if blocks := dated_tables(table, day_first):
            return blocks[0]
    raise no_dates(name, tables)


def no_dates(source: str, tables: Sequence[Table] = ()) -> InputError:
    """The error for a file in which no dated table was found. Its `tables` may show why."""
    for table in tables:
        for row in table.rows[:_SAMPLE_ROWS]:
            if formula := next((cell for cell in row.cells if str(cell).startswith("=")), None):
                return InputError(f"{table.place(row)}: {uncalculated(formula)}")
    return InputError(
        f"{source} has no column of dates with numbers beside it. Give a row a day, like 2026-08-06,412.5."
    )


def dated_tables(table: Table, day_first: bool | None = None) -> list[DatedTable]:
    """A DatedTable for each column of dates, with the columns up to the next such column.

    A table whose dates run across a row is transposed first.
    """
    width = table.width
    if not (starts := _date_columns(table.rows, width)) and (stamped := _with_unix_times_read(table)):
        table, starts = stamped, _date_columns(stamped.rows, width)
    if not starts:
        if not any(sum(map(is_date, row.cells[:10])) > 2 for row in table.rows[:_SAMPLE_ROWS]):
            return []
        check_size(width * len(table.rows), table.source)
        rows = [Row(i + 1, [row.cell(i) for row in table.rows]) for i in range(width)]
        table, width = Table(f"{table.source} (transposed)", rows, sheet=table.sheet), len(table.rows)
        starts = _date_columns(rows, width)
    if any(cell != "" for row in table.rows for cell in row.cells[MAX_COLUMNS:]):
        raise table.too_many_columns()
    check_size(min(width, MAX_COLUMNS) * len(table.rows), table.source)
    blocks, edges = [], [0, *list(starts)[1:], min(width, MAX_COLUMNS)]
    for (column, start), left, right in zip(starts.items(), edges, edges[1:], strict=False):
        header, body = table.rows[:start], table.rows[start:]
        others = [
            i
            for i in range(left, right)
            if i > column or (i < column and not _is_row_numbers(header, body, i))
        ]
        blocks.append(DatedTable(table, header, body, column, others, day_first))
    return _without_settings(blocks) if len(blocks) > 1 else blocks


def _with_unix_times_read(table: Table) -> Table | None:
    """The table with its column of Unix times written as time stamps in UTC, if it has one.

    Volumes can be as large, so the times need a heading that says so, or must all be whole minutes.
    """
    sample = table.rows[:_SAMPLE_ROWS]
    for column in range(min(table.width, MAX_COLUMNS)):
        cells = [row.cell(column) for row in sample]
        times = [time for time in map(unix_time, cells) if time]
        headed = any(heads_dates(cell) or _UNIX_HEADING.fullmatch(keyword_of(cell, 30)) for cell in cells)
        if times and (headed or (column == 0 and not any(time.second for time in times))):
            break
    else:
        return None
    rows, late_weekdays = [], set()
    for row in table.rows:
        cells = list(row.cells)
        if time := unix_time(row.cell(column)):
            cells[column] = stamp = f"{time:%Y-%m-%dT%H:%M:%SZ}"
            late_weekdays |= {time.isoweekday()} if _LATE_IN_UTC.search(stamp) else set()
        rows.append(Row(row.number, cells))
    if late_weekdays and not late_weekdays & {5, 7}:  # a Friday or a Sunday would tell, as in `_local_days`
        warn(
            f"{table.source} has Unix times late in the day in UTC, and their days in UTC are taken. If they "
            "are midnights in Asia, each is a day early: write the dates like 2026-08-06."
        )
    return replace(table, rows=rows)


def _is_row_numbers(header: Sequence[Row], body: Sequence[Row], column: int) -> bool:
    """Whether a column is the row numbers that pandas and R write without a heading."""
    heading = text_of(header[-1].cell(column)) if header else "none"
    return bool(re.fullmatch(r"(?:Unnamed: \d+|\.\.\.1)?", heading)) and all(
        re.fullmatch(r"\d+", text_of(row.cell(column))) for row in body[:_SAMPLE_ROWS]
    )


def _without_settings(blocks: list[DatedTable]) -> list[DatedTable]:
    """The blocks, less any date or two that are a query's settings, such as its start and end."""
    main = max(blocks, key=lambda dated: len(dated.rows))
    kept = []
    for dated in blocks:
        beside = dated.rows[-1].number >= main.body[0].number
        alike = dated.heading(dated.date_column) == main.heading(main.date_column)
        in_line = dated.body[0].number == main.body[0].number
        named = in_line and not _SETTING.search(folded(dated.heading(dated.date_column)))
        if len(dated.rows) >= min(3, len(main.rows)) or named or (beside and alike):
            kept.append(dated)
        elif beside:
            cell = dated.rows[0].cell(dated.date_column)
            warn(f"{dated.table.place(dated.rows[0])}: {quoted(cell)} is taken for a setting, not a series.")
    return kept


def _date_columns(rows: Sequence[Row], width: int) -> dict[int, int]:
    """Each column of dates, and the index of its first row."""
    sample, columns = rows[:_SAMPLE_ROWS], range(min(width, MAX_COLUMNS))
    starts = {column: _first_dated(sample, column, serials=False) for column in columns}
    if all(start is None for start in starts.values()):
        starts[0] = _first_dated(sample, 0, serials=True)
    candidates = {column: start for column, start in starts.items() if start is not None}
    # Eight digits may be a volume or a price, so beside other dates they need a date's heading.
    headed = {
        column: start
        for column, start in candidates.items()
        if not is_number(sample[start].cell(column))
        or (start and heads_dates(sample[start - 1].cell(column)))
    }
    return headed or dict(list(candidates.items())[:1])


def heads_dates(cell: Cell) -> bool:
    """Whether a cell is a heading such as `Date` or `일자`."""
    return isinstance(cell, str) and len(cell) < 30 and bool(_DATE_HEADING.fullmatch(folded(cell)))


def _first_dated(rows: Sequence[Row], column: int, serials: bool) -> int | None:
    """The index of the first row with a date in this column and a number elsewhere.

    Most cells from there on must be dates. Excel's day numbers count under a date's heading, or anywhere if
    `serials`.
    """
    cells = [row.cell(column) for row in rows]
    headed_at = next((i for i, cell in enumerate(cells) if heads_dates(cell)), len(cells))
    dated = [
        is_date(cell) or ((serials or i > headed_at) and is_serial(cell)) for i, cell in enumerate(cells)
    ]
    for start, row in enumerate(rows):
        others = row.cells[:column] + row.cells[column + 1 :]
        if not dated[start] or not any(map(is_number, others)):
            continue
        if start < headed_at < min(start + 20, len(rows) - 1) and cells[headed_at] not in cells[:start]:
            continue  # a title that has a date in it
        if sum(dated[start:]) * 2 < sum(cell != "" for cell in cells[start:]):
            continue
        # Rows just above belong to the body if they have a date, or are under the heading and have a figure.
        while start and (dated[start - 1] or (start - 1 > headed_at and _has_figures(rows[start - 1]))):
            start -= 1
        return start
    return None


def _has_figures(row: Row) -> bool:
    return any(map(is_number, row.cells)) and any(character.isdigit() for character in text_of(row.cells[0]))
