"""The positions file: a table with one hedge a row."""

import datetime as dt
import difflib
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from engines.instruments.positions import Position, held_in
from scenarios.market.market import Market
from scenarios.support.errors import InputError, located, suggestion, warn
from storage.readers.tabular.cells import MAX_COLUMNS, Cell, Formula, Row, Table, text_of, uncalculated
from storage.readers.tabular.dates import parse_dates
from storage.readers.tabular.frames import table_of_frame
from storage.readers.tabular.numbers import decimal_mark, is_missing, is_percent, parse_number
from storage.readers.tabular.tables import read_tables
from storage.readers.tabular.text import FilePath, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

PositionsInput: TypeAlias = "FilePath | pd.DataFrame | None"

MAX_POSITIONS = 10_000
_HEADER_ROWS = 50
_REQUIRED = ("id", "kind", "underlying", "quantity")
_NUMBERS = ("quantity", "strike", "multiplier", "trade_price")
_NAMES = {
    "id": "position_id 종목코드",
    "kind": "종류 상품구분",
    "underlying": "기초자산",
    "quantity": "qty 수량 잔고수량",
    "expiry": "expiry_date expiration maturity 만기 만기일",
    "strike": "strike_price 행사가 행사가격",
    "multiplier": "승수 거래승수",
    "currency": "ccy 통화",
    "trade_price": "체결가 체결가격",
    "side": "direction buy/sell b/s long/short 매수매도 매도매수 매매구분 매도매수구분",
}
_COLUMN_OF = {folded(name): column for column, names in _NAMES.items() for name in (column, *names.split())}
_WORDS = {
    "kind": {
        "share": "shares stock equity 주식 현물",
        "future": "futures fut 선물",
        "call": "calls c 콜 콜옵션",
        "put": "puts p 풋 풋옵션",
        "fx": "currency cash 외화 현금",
    },
    "side": {"buy": "b bought long 매수", "sell": "s sold short 매도"},
}
# Words in a heading that give away a term which no column has.
_UNSUPPORTED = re.compile(r"american|exercise|barrier|contract.?size|lot.?size|point.?value", re.IGNORECASE)


def as_holdings(
    positions: PositionsInput, market: Market, day_first: bool | None = None
) -> list[Position] | None:
    """The holdings of a file or a DataFrame, as they stand in the market. None gives None."""
    if positions is None:
        return None
    if isinstance(positions, str | os.PathLike):
        tables = read_tables(positions)
    elif hasattr(positions, "columns"):
        tables = [table_of_frame(positions, "the positions")]
    else:
        raise TypeError(f"positions are a path or a DataFrame, not {type(positions).__name__}")
    table, *others = [table for table in tables if _header(table)] or tables[:1]
    for other in others:
        warn(f"{other.source} is not read: positions are one sheet.")
    return held_in(_holdings_of(table, day_first), market)


def _header(table: Table) -> Row | None:
    def known(row: Row) -> set[str | None]:
        return {_COLUMN_OF.get(folded(text_of(cell)[:100])) for cell in row.cells[:MAX_COLUMNS]}

    header = max(table.rows[:_HEADER_ROWS], key=lambda row: len(known(row) & {*_NAMES}))
    return header if len(known(header) & {*_REQUIRED}) > 2 else None


def _holdings_of(table: Table, day_first: bool | None) -> list[Position]:
    if (header := _header(table)) is None:
        raise InputError(
            f"{table.source} has no row of positions' headings. It needs {', '.join(_REQUIRED)}."
        )
    columns, tags = _columns(table, header)
    below = [row for row in table.rows if row.number > header.number and row.cells != header.cells]
    if len(below) > MAX_POSITIONS:
        raise InputError(f"{table.source} has over {MAX_POSITIONS:,} positions, the limit. Net them first.")
    rows = [row for row in below if _is_position(table, header, row, columns)]
    cells = [_filled(table, row, columns) for row in rows]
    mark = decimal_mark([own[name] for own in cells for name in _NUMBERS if name in own], table.delimiter)
    dated = [(row, own["expiry"]) for row, own in zip(rows, cells, strict=True) if "expiry" in own]
    texts = [cell for _, cell in dated]
    dates = dict(
        zip(
            texts, parse_dates(texts, lambda i: f"{table.place(dated[i][0])}, expiry", day_first), strict=True
        )
    )
    holdings: dict[str, Position] = {}
    for row, own in zip(rows, cells, strict=True):
        tagged = {name: text_of(cell) for name, index in tags.items() if (cell := row.cell(index)) != ""}
        holding = Position(
            **_values(table.place(row), own, mark, dates), tags=tagged, source=table.place(row)
        )
        if (first := holdings.setdefault(holding.id, holding)) is not holding:
            raise InputError(f"{holding.place}: {first.source} has the same id. Give each position its own.")
    return list(holdings.values())


def _columns(table: Table, header: Row) -> tuple[dict[str, int], dict[str, int]]:
    """Where each known column is, and each tag. One that may be a mistyped term is refused."""
    columns: dict[str, int] = {}
    tags: dict[str, int] = {}
    with located(table.place(header)):
        if any(cell != "" for cell in header.cells[MAX_COLUMNS:]):
            raise InputError(f"there are over {MAX_COLUMNS:,} columns, the limit. Keep those needed.")
        for index, heading in enumerate(map(text_of, header.cells)):
            column = _COLUMN_OF.get(folded(heading[:100]))
            if not heading or heading.startswith("Unnamed: "):
                continue
            if (columns if column else tags).setdefault(column or heading, index) != index:
                raise InputError(f"{quoted(heading)} is a second column of {column or heading}. Keep one.")
        absent = [name for name in _NAMES if name not in columns]
        for heading in tags:
            if close := difflib.get_close_matches(
                re.sub(r" ?\(.*", "", heading[:100].lower()), absent, 1, 0.8
            ):
                raise InputError(f"the column {quoted(heading)} is not known. Did you mean '{close[0]}'?")
            if _UNSUPPORTED.search(heading):
                warn(
                    f"{table.place(header)}: the column {quoted(heading)} is kept as a tag, and changes no "
                    "value. Options are plain and European, and a contract's size is its multiplier."
                )
        if missing := [name for name in _REQUIRED if name not in columns]:
            raise InputError(f"there is no column {' and no '.join(missing)}. Add it.")
    return columns, tags


def _is_position(table: Table, header: Row, row: Row, columns: Mapping[str, int]) -> bool:
    """Whether a row is neither a total nor a remark."""
    filled = [text_of(cell) for cell in row.cells if cell != ""]
    if not filled or (
        row.cell(columns["kind"]) == ""
        and re.fullmatch("(?:grand|sub)?total|sum|[합총소]계", folded(filled[0]))
    ):
        return False
    if len(filled) == 1:
        warn(f"{table.place(row)}: {quoted(filled[0])} is not read as a position.")
        return False
    width = max(index for index, cell in enumerate(header.cells) if cell != "") + 1
    if table.delimiter and (any(row.cells[width:]) or _has_split_number(row, header, columns)):
        raise InputError(
            f"{table.place(row)} has more cells than there are headings. Put a cell with "
            f"{quoted(table.delimiter)} inside it in quotes, or add the heading."
        )
    return True


def _has_split_number(row: Row, header: Row, columns: Mapping[str, int]) -> bool:
    places = (columns[name] for name in _NUMBERS if name in columns)
    halves = (f"{row.cell(i)},{row.cell(i + 1)}" for i in places)
    return len(row.cells) > len(header.cells) and any(re.match(r"-?\d{1,3},\d{3}\b", text) for text in halves)


def _filled(table: Table, row: Row, columns: Mapping[str, int]) -> dict[str, Cell]:
    """The cells that say something. A spreadsheet's 0 for no expiry or strike does not, and #N/A does."""
    found = {}
    for name, index in columns.items():
        if isinstance(cell := row.cell(index), Formula):
            raise InputError(f"{table.place(row)}, {name}: {uncalculated(cell)}")
        is_blank = is_missing(cell) and not str(cell).startswith("#") and (cell == "" or name != "id")
        if not is_blank and not (name in ("expiry", "strike", "trade_price") and text_of(cell) == "0"):
            found[name] = cell
    return found


def _values(
    place: str, cells: Mapping[str, Cell], mark: str | None, dates: Mapping[Cell, dt.date]
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, cell in cells.items():
        with located(f"{place}, {name}"):
            if name in _NUMBERS and is_percent(cell):
                raise InputError(f"{quoted(cell)} is a percentage. Give the number itself.")
            if name in _NUMBERS:
                values[name] = parse_number(cell, mark)
            elif name in _WORDS:
                values[name] = _word(text_of(cell), _WORDS[name])
            else:
                values[name] = dates[cell] if name == "expiry" else text_of(cell)
    if "currency" in values:
        values["currency"] = values["currency"].upper()
        if values.get("kind") == "fx":
            values.setdefault("underlying", values["currency"])
    if missing := [name for name in _REQUIRED if name not in values]:
        raise InputError(f"{place}: {missing[0]} is empty. Fill it in.")
    side = values.pop("side", None)
    if side == "buy" and values["quantity"] < 0:
        raise InputError(f"{place}: side is buy, but quantity is negative. Mend one.")
    return values | ({"quantity": -abs(values["quantity"])} if side == "sell" else {})


def _word(text: str, meanings: Mapping[str, str]) -> str:
    for meaning, words in meanings.items():
        if folded(text) in (meaning, *words.split()):
            return meaning
    raise InputError(f"{quoted(text)} is not understood. {suggestion(text, meanings)}")
