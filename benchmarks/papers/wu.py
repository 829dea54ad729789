"""Wu et al. (2023): how the price depends on the Hurst exponent."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.cases import case, nudged, with_all
from benchmarks.papers.output import panels, save, table
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note, Period
from engines.osm import pricing as osm
from engines.osm.settings import OsmSettings
from engines.pde import pricing as pde
from scenarios.market.market import Market

_STATES = {"untouched": 1, "knocked in": 0}
_PRINTED = {0.3: (71.5396, 89.7243), 0.5: (89.7243, 84.2065), 0.7: (106.3668, 95.9271)}
_EXPONENTS = np.linspace(0.1, 0.9, 17)


def reproduce(figures: Path) -> None:
    note, market = case("wu-3-hurst-0.3")
    headings = ["H", "State", "Printed", "`osm`", "`osm`, nodes below", "`pde`, daily closes"]
    table("Section 4.3: three assets, on [0:2:200] with Δt = 1/30", headings, _section_4_3(note, market))

    figure, (one, three, clock) = panels(1, 3)
    crank_nicolson = OsmSettings("0:1:200", 3.6, "crank-nicolson")
    _draw(one, *_one_asset(note, market), crank_nicolson, "One asset at 70, Δt = 1/100")
    _draw(three, note, market, None, "Three assets, Δt = 1/30")
    _draw(clock, note, replace(market, hurst_step_days=None), None, "Three assets, variance σ²t^2H")
    three.plot(list(_PRINTED), list(_PRINTED.values()), "ko", markersize=4)[0].set_label("printed")
    three.legend(frameon=False)
    clock.sharey(three)
    one.set_ylabel("Price")
    save(figure, figures / "wu-hurst.png")


def _prices(note: Note, market: Market, hurst: float, settings: OsmSettings | None) -> list[float]:
    """In each state: by `osm` with these settings, or by the default engine."""
    market = with_all(market, hurst=hurst)
    options: dict[str, Any] = {"greeks": False, "states": list(_STATES.values())}
    note_state = note_state_of(note, market)
    if settings is None:
        return [valuation.price for valuation in pde.value(note_state, market, **options)]
    return [valuation.price for valuation in osm.value(note_state, market, settings=settings, **options)]


def _section_4_3(note: Note, market: Market) -> Iterator[list[Any]]:
    for hurst, printed in _PRINTED.items():
        grid = OsmSettings("0:2:200", 12)
        obtained = [
            _prices(n, market, hurst, s) for n, s in ((note, grid), (nudged(note), grid), (note, None))
        ]
        for row in zip(_STATES, printed, *obtained, strict=True):
            yield [f"{hurst:g}", *row]


def _one_asset(note: Note, market: Market) -> tuple[Note, Market]:
    """The note and the market of section 4.1."""
    terms: dict[str, Any] = {
        "strikes": (90, 85, 80, 75),
        "coupon": 22.0,
        "dummy": 16.0,
        "period": Period(90, "d"),
    }
    single = replace(note, underlyings=("A",), initial=(100.0,), **terms)
    return single, replace(with_all(market, spot=70.0), hurst_step_days=3.6)


def _draw(panel: Any, note: Note, market: Market, settings: OsmSettings | None, title: str) -> None:
    panel.plot(
        _EXPONENTS, [_prices(note, market, hurst, settings) for hurst in _EXPONENTS], label=list(_STATES)
    )
    panel.set(title=title, xlabel="H")
