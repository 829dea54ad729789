"""What the headings above a column of a price table say: whose figures they are, and of what kind."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

from storage.readers.cells import Row, text_of
from storage.readers.dated import DatedTable, heads_dates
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
    Kind.ADJUSTED: re.compile(r"adj(?:usted)?(?:close|price)|closeadj(?:usted)?|수정(?:종가|주가)"),
    Kind.OTHER: re.compile(
        r"(?:adj|px)?(?:open|high|low|volume|bid|ask)(?:price)?|vol|turnover|(?:pct|net)?(?:change|chg)(?:pct)?"
        r"|(?:log|daily)?ret(?:urns?)?|prev(?:ious)?close|dividends?|stocksplits|capitalgains|openint(?:erest)?"
        r"|marketcap|(?:수정)?[시고저]가(?:지수)?|오픈|거래량|거래대금|(?:전일)?대비|전일비|전일종가"
        r"|등락[률율폭]?|변동률?|수익률|(?:상장)?시가총액"
    ),
}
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
    header = [row for row in reversed(dated.header[-20:]) if any(row.cell(i) != "" for i in indices)]
    if not header:  # Bloomberg puts the ticker above the dates
        above = dated.heading(dated.date_column)
        name = above if len(indices) == 1 and not heads_dates(above) else ""
        return [Column(index, name, Kind.UNSAID) for index in indices]
    labelled = {folded(text_of(row.cell(dated.date_column))): row for row in reversed(header)}
    names = next((labelled[label] for label in NAME_LABELS if label in labelled), None)
    several = max(Counter(cell for cell in header[0].cells if cell != "").values()) > 1
    return [
        (names and _by_name_row(dated, header, names, index)) or _by_position(dated, header, several, index)
        for index in indices
    ]


def _by_name_row(dated: DatedTable, header: list[Row], names: Row, index: int) -> Column | None:
    """yfinance and DataGuide label the row of names, and give the field in another."""
    kinds = (kind_of(text_of(row.cell(index))) for row in header if row is not names)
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


def _spanning(row: Row, index: int, date_column: int) -> str:
    """A heading that is merged over several columns stands in the first of them."""
    return next((text_of(c) for i in range(index, date_column, -1) if (c := row.cell(i)) != ""), "")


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
