"""A column's contents, judged by its cells, since no list of headings is ever complete.

A reader asks about each column that it does not use. It then reads the column or warns, if contents of that
kind would change its result.
"""

import re
from collections.abc import Callable, Iterable
from typing import Literal

from storage.readers.tabular.cells import Cell, by_alias, keyword_of, text_of
from storage.readers.tabular.dates import is_date
from storage.readers.tabular.numbers import is_missing, is_number, parse_number
from storage.readers.tabular.text import plain

Contents = Literal["sides", "rights", "currencies", "dates", "months", "tenors", "multipliers", "names"]

_SIDES = by_alias(
    {
        "buy": "b l bot bought buys buyer purchase purchased long lng bto 매수 매입 롱 환매 買 買建 买入",
        "sell": "s sl sll sld sold sells seller short sht shrt ss shortsell sellshort sto written write "
        "매도 매각 숏 전매 대주 売 売建 卖出",
    }
)
_BESIDE_A_SIDE = {"to", "open", "close", "position", "sale", "신규", "청산", "포지션", "잔고"}
# 공매도, 신규매수, 매도청산. Any other single syllable before the side may be a surname.
_KOREAN_SIDE = re.compile(
    r"(?:[공환전순재콜풋롱숏]|[가-힣]{2,4}?)??(매[수도])(?:포지션|잔고|헤지|신규|청산|미결제|보유|체결|계약)*"
)
# Folded headings under which S, B and L are initials or grades, and not sides.
LETTERED_HEADING = re.compile(r"(?:trader|dealer|owner|size|grade|rating|트레이더|딜러|담당자?|운용역|등급)$")
_RIGHTS = by_alias({"call": "c calls ce 콜 콜옵션", "put": "p puts pe 풋 풋옵션"})
_CURRENCY = re.compile(
    r"krw|usd|eur|jpy|hkd|cny|cnh|gbp|chf|aud|cad|sgd|twd|원화|(?:미국|홍콩)?달러|유로|엔화"
)
_TENOR = re.compile(r"\d{1,4}(?:\.\d+)? ?(?:[dwmy]|days?|weeks?|mo|months?|yrs?|years?|일|주|개월|년)")
# The sizes of listed contracts on indices and shares. 1 is the size of a share beside them.
_MULTIPLIERS = {1, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000, 10_000, 50_000, 100_000, 250_000, 500_000}
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_LETTERS = "fghjkmnquvxz"  # the futures exchanges' codes for January to December
_YEAR = r"(?P<year>(?:20)?[1-4]\d)"
_CONTRACT_MONTHS = (
    rf"{_YEAR}[-/.]?(?P<month>0[1-9]|1[0-2])(?:월?물)?",
    rf"{_YEAR}년 ?(?P<month>0?[1-9]|1[0-2])월물?",
    r"(?P<month>0?[1-9]|1[0-2])[-/.](?P<year>20[1-4]\d)",
    rf"(?P<month>{'|'.join(_MONTH_NAMES)})[a-z]{{0,6}}[-/.' ]*{_YEAR}",
    rf"(?P<month>[{_MONTH_LETTERS}]){_YEAR}",
)


def side_of(cell: Cell) -> str | None:
    """The side, `buy` or `sell`, that a cell names: `Short`, `S`, `매도`, `2:매수`, `Sell to open`."""
    text = plain(text_of(cell)[:40]).casefold()
    if re.search(r"\d{3}", text):  # a date, an amount or a serial number
        return None
    # Brackets may hold a remark, as in `Short (hedge)`, or the side itself, as in `1(매도)`.
    words = _words(re.sub(r"\(.*\)", " ", text)) or _words(text)
    if len(words) == 1 and len(words[0]) <= 2 and words[0].isascii() and re.search(r"\d", text):
        return None  # a code, such as B12
    if len(words) > 3 or re.search("매수.*매도|매도.*매수", text):
        return None
    sides = {_SIDES.get(match[1] if (match := _KOREAN_SIDE.fullmatch(word)) else word) for word in words}
    return sides.pop() if len(sides) == 1 else None


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"[^\W\d_]+", text) if word not in _BESIDE_A_SIDE]


def right_of(cell: Cell) -> str | None:
    """The option's right, `call` or `put`, that a cell names."""
    return _RIGHTS.get(keyword_of(cell, 40))


def contract_month(cell: Cell) -> tuple[int, int] | None:
    """The year and month of a cell such as `202612`, `2612`, `2026.12`, `Dec-26`, `Z26` or `26년 12월물`."""
    text = plain(text_of(cell)[:40]).lower()
    if isinstance(cell, float) and text.endswith(".1"):
        text += "0"  # a spreadsheet keeps October, 2026.10, as 2026.1
    for pattern in _CONTRACT_MONTHS:
        if match := re.fullmatch(pattern, text):
            month = match["month"]
            names = _MONTH_NAMES if len(month) == 3 else tuple(_MONTH_LETTERS)
            return 2000 + int(match["year"]) % 100, int(month) if month.isdigit() else names.index(month) + 1
    return None


_TESTS: dict[Contents, Callable[[Cell], object]] = {
    "sides": side_of,
    "rights": right_of,
    "currencies": lambda cell: _CURRENCY.fullmatch(keyword_of(cell, 40)),
    "dates": is_date,
    "months": contract_month,
    "tenors": lambda cell: _TENOR.fullmatch(plain(text_of(cell)).lower()),
    "multipliers": lambda cell: is_number(cell) and parse_number(cell) in _MULTIPLIERS,
    # Six digits are the code of a Korean share.
    "names": lambda cell: re.fullmatch(r"\d{6}", text_of(cell)) or not (is_number(cell) or is_date(cell)),
}


def distinct(cells: Iterable[Cell]) -> list[Cell]:
    """The different cells that are filled, in the order in which they first appear."""
    return [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]


def contents_of(cells: Iterable[Cell]) -> Contents | None:
    """The first kind of contents that every filled cell fits. None for an empty, mixed or numeric column.

    `names` is any other text: tickers, but also desks and remarks. Numbers can fit `months` and `multipliers`
    by chance, so a reader should ask whether the term is missing from its table before it warns.
    """
    filled = distinct(cells)
    return next((kind for kind, fits in _TESTS.items() if filled and all(map(fits, filled))), None)
