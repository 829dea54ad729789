"""The group `book`: each note's figures by scenario, and what they come to in currency for the desk."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from engines.notes.lifecycle import levels_of
from scenarios.arrays import Floats
from storage.runs.cubes import UNDERLYING_DIMS
from storage.runs.figures import RANKS, Figures, blank
from storage.runs.groups import GroupWriter
from storage.runs.header import Header
from storage.runs.inputs import Entry
from storage.runs.probes import ALL, LADDER_MOVES, readings_of
from storage.units import CASH_UNITS, UNITS

_NOTES_A_CHUNK, _SCENARIOS_A_CHUNK, _NUMBERS_A_BLOCK = 64, 64, 2_000_000
_READERS = 8

_BY_SCENARIO, _BY_UNDERLYING = ("scenario", "note"), ("scenario", "note", "underlying")
_BY_PAIR, _BY_RUNG = ("scenario", "note", *UNDERLYING_DIMS), ("note", "ladder", "move")
_HOLDERS = {name: ((*_BY_SCENARIO, *UNDERLYING_DIMS[:rank]), UNITS[name]) for name, rank in RANKS.items()} | {
    "ladder_price": (_BY_RUNG, UNITS["price"]),
}
_DESKS = {
    "value": (_BY_SCENARIO, CASH_UNITS["value"]),
    "pnl": (_BY_SCENARIO, "currency"),
    "hedged_pnl": (_BY_SCENARIO, "currency, with today's delta hedge held"),
    "cash_delta": (_BY_UNDERLYING, CASH_UNITS["cash_delta"]),
    "cash_gamma": (_BY_PAIR, CASH_UNITS["cash_gamma"]),
    "cash_theta": (_BY_SCENARIO, CASH_UNITS["cash_theta"]),
    "cash_vega": (_BY_UNDERLYING, CASH_UNITS["cash_vega"]),
    "cash_rho": (_BY_SCENARIO, CASH_UNITS["cash_rho"]),
    "cash_correlation": (_BY_PAIR, CASH_UNITS["cash_correlation"]),
    "ladder_pnl": (_BY_RUNG, "currency"),
    "ladder_hedged_pnl": (_BY_RUNG, "currency, with today's delta hedge held"),
    "ladder_cash_delta": (_BY_RUNG, "currency of the underlyings moved"),
    "knock_in_notional": (("note", "underlying"), "currency of face that knocks in under knock_in_spot"),
    "knock_in_sale": (("note", "underlying"), "currency of that underlying to sell on knocking in"),
    "day_pnl": (("day", "note"), "currency, under that day's moves"),
    "day_hedged_pnl": (("day", "note"), "currency, under that day's moves, with today's delta hedge held"),
}
_FACTS = {
    "level": (_BY_UNDERLYING, "% of the initial fixing; NaN where the note lacks the underlying"),
    "knock_in_spot": (("note", "underlying"), "the barrier as a spot; NaN where there is none"),
}
_VARIABLES = {
    name: (dims, {"units": units} | side)
    for table, side in ((_HOLDERS, {"side": "holder"}), (_DESKS, {"side": "desk"}), (_FACTS, {}))
    for name, (dims, units) in table.items()
}


def write_book(
    group: GroupWriter,
    header: Header,
    failed: Mapping[str, str],
    read: Callable[[Entry], tuple[Figures, Floats]],
) -> None:
    """Write the book a block of notes at a time. `read` gives a held note's figures and probes."""
    entries, sizes = header.entries, _write_labels(group, header, failed)
    block = _NUMBERS_A_BLOCK // (sizes["scenario"] * sizes["underlying"] ** 2)
    block = min(max(block, 1), _NOTES_A_CHUNK)
    chunks = sizes | {
        "note": min(block, len(entries)),
        "scenario": min(sizes["scenario"], _SCENARIOS_A_CHUNK),
    }
    arrays = {
        name: group.create(name, dims, [sizes[d] for d in dims], float, [chunks[d] for d in dims], attributes)
        for name, (dims, attributes) in _VARIABLES.items()
        if all(dim in sizes for dim in dims)
    }

    def rows_of(entry: Entry) -> dict[str, Floats]:
        if entry.terms.id in failed:
            shapes = {name: [sizes[d] for d in _VARIABLES[name][0] if d != "note"] for name in arrays}
            return {name: np.full(shape, np.nan) for name, shape in shapes.items()} | _facts(entry, header)
        figures, probes = read(entry) if entry.is_held(header.market.date) else _off_the_book(entry, header)
        return _rows(entry, header, figures, probes)

    with ThreadPoolExecutor(1 if group.is_local else _READERS) as threads:
        for start in range(0, len(entries), block):
            rows = list(threads.map(rows_of, entries[start : start + block]))
            for name, array in arrays.items():
                axis = _VARIABLES[name][0].index("note")
                where = (*[slice(None)] * axis, slice(start, start + len(rows)))
                array[where] = np.stack([row[name] for row in rows], axis=axis) + 0.0  # no negative zeros
            group.flush_if_large()


def _write_labels(group: GroupWriter, header: Header, failed: Mapping[str, str]) -> dict[str, int]:
    entries, names = header.entries, header.underlyings
    scenarios = [scenario.name for scenario in header.scenarios]
    labels: dict[str, Sequence | np.ndarray] = {
        "scenario": scenarios,
        "note": [entry.terms.id for entry in entries],
        **dict.fromkeys(UNDERLYING_DIMS, names),
        "ladder": [*names, ALL],
        "move": LADDER_MOVES,
        **({"day": header.days} if len(header.days) else {}),
    }
    for name, values in labels.items():
        group.put(name, [name], values)
    group.put("date", ["scenario"], np.array(header.scenario_dates, "datetime64[D]"))
    group.put("spot_move", ["scenario", "underlying"], header.spot_moves, {"units": "relative"})
    group.put("correlation_repaired", ["scenario"], [name in header.repaired for name in scenarios])
    group.put("spot", ["underlying"], [float(header.market.underlyings[name].spot) for name in names])
    notionals = [float(entry.terms.notional) for entry in entries]
    group.put("notional", ["note"], notionals, {"units": "currency of face issued"})
    group.put("status", ["note"], ["failed" if e.terms.id in failed else e.status for e in entries])
    group.put("engine", ["note"], [entry.engine for entry in entries])
    group.put("group", ["note"], [entry.group for entry in entries])
    return {name: len(values) for name, values in labels.items()}


def _off_the_book(entry: Entry, header: Header) -> tuple[Figures, Floats]:
    """A note that ended earlier shows its payout, and one not yet struck has no price. Neither has risk."""
    count, price = len(entry.levels), entry.ending.payout if entry.ending else np.nan
    figures = {name: np.zeros_like(values) for name, values in blank(len(header.scenarios), count).items()}
    figures["price"][:], figures["ended"][:] = price, entry.ending is not None
    figures["knocked_in"][:] = entry.state < entry.schedule().payoff.untouched
    probes = (count + 1) * len(LADDER_MOVES) + 2 * count + len(header.days)
    return figures, np.tile([price, 0.0], (probes, 1))


def _facts(entry: Entry, header: Header) -> dict[str, Floats]:
    names, barrier = entry.terms.underlyings, entry.terms.barrier
    columns = header.columns(names)
    level, knock_in_spot = np.full(header.spot_moves.shape, np.nan), np.full(len(header.underlyings), np.nan)
    spots = np.array([header.market.underlyings[name].spot for name in names])
    level[:, columns] = levels_of(spots * (1 + header.spot_moves[:, columns]), entry.initial)
    if barrier is not None:
        knock_in_spot[columns] = np.array(entry.initial) * barrier / 100
    return {"level": level, "knock_in_spot": knock_in_spot}


def _rows(entry: Entry, header: Header, own: Figures, probes: Floats) -> dict[str, Floats]:
    """One note's part of every variable, over the book's underlyings."""
    columns, count = header.columns(entry.terms.underlyings), len(header.underlyings)
    figures, facts = spread(own, columns, count), _facts(entry, header)
    is_held = entry.is_held(header.market.date)

    def cash(per_hundred: Floats) -> Floats:
        return -entry.terms.notional / 100 * per_hundred if is_held else np.zeros_like(per_hundred)

    price, level = figures["price"], np.nan_to_num(facts["level"])
    cash_delta = cash(figures["delta"] * level)
    hedge, readings = -cash_delta[0], readings_of(probes, len(columns))
    rungs = np.zeros((count + 1, len(LADDER_MOVES), 2))
    rungs[..., 0] = price[0]
    rungs[[*columns, count]] = readings.ladders
    untouched = (
        (1 - figures["knocked_in"][0]) * (entry.status == "live") * np.isfinite(facts["knock_in_spot"])
    )
    sale = np.zeros(count)
    sale[columns] = cash(readings.barrier[:, 1, 1] - readings.barrier[:, 0, 1])
    rows = {
        "value": cash(price),
        "pnl": cash(price - price[0]),
        "cash_delta": cash_delta,
        "cash_gamma": cash(figures["gamma"] * level[:, :, None] * level[:, None, :] / 100),
        **{f"cash_{name}": cash(figures[name]) for name in ("theta", "vega", "rho", "correlation")},
        "ladder_price": rungs[..., 0],
        "ladder_pnl": cash(rungs[..., 0] - price[0]),
        "ladder_cash_delta": cash(rungs[..., 1]),
        "knock_in_notional": entry.terms.notional * untouched,
        "knock_in_sale": sale * (untouched > 0),
        "day_pnl": cash(readings.days[:, 0] - price[0]),
    }
    rows["hedged_pnl"] = rows["pnl"] + (header.spot_moves * hedge).sum(axis=1)
    rows["ladder_hedged_pnl"] = rows["ladder_pnl"] + np.outer([*hedge, hedge.sum()], LADDER_MOVES)
    rows["day_hedged_pnl"] = rows["day_pnl"] + (header.day_moves * hedge).sum(axis=1)
    return figures | facts | rows


def spread(figures: Figures, columns: np.ndarray, count: int, rest: float = 0.0) -> Figures:
    """Figures by point over `count` underlyings, of which the note's are at `columns`."""
    wide = {}
    for name, values in figures.items():
        wide[name] = np.full((len(values), *[count] * RANKS[name]), rest)
        wide[name][np.ix_(np.arange(len(values)), *[columns] * RANKS[name])] = values
    return wide
