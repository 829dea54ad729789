"""Whose rows a file of vols or dividends holds, judged by the tickers in its cells and titles."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

from scenarios.support.errors import InputError, some, warn
from storage.readers.surfaces.columns import filled_on
from storage.readers.tabular.cells import Cell, Table, by_alias, keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.text import folded, plain, quoted
from storage.readers.tabular.unused import contents_of, distinct

_INDICES = by_alias(
    {
        "KOSPI200": "kospi2 ks200 k200 ksp200 kospi 코스피200 코스피",
        "KOSDAQ150": "kosdq150 kq150 코스닥150",
        "S&P500": "spx spxw gspc snp500 standardpoors500",
        "NASDAQ100": "ndx ndxp 나스닥100",
        "EuroStoxx50": "sx5e stoxx50e stoxx50 estx50 eurostoxx oesx 유로스톡스50",
        "DAX": "gdaxi dax30 dax40 odax",
        "HSCEI": "hsce hhi hangsengchinaenterprises 홍콩h h지수",
        "HSI": "hangseng 항셍",
        "Nikkei225": "nky n225 nk225 nikkei 니케이225 닛케이225 日経225",
    }
)
_HEADING = re.compile(
    r"(?:underl(?:ying|ier)|und|ul|stock|security|index|asset|bbg|bloomberg)?"
    r"(?:ticker|symbol|name|code|id|root)?(?<!^id)|ric|isin|company|issuer|종목(?:명|코드)?|기초자산(?:명|코드)?"
)
# What vendors put around a ticker: 005930.KS, SPX Index, AAPL US Equity, KRX:005930.
_VENDOR_MARKS = re.compile(
    r"^[a-z]+:|(?:\s+[a-z]{2})?\s+equity$|\s+index$|(?<=\w)\.(?:k[sq]|hk|[tnol])$|지수$"
)
_OPTION_SYMBOL = re.compile(r"([A-Z]+\d?) *\d{6}[CP]\d+")  # the OCC's: root, expiry, right and strike
_MOST_UNDERLYINGS = 10  # a file with more tickers may list an index's members


def root_of(cell: Cell) -> Cell:
    """The ticker in an option's symbol, such as SPXW in SPXW220207C02400000. Any other cell stays."""
    return match[1] if isinstance(cell, str) and (match := _OPTION_SYMBOL.fullmatch(cell)) else cell


def ticker_of(cell: Cell) -> str:
    """One spelling for a name's many: `^KS200` and `KOSPI2 Index` are both KOSPI200."""
    text = plain(text_of(cell)).lower()
    bare = _INDICES.get(folded(text)) or folded(_VENDOR_MARKS.sub("", text))
    if code := re.fullmatch(r"a?(\d{1,6})(?:ks|kq)?|kr7(\d{6})\d{3}", bare):  # a spreadsheet drops the zeros
        return (code[1] or code[2]).zfill(6)
    return _INDICES.get(bare, bare)


def rows_of(name: str, columns: Iterable[Column]) -> list[int] | None:
    """The indices of an underlying's cells, if one of these unused columns has its ticker. None means all."""
    wanted = ticker_of(name)
    spelled = [(column, {cell: ticker_of(cell) for cell in distinct(column.cells)}) for column in columns]
    matches = []
    for column, spellings in spelled:
        if wanted in spellings.values() and contents_of(spellings) != "rights":
            cells = filled_on(column.cells)
            matches.append([at for at, cell in enumerate(cells) if spellings.get(cell, wanted) == wanted])
            _check_misspelt(name, column, spellings)
    if matches:
        return min(matches, key=len)
    for column, spellings in spelled:
        tickers = set(spellings.values())
        if contents_of(spellings) != "names":
            continue
        is_headed = bool(column.heading and _HEADING.fullmatch(keyword_of(column.heading, 60)))
        if not is_headed and not any(_is_listed(cell) for cell in spellings):
            continue
        found = some([quoted(text_of(cell)) for cell in spellings])
        fault = f"{column.source} has {found} under {quoted(column.heading)}, and no row of {name}."
        if 1 < len(tickers) <= _MOST_UNDERLYINGS:
            raise InputError(f"{fault} Write {name} in its rows, or keep only those.")
        if len(tickers) > 1 or _differ(wanted, tickers.pop(), is_headed):
            warn(f"{fault} All rows are used. Give {name}'s file, or if this is it, remove that column.")
    return None


def _check_misspelt(name: str, column: Column, spellings: dict[Cell, str]) -> None:
    """Warn of a ticker that is nearly an index's. Two shares' tickers, such as GOOG and GOOGL, may be."""
    wanted = ticker_of(name)
    for cell, ticker in spellings.items() if wanted in _INDICES.values() else ():
        is_near = SequenceMatcher(None, ticker, folded(wanted)).ratio() > 0.8 or ticker.count(folded(wanted))
        if is_near and ticker not in _INDICES.values():
            warn(
                f"{column.place(column.cells.index(cell))}: {quoted(cell)} is not taken for {name}, and its "
                f"rows are left out. Write {name}, or remove them."
            )


def check_titles(name: str, table: Table, first_row: int) -> None:
    """Warn if the sheet's name and the rows above `first_row` name an index, and not the one wanted."""
    cells = [table.sheet, *(cell for row in table.rows[:30] if row.number < first_row for cell in row.cells)]
    named = {index for cell in cells if isinstance(cell, str) and (index := _index_in(cell))}
    if named and _is_listed(name) and ticker_of(name) not in named:
        warn(
            f"{table.source} is headed {some(sorted(named))}, and is used for {name}. Give {name}'s file, or "
            "if this is it, mend the heading."
        )


def _index_in(text: str) -> str | None:
    """The index that a text names. Longer names come first, since Hang Seng begins two."""
    words = re.findall(r"[^\W_]+", plain(text[:200]).casefold())
    runs = ("".join(words[at : at + count]) for count in (4, 3, 2, 1) for at in range(len(words)))
    return next(filter(None, map(_INDICES.get, runs)), None)


def _is_listed(cell: Cell) -> bool:
    """Whether a cell is a ticker on its face: a known index, a share's code, or one with a vendor's marks."""
    text = plain(text_of(cell)).lower()
    return ticker_of(cell) in _INDICES.values() or bool(
        re.fullmatch(r"[a0]\d{5,6}", text) or _VENDOR_MARKS.search(text)
    )


def _differ(wanted: str, found: str, is_headed: bool) -> bool:
    """Whether two tickers seem to be of two underlyings. A share's code and its name cannot be compared."""
    are_indices = [ticker in _INDICES.values() for ticker in (wanted, found)]
    are_codes = [ticker.isdigit() for ticker in (wanted, found)]
    if sum(are_indices) + sum(are_codes) == 2:
        return True
    if not is_headed or folded(found) in folded(wanted) or folded(found).startswith(folded(wanted)):
        return False
    return any(are_indices) or not (any(are_codes) or wanted.isascii() != found.isascii())
