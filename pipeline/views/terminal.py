"""Tables and warnings on the terminal. `els --help` imports this module, so it must stay light."""

import os
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

from scenarios.support.errors import InputNotice, InputWarning, is_strict

if TYPE_CHECKING:
    from pipeline.views.table import View

_GAP = "   "
_NO_TAG = "(none)"  # the label of the notes that lack the tag by which a table is grouped


def print_warning(message: object) -> None:
    """Print one line on standard error. Under `--strict`, a message given as text is raised instead."""
    if is_strict() and not isinstance(message, Warning):
        raise InputWarning(message)
    print(f"{'notice' if isinstance(message, InputNotice) else 'warning'}: {message}", file=sys.stderr)


def print_view(view: "View") -> None:
    """Print a view, with its text and dates before its figures. One with no columns is not printed."""
    for part in view.table.on_terminal(view):
        present = part.names
        names = [name for name in part.table.printed or present if name in present]
        figures = [name for name in names if part.is_figure(name)]
        cells = {name: part.texts(name, empty=_NO_TAG) for name in names if name not in figures}
        cells |= {name: part.texts(name) for name in figures}
        if cells:
            headings = [part.table.column(name).heading for name in cells]
            rows = zip(*cells.values(), strict=True)
            print_table(part.table.title, headings, rows, text_columns=len(names) - len(figures))
    if view.table.footnote:
        print(view.table.footnote)


def number(value: float | None, decimals: int = 4) -> str:
    """A figure for a table, with no minus sign on zero. None and NaN are blank."""
    return "" if value is None or value != value else f"{value:z,.{decimals}f}"


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print cells in aligned columns, the first `text_columns` flush left. None is cut or read as markup."""
    from rich.cells import cell_len  # Rich's own tables take a millisecond a row

    lines = [[_printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip_longest(*lines, fillvalue="")]

    def aligned(cells: Sequence[str]) -> str:
        padded = []
        for index, (cell, width) in enumerate(zip_longest(cells, widths, fillvalue="")):
            space = " " * (int(width) - cell_len(cell))
            padded.append(cell + space if index < text_columns else space + cell)
        return _GAP.join(padded)

    heading, *body = map(aligned, lines)
    print(_bold(_printable(title)), _bold(heading), "─" * cell_len(heading), *body, "", sep="\n")


def _bold(text: str) -> str:
    is_shown = sys.stdout.isatty() and os.environ.get("TERM", "dumb") != "dumb"
    return f"\x1b[1m{text}\x1b[0m" if is_shown else text


def _printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
