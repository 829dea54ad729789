"""Today's hedges as `els price --positions` shows them: each position, their totals, and the net."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from engines.risk.measures import BUCKETS
from pipeline.pricing.hedges import Hedged
from pipeline.views.destination import records
from pipeline.views.price_sheets import total_sheets
from pipeline.views.price_views import measure_of, nested, total_views, totals_json
from pipeline.views.run_views import POSITIONS
from pipeline.views.table import View


def hedged_views(hedged: Hedged) -> Iterator[View]:
    """The printed tables. Of the positions' cash Greeks, only delta and vega fit."""
    positions = _positions(hedged)
    greeks = {name for name in hedged.figures if name.startswith("cash_")}
    yield positions.without(*greeks - {"cash_delta", "cash_vega"})
    yield from total_views("Hedges", hedged.totals, hedged.names)
    yield from total_views("Net", hedged.net, hedged.names)


def hedged_sheets(hedged: Hedged) -> Iterator[View]:
    """The tables for a file."""
    yield _positions(hedged)
    yield from total_sheets("hedges", "The positions' totals", hedged.totals, hedged.names)
    yield from total_sheets("net", "The notes and the positions together", hedged.net, hedged.names)


def hedged_json(hedged: Hedged) -> dict[str, Any]:
    """The `positions`, their totals as `hedges`, and the `net` of those and the `book`."""
    rows = records(_positions(hedged))
    for name, by_position in hedged.figures.items():
        if labels := [BUCKETS[dim] for dim in measure_of(name).buckets]:
            for row, values in zip(rows, by_position, strict=True):
                row[name] = nested(values, labels)
    totals = {"hedges": hedged.totals, "net": hedged.net}
    return {"positions": rows} | {key: totals_json(figures, hedged.names) for key, figures in totals.items()}


def _positions(hedged: Hedged) -> View:
    """A row for each position, with its terms and its figures but for the buckets."""
    currency = hedged.net.get("currency")
    terms = ["id", "kind", "underlying", "currency", "expiry", "strike", "quantity", "multiplier"]
    if not currency:
        terms.remove("currency")
    rows = [[getattr(position, name) for name in terms] for position in hedged.holdings]
    frame = pd.DataFrame(rows, columns=terms).astype({"strike": float, "expiry": "datetime64[s]"})
    figures = {name: values for name, values in hedged.figures.items() if values.ndim == 1}
    return POSITIONS.view(frame.assign(**figures), currency=currency or "currency")
