"""Hwang et al.: four assets, by operator splitting and by Monte Carlo (Figure 4)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.papers.cases import case, price, quote, reference
from benchmarks.papers.output import table

MESH = "0 30 59:1:61 70 79:1:81 84:1:86 89:1:91 99:1:102 110 120 130 140 160 180"


def reproduce(figures: Path) -> None:
    exact = reference("hwang-4")["price"]
    rows = ([label, obtained, obtained - exact, stderr] for label, obtained, stderr in _prices())
    table(f"Figure 4, against the reference {exact}", ["Method", "Price", "Error", "Standard error"], rows)


def _prices() -> Iterator[tuple[str, float, Any]]:
    note, market = case("hwang-4")
    for steps in (10, 20, 50, 70, 360):
        obtained = price(note, market, engine="osm", mesh=MESH, time_step=360 / steps)
        yield f"`osm`, the paper's mesh, Δτ = 1/{steps}", obtained, None
    yield "`osm`, defaults", price(note, market, engine="osm"), None
    yield "`pde`", price(note, market), None
    for paths in (8_000, 40_000, 200_000):
        sampled = quote(note, market, engine="mc", paths=paths)
        yield f"`mc`, {paths:,} paths", float(sampled.price), float(sampled.stderr)
