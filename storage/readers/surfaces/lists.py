"""A table with a quote a row, or with a call and a put side by side on each."""

import re
from collections import Counter
from dataclasses import replace

from scenarios.support.errors import InputError
from storage.readers.surfaces.columns import Layout, filled_on, lowered, quoted_rows, right_in, role_of
from storage.readers.surfaces.tickers import root_of
from storage.readers.tabular.cells import Cell, Row, Table, keyword_of, text_of
from storage.readers.tabular.columns import Column
from storage.readers.tabular.numbers import is_missing, is_number, is_percent, parse_number
from storage.readers.tabular.unused import contents_of, distinct

VOL_ROLES = ("vol", "bid_vol", "ask_vol")
_RIGHT = re.compile(
    r"^(?:call|put)s?|(?:call|put)s?$|(?<![a-z])(?:calls?|puts?|[cp])(?![a-z])|[콜풋](?:옵션)?"
)
_OTHER_DATE = re.compile(r"trade|updat|time|stamp|list|issue|pay|div|상장|체결")


def roles_in(header: Row) -> list[str | None]:
    """The role of each heading, be it a call's or a put's."""
    return [
        None if is_number(cell) else role_of(cell) or role_of(_without_right(cell)) for cell in header.cells
    ]


def list_under(table: Table, at: int) -> Layout | None:
    """The quotes under row `at`, if it has the headings of strikes and vols."""
    header = table.rows[at]
    roles = roles_in(header)
    if "strike" not in roles or not ("vol" in roles or {"bid_vol", "ask_vol"} <= set(roles)):
        return None
    body = quoted_rows(table, at, [i for i, role in enumerate(roles) if role in (*VOL_ROLES, "strike")])
    columns = [Column.of(table, body, i, text_of(cell)) for i, cell in enumerate(header.cells)]
    names = [_without_right(cell) for cell in header.cells]
    for i, column in enumerate(columns):
        others = {role for role, name in zip(roles, names, strict=True) if name != "vol"}
        if names[i] == "vol" and ("vol" in others or ("bid_vol" in others and are_whole(column))):
            roles[i] = None  # beside implied vols, it is the volume
    layout = Layout(table.source, table.delimiter)
    if max(map(roles.count, VOL_ROLES)) > 1:
        rights = _rights(columns, roles, table.rows[at - 1] if at else Row(0, []))
        roles, columns = _stacked(columns, roles, names, rights)
    if max(map(roles.count, VOL_ROLES)) > 1:
        raise InputError(
            f"{table.place(header)} has several columns of vols. Keep one, or if they are a chain's, head "
            "them call iv and put iv."
        )
    for role, column in zip(roles, columns, strict=True):
        if role in ("bid", "ask") and (
            roles.count(role) > 1 or not all(map(is_number, distinct(column.cells)))
        ):
            role = None
        layout.roles.setdefault(role or "unused", []).append(column)
    _judge_unused(layout)
    return layout if layout.roles.keys() & {"expiry", "date", "maybe_expiry"} else None


def are_whole(column: Column) -> bool:
    """Whether a column's cells are all whole numbers with no percent sign, as counts are."""
    filled = (cell for cell in column.cells if not is_missing(cell))
    return all(is_number(cell) and not is_percent(cell) and parse_number(cell) % 1 == 0 for cell in filled)


def _without_right(heading: Cell) -> str:
    """A heading's keyword, less `call` or `put` and the `.1` that pandas adds to a repeat."""
    return keyword_of(_RIGHT.sub("", lowered(heading).removesuffix(".1")))


def _rights(columns: list[Column], roles: list[str | None], above: Row) -> list[str]:
    """Whether each column is a `call`'s or a `put`'s: by its heading, or by a label on its side."""

    def named(heading: Cell) -> str:
        found = {right_in(word) for word in _RIGHT.findall(lowered(heading))}
        return found.pop() if len(found) == 1 else ""

    labels = [
        named(column.heading)
        or named(above.cell(i)) * (len(lowered(above.cell(i))) < 15)
        or _one_right(column)
        for i, column in enumerate(columns)
    ]
    middle = roles.index("strike")
    left, right = (set(filter(None, side)) for side in (labels[:middle], labels[middle:]))
    if len(left) == len(right) == 1 and left != right:
        return [*left] * middle + [*right] * (len(columns) - middle)
    return list(map(str, filled_on(labels)))


def _one_right(column: Column) -> str:
    """The right that all of a column's option symbols name."""
    rights = {right_in(cell) for cell in column.cells[:50] if root_of(cell) != cell}
    return rights.pop() if len(rights) == 1 else ""


def _stacked(
    columns: list[Column], roles: list[str | None], names: list[str], rights: list[str]
) -> tuple[list[str | None], list[Column]]:
    """The roles and columns with the puts under the calls. A column that both share is repeated."""
    keys = [f"<{role}>" if role in VOL_ROLES else name for role, name in zip(roles, names, strict=True)]
    count = Counter(zip(keys, rights, strict=True))
    puts = {keys[i]: columns[i] for i, right in enumerate(rights) if right == "put"}
    first, stacked = columns[0], []
    for column, role, key, right in zip(columns, roles, keys, rights, strict=True):
        is_paired = bool(right) and count[key, "call"] == count[key, "put"] == 1
        if not (is_paired and right == "put"):
            below = puts[key] if is_paired else column
            stacked.append((role, replace(column, cells=column.cells + below.cells, rows=column.rows * 2)))
    cells: list[Cell] = [right for right in ("call", "put") for _ in first.rows]
    stacked.insert(0, (None, Column(first.source, "", cells, first.rows * 2)))
    return [role for role, _ in stacked], [column for _, column in stacked]


def _judge_unused(layout: Layout) -> None:
    """Give a role to each column whose cells show one, whatever its heading."""
    for column in layout.roles.get("unused", []):
        cells = distinct(column.cells)
        contents = contents_of(cells)
        are_symbols = bool(cells) and all(root_of(cell) != cell for cell in cells)
        # One letter in a name, as in S&P500, is no right. A column of options' names has both.
        name_rights = all(map(right_in, cells)) and len(set(map(right_in, cells))) == 2
        # Four digits may be a month by chance.
        are_months = contents == "months" and all(len(text_of(c)) >= 6 or not is_number(c) for c in cells)
        are_expiries = contents in ("dates", "tenors") or are_months
        for role, fits in {
            "symbol": are_symbols,
            "right": contents == "rights" or are_symbols or name_rights,
            "maybe_expiry": are_expiries and not _OTHER_DATE.search(keyword_of(column.heading)),
        }.items():
            if fits:
                layout.roles.setdefault(role, []).append(column)
