"""One cell of a book as a term's value."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scenarios.support.errors import InputError
from storage.readers.tabular.cells import Cell, by_alias, text_of
from storage.readers.tabular.dates import is_date
from storage.readers.tabular.numbers import is_percent, parse_number
from storage.readers.tabular.text import folded, plain, quoted

# Columns in percent, each with the size under which a bare number is more likely a fraction: 0.065 for 6.5.
PERCENTS = {
    "coupon": 1.0,
    "lizard_coupon": 1.0,
    "dummy": 1.0,
    "lowest": 1.5,
    "monthly_barrier": 1.5,
    "loss_share": 1.5,
    "floor": 1.5,
    "max_loss": 1.5,
    "barrier": 1.5,
}
_WORDS = {
    "knocked_in": by_alias(
        {"yes": "y true t 1 o 예 네 발생", "no": "n false f 0 x 아니오 아니요 미발생", "unknown": "모름"}
    ),
    "watch": by_alias({"close": "closes closing daily 종가", "continuous": "intraday 장중"}),
    "roll": by_alias(
        {
            "following": "forward next 익영업일 다음영업일",
            "preceding": "backward back previous 전영업일 직전영업일",
        }
    ),
}
_KOREAN_AMOUNTS = {"조": 1e12, "억": 1e8, "천만": 1e7, "백만": 1e6, "만": 1e4}


@dataclass
class BookStyle:
    """The decimal mark and each cell's date, which are decided from the whole book.

    `doubts` gathers, for each assumption made in reading a structure, the rows where it was made.
    """

    mark: str | None
    dates: Mapping[Cell, dt.date]
    doubts: dict[str, list[str]] = field(default_factory=dict)


def value_of(column: str, cell: Cell, style: BookStyle) -> Any:
    """The value of a column that holds one term."""
    text = text_of(cell)
    if column in PERCENTS:
        return percent_of(column, cell, style.mark)
    if column in _WORDS:
        return word_of(column, text)
    match column:
        case "underlyings":
            parts = re.split(r"<br ?/?>|[/,;|\n，、]|(?<= Index) +(?=\w.* Index$)", text)
            return tuple(name for part in parts if (name := part.strip()))
        case "strike_date":
            return style.dates[cell]
        case "dates" | "coupon_dates":
            return tuple(style.dates[part] for part in listed_dates(cell))
        case "months":
            parts = re.split(r"\s*[-/;,|\s]\s*", re.sub(r"(?i) ?(?:m|개월)", "", plain(text)))
            return tuple(_whole(part, style.mark, "months") for part in parts)
        case "lead_days":
            return _whole(re.sub(r"^[Tt] ?-", "", text), style.mark, "business days")
        case "average":
            return _whole(text, style.mark, "closes")
        case "initial":
            return tuple(_amount(part, style.mark) for part in listed_numbers(cell))
        case "notional":
            return _amount(cell, style.mark)
        case "settlement_days":
            return _whole(re.sub(r"^[Tt] ?\+", "", text), style.mark, "business days")
        case "currency":
            return {"원화": "KRW", "원": "KRW", "달러": "USD"}.get(text, text.upper())
    return text


def percent_of(column: str, cell: Cell, mark: str | None) -> float:
    """A cell's number in percent. A bare one that is small enough to be a fraction is refused."""
    if isinstance(cell, str) and "coupon" in column:
        cell = re.sub(r"^(?:세전 ?)?연 ?| ?p\.?a\.?$", "", cell)
    value = parse_number(cell, mark)
    if 0 < abs(value) < PERCENTS[column] and not is_percent(cell):
        raise InputError(
            f"{value:g} is in percent here. If it means {100 * value:g}%, write {100 * value:g}; if it is "
            f"really {value:g}%, write it with the % sign."
        )
    return value


def _whole(text: str, mark: str | None, things: str) -> int:
    if not (number := parse_number(text, mark)).is_integer():
        raise InputError(f"{quoted(text)} is not a whole number of {things}.")
    return int(number)


def _amount(cell: Cell, mark: str | None) -> float:
    """An amount of money or a price, which may end in a Korean unit: `10억` is 1e9."""
    if is_percent(cell):
        raise InputError(f"{quoted(cell)} is a percentage. Give the amount.")
    if match := re.fullmatch(r"(.{1,30}?) ?(조|억|천만|백만|만) ?원?", text_of(cell)):
        return parse_number(match[1], mark) * _KOREAN_AMOUNTS[match[2]]
    return parse_number(cell, mark)


def word_of(column: str, text: str) -> str:
    """The meaning of a text, in a column that holds one of a few words."""
    if meaning := _WORDS[column].get(folded(text.removesuffix(".0"))):
        return meaning
    meanings = dict.fromkeys(_WORDS[column].values())
    raise InputError(f"{quoted(text)} is not understood. Write {' or '.join(meanings)}.")


def listed_numbers(cell: Cell) -> list[Cell]:
    """The numbers in a cell, still as text."""
    if not isinstance(cell, str):
        return [cell]
    return [part.strip() for part in re.split(r"[/;|\n]|, ", plain(cell))]


def listed_dates(cell: Cell) -> list[Cell]:
    """The dates in a cell, still as text. One written with slashes is kept whole."""
    if not isinstance(cell, str) or is_date(cell):
        return [cell]
    parts = re.split(r"(?<![\d.-])(\d{1,4}/\d\d?/\d{1,4})(?![\d.-])|[/;,|\n]|(?<=\d) +(?=\d{4})", plain(cell))
    return [part.strip() for part in parts if part and part.strip()]
