"""A table of implied vols as columns with a cell for each quote, and the headings that say what they hold."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from scenarios.support.arrays import Floats
from storage.readers.tabular.cells import Cell, Row, Table, is_summary, keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.numbers import is_number
from storage.readers.tabular.text import plain
from storage.readers.tabular.unused import right_of

TOP_ROWS = 30  # among which the headings are
_VOL = r"(?:(?:impl(?:ied)?|imp|black|bs|market|mkt|내재)?(?:vol(?:atility|s)?|변동성)|iv(?:ol|m)?|sigma|σ)"
_UNIT = r"(?:in)?(?:pct|percent|y|yrs?|years?|d|days?|m|months?|년|일|개월)?"
_ROLES = {
    "vol": rf"(?:mid|mark)?{_VOL}(?:mid)?{_UNIT}",
    "bid_vol": rf"bid{_VOL}|{_VOL}bid",
    "ask_vol": rf"(?:ask|offer){_VOL}|{_VOL}(?:ask|offer)",
    "bid": r"(?:best)?bid(?:price|px)?|매수호가",
    "ask": r"(?:best)?(?:ask|offer)(?:price|px)?|매도호가",
    "expiry": r"(?:(?:time|days?|years?|months?)to)?(?:exp(?:iry|iries|iration|ire)?|maturit(?:y|ies))"
    rf"(?:date)?{_UNIT}|(?:tenors?|term|tau|τ|t|tt[me]|잔존(?:만기|기간|일수?)?|만기일?|기간){_UNIT}"
    r"|exdate|dte|days|months|years?(?:frac(?:tion)?)?|lasttradingda(?:y|te)|최종거래일"
    r"|(?:contract|exp(?:iry|iration)?|delivery)month|월물|[만결][기제]년?월|限月",
    "strike": r"(?:(?:rel(?:ative)?|pct|percent)?strikes?(?:price|level)?|k|k[sf]|행사가격?|행사비율"
    r"|(?:spot|fwd|forward)?(?:moneyness|mny)|머니니스)(?:pct|percent|(?:of)?(?:spot|fwd|forward))?",
    "forward": r"(?:imp(?:l|lied)?)?(?:fwd|forward)s?(?:price|level)?|f|선도(?:가격?)?",
    "rate": r"(?:zero|riskfree|interest)?rate|r|금리",
    "spot": r"spot(?:price|ref)?|underlying(?:price|last|close)|s0?|현재가",
    "date": r"(?:quote|trade|valuation|asof|business|data)?dates?|asof|일자|기준일자?|날짜",
}


@dataclass
class Layout:
    """A table of any shape as columns with a cell for each quote.

    A role is what a column holds, such as `expiry`. `roles` has the columns that might fill each, and
    under `unused` those that fill none.
    """

    source: str
    delimiter: str
    roles: dict[str, list[Column]] = field(default_factory=dict)

    def add(self, role: str, heading: str, cells: list[Cell], rows: list[int]) -> None:
        """Add a column for a role."""
        self.roles.setdefault(role, []).append(Column(self.source, heading, cells, rows))

    def figures(self, role: str, mark: str | None) -> Floats:
        """The numbers in a role's first column, or NaN for each quote if it has none."""
        if role in self.roles:
            return self.roles[role][0].numbers(mark)
        return np.full(len(self.roles["strike"][0].cells), np.nan)

    def kept(self, quotes: list[int]) -> "Layout":
        """The layout with only the quotes at these indices."""
        roles = {role: [column.kept(quotes) for column in columns] for role, columns in self.roles.items()}
        return Layout(self.source, self.delimiter, roles)


def role_of(heading: Cell) -> str | None:
    """The role of a column with this heading, such as `vol` or `strike`."""
    text = keyword_of(heading, 60)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)


def right_in(cell: Cell) -> str:
    """The last right that a cell names, `call` or `put`, as `European put` and an option's symbol do."""
    words = re.findall(r"[^\W\d_]+", lowered(cell))
    return next(filter(None, map(right_of, reversed(words))), "")


def filled_on(cells: Iterable[Cell]) -> list[Cell]:
    """The cells, each empty one taking the last before it, as a label that is written once holds for them."""
    filled: list[Cell] = []
    for cell in cells:
        filled.append(filled[-1] if filled and cell == "" else cell)
    return filled


def is_footer(cells: list[Cell], is_last: bool) -> bool:
    """Whether a row sums up the quotes, or `is_last` and is a remark with one figure, like `Spot,400`."""
    label, *rest = [cell for cell in cells if cell != ""] or [""]
    if is_summary(label) or re.search(r"(?:total|합계|소계|요약)$", lowered(label)):
        return True
    return is_last and len(rest) == 1 and not re.search(r"\d|^atm", lowered(label))


def quoted_rows(table: Table, header_at: int, columns: Collection[int]) -> list[Row]:
    """The rows below the headings that have a number in one of these columns, less totals and footers."""
    body = [row for row in table.rows[header_at + 1 :] if any(is_number(row.cell(i)) for i in columns)]
    body = [row for row in body if not is_footer(row.cells, is_last=False)]
    while body and is_footer(body[-1].cells, is_last=True):
        body.pop()
    width = len(table.rows[header_at].cells)
    for row in body:
        if table.delimiter and any(map(is_number, row.cells[width:])):
            raise table.too_many_cells(row, "number")
    return body


def lowered(cell: Cell, longest: int = 60) -> str:
    """The start of a cell's text in lower case, with its signs kept, for matching a tenor or a strike."""
    return plain(text_of(cell))[:longest].lower()
