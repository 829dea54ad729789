"""A grid of implied vols, with expiries one way and strikes the other."""

import re
from itertools import groupby

from scenarios.support.errors import InputError, warn
from storage.readers.surfaces.axes import are_narrow, as_strike, as_tenor, might_be_strikes
from storage.readers.surfaces.columns import TOP_ROWS, Layout, is_footer, role_of
from storage.readers.surfaces.hints import Hints, Subject
from storage.readers.surfaces.months import holds_months
from storage.readers.tabular.cells import Cell, Table, text_of
from storage.readers.tabular.dates import is_date, is_date_or_serial, is_serial
from storage.readers.tabular.numbers import is_number, parse_number
from storage.readers.tabular.text import quoted
from storage.readers.tabular.unused import contract_month

_Line = list[tuple[Cell, int]]  # a row or a column: each cell with the number of its row in the file


def grid_of(table: Table, subject: Subject, hints: Hints) -> Layout | None:
    """The table's grid, if it has one."""
    width = table.width
    rows = [[(row.cell(column), row.number) for column in range(width)] for row in table.rows]
    while len(rows) > 1 and is_footer(_cells(rows[-1]), is_last=True):
        rows.pop()
    ways = {"down": rows, "across": [list(column) for column in zip(*_untitled(rows), strict=True)]}
    grids = {way: grid for way in ways if hints.expiries in (None, way) and (grid := _grid(table, ways[way]))}
    scores = {way: _likelihood(grid, way, subject) for way, grid in grids.items()}
    if len(scores) == 2 and scores["down"] == scores["across"]:
        raise InputError(
            f"{table.source} does not show whether its expiries run down or across. "
            + hints.remedy("Write them like 3m", "expiries", "down", "across")
        )
    if not grids:
        return None
    grid = grids[max(scores, key=scores.__getitem__)]
    if strays := grid.roles.get("stray"):
        row = next(row for cell, row in zip(strays[0].cells, strays[0].rows, strict=True) if is_number(cell))
        under = f"{quoted(strays[0].heading)}, which is no" if strays[0].heading else "no"
        raise InputError(f"{table.source}, row {row} has a number under {under} strike or expiry. Mend it.")
    for column in grid.roles.pop("like_vols", ()):
        warn(f"{table.source}: {quoted(column.heading)} is no strike, so its numbers are not used.")
    return grid


def _untitled(rows: list[_Line]) -> list[_Line]:
    """The rows without the titles above the grid, which are much narrower than it."""
    filled = [sum(cell != "" for cell, _ in row) for row in rows]
    return rows[next(at for at, count in enumerate(filled) if count >= min(max(filled) - 1, 7)) :]


def _grid(table: Table, lines: list[_Line]) -> Layout | None:
    """A grid whose lines are expiries, under one or more lines of strikes."""
    most = max(sum(is_number(cell) for cell, _ in line) for line in lines[: 2 * TOP_ROWS])
    top = next(
        (at for at, line in enumerate(lines[:TOP_ROWS]) if _longest_run(line) >= max(2, most / 2 - 1)), None
    )
    if top is None:
        return None
    columns, start = _strike_columns(lines[top]), top + 1
    while start < len(lines) and (_heads(lines[start], columns) or not _has_vols(lines[start], columns)):
        start += 1
    headers = [line for line in lines[top:start] if _strike_columns(line) == columns]
    body = [line for line in lines[start:] if _has_vols(line, columns) and _cells(line) != _cells(headers[0])]
    body = [line for line in body if not is_footer(_cells(line), is_last=False)]
    if not body:
        return None

    labels = {}
    for column in sorted(set(range(len(lines[0]))) - set(columns)):
        # The line above the strikes may be the upper half of a heading, or only a title.
        upper = [line[column][0] for line in lines[max(top - 1, 0) : top] if role_of(line[column][0])]
        texts = [text_of(cell) for cell in (*upper, *(line[column][0] for line in lines[top:start]))]
        labels[column] = next(filter(None, reversed(texts)), "")
    roles = _label_roles(labels, body, columns)
    if "expiry" not in roles.values():
        return None
    layout = Layout(table.source, table.delimiter)

    def add(role: str, heading: str, entries: _Line) -> None:
        layout.add(role, heading, _cells(entries), [row for _, row in entries])

    add("vol", "vol", [line[column] for line in body for column in columns])
    for column, role in roles.items():
        add(role, labels[column], [line[column] for line in body for _ in columns])
    for line in headers:
        names = [text_of(line[column][0]) for column in labels if role_of(line[column][0]) == "strike"]
        heading = names[0] if names else layout.roles["expiry"][0].heading
        add("strike", heading, [line[column] for _ in body for column in columns])
    return layout


def _label_roles(labels: dict[int, str], body: list[_Line], strikes: list[int]) -> dict[int, str]:
    """The roles of the columns that are not under a strike, by their headings.

    A `stray` has numbers under a strike that cannot be read, and a `like_vols` one might.
    """
    roles: dict[int, str] = {}
    unnamed = []
    for column, heading in labels.items():
        cells, role = [line[column][0] for line in body], role_of(heading)
        written, numeric = sum(map(_is_expiry, cells)), sum(map(is_number, cells))
        is_lost = re.match(r"[+-]?\d", heading) if heading else column > strikes[0]
        # A day that is the same on several lines is when they were quoted, and not when they expire.
        is_day = role == "date" and len(set(cells)) < len(cells) and any(map(is_date_or_serial, cells))
        if role == "expiry" or is_day or (role in ("forward", "rate", "spot") and numeric):
            roles[column] = str(role)
        elif numeric and is_lost and column:
            roles[column] = "stray"
        else:
            roles[column] = "unused"
            if column < strikes[0] and 2 * (written + numeric) > len(cells):
                unnamed.append((not written, column))
            nearest = min(strikes, key=lambda other: abs(other - column))
            if not is_footer([heading], is_last=False) and _are_alike(
                cells, [line[nearest][0] for line in body]
            ):
                roles[column] = "like_vols"
    if unnamed and "expiry" not in roles.values():
        roles[min(unnamed)[1]] = "expiry"
    return roles


def _are_alike(cells: list[Cell], vols: list[Cell]) -> bool:
    """Whether a column's numbers are all within a factor of three of the vols beside them."""
    pairs = [
        tuple(map(parse_number, pair)) for pair in zip(cells, vols, strict=True) if all(map(is_number, pair))
    ]
    return bool(pairs) and all(vol / 3 < number < 3 * vol for number, vol in pairs)


def _cells(line: _Line) -> list[Cell]:
    return [cell for cell, _ in line]


def _strike_columns(line: _Line) -> list[int]:
    return [column for column in range(1, len(line)) if as_strike(line[column][0])]


def _longest_run(line: _Line) -> int:
    """The most cells in a row that may be strikes. A title's numbers have words between them."""
    runs = groupby(bool(as_strike(cell)) for cell, _ in line[1:] if cell != "")
    return max((len(list(run)) for are_strikes, run in runs if are_strikes), default=0)


def _has_vols(line: _Line, columns: list[int]) -> bool:
    return any(is_number(line[column][0]) for column in columns)


def _heads(line: _Line, columns: list[int]) -> bool:
    """Whether a line is a second line of strikes, as prices are under their moneyness."""
    names = [cell for cell in _cells(line)[: columns[0]] if cell != ""]
    if any(_is_expiry(name) or is_number(name) for name in names):
        return False
    return _strike_columns(line) == columns and (not names or any(map(role_of, names)))


def _is_expiry(cell: Cell) -> bool:
    return bool(as_tenor(cell) or is_date(cell) or (not is_number(cell) and contract_month(cell)))


def _likelihood(grid: Layout, way: str, subject: Subject) -> tuple[bool, bool, int]:
    """A score for reading the grid this way up, compared in order.

    First come expiries written as tenors or dates, then plausible strikes, then lesser signs such as the
    corner's heading.
    """
    expiry, strike = grid.roles["expiry"][0], grid.roles["strike"][0]
    written = 2 * sum(map(_is_expiry, set(expiry.cells))) > len(set(expiry.cells))
    corner = role_of(expiry.heading) if way == "down" else None
    hints = (
        (corner == "expiry")
        - (corner == "strike")
        + are_narrow(strike)
        + all(map(is_serial, expiry.cells[:50]))
        + holds_months(expiry, subject.date.year if subject.date else None)
    )
    return written, might_be_strikes(strike, subject.spot), hints
