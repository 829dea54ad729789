"""The headings above a price table's columns, read as an underlying's name and a field."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

from scenarios.support.arrays import Floats
from storage.readers.tabular.cells import Row, keyword_of, text_of
from storage.readers.tabular.dated import NAME_LABELS, DatedTable, heads_dates
from storage.readers.tabular.numbers import is_missing
from storage.readers.tabular.text import folded, plain


class Kind(IntEnum):
    """A column's field, the best source of closes first. UNSAID is a heading that is a name alone."""

    CLOSE = 0
    PRICE = 1
    UNSAID = 2
    ADJUSTED = 3
    OTHER = 4


_FIELDS = {
    Kind.CLOSE: re.compile(
        r"(?:px)?clos(?:e|ing)(?:price|last|value|level)?|priceclose|pxlast|종가(?:지수)?"
        r"|[終收][値盘盤市](?:[價价]格?|指[数數]|[点點]位?)?|今收盘?|schluss(?:kurs)?|clôture|cierre|zamkniecie|tddclsprc|clsprcidx"
    ),
    Kind.PRICE: re.compile(
        r"last(?:price)?|price|(?:index|data|obs)?value|level|현재가|현재지수|체결가|지수|가격|zuletzt|dernier|último"
        r"|現在値|基準価額|株価|最新[价價]?|[现現][价價]|[价價価]格"
    ),
    Kind.ADJUSTED: re.compile(
        r"adj(?:usted)?(?:close|price)|(?:close)?adj(?:usted)?|수정(?:종가|주가)"
        r"|(?:調整後|修正)終値|終値調整値?|(?:[前后後]?[复復][权權]|[调調]整[后後]?)收[盘盤市][价價]?"
    ),
    Kind.OTHER: re.compile(
        r"(?:adj|px)?(?:open|high|low|volume|bid|ask)(?:price)?|vol|turnover|(?:pct|net)?(?:change|chg)(?:pct)?"
        r"|(?:log|daily)?ret(?:urns?)?|pre(?:v|vious)?close|dividends?|stocksplits|capitalgains|openint(?:erest)?"
        r"|marketcap|(?:수정)?[시고저]가(?:지수)?|오픈|거래량|거래대금|(?:전일)?대비|전일비|전일종가"
        r"|등락[률율폭]?|변동률?|수익률|(?:상장)?시가총액"
        r"|[始高安]値|出来高|売買(?:高|代金)|前日(?:比|終値)率?|騰落率|変化率"
        r"|(?:[开開][盘盤市]|最[高低]|[前昨]收[盘盤市]?)(?:[价價]|指[数數])?|今[开開]|成交(?:量|金?[额額]|股數|筆數)"
        r"|交易量|[涨漲]跌(?:[幅额額]|價差)?|[换換]手率|振幅|(?:[总總]|流通)市值"
    ),
}
_UNIT = re.compile(r"[(\[].*[)\]]|krw|usd|eur|jpy|hkd|[원%$€£¥₩]|pts?|points?|포인트", re.IGNORECASE)
_IN_TWO_LANGUAGES = re.compile("([^a-z]+)([a-z]+)")  # such as 收盘Close
# The fields that show whether a day was traded.
OPEN = re.compile(r"(?:px)?open(?:price)?|(?:수정)?시가|오픈|始値|[开開][盘盤市][价價]?|今[开開]")
VOLUME = re.compile(r"(?:px)?volume|vol|거래량|出来高|売買高|成交(?:量|股數)|交易量")
_INTEREST_RATE = re.compile(
    r"(?:.*[ _(])?\d\d? ?(?:[my]|mo|months?|yrs?|years?|개월|년물?)\)?|(?:cd|cp)[ _(]*91.*|d(?:gs|tb)\d.*"
    r"|.*(?:금리|국고채|통안|(?:l|h|t|kor|eur)ibor|sofr|kofr|(?:interest|call|base|policy|funds)[ _]?rate).*"
)
_HIGHEST_RATE = 25.0  # percent. A fund named after a tenor costs more.


@dataclass(frozen=True)
class Heading:
    """A column's index, underlying and field. `name` is empty if the headings give none."""

    index: int
    name: str
    kind: Kind


def headings_of(dated: DatedTable, indices: list[int]) -> list[Heading]:
    """The underlying and the field of each of these columns, from the rows above them."""
    header = [row for row in reversed(dated.heading_rows) if _says_something(row, indices)]
    if not header:  # Bloomberg puts the ticker above the dates
        above = dated.heading(dated.date_column)
        name = above if len(indices) == 1 and not heads_dates(above) else ""
        return [Heading(index, name, Kind.UNSAID) for index in indices]
    labelled = {keyword_of(row.cell(dated.date_column)): row for row in reversed(header)}
    names = next((labelled[label] for label in NAME_LABELS if label in labelled), None)
    if names is header[0] and any(_name_and_kind(text_of(names.cell(i)))[1] == Kind.CLOSE for i in indices):
        names = None  # R heads its dates `Index`, beside headings such as `N225.Close`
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
        Heading(c.index, text_of(header[0].cell(c.index)), Kind.UNSAID)
        if c.name and c.kind == Kind.OTHER and counts[c.name] == 1
        else c
        for c in columns
    ]


def field_beside(
    dated: DatedTable, close: Heading, columns: list[Heading], field: re.Pattern[str]
) -> int | None:
    """The index of the column that has this field of the same underlying as `close`."""
    for column in columns:
        if column.kind == Kind.OTHER and column.name == close.name:
            headings = (_spanning(row, column.index, dated.date_column) for row in dated.heading_rows)
            words = (
                (text, text.removeprefix(close.name), text.removesuffix(close.name)) for text in headings
            )
            if any(field.fullmatch(_field_word(word)) for forms in words for word in forms):
                return column.index
    return None


def _says_something(row: Row, indices: list[int]) -> bool:
    """Whether a row has more than units above these columns."""
    return not all(is_missing(cell := row.cell(i)) or _UNIT.fullmatch(text_of(cell)) for i in indices)


def _by_name_row(dated: DatedTable, header: list[Row], names: Row, index: int) -> Heading | None:
    """A column's heading where one row is labelled as the names, as by yfinance and DataGuide."""
    first = dated.date_column if names.cell(index) != "" else index - 1
    kinds = (kind_of(_spanning(row, index, first)) for row in header if row is not names)
    kind = next((kind for kind in kinds if kind != Kind.UNSAID), Kind.UNSAID)
    if names.cell(index) == "" and kind == Kind.UNSAID:
        return Heading(index, "", Kind.OTHER)  # somebody's workings beside the vendor's table
    name = _spanning(names, index, dated.date_column)
    return Heading(index, name, kind) if name else None


def _by_position(dated: DatedTable, header: list[Row], several: bool, index: int) -> Heading:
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
    return Heading(index, name, kind)


def _spanning(row: Row, index: int, stop: int) -> str:
    """A row's heading over a column, sought leftwards to `stop`: a merged one is in its first column."""
    return next((text_of(c) for i in range(index, min(stop, index - 1), -1) if (c := row.cell(i)) != ""), "")


def _name_and_kind(heading: str) -> tuple[str, Kind]:
    """The underlying and the field in a heading such as `Close`, `HSCEI` or `HSCEI Close`."""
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
    word = _field_word(heading)
    if both := _IN_TWO_LANGUAGES.fullmatch(word):
        local, english = map(kind_of, both.groups())
        if local == english != Kind.UNSAID:
            return local
    return next((kind for kind, pattern in _FIELDS.items() if pattern.fullmatch(word)), Kind.UNSAID)


def is_interest_rate(name: str, values: Floats) -> bool:
    """Whether a series is an interest rate in percent, by a name such as `3 MO`, `국고채_3y` or `SOFR`."""
    return (
        bool(_INTEREST_RATE.fullmatch(plain(name[:200]).lower())) and not (abs(values) > _HIGHEST_RATE).any()
    )


def _field_word(heading: str) -> str:
    return folded(re.sub(r"(?<=.)[(\[].*[)\]]$", "", plain(heading[:200])))
