"""What the headings above a column of a price table say: whose figures they are, and of what kind."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

from storage.readers.cells import Row, text_of
from storage.readers.dated import DatedTable, heads_dates
from storage.readers.numbers import is_missing
from storage.readers.text import folded, plain


class Kind(IntEnum):
    """What a column holds, best first. UNSAID is a heading that is a name alone."""

    CLOSE = 0
    PRICE = 1
    UNSAID = 2
    ADJUSTED = 3
    OTHER = 4


_FIELDS = {
    Kind.CLOSE: re.compile(
        r"(?:px)?clos(?:e|ing)(?:price|last|value|level)?|priceclose|pxlast|종가(?:지수)?|[終收][値盘盤][价價]?"
        r"|schluss(?:kurs)?|clôture|cierre|zamkniecie|tddclsprc|clsprcidx"
    ),
    Kind.PRICE: re.compile(
        r"last(?:price)?|price|value|level|indexvalue|현재가|현재지수|체결가|지수|가격|zuletzt|dernier|último"
    ),
    Kind.ADJUSTED: re.compile(r"adj(?:usted)?(?:close|price)|(?:close)?adj(?:usted)?|수정(?:종가|주가)"),
    Kind.OTHER: re.compile(
        r"(?:adj|px)?(?:open|high|low|volume|bid|ask)(?:price)?|vol|turnover|(?:pct|net)?(?:change|chg)(?:pct)?"
        r"|(?:log|daily)?ret(?:urns?)?|prev(?:ious)?close|dividends?|stocksplits|capitalgains|openint(?:erest)?"
        r"|marketcap|(?:수정)?[시고저]가(?:지수)?|오픈|거래량|거래대금|(?:전일)?대비|전일비|전일종가"
        r"|등락[률율폭]?|변동률?|수익률|(?:상장)?시가총액"
    ),
}
_UNIT = re.compile(r"[(\[].*[)\]]|krw|usd|eur|jpy|hkd|[원%$€£¥₩]|pts?|points?|포인트", re.IGNORECASE)
# Labels of a row, or headings of a column, that holds names; best first.
NAME_LABELS = (
    "symbolname", "코드명", "ticker", "tickers", "symbol", "symbols", "underlying", "security", "name",
    "종목명", "지수명", "기초자산", "종목", "index", "asset", "instrument", "code", "코드", "종목코드",
)  # fmt: skip


@dataclass(frozen=True)
class Column:
    """`name` is empty if the headings give none."""

    index: int
    name: str
    kind: Kind


def described(dated: DatedTable, indices: list[int]) -> list[Column]:
    """Read up each column's headings."""
    header = [row for row in reversed(dated.header[-20:]) if _says_something(row, indices)]
    if not header:  # Bloomberg puts the ticker above the dates
        above = dated.heading(dated.date_column)
        name = above if len(indices) == 1 and not heads_dates(above) else ""
        return [Column(index, name, Kind.UNSAID) for index in indices]
    labelled = {folded(text_of(row.cell(dated.date_column))): row for row in reversed(header)}
    names = next((labelled[label] for label in NAME_LABELS if label in labelled), None)
    several = max(Counter(cell for cell in header[0].cells if cell != "").values()) > 1
    columns = [
        (names and _by_name_row(dated, header, names, index)) or _by_position(dated, header, several, index)
        for index in indices
    ]
    # Among plain names, `S&P500 Low Vol` is one more, unless it goes with another column's name.
    counts = Counter(column.name for column in columns)
    if names or not any(column.name and column.kind == Kind.UNSAID for column in columns):
        return columns
    return [
        Column(c.index, text_of(header[0].cell(c.index)), Kind.UNSAID)
        if c.name and c.kind == Kind.OTHER and counts[c.name] == 1
        else c
        for c in columns
    ]


def _says_something(row: Row, indices: list[int]) -> bool:
    """Whether a row has more than units above these columns."""
    return not all(is_missing(cell := row.cell(i)) or _UNIT.fullmatch(text_of(cell)) for i in indices)


def _by_name_row(dated: DatedTable, header: list[Row], names: Row, index: int) -> Column | None:
    """yfinance and DataGuide label the row of names, and give the field in another."""
    first = dated.date_column if names.cell(index) != "" else index - 1
    kinds = (kind_of(_spanning(row, index, first)) for row in header if row is not names)
    kind = next((kind for kind in kinds if kind != Kind.UNSAID), Kind.UNSAID)
    if names.cell(index) == "" and kind == Kind.UNSAID:
        return Column(index, "", Kind.OTHER)  # somebody's workings beside the vendor's table
    name = _spanning(names, index, dated.date_column)
    return Column(index, name, kind) if name else None


def _by_position(dated: DatedTable, header: list[Row], several: bool, index: int) -> Column:
    """The nearest heading, and one above it that adds the name or the field.

    `several` says that the nearest row repeats its fields, so that names must stand above them.
    """
    name, kind = _name_and_kind(text_of(header[0].cell(index)))
    stacked = len(header) > 1 and header[1].number == header[0].number - 1
    above = _spanning(header[1], index, dated.date_column) if stacked else ""
    if name and kind == Kind.UNSAID:
        kind = kind_of(above)
    elif not name and kind != Kind.UNSAID and several:
        over_dates = (text_of(row.cell(dated.date_column)) for row in reversed(dated.header))
        name = above or next((label for label in over_dates if label and not heads_dates(label)), "")
    return Column(index, name, kind)


def _spanning(row: Row, index: int, stop: int) -> str:
    """A heading that is merged over several columns stands in the first of them."""
    return next((text_of(c) for i in range(index, min(stop, index - 1), -1) if (c := row.cell(i)) != ""), "")


def _name_and_kind(heading: str) -> tuple[str, Kind]:
    """A heading such as `Close`, `HSCEI` or `HSCEI Close`."""
    if (kind := kind_of(heading)) != Kind.UNSAID:
        return "", kind
    for gap in re.finditer(r"[ _.:-]+", heading[:200]):
        before, after = heading[: gap.start()], heading[gap.end() :]
        for name, field, last in ((before, after, True), (after, before, False)):
            kind = kind_of(field)
            # A name may itself end in a word such as Value or 지수, or begin with High.
            if kind in (Kind.CLOSE, Kind.ADJUSTED) or (kind == Kind.OTHER and (last or "_" in gap[0])):
                return name, kind
    return heading, Kind.UNSAID


def kind_of(heading: str) -> Kind:
    """The kind of a heading that is a field alone, with or without a unit in brackets."""
    word = folded(re.sub(r"(?<=.)[(\[].*[)\]]$", "", plain(heading[:200])))
    return next((kind for kind, pattern in _FIELDS.items() if pattern.fullmatch(word)), Kind.UNSAID)
