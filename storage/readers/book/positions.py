"""The positions file: a table with one hedge a row."""

import datetime as dt
import difflib
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from engines.instruments.positions import Position, held_in
from scenarios.market.market import Market
from scenarios.support.errors import InputError, located, suggestion, warn
from storage.readers.book.position_tags import check_position_tags, read_sure_tags
from storage.readers.book.records import Record, RecordTable, dates_by_cell, without_unit
from storage.readers.tabular.cells import (
    MAX_COLUMNS,
    Cell,
    Row,
    by_alias,
    keyword_of,
    text_of,
)
from storage.readers.tabular.numbers import currency_in, decimal_mark, is_percent, parse_number
from storage.readers.tabular.text import FilePath, folded, quoted
from storage.readers.tabular.unused import contract_month, distinct, side_of

if TYPE_CHECKING:
    import pandas as pd

PositionsInput: TypeAlias = "FilePath | pd.DataFrame | None"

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
_COLUMN_OF = by_alias(_NAMES)
_KINDS = {
    "share": "shares stock equity 주식 현물",
    "future": "futures fut 선물",
    "call": "calls c 콜 콜옵션",
    "put": "puts p 풋 풋옵션",
    "fx": "currency cash 외화 현금",
}
_KIND_OF = by_alias(_KINDS)
# Words which show that a heading holds a term that positions cannot have.
_UNSUPPORTED = re.compile(r"american|exercise|barrier|contract.?size|lot.?size|point.?value", re.IGNORECASE)


class PositionsTable(RecordTable):
    """A table of hedges."""

    frame_name, noun = "the positions", "position"
    one_sheet, if_too_long = "positions are one sheet.", "Net them first."
    no_header = f"has no row of positions' headings. It needs {', '.join(_REQUIRED)}."
    key_columns, amounts, size = ("kind", "underlying"), _NUMBERS, "quantity"

    def column_of(self, heading: str) -> str | None:
        return _COLUMN_OF.get(keyword_of(heading, 100))

    def stand_in_for(self, heading: str) -> str | None:
        return _COLUMN_OF.get(without_unit(heading))

    def is_header(self, columns: set[str]) -> bool:
        return len(columns & {*_REQUIRED}) > 2

    def too_many_columns(self) -> InputError:
        fault = f"there are over {MAX_COLUMNS:,} columns, the limit. Keep those needed."
        return InputError(f"{self.header_place}: {fault}")

    def report_repeat(self, first: Cell, second: str, column: str | None) -> None:
        fault = f"{quoted(second)} is a second column of {column or second}. Keep one."
        raise InputError(f"{self.header_place}: {fault}")

    def check_tag(self, heading: str) -> None:
        subject = f"{self.header_place}: the column {quoted(heading)}"
        absent = [name for name in _NAMES if name not in self.columns]
        if close := difflib.get_close_matches(re.sub(r" ?\(.*", "", heading[:100].lower()), absent, 1, 0.8):
            raise InputError(f"{subject} is not known. Did you mean '{close[0]}'?")
        if _UNSUPPORTED.search(heading):
            warn(
                f"{subject} is kept as a tag, and changes no value. Options are plain and European, and a "
                "contract's size is its multiplier."
            )

    def is_remark(self, texts: list[str], is_first: bool) -> bool:
        is_units = is_first and not any(re.search(r"\d", text) or folded(text) in _KIND_OF for text in texts)
        return is_units or len(texts) == 1


def as_positions(
    positions: PositionsInput, market: Market, day_first: bool | None = None
) -> list[Position] | None:
    """The live positions in a file or a DataFrame, checked against the market. None gives None."""
    if positions is None:
        return None
    if not isinstance(positions, str | os.PathLike) and not hasattr(positions, "columns"):
        raise TypeError(f"positions are a path or a DataFrame, not {type(positions).__name__}")
    sheet = PositionsTable(positions)
    if missing := [name for name in _REQUIRED if name not in sheet.columns]:
        raise InputError(f"{sheet.header_place}: there is no column {' and no '.join(missing)}. Add it.")
    rows = list(sheet.rows())
    _check_units(sheet, rows)
    read_sure_tags(sheet, rows, market.date)
    stated = _positions_in(sheet, rows, day_first)
    check_position_tags(sheet, rows, stated, market)
    return held_in(stated, market)


def _check_units(sheet: PositionsTable, rows: Sequence[Row]) -> None:
    """Refuse prices that their heading puts in percent, and warn of a quantity in money or in thousands."""
    for name in ("strike", "trade_price"):
        if "%" in sheet.label_of(name) and distinct(row.cell(sheet.columns[name]) for row in rows):
            raise InputError(
                f"{sheet.header_place}: {quoted(sheet.label_of(name))} is in percent. Give {name} as a "
                "price, and remove the %."
            )
    label = sheet.label_of("quantity")
    is_money = currency_in(label) or re.search("(?i)원|₩|krw", label)
    if is_money and any(_KIND_OF.get(keyword_of(row.cell(sheet.columns["kind"]))) != "fx" for row in rows):
        warn(
            f"{sheet.header_place}: {quoted(label)} is in money, but is read as a number of shares or "
            "contracts. Give that number, and remove the unit."
        )
    sheet.check_scale(rows)


def _positions_in(sheet: PositionsTable, rows: Sequence[Row], day_first: bool | None) -> list[Position]:
    records = [_without_zeros(sheet.record(row)) for row in rows]
    numbers = [cell for record in records for name, cell in record.cells.items() if name in _NUMBERS]
    mark = decimal_mark(numbers, sheet.table.delimiter)
    expiries = [(f"{place}, expiry", cells["expiry"]) for place, cells, _ in records if "expiry" in cells]
    for place, cell in expiries:
        if contract_month(cell):
            raise InputError(
                f"{place}: {quoted(text_of(cell))} is a contract month, and exchanges differ on the day. "
                "Write its last trading day, like 2026-12-10."
            )
    dates = dates_by_cell(expiries, day_first)
    by_id: dict[str, Position] = {}
    for place, cells, tags in records:
        position = Position(**_values(place, cells, mark, dates), tags=tags, source=place)
        if (first := by_id.setdefault(position.id, position)) is not position:
            raise InputError(f"{position.place}: {first.source} has the same id. Give each position its own.")
    return list(by_id.values())


def _without_zeros(record: Record) -> Record:
    """The record less the 0 that a spreadsheet shows for no expiry, strike or trade price."""
    optional = ("expiry", "strike", "trade_price")
    cells = {name: c for name, c in record.cells.items() if name not in optional or text_of(c) != "0"}
    return record._replace(cells=cells)


def _values(
    place: str, cells: Mapping[str, Cell], mark: str | None, dates: Mapping[Cell, dt.date]
) -> dict[str, Any]:
    """The fields of a Position from a row's cells. A side of `sell` makes the quantity negative."""
    values: dict[str, Any] = {}
    for name, cell in cells.items():
        text = text_of(cell)
        with located(f"{place}, {name}"):
            if name in _NUMBERS:
                if is_percent(cell):
                    raise InputError(f"{quoted(cell)} is a percentage. Give the number itself.")
                values[name] = parse_number(cell, mark)
            elif name in ("kind", "side"):
                values[name] = _KIND_OF.get(folded(text)) if name == "kind" else side_of(cell)
                if not values[name]:
                    words = _KINDS if name == "kind" else ("buy", "sell")
                    raise InputError(f"{quoted(text)} is not understood. {suggestion(text, words)}")
            else:
                values[name] = dates[cell] if name == "expiry" else text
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
