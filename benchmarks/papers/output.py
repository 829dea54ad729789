"""Markdown tables and small figures."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

mpl.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], decimals: int = 4) -> None:
    """Print a table, each row as it is computed. None is blank."""

    def cell(value: Any) -> str:
        return f"{value:z.{decimals}f}" if isinstance(value, float) else "" if value is None else str(value)

    print(f"{title}\n\n| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
    print()


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as a page of docs, and its axes."""
    figure = Figure(figsize=(9.6, 0.3 + 2.4 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, at a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=100)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"Figure: {path}\n")
