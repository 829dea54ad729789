"""The group `positions`: each hedge's figures by scenario, in currency from the desk's side."""

from engines.risk.book.cash import named
from engines.risk.book.position_figures import POSITION_MEASURES
from engines.risk.measures import BUCKETS, Figures
from engines.risk.note.ladders import LADDER_MOVES
from storage.runs.header import Header
from storage.stores.groups import GroupWriter

_SCENARIOS_A_CHUNK = 256


def write_positions(group: GroupWriter, header: Header, figures: Figures) -> None:
    """Write the labels, each position's terms, and the `figures` of them all."""
    positions, home = header.holdings, header.market.currency
    buckets = {dim: BUCKETS[dim] for name in figures for dim in POSITION_MEASURES[name][0] if dim in BUCKETS}
    labels = {"scenario": header.scenario_names, "position": [position.id for position in positions]}
    group.put_labels(labels | buckets | {"move": LADDER_MOVES, "day": header.days})
    for name in ("kind", "underlying", "currency", "quantity", "multiplier"):
        if home or name != "currency":
            group.put(name, ["position"], [getattr(position, name) for position in positions])
    rates = header.fx_table([position.currency for position in positions])
    unit = named("currency for one unit of the position's own", home)
    group.put("fx", ["scenario", "position"], rates, {"units": unit})
    for name, values in figures.items():
        (dims, unit), is_cash = POSITION_MEASURES[name], not name.startswith("price")
        if values.size:
            attributes = {"units": named(unit, home), "side": "desk"} if is_cash else {"units": unit}
            chunks = [min(len(values), _SCENARIOS_A_CHUNK), *values.shape[1:]]
            group.create(name, dims, values.shape, float, chunks, attributes)[...] = values
            group.flush_if_large()
