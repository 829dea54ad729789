"""The shapes of a table of implied vols: one quote a row, a grid either way up, or one day a row."""

import re
from itertools import pairwise

from scenarios.support.errors import InputError
from storage.readers.prices.headings import Kind, kind_of
from storage.readers.surfaces.axes import as_strike, as_tenor
from storage.readers.surfaces.columns import TOP_ROWS, Layout, filled_on, lowered, quoted_rows, role_of
from storage.readers.surfaces.grids import grid_of
from storage.readers.surfaces.hints import Hints, Subject
from storage.readers.surfaces.lists import VOL_ROLES, list_under, roles_in
from storage.readers.tabular.cells import MAX_COLUMNS, Cell, Row, Table, check_size, text_of
from storage.readers.tabular.dates import is_date
from storage.readers.tabular.numbers import is_number
from storage.readers.tabular.text import quoted
from storage.readers.tabular.unused import distinct

_DELTA = re.compile(r"delta|\d+ ?(?:d|δ|delta)? ?(?:p|c|put|call)|\d+ ?(?:δ|delta)")
_WIDE_HEADING = re.compile(r"(?:.*?[a-z]\d*[_ ]+)??([\d.]+ ?[a-z%]*|atm)[_ /x-]+([\d.]+ ?[a-z%]*|atm)")

_BLOOMBERG_WORDS = re.compile(r"[_ ]impvol(?=[_ ])|mny[_ ]df$")  # as in 6MTH_IMPVOL_90.0%MNY_DF
_NEEDED = {"expiry": "expiries", "strike": "strikes", "vol": "implied vols"}


def layout_of(table: Table, subject: Subject, hints: Hints) -> Layout | None:
    """The table's quotes, or None if it has none."""
    if table.width > MAX_COLUMNS:
        raise table.too_many_columns()
    check_size(table.width * len(table.rows), table.source)
    lists = (list_under(table, at) for at in range(min(TOP_ROWS, len(table.rows))))
    if layout := next(filter(None, lists), None) or _day_a_row(table):
        return layout
    # A list's first row of numbers could pass for a grid's strikes.
    return None if lacking(table) else grid_of(table, subject, hints)


def is_by_delta(table: Table) -> bool:
    """Whether a table has a heading such as `delta` or `25DP`."""
    return any(_DELTA.fullmatch(lowered(cell)) for row in table.rows[:TOP_ROWS] for cell in row.cells)


def lacking(table: Table) -> str | None:
    """The message for a table that is headed as a list of quotes, but lacks a heading that it needs."""
    for header, below in pairwise(table.rows[:TOP_ROWS]):
        if _heads_days(header, below):
            return (
                f"{table.place(header)} has a row a day, but no heading names a moneyness and a tenor. Write "
                "them like iv_90_6m."
            )
        roles = {"vol" if role in VOL_ROLES else role for role in roles_in(header)}
        headings, absent = [lowered(cell) for cell in header.cells if cell != ""], _NEEDED.keys() - roles
        is_full = len(headings) >= max(table.width - 1, 2) and not any(
            re.match(r"\W?\d|k\W*\d|atm$", h) for h in headings
        )
        if len(absent) == 1 and is_full and (len(headings) > 2 or table.width == 2):
            if (role := absent.pop()) == "strike" and is_by_delta(table):
                return f"{table.source} quotes vols by delta. Export them by strike or moneyness."
            heading = "iv" if role == "vol" else role
            return (
                f"{table.place(header)} has no heading of {_NEEDED[role]}. Add them, or head them {heading}."
            )
    return None


def _heads_days(header: Row, below: Row) -> bool:
    """Whether a row has only `date` and words, over a date and figures."""
    first, *others = header.cells
    is_axis = (
        role_of(cell) or as_strike(cell) or as_tenor(cell) or is_date(cell) or cell == "" for cell in others
    )
    return role_of(first) == "date" and len(others) > 1 and not any(is_axis) and is_date(below.cell(0))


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
        body = quoted_rows(table, at, points)
        dates = next((column for column, cell in enumerate(header.cells) if role_of(cell) == "date"), 0)
        rows, layout = [row.number for row in body for _ in points], Layout(table.source, table.delimiter)
        layout.add("date", "date", [row.cell(dates) for row in body for _ in points], rows)
        layout.add("vol", "vol", [row.cell(column) for row in body for column in points], rows)
        layout.add("expiry", "tenor", [tenor for tenor, _ in points.values()] * len(body), rows)
        layout.add("strike", "moneyness", [strike for _, strike in points.values()] * len(body), rows)
        for column, cell in enumerate(header.cells):
            if column in points or column == dates:
                continue
            cells = [row.cell(column) for row in body]
            if not all(map(is_number, distinct(cells))):
                role = "unused"
            elif role_of(cell) == "spot" or kind_of(text_of(cell)) <= Kind.PRICE:  # such as the day's `last`
                role = "spot"
            else:
                continue
            layout.add(role, text_of(cell), [cell for cell in cells for _ in points], rows)
        # A ticker may also stand at the front of each heading, or over the first of its headings.
        above = filled_on(table.rows[at - 1].cells if at else [])
        fronts: list[Cell] = [re.split("[_ ]", text_of(header.cells[column]))[0] for column in points]
        for cells in (fronts, [above[min(column, len(above) - 1)] for column in points if above]):
            if len(set(cells)) > 1:
                layout.add("unused", "", cells * len(body), rows)
        return layout
    return None


def _point(heading: Cell) -> tuple[Cell, Cell] | None:
    """The tenor and the moneyness in a heading."""
    if match := _WIDE_HEADING.fullmatch(_BLOOMBERG_WORDS.sub("", lowered(heading))):
        for tenor, strike in (match.groups(), match.groups()[::-1]):
            if as_tenor(tenor) and as_strike(strike):
                return tenor, strike
    return None
