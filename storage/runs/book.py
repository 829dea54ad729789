"""The group `book`: each note's figures by scenario, and what they come to in currency for the desk."""

import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor

import numpy as np
import zarr

from engines.risk.book.cash import PNL_MEASURES, converted, in_cash, named, pnl_figures
from engines.risk.measures import BUCKETS, MEASURES, UNDERLYING_DIMS, Figures, filled, spread
from engines.risk.note.entry import Entry
from engines.risk.note.ladders import ALL, LADDER_MOVES
from scenarios.market.currencies import is_foreign
from scenarios.support.arrays import Floats
from storage.runs.header import Header
from storage.stores.groups import GroupWriter

BOOK = "book"
NOTES_A_BLOCK = 64  # the most notes that one task plans or gathers
_SCENARIOS_A_CHUNK, _NUMBERS_A_CHUNK = 64, 2_000_000

_BY_SCENARIO = ("scenario", "note")
# The dimensions and attributes of every figure that `book` can hold.
_VARIABLES: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    **{m.name: ((*_BY_SCENARIO, *m.dims), {"units": m.unit, "side": "holder"}) for m in MEASURES.values()},
    **{
        m.cash_name: ((*_BY_SCENARIO, *m.dims), {"units": m.cash_unit, "side": "desk"})
        for m in MEASURES.values()
        if m.cash_unit
    },
    **{
        name: (dims, {"units": unit, "side": "desk" if unit.startswith("currency") else "holder"})
        for name, (dims, unit) in PNL_MEASURES.items()
    },
    "level": (
        (*_BY_SCENARIO, "underlying"),
        {"units": "% of the initial fixing; NaN where the note lacks the underlying"},
    ),
    "knock_in_spot": (("note", "underlying"), {"units": "the barrier as a spot; NaN where there is none"}),
}


def write_frame(group: GroupWriter, header: Header, failed: Mapping[str, str]) -> dict[str, int]:
    """Write the labels, and create the arrays that `write_rows` fills. Returns the size of each dimension."""
    entries, names, scenarios = header.entries, header.underlyings, header.scenario_names
    sizes = group.put_labels(
        {
            "scenario": scenarios,
            "note": [entry.terms.id for entry in entries],
            **dict.fromkeys(UNDERLYING_DIMS, names),
            **{dim: BUCKETS[dim] for name in header.measures for dim in MEASURES[name].buckets},
            "ladder": [*names, ALL],
            "move": LADDER_MOVES,
            "day": header.days,
        }
    )
    group.put("date", ["scenario"], np.array(header.scenario_dates, "datetime64[D]"))
    group.put("spot_move", ["scenario", "underlying"], header.spot_moves, {"units": "relative"})
    group.put("correlation_repaired", ["scenario"], [name in header.repaired for name in scenarios])
    group.put("spot", ["underlying"], [float(header.market.underlyings[name].spot) for name in names])
    notionals = [float(entry.terms.notional) for entry in entries]
    group.put("notional", ["note"], notionals, {"units": "currency of face issued"})
    if home := header.market.currency:
        codes = [entry.terms.currency or home for entry in entries]
        group.put("currency", ["note"], codes)
        unit = f"{home} for one unit of the note's currency"
        group.put("fx", _BY_SCENARIO, header.fx_table(codes), {"units": unit})
    statuses = ["failed" if e.terms.id in failed else e.status_on(header.market.date) for e in entries]
    group.put("status", ["note"], statuses)
    group.put("engine", ["note"], [entry.engine for entry in entries])
    group.put("group", ["note"], [entry.group for entry in entries])
    _create(group, header, sizes)
    return sizes


def notes_a_block(header: Header, sizes: Mapping[str, int]) -> int:
    """How many notes one call of `write_rows` takes: whole chunks, so that no two calls share one."""
    chunk = _notes_a_chunk(header, sizes)
    return NOTES_A_BLOCK // chunk * chunk


def write_rows(
    group: GroupWriter,
    header: Header,
    sizes: Mapping[str, int],
    first: int,
    failed: Collection[str],
    read: Callable[[Entry], tuple[Figures, Floats]],
    threads: Executor,
) -> None:
    """Write the figures of the header's entries, which are the book's notes from number `first` on.

    `sizes` are those that `write_frame` returned. `read` gives a held note's stored figures and probes.
    """
    arrays, chunk = _create(group, header, sizes), _notes_a_chunk(header, sizes)

    def rows_of(entry: Entry) -> dict[str, Floats]:
        if entry.terms.id in failed:
            shapes = {name: [sizes[d] for d in _VARIABLES[name][0] if d != "note"] for name in arrays}
            return {name: np.full(shape, np.nan) for name, shape in shapes.items()} | _levels(entry, header)
        figures, probes = read(entry) if entry.is_held(header.market.date) else _off_the_book(entry, header)
        return _rows(entry, header, figures, probes)

    for start in range(0, len(header.entries), chunk):
        rows = list(threads.map(rows_of, header.entries[start : start + chunk]))
        for name, array in arrays.items():
            axis = _VARIABLES[name][0].index("note")
            where = (*[slice(None)] * axis, slice(first + start, first + start + len(rows)))
            array[where] = np.stack([row[name] for row in rows], axis=axis) + 0.0  # no negative zeros
        group.flush_if_large()
    group.flush()


def _notes_a_chunk(header: Header, sizes: Mapping[str, int]) -> int:
    widest = max(math.prod(MEASURES[name].shape(sizes["underlying"])) for name in header.measures)
    return min(max(_NUMBERS_A_CHUNK // (sizes["scenario"] * widest), 1), NOTES_A_BLOCK, sizes["note"])


def _create(group: GroupWriter, header: Header, sizes: Mapping[str, int]) -> dict[str, zarr.Array]:
    """Create the empty array of each figure that this run has."""
    chunks = {
        **sizes,
        "note": _notes_a_chunk(header, sizes),
        "scenario": min(sizes["scenario"], _SCENARIOS_A_CHUNK),
    }
    absent = {
        name for m in MEASURES.values() if m.name not in header.measures for name in (m.name, m.cash_name)
    }
    absent |= set() if header.currencies else {"cash_fx"}
    return {
        name: group.create(
            name,
            dims,
            [sizes[d] for d in dims],
            float,
            [chunks[d] for d in dims],
            attributes | {"units": named(attributes["units"], header.market.currency)},
        )
        for name, (dims, attributes) in _VARIABLES.items()
        if all(dim in sizes for dim in dims) and name not in absent
    }


def _off_the_book(entry: Entry, header: Header) -> tuple[Figures, Floats]:
    """The figures and probes of a note with no risk: its payout if it has ended, NaN if not yet struck."""
    count, price = len(entry.levels), entry.ending.payout + entry.unpaid if entry.ending else np.nan
    figures = filled(header.measures, (len(header.scenarios),), count, 0.0)
    figures["price"][:], figures["ended"][:] = price, entry.ending is not None
    figures["knocked_in"][:] = entry.knocked_in
    figures["paid"][:] = price if entry.counts(header.market.date) else 0.0
    # The rungs of each underlying's ladder and of the joint one, both sides of each barrier, and past days.
    probes = (count + 1) * len(LADDER_MOVES) + 2 * count + len(header.days)
    return figures, np.tile([price, 0.0], (probes, 1))


def _levels(entry: Entry, header: Header) -> dict[str, Floats]:
    """A note's `level` and `knock_in_spot`, which need no valuation and so are known even if it failed."""
    names, barrier = entry.terms.underlyings, entry.terms.barrier
    columns = header.columns(names)
    level, knock_in_spot = np.full(header.spot_moves.shape, np.nan), np.full(len(header.underlyings), np.nan)
    level[:, columns] = header.levels(entry)
    if barrier is not None and not entry.is_forward(header.market.date):
        knock_in_spot[columns] = np.array(entry.initial) * barrier / 100
    return {"level": level, "knock_in_spot": knock_in_spot}


def _rows(entry: Entry, header: Header, note_figures: Figures, probes: Floats) -> dict[str, Floats]:
    """One note's row of every variable, with its Greeks spread over the whole book's underlyings."""
    columns, count = header.columns(entry.terms.underlyings), len(header.underlyings)
    figures, levels = spread(note_figures, columns, count), _levels(entry, header)
    notional = entry.terms.notional * entry.counts(header.market.date)
    cash = in_cash(figures, np.nan_to_num(levels["level"]), notional)
    has_barrier = np.isfinite(levels["knock_in_spot"]) & (entry.status == "live")
    moves = header.hedge_returns, header.day_moves
    pnl = pnl_figures(figures, probes, columns, notional, cash["cash_delta"][0], has_barrier, moves)
    if is_foreign(header.market, entry.terms.currency):
        return figures | levels | converted(cash | pnl, *header.fx_rates(entry.terms.currency))
    return figures | levels | cash | pnl | {"cash_fx": np.zeros(len(header.scenarios))}
