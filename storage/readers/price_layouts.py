"""Which columns of a price table are closes, and of what."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Days, Floats, Ints
from scenarios.errors import InputError, InputWarning
from storage.readers.cells import Row, text_of
from storage.readers.dated import DatedTable, heads_dates
from storage.readers.numbers import is_missing, is_number, is_percent
from storage.readers.text import folded, plain, quoted

# What a column holds, best first. Only the best kind that a table has for a name is read.
_CLOSE, _PRICE, _ADJUSTED, _OTHER = range(4)
_FIELDS = {
    _CLOSE: r"(?:px)?clos(?:e|ing)(?:price|last|value|level)?|priceclose|pxlast|종가(?:지수)?|[終收][値盘盤][价價]?"
    r"|schluss(?:kurs)?|clôture|cierre|zamkniecie|tddclsprc|clsprcidx",
    _PRICE: r"last(?:price)?|price|value|level|indexvalue|현재가|현재지수|체결가|지수|가격|zuletzt|dernier|último",
    _ADJUSTED: r"adj(?:usted)?(?:close|price)|closeadj(?:usted)?|수정(?:종가|주가)",
    _OTHER: r"(?:adj|px)?(?:open|high|low|volume|bid|ask)(?:price)?|vol|turnover|(?:pct|net)?(?:change|chg)(?:pct)?"
    r"|(?:log|daily)?ret(?:urns?)?|prev(?:ious)?close|dividends?|stocksplits|capitalgains|openint(?:erest)?|marketcap"
    r"|(?:수정)?[시고저]가(?:지수)?|오픈|거래량|거래대금|(?:전일)?대비|전일비|전일종가|등락[률율폭]?|변동률?|수익률|(?:상장)?시가총액",
}
_FIELD = {kind: re.compile(pattern) for kind, pattern in _FIELDS.items()}
# Labels of a row, or headings of a column, that holds names; best first.
_NAME_LABELS = (
    "symbolname", "코드명", "ticker", "tickers", "symbol", "symbols", "underlying", "security", "name",
    "종목명", "지수명", "기초자산", "종목", "index", "asset", "instrument", "code", "코드", "종목코드",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Series:
    """One underlying's closes in a file, in its order. `name` is empty if the file gives none."""

    name: str
    days: Days
    closes: Floats
    rows: Ints
    source: str


@dataclass(frozen=True)
class _Column:
    index: int
    name: str
    kind: int | None  # None if the heading is a name alone


def series_in(dated: DatedTable, only: str | None = None) -> list[Series]:
    """The closes in a table: a column for each underlying, or a column of names and one of closes.

    If one of several is named `only`, the others are not read.
    """
    key = _name_column(dated)
    columns = _close_columns(dated, [index for index in dated.columns if index != key])
    if not columns:
        return []
    _check_widths(dated)
    if key is None:
        columns = [column for column in columns if column.name == only] or columns
        return [_series(dated, column, column.name, slice(None)) for column in columns]
    if len(columns) > 1:
        listed = ", ".join(quoted(dated.heading(column.index)) for column in columns)
        raise InputError(f"{dated.table.source}: any of {listed} may be the close. Call that one Close.")
    names = np.array([text_of(row.cell(key)) for row in dated.rows], object)
    whole = _series(dated, columns[0], "", slice(None))
    names = names[np.isin([row.number for row in dated.rows], whole.rows)]
    if (names == "").any():
        raise InputError(f"{whole.source}, row {whole.rows[names == ''][0]}: has no name. Fill it in.")
    distinct = list(dict.fromkeys(names))
    if len(distinct) > 1000:
        raise InputError(f"{whole.source} has over 1,000 underlyings, the limit. Keep those needed.")
    own = ((name, names == name) for name in distinct)
    return [Series(name, whole.days[at], whole.closes[at], whole.rows[at], whole.source) for name, at in own]


def _series(dated: DatedTable, column: _Column, name: str, at: slice) -> Series:
    if column.kind == _ADJUSTED:
        warnings.warn(
            f"{dated.table.source} has only adjusted closes, which are used. A note fixes on the plain close.",
            InputWarning,
            stacklevel=2,
        )
    closes = dated.numbers(column.index)
    seen, rows = ~np.isnan(closes), np.array([row.number for row in dated.rows])
    return Series(name, dated.days[seen], closes[seen], rows[seen], dated.table.source)


def _name_column(dated: DatedTable) -> int | None:
    """The column that says whose close each row is, if the table is of that kind."""
    sample = dated.rows[:200]
    repeats = len(set(dated.days.tolist())) * 1.5 <= len(dated.days)
    found = []
    for index in dated.columns:
        cells = [cell for row in sample if not is_missing(cell := row.cell(index))]
        label, text = folded(dated.heading(index)), bool(cells) and not any(map(is_number, cells))
        if label in _NAME_LABELS and (text or (cells and label != "index" and len(dated.columns) > 1)):
            found.append((_NAME_LABELS.index(label), index))
        elif text and repeats and len({row.cell(index) for row in dated.rows}) > 1:
            found.append((len(_NAME_LABELS), index))
    return min(found)[1] if found else None


def _close_columns(dated: DatedTable, indices: list[int]) -> list[_Column]:
    indices = [index for index in indices if _holds_figures(dated, index)]
    header = _heading_rows(dated, indices)
    columns = [_described(dated, header, index) for index in indices]
    if any(column.name or column.kind is not None for column in columns):
        columns = [c for c in columns if c.name or c.kind is not None]  # without a row count or a side sum
    if not header and len(columns) > 1:
        raise InputError(
            f"{dated.table.source} has {len(columns)} columns of numbers and no headings. Add a row that "
            "names each underlying, or calls one column Close."
        )
    kinds = [column.kind for column in columns if column.kind is not None and not column.name]
    if not dated.columns or not columns:
        return []
    # Among a vendor's fields, an unknown heading is another field. Among names, it is a name.
    fields = len(kinds) > 1 or _CLOSE in kinds or _PRICE in kinds
    fields |= any(c.kind is not None for c in columns if c.name) and _has_field_row(header, indices)
    best: dict[str, int] = {}
    for column in columns:
        if column.kind is not None:
            best[column.name] = min(column.kind, best.get(column.name, _ADJUSTED))
    chosen = [c for c in columns if (c.kind == best[c.name] if c.kind is not None else not fields)]
    chosen = [c for c in chosen if c.kind is not None or best.get(c.name, _ADJUSTED) == _ADJUSTED]
    chosen = [c for c in chosen if c.kind != _ADJUSTED or _Column(0, c.name, None) not in _unplaced(chosen)]
    if not chosen:
        listed = ", ".join(quoted(dated.heading(column.index)) for column in columns[:10])
        raise InputError(f"{dated.table.source} has no closes, only {listed}. Call their column Close.")
    return chosen


def _unplaced(columns: list[_Column]) -> set[_Column]:
    return {_Column(0, column.name, column.kind) for column in columns}


def _holds_figures(dated: DatedTable, index: int) -> bool:
    """Columns of remarks, weekdays or percentages are not closes; nor is a count of the rows."""
    cells = [cell for row in dated.rows if not is_missing(cell := row.cell(index))]
    cells = cells[:: len(cells) // 50 + 1]
    if _field(dated.heading(index)) == ("", _CLOSE):
        return True
    if re.fullmatch(r"unnamed\d+|no|번호|순번", folded(dated.heading(index))):
        return False
    if index < dated.date_column and folded(dated.heading(index)) in ("", "index", "id"):
        return False
    return any(is_number(cell) and not is_percent(cell) for cell in cells)


def _heading_rows(dated: DatedTable, indices: list[int]) -> list[Row]:
    """The rows above the dates that name the columns, nearest first, without titles."""
    rows = []
    for row in reversed(dated.header[-20:]):
        label, own = text_of(row.cell(dated.date_column)), [row.cell(index) for index in indices]
        if any(cell != "" for cell in own):
            rows.append(row)
        elif len(indices) == 1 and label and not rows and not heads_dates(label) and row is dated.header[-1]:
            # Bloomberg puts the ticker above the dates.
            rows.append(Row(row.number, [""] * indices[0] + [label]))
    return rows


def _has_field_row(header: list[Row], indices: list[int]) -> bool:
    return any(_field(text_of(row.cell(i))) == ("", _CLOSE) for row in header for i in indices)


def _described(dated: DatedTable, header: list[Row], index: int) -> _Column:
    """Read up a column's headings for the kind of figure and the underlying's name."""
    labelled = {folded(text_of(row.cell(dated.date_column))): row for row in reversed(header)}
    name_row = next((labelled[label] for label in _NAME_LABELS if label in labelled), None)
    if name_row and (name := _spanning(name_row, index, dated.date_column)):
        kinds = (_field(text_of(row.cell(index))) for row in header if row is not name_row)
        kind = next((kind for rest, kind in kinds if kind is not None and not rest), None)
        if kind is not None or name_row.cell(index) != "":
            return _Column(index, name, kind)
    if not header:
        return _Column(index, "", None)
    name, kind = _field(text_of(header[0].cell(index)))
    if len(header) > 1 and header[1].number == header[0].number - 1:
        above = _spanning(header[1], index, dated.date_column)
        if name and kind is None and _field(above)[0] == "":
            kind = _field(above)[1]
        elif not name and kind is not None and _is_repeated(header[0], index):
            name = above
    if not name and kind is not None and _is_repeated(header[0], index):
        name = _title(dated)
    return _Column(index, name, kind)


def _spanning(row: Row, index: int, date_column: int) -> str:
    """A heading that is merged over several columns stands in the first of them."""
    return next((text_of(c) for i in range(index, date_column, -1) if (c := row.cell(i)) != ""), "")


def _is_repeated(row: Row, index: int) -> bool:
    """Whether the row has the same fields again for another underlying."""
    return max(Counter(cell for cell in row.cells if cell != "").values()) > 1 and row.cell(index) != ""


def _title(dated: DatedTable) -> str:
    """The name above the dates, where tables stand side by side."""
    labels = (text_of(row.cell(dated.date_column)) for row in reversed(dated.header))
    return next((label for label in labels if label and not heads_dates(label)), "")


def _field(heading: str) -> tuple[str, int | None]:
    """A heading as a name and a kind: `Close`, `HSCEI` or `HSCEI Close`."""
    bare = re.sub(r"(?<=.)[(\[].*[)\]]$", "", plain(heading[:200]))
    if (kind := _kind(bare)) is not None:
        return "", kind
    for gap in re.finditer(r"[ _.:-]+", bare):
        before, after = bare[: gap.start()], bare[gap.end() :]
        for name, field in ((before, after), (after, before)):
            kind = _kind(field)
            # A name may itself end in a word such as Value or 지수, or begin with High.
            if kind in (_CLOSE, _ADJUSTED) or (kind == _OTHER and (field is after or "_" in gap[0])):
                return name, kind
    return heading, None


def _kind(text: str) -> int | None:
    return next((kind for kind, pattern in _FIELD.items() if pattern.fullmatch(folded(text))), None)


def _check_widths(dated: DatedTable) -> None:
    """A thousands separator or decimal comma without quotes pushes cells past the last heading."""
    if not dated.table.delimiter or not dated.header:
        return
    width = max(len(row.cells) for row in dated.header)
    for row in dated.rows if width > 1 else ():
        if any(map(is_number, row.cells[width:])):
            raise InputError(
                f"{dated.table.place(row)} has more cells than there are headings. Put a number with "
                f"{quoted(dated.table.delimiter)} inside it in quotes, or add the heading."
            )
