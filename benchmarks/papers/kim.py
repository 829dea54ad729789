"""Kim et al. (2016): the cash-or-nothing option's convergence and Greeks, and the three-asset note."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.papers.cases import case, nudged, price, reference
from benchmarks.papers.cash_or_nothing import DAYS, RATE, SHORT_MESH, TABLE_1, TABLE_2, by_splitting, exact
from benchmarks.papers.output import table

_PRINTED_GREEKS = {"Price": 24.41647, "Delta": 1.38192, "Gamma": -0.133136, "Vega at σ = 0.35": -2.59518}


def reproduce(figures: Path) -> None:
    headings = ["Printed", "One step short", "To maturity", "Its error", "Order"]
    table("Table 1: space, with Δτ = 1/1440", ["h", *headings], _convergence(TABLE_1), 5)
    table("Table 2: time, with h = 1", ["Δτ", *headings], _convergence(TABLE_2), 5)

    def split(days: float = DAYS, **inputs: Any) -> float:
        return by_splitting(SHORT_MESH, 0.5, round(days / 0.5), **inputs)

    closed, obtained = _greeks(exact, 1e-2), _greeks(split, 1.0)
    table(
        f"Section 4.5: Greeks on [{SHORT_MESH}], with Δτ = 1/720",
        ["Figure", "Printed closed form", "Closed form", "osm"],
        ([name, _PRINTED_GREEKS.get(name), closed[name], obtained[name]] for name in closed),
        5,
    )
    table("Section 4.6: the three-asset note", ["Method", "Printed", "Obtained"], _note())


def _convergence(rows: Sequence[tuple[str, str, float, float]]) -> Iterator[list[Any]]:
    before = None
    for label, mesh, time_step, printed in rows:
        steps = math.ceil(DAYS / time_step)
        short, whole = by_splitting(mesh, time_step, steps - 1), by_splitting(mesh, DAYS / steps, steps)
        error = whole - exact()
        yield [label, printed, short, whole, error, before and f"{math.log2(abs(before / error)):.2f}"]
        before = error


def _greeks(option: Callable[..., float], scale: float) -> dict[str, float]:
    """The paper's equations 12 to 16 with their steps times `scale`: per unit of vol and rate, and a year."""

    def at(level: float) -> float:
        return option(spots=(100 + scale * level, 100.0, 100.0))

    def with_vol(move: float) -> float:
        return option(vols=(0.35 + scale * move, 0.3, 0.3))

    centre, rate_step, day_step = option(), scale * 0.00015, scale * 0.5
    return {
        "Price": centre,
        "Delta": (at(0.5) - at(-0.5)) / scale,
        "Gamma": (at(1) - 2 * centre + at(-1)) / scale**2,
        "Vega at σ = 0.35": (with_vol(0.05) - with_vol(-0.05)) / (0.1 * scale),
        "Rho": (option(rate=RATE + rate_step) - option(rate=RATE - rate_step)) / (2 * rate_step),
        "Theta": (option(days=DAYS - day_step) - centre) * 360 / day_step,
    }


def _note() -> Iterator[list[Any]]:
    note, market = case("kim-3")
    on_strikes, between = "0 60:2.5:130 160 180 200 220", "0 58.75:2.5:131.25 160 180 200 220"
    yield ["Reference", None, reference("kim-3")["price"]]
    yield ["`mc`", 84.4431, price(note, market, engine="mc")]
    yield ["`pde`", None, price(note, market)]
    for label, terms, mesh, days, printed in (
        ("the paper's grid", note, on_strikes, 12, 84.6347),
        ("the same, with a node on a level counted as below it", nudged(note), on_strikes, 12, None),
        ("the mesh moved by half a cell, Δτ = 1/360", note, between, 1, None),
    ):
        yield [f"`osm`, {label}", printed, price(terms, market, engine="osm", mesh=mesh, time_step=days)]
    yield ["`osm`, defaults", None, price(note, market, engine="osm")]
