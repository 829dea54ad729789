"""A table of implied vols as columns with a cell for each quote, and the headings that say what they hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError
from storage.readers.tabular.cells import Cell, text_of
from storage.readers.tabular.numbers import is_missing, parse_number
from storage.readers.tabular.text import folded

TOP_ROWS = 30  # among which the headings are
_VOL = r"(?:(?:impl(?:ied)?|imp|black|bs|market|mkt|내재)?(?:vol(?:atility|s)?|변동성)|iv(?:ol)?|sigma|σ)"
_UNIT = r"(?:in)?(?:pct|percent|y|yrs?|years?|d|days?|m|months?|년|일|개월)?"
_ROLES = {
    "vol": rf"(?:mid|mark)?{_VOL}(?:mid)?{_UNIT}",
    "bid": rf"bid{_VOL}|{_VOL}bid",
    "ask": rf"(?:ask|offer){_VOL}|{_VOL}(?:ask|offer)",
    "expiry": r"(?:(?:time|days?|years?|months?)to)?(?:exp(?:iry|iries|iration|ire)?|maturit(?:y|ies))"
    rf"(?:date)?{_UNIT}|(?:tenors?|term|tau|τ|t|tt[me]|잔존(?:만기|기간|일수?)?|만기일?|기간){_UNIT}"
    r"|exdate|dte|days|months|years?(?:frac(?:tion)?)?",
    "strike": r"(?:(?:rel(?:ative)?|pct|percent)?strikes?(?:price|level)?|k|k[sf]|행사가격?|행사비율"
    r"|(?:spot|fwd|forward)?(?:moneyness|mny)|머니니스)(?:pct|percent|(?:of)?(?:spot|fwd|forward))?",
    "forward": r"(?:imp(?:l|lied)?)?(?:fwd|forward)s?(?:price|level)?|f|선도(?:가격?)?",
    "rate": r"(?:zero|riskfree|interest)?rate|r|금리",
    "spot": r"spot(?:price|ref)?|underlying(?:price|last|close)|s0?|현재가",
    "date": r"(?:quote|trade|valuation|asof|business|data)?date|asof|일자|기준일자?|날짜",
    "side": r"(?:option)?type|cp(?:flag)?|callput|putcall|right|콜풋",
}


@dataclass(frozen=True)
class Column:
    """One cell for each quote, with the row of the file that it came from."""

    source: str
    heading: str
    cells: list[Cell]
    rows: list[int]

    def place(self, quote: int) -> str:
        """How errors name a cell's row."""
        return f"{self.source}, row {self.rows[quote]}"

    def kept(self, quotes: list[int]) -> "Column":
        """Some of the quotes."""
        return replace(self, cells=[self.cells[i] for i in quotes], rows=[self.rows[i] for i in quotes])

    def read(self, value_of: Callable[[Cell], float]) -> Floats:
        """Each cell's value. An error gets its place."""
        values: dict[Cell, float] = {}
        for quote, cell in enumerate(self.cells):
            if cell not in values:
                try:
                    values[cell] = value_of(cell)
                except InputError as error:
                    raise InputError(f"{self.place(quote)}: {error}") from None
        return np.array([values[cell] for cell in self.cells], float)

    def numbers(self, mark: str | None) -> Floats:
        """Each cell's number, or NaN if it has none. `25%` is 25."""
        return self.read(lambda cell: np.nan if is_missing(cell) else parse_number(cell, mark))


@dataclass
class Layout:
    """A table as one entry a quote. A role, such as `expiry`, has the columns that might fill it."""

    source: str
    delimiter: str
    roles: dict[str, list[Column]] = field(default_factory=dict)

    def add(self, role: str, heading: str, cells: list[Cell], rows: list[int]) -> None:
        """One more column for a role."""
        self.roles.setdefault(role, []).append(Column(self.source, heading, cells, rows))

    def kept(self, quotes: list[int]) -> "Layout":
        """Some of the quotes."""
        roles = {role: [column.kept(quotes) for column in columns] for role, columns in self.roles.items()}
        return Layout(self.source, self.delimiter, roles)


def role_of(heading: Cell) -> str | None:
    """What a column with this heading holds."""
    text = folded(text_of(heading)[:60])
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)
