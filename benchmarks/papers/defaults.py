"""How far `osm` on its default grids is from the reference values, and from `pde` in harder markets."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.papers.cases import case, price, reference, with_all
from benchmarks.papers.output import table
from tests.reference_cases import CASES

# A reference case's note, with one vol for all underlyings and one correlation for all pairs.
_HARDER = [
    ("desk-monthly", 0.7, -0.45),
    ("desk-monthly", 0.7, 0.95),
    ("desk-lizard", 0.7, -0.45),
    ("desk-lizard", 0.3, 0.95),
    ("kim-3", 0.7, -0.45),
    ("hwang-4", 0.7, 0.9),
]


def reproduce(figures: Path) -> None:
    table("The reference cases", ["Case", "Underlyings", "Error", "CPU seconds"], _references())
    table("Harder markets", ["Note", "Underlyings", "Vol", "Correlation", "`osm` - `pde`"], _harder(), 2)


def _references() -> Iterator[list[Any]]:
    price(*case("nam-1"), engine="osm")  # loads the kernels
    for name in CASES:
        note, market = case(name)
        started = time.process_time()
        error = price(note, market, engine="osm") - reference(name)["price"]
        yield [f"`{name}`", len(note.underlyings), error, f"{time.process_time() - started:.1f}"]


def _harder() -> Iterator[list[Any]]:
    for name, vol, correlation in _HARDER:
        note, market = case(name)
        market = replace(
            with_all(market, vol=vol), correlations=dict.fromkeys(market.correlations, correlation)
        )
        difference = price(note, market, engine="osm") - price(note, market)
        yield [f"`{name}`", len(note.underlyings), vol, correlation, difference]
