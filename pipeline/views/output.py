"""Printing: tables for people, JSON for scripts."""

import datetime as dt
import json
import os
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from scenarios.support.errors import InputNotice, InputWarning, is_strict

_GAP = "   "


def print_json(result: dict[str, Any]) -> None:
    """One object on standard output. NaN is refused, since it is neither JSON nor an answer."""
    print(json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False, default=_plain))


def warn(message: object) -> None:
    """One line on standard error. Under `--strict` a command's own is an error, as any other is."""
    if is_strict() and not isinstance(message, Warning):
        raise InputWarning(message)
    print(f"{'notice' if isinstance(message, InputNotice) else 'warning'}: {message}", file=sys.stderr)


def _plain(value: Any) -> Any:
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    return value.tolist()  # NumPy's scalars and arrays


def number(value: float | None, decimals: int = 4) -> str:
    """A figure for a table, with no minus sign on zero. What does not apply is blank."""
    return "" if value is None or value != value else f"{value:z,.{decimals}f}"


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """A table whose first columns are text and the rest figures. Cells are never markup, and never cut."""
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
