"""Numbers as people write them: thousands separators, decimal commas, percent and currency signs."""

import math
import re
from collections.abc import Iterable

from scenarios.support.errors import InputError
from storage.readers.tabular.cells import Cell, uncalculated
from storage.readers.tabular.text import plain, quoted

_MISSING = re.compile(
    r"|\.+|-+|null|none|nan|nat|na|<na>|n[./]a\.?|nd|#n/a.*|#na|\\n|휴장|없음|休[場场市]", re.IGNORECASE
)
_SIMPLE = re.compile(r"-?\d+\.(?:\d{1,2}|\d{4,})|-?\d+")
_UNITS = re.compile(r"[$€£¥₩\\]|\b(?:krw|usd|eur|jpy|hkd)(?![a-z])|[원円元%]$", re.IGNORECASE)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_DIGITS = {mark: str.maketrans({mark: "."} | dict.fromkeys(f"{group} '’")) for mark, group in (".,", ",.")}


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or says so: `null`, `.`, `-`, `#N/A`."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(plain(cell)))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_readings(cell))


def is_percent(cell: Cell) -> bool:
    """Whether a cell carries a percent sign, as one that Excel shows as a percentage does."""
    return isinstance(cell, str) and plain(cell).endswith("%")


def currency_in(cell: Cell) -> str | None:
    """The foreign currency that an amount or its heading names, as `$5,000` and `notional (USD)` do."""
    sign = re.search(r"[$€]|(?<![a-z])(?:usd|eur|jpy|hkd)(?![a-z])", plain(str(cell)).lower())
    return {"$": "USD", "€": "EUR"}.get(sign[0], sign[0].upper()) if sign else None


def decimal_mark(cells: Iterable[Cell], delimiter: str = ",") -> str | None:
    """The decimal mark that these cells show, or else the one that goes with the delimiter.

    None where they show both, or where semicolons, which are used with either, leave it open.
    """
    marks = {next(iter(readings)) for readings in map(_readings, set(cells)) if len(readings) == 1}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    return None if delimiter == ";" else "."


def parse_number(cell: Cell, mark: str | None = ".") -> float:
    """A cell's number; `6.5%` is 6.5. `mark` settles `1,234` and `1.234`, which read both ways."""
    readings = _readings(cell)
    values = set(readings.values())
    if len(values) == 1:
        return values.pop()
    if not values:
        if str(cell).startswith("="):
            raise InputError(uncalculated(cell))
        raise InputError(f"{quoted(cell)} is not a number. Write one like 1234.5.")
    if mark is None:
        low, high = sorted(values, key=abs)
        raise InputError(
            f"{quoted(cell)} may be {low:g} or {high:g}, and the file does not show which. Write it with no "
            "thousands separator and other than three decimals."
        )
    return readings[mark]


def _readings(cell: Cell) -> dict[str, float]:
    """The value under each decimal mark with which the cell is a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(_FORMS, cell) if isinstance(cell, float) and math.isfinite(cell) else {}
    if len(cell) > 60:
        return {}
    if _SIMPLE.fullmatch(cell):
        return dict.fromkeys("." if "." in cell else _FORMS, float(cell))
    text = _UNITS.sub("", plain(cell).removeprefix("'")).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    text = re.sub(r"^([+-]) +", r"\1", "-" + text[:-1] if text.endswith("-") else text)
    values = {mark: float(text.translate(_DIGITS[mark])) for mark in _FORMS if _FORMS[mark].fullmatch(text)}
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
