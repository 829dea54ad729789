"""The unused columns of a positions file: read where heading and cells agree, and else warned of."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import compress

from engines.instruments.contracts import multiplier_of
from engines.instruments.positions import Position
from scenarios.market.market import Market
from scenarios.support.errors import InputError
from storage.readers.book.records import RecordTable, UnusedColumn
from storage.readers.tabular.cells import Cell, Row, keyword_of, text_of
from storage.readers.tabular.dates import is_date, is_date_or_serial, parse_dates
from storage.readers.tabular.numbers import is_number, parse_number
from storage.readers.tabular.text import folded
from storage.readers.tabular.unused import (
    LETTERED_HEADING,
    Contents,
    contents_of,
    contract_month,
    distinct,
    side_of,
)

# Folded headings that confirm what the cells show. Cells alone do not: `Short` may be a bucket of tenors, and
# `Sell` the client's side or the last trade's.
_SIDE = re.compile(
    r"(?:pos(?:ition)?|side|dir(?:ection)?|long|short|buy|sell|or|[lb]s|s[lb]|type|flag|code|ind(?:icator)?"
    r"|매매|매도|매수|포지션|잔고|보유|거래|롱|숏|방향|구분|유형|코드|명|売買|区分)+"
)
_EXPIRY = re.compile(r"^exp(?:ir|d|$)|^mat(?:ur|d)|lasttrad|^ltd$|만기|만료|최종거래")
_MULTIPLIER = re.compile(r"mult|승수")
# Headings under which even codes and odd numbers matter.
_CODED_SIDE = re.compile(
    r"side|^[lb]s(?:$|flag|code|ind)|short|sell|sold|sign$|매도|매매구분|포지션구분|방향"
)
_SOLD_AMOUNT = re.compile(r"(?:short|sold|sell|매도)(?:qty|quantity|수량|잔고)")
_SIZE = re.compile(r"mult|승수|(?:거래|계약)단위|계약크기|perpoint")

_CODES = {"0", "1", "2", "01", "02", "y", "n", "yes", "no", "true", "false"}
_KIND_WORDS = re.compile(
    r"(?i)\b(?:futures?|fut|calls?|puts?|options?|stocks?|shares?)\b|선물|[콜풋]|옵션|주식"
)
_EXOTIC = re.compile(
    r"(?i)^(?:american|amer|bermudan|asian|digital|binary|barrier)(?: (?:put|call|option|style))?$"
    r"|knock.?(?:in|out) (?:put|call)|(?:down|up).and.(?:in|out)|미국[형식]|아메리칸"
)
# The E-mini is the usual future on the S&P 500, so its name says nothing of a smaller size.
_SMALL_CONTRACT = re.compile(r"(?i)미니|마이크로(?!소프트|\w* ?테크)|(?<!e-)(?<!e )\bmini\b|\bmicro\b")
_DATED_TICKER = re.compile(r"(?i)[a-z]{2,3}[fghjkmnquvxz]\d\d? index")  # Bloomberg's, as KMZ6 Index
_FULL_SIZES = (250_000, 1000, 50)  # KOSPI 200; Nikkei 225; HSCEI and the E-mini
_SIZE_RATIO = 10  # the most by which an underlying's contracts usually differ in size
_SETTLEMENT_DAYS = 7  # a date this near the market's may be a trade's settlement


def read_sure_tags(sheet: RecordTable, rows: Sequence[Row], today: dt.date) -> None:
    """Make a tag give the side, expiry or multiplier that the table lacks, if no other tag fits too."""
    # A negative quantity shows that the quantities carry their sides already.
    quantities = [row.cell(sheet.columns["quantity"]) for row in rows]
    is_signed = any(is_number(cell) and parse_number(cell) < 0 for cell in quantities)
    fitting: dict[str, list[str]] = {"side": [], "expiry": [], "multiplier": []}
    for heading, _, cells in sheet.unused(rows):
        if _SIDE.fullmatch(folded(heading)[:40]) and contents_of(cells) == "sides" and not is_signed:
            fitting["side"].append(heading)
        elif _EXPIRY.search(folded(heading)) and _are_ahead(distinct(cells), today):
            fitting["expiry"].append(heading)
        elif _MULTIPLIER.search(folded(heading)) and contents_of(cells) == "multipliers":
            fitting["multiplier"].append(heading)
    for column, headings in fitting.items():
        if len(headings) == 1:
            sheet.columns.setdefault(column, sheet.tags[headings[0]])


def _are_ahead(cells: list[Cell], today: dt.date) -> bool:
    """Whether there are cells, and each is a date, in an order that is sure, from today on."""
    try:
        return bool(cells) and min(parse_dates(cells, str)) >= today
    except InputError:
        return False


def check_position_tags(
    sheet: RecordTable, rows: Sequence[Row], positions: Sequence[Position], market: Market
) -> None:
    """Warn of each unused column whose cells would change the value of these positions, one for each row."""
    has_sides, are_futures = "side" in sheet.columns, [held.kind == "future" for held in positions]
    for column in sheet.unused(rows):
        contents = None if LETTERED_HEADING.search(folded(column.heading)) else contents_of(column.cells)
        # A share's cell may say `spot` where a future's has its month or its size.
        of_futures = contents_of(compress(column.cells, are_futures))
        is_coded = not has_sides and all(p.quantity >= 0 for p in positions) and _holds_coded_sides(column)
        findings = [
            None
            if cell == ""
            else ("may be a code for the side. Head the column side, and write buy or sell." * is_coded)
            or (None if has_sides and row.cell(sheet.columns["side"]) != "" else _side(cell, contents, held))
            or _expiry(cell, column, of_futures, held, market.date)
            or _multiplier(cell, column, of_futures, held, market)
            or _style(cell, held)
            for row, cell, held in zip(rows, column.cells, positions, strict=True)
        ]
        column.warn_of([held.source for held in positions], findings)


def _holds_coded_sides(column: UnusedColumn) -> bool:
    """Whether a column holds signs, or codes under a side's heading. 1 is buy in FIX, but sell at the KRX."""
    texts, heading = {text_of(cell).lower() for cell in column.cells} - {""}, folded(column.heading)
    if texts <= {"1", "+1", "-1", "+", "-"} and ("-1" in texts or {"+", "-"} <= texts):
        return "delta" not in heading
    if _SOLD_AMOUNT.search(heading):
        return bool(texts - {"0", "-"})
    return bool(_CODED_SIDE.search(heading)) and texts <= _CODES and bool(texts - {"0", "n", "no", "false"})


def _side(cell: Cell, contents: Contents | None, held: Position) -> str | None:
    """The finding if a cell, such as `Sell`, `선물매도` or `F 202612 (매도)`, contradicts the quantity."""
    words = _KIND_WORDS.sub(" ", text_of(cell)[:80].replace(held.underlying, " ")).strip()
    side = side_of(words) if contents == "sides" or len(words) > 2 or not words.isascii() else None
    side = side or _side_after_month(words)
    if side == "sell" and held.quantity > 0:
        return (
            "says sold, and the position is taken as bought. Head the column side, or make the quantity "
            "negative; if it is no side, reword it."
        )
    if side == "buy" and held.quantity < 0 and len(words) > 1:
        return "says bought, and the quantity is negative. Mend one."
    return None


def _side_after_month(name: str) -> str | None:
    """The side that ends a contract's name, which is told from a remark by its contract month."""
    *contract, last = re.findall(r"[^\s()\[\]_]+", name) or [""]
    return side_of(last) if len(last) > 1 and any(map(contract_month, contract)) else None


def _expiry(
    cell: Cell, column: UnusedColumn, contents: Contents | None, held: Position, today: dt.date
) -> str | None:
    """The finding if a future has no expiry, and the cell has a later date or a contract month."""
    if held.kind != "future" or held.expiry:
        return None
    if month := contract_month(cell) if contents == "months" else None:
        # This month may be that of a trade, or of the report.
        is_expiry = (today.year, today.month) < month <= (today.year + 3, 12)
    elif is_date(cell) or (_EXPIRY.search(folded(column.heading)) and is_date_or_serial(cell)):
        soonest = today + dt.timedelta(_SETTLEMENT_DAYS)
        is_expiry = all(parse_dates([cell], str, order)[0] > soonest for order in (True, False))
    else:
        text = text_of(cell)
        is_expiry = bool((re.search(r"\d ?월물", text) and len(text) < 8) or _DATED_TICKER.fullmatch(text))
    if is_expiry or (re.search("월물|결제월|contractmonth", folded(column.heading)) and distinct([cell])):
        return (
            "may be the future's expiry, without which it moves as the spot does. Give its last trading day "
            "in a column headed expiry."
        )
    return None


def _multiplier(
    cell: Cell, column: UnusedColumn, contents: Contents | None, held: Position, market: Market
) -> str | None:
    """The finding if a future takes the market's multiplier, and the cell suggests another."""
    if held.kind != "future" or held.multiplier or held.underlying not in market.underlyings:
        return None
    if not (usual := multiplier_of(market, held.underlying)):
        return None
    if is_number(cell):
        size = parse_number(cell)
        is_near = 1 / _SIZE_RATIO <= size / usual <= _SIZE_RATIO and size not in (1, abs(held.quantity))
        differs = size != usual and (
            (contents == "multipliers" and is_near) or bool(_SIZE.search(folded(column.heading)))
        )
    else:
        differs = usual in _FULL_SIZES and bool(_SMALL_CONTRACT.search(text_of(cell)))
    if differs:
        return (
            f"may be the contract's size, which is taken as the market's {usual:,g}. Give it as multiplier."
        )
    return None


def _style(cell: Cell, held: Position) -> str | None:
    """The finding if the cell makes an option other than plain and European."""
    if held.is_option and _EXOTIC.search(text_of(cell)) and keyword_of(cell) != folded(held.underlying):
        return "is not supported: the option is valued as plain and European. Clear the cell to accept that."
    return None
