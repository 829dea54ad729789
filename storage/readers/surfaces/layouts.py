"""The shapes of a table of implied vols: one quote a row, a grid either way up, or one day a row."""

import re
from collections.abc import Collection

from scenarios.support.errors import InputError
from storage.readers.surfaces.axes import as_strike, as_tenor
from storage.readers.surfaces.columns import TOP_ROWS, Layout, lowered, role_of
from storage.readers.surfaces.grids import grid_of
from storage.readers.tabular.cells import MAX_COLUMNS, Cell, Row, Table, check_size, text_of
from storage.readers.tabular.numbers import is_number
from storage.readers.tabular.text import quoted

_DELTA = re.compile(r"delta|\d+ ?(?:d|δ|delta)? ?(?:p|c|put|call)|\d+ ?(?:δ|delta)")
_WIDE_HEADING = re.compile(r"(?:.*?[a-z][_ ]+)??([\d.]+ ?[a-z%]*|atm)[_ /x-]+([\d.]+ ?[a-z%]*|atm)")


def layout_of(table: Table, spot: float | None, expiries: str | None) -> Layout | None:
    """The table's quotes, or None if it has none. `expiries` says whether a grid's run `down` or `across`."""
    if table.width > MAX_COLUMNS:
        raise table.too_many_columns()
    check_size(table.width * len(table.rows), table.source)
    if layout := _quote_a_row(table) or _day_a_row(table) or grid_of(table, spot, expiries):
        return layout
    headings = (lowered(cell) for row in table.rows[:TOP_ROWS] for cell in row.cells)
    if any(map(_DELTA.fullmatch, headings)):
        raise InputError(f"{table.source} quotes vols by delta. Export them by strike or moneyness.")
    return None


def _quote_a_row(table: Table) -> Layout | None:
    """One quote a row, under headings."""
    for at, header in enumerate(table.rows[:TOP_ROWS]):
        roles = [role_of(cell) for cell in header.cells]
        if "expiry" not in roles and "date" in roles and "strike" in roles:
            roles[roles.index("date")] = "expiry"
        if not {"expiry", "strike"} <= set(roles) or not ("vol" in roles or {"bid", "ask"} <= set(roles)):
            continue
        if roles.count("vol") > 1:
            raise InputError(f"{table.place(header)} has several columns of vols. Keep one.")
        wanted = [column for column, role in enumerate(roles) if role in ("vol", "bid", "ask", "strike")]
        body = _quoted_rows(table, at, wanted)
        layout = Layout(table.source, table.delimiter)
        for column, role in enumerate(roles):
            if role:
                cells = [row.cell(column) for row in body]
                layout.add(role, text_of(header.cells[column]), cells, [row.number for row in body])
        return layout
    return None


def _day_a_row(table: Table) -> Layout | None:
    """One day a row, under headings that name a moneyness and a tenor, such as `iv_90_6m`."""
    for at, header in enumerate(table.rows[:TOP_ROWS]):
        points = {column: point for column, cell in enumerate(header.cells) if (point := _point(cell))}
        if len(points) < 2:
            continue
        prefix = re.split(r"\d", text_of(header.cells[min(points)]))[0]
        for column, cell in enumerate(header.cells):
            if column not in points and re.match(rf"{re.escape(prefix)}\d", text_of(cell)):
                raise InputError(
                    f"{table.place(header)}: {quoted(cell)} does not name a moneyness and a tenor. Write it "
                    f"like {quoted(header.cells[min(points)])}."
                )
        body = _quoted_rows(table, at, points)
        dates = next((column for column, cell in enumerate(header.cells) if role_of(cell) == "date"), 0)
        rows, layout = [row.number for row in body for _ in points], Layout(table.source, table.delimiter)
        layout.add("date", "date", [row.cell(dates) for row in body for _ in points], rows)
        layout.add("vol", "vol", [row.cell(column) for row in body for column in points], rows)
        layout.add("expiry", "tenor", [tenor for tenor, _ in points.values()] * len(body), rows)
        layout.add("strike", "moneyness", [strike for _, strike in points.values()] * len(body), rows)
        return layout
    return None


def _point(heading: Cell) -> tuple[Cell, Cell] | None:
    """The tenor and the moneyness in a heading."""
    if match := _WIDE_HEADING.fullmatch(lowered(heading)):
        for tenor, strike in (match.groups(), match.groups()[::-1]):
            if as_tenor(tenor) and as_strike(strike):
                return tenor, strike
    return None


def _quoted_rows(table: Table, header_at: int, columns: Collection[int]) -> list[Row]:
    """The rows below the headings that have a number in one of these columns."""
    body = [row for row in table.rows[header_at + 1 :] if any(is_number(row.cell(i)) for i in columns)]
    width = len(table.rows[header_at].cells)
    for row in body:
        if table.delimiter and any(map(is_number, row.cells[width:])):
            raise table.too_many_cells(row, "number")
    return body
