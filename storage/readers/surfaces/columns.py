"""A table of implied vols as columns with a cell for each quote, and the headings that say what they hold."""

import re
from dataclasses import dataclass, field

from storage.readers.tabular.cells import Cell, keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.text import plain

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


@dataclass
class Layout:
    """A table of any shape as columns with a cell for each quote.

    A role is what a column holds, such as `expiry`. `roles` has the columns that might fill each.
    """

    source: str
    delimiter: str
    roles: dict[str, list[Column]] = field(default_factory=dict)

    def add(self, role: str, heading: str, cells: list[Cell], rows: list[int]) -> None:
        """Add a column for a role."""
        self.roles.setdefault(role, []).append(Column(self.source, heading, cells, rows))

    def kept(self, quotes: list[int]) -> "Layout":
        """The layout with only the quotes at these indices."""
        roles = {role: [column.kept(quotes) for column in columns] for role, columns in self.roles.items()}
        return Layout(self.source, self.delimiter, roles)


def role_of(heading: Cell) -> str | None:
    """The role of a column with this heading, such as `vol` or `strike`."""
    text = keyword_of(heading, 60)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None)


def lowered(cell: Cell, longest: int = 60) -> str:
    """The start of a cell's text in lower case, with its signs kept, for matching a tenor or a strike."""
    return plain(text_of(cell))[:longest].lower()
