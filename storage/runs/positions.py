"""The group `positions`: each hedge's figures by scenario, in currency from the desk's side."""

import numpy as np

from engines.risk.book.cash import named
from engines.risk.book.position_figures import HOLDING_MEASURES, Stresses, holding_figures
from engines.risk.measures import BUCKETS, Figures
from engines.risk.note.ladders import LADDER_MOVES
from scenarios.support.arrays import Floats
from storage.runs.header import Header
from storage.stores.groups import GroupWriter

_SCENARIOS_A_CHUNK = 256


def figures_of(header: Header) -> Figures:
    """Those of the run's holdings. They take no engine, so the client finds them."""

    def spots(name: str) -> tuple[Floats, Floats]:
        column = header.underlyings.index(name)
        return header.spot_moves[:, column], header.day_moves[:, column]

    stresses = Stresses(header.scenarios, spots, header.fx_rates, header.vol_changes)
    return holding_figures(header.holdings, header.market, stresses, header.measures)


def write_positions(group: GroupWriter, header: Header, figures: Figures) -> None:
    """Write the labels, the terms and the figures."""
    holdings, home = header.holdings, header.market.currency
    labels = {"scenario": [s.name for s in header.scenarios], "position": [own.id for own in holdings]}
    labels |= {
        dim: list(BUCKETS[dim]) for name in figures for dim in HOLDING_MEASURES[name][0] if dim in BUCKETS
    }
    for name, values in (labels | {"move": LADDER_MOVES, "day": header.days}).items():
        if len(values):
            group.put(name, [name], values)
    for name in ("kind", "underlying", *["currency"] * bool(home), "quantity", "multiplier"):
        group.put(name, ["position"], [getattr(own, name) for own in holdings])
    rates = {code: header.fx_rates(code)[0] for code in {own.currency for own in holdings}}
    unit = {"units": named("currency for one unit of the position's own", home)}
    group.put(
        "fx", ["scenario", "position"], np.stack([rates[own.currency] for own in holdings], axis=1), unit
    )
    for name, values in figures.items():
        (dims, text), is_cash = HOLDING_MEASURES[name], not name.startswith("price")
        if values.size:
            attributes = {"units": named(text, home), "side": "desk"} if is_cash else {"units": text}
            chunks = [min(len(values), _SCENARIOS_A_CHUNK), *values.shape[1:]]
            group.create(name, dims, values.shape, float, chunks, attributes)[...] = values
            group.flush_if_large()
