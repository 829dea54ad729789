"""A note's figures in currency, from the desk's side: its cash Greeks, and its P&L hedged and unhedged."""

from collections.abc import Mapping

import numpy as np

from engines.risk.measures import MEASURES, Figures
from engines.risk.note.ladders import LADDER_MOVES, readings_of
from scenarios.support.arrays import Bools, Floats, Ints

_HEDGED = "with today's delta hedge held"
_BY_RUNG = ("note", "ladder", "move")
# The dimensions and the unit of each figure that `pnl_figures` gives.
PNL_MEASURES = {
    "pnl": (("scenario", "note"), "currency"),
    "hedged_pnl": (("scenario", "note"), f"currency, {_HEDGED}"),
    "ladder_price": (_BY_RUNG, MEASURES["price"].unit),
    "ladder_pnl": (_BY_RUNG, "currency"),
    "ladder_hedged_pnl": (_BY_RUNG, f"currency, {_HEDGED}"),
    "ladder_cash_delta": (_BY_RUNG, "currency of the underlyings moved"),
    "knock_in_notional": (("note", "underlying"), "currency of face that knocks in under knock_in_spot"),
    "knock_in_sale": (("note", "underlying"), "currency of that underlying to sell on knocking in"),
    "cash_fx": (("scenario", "note"), "currency per 1% rise of the note's own, if that is another one"),
    "day_pnl": (("day", "note"), "currency, under that day's moves"),
    "day_hedged_pnl": (("day", "note"), f"currency, under that day's moves, {_HEDGED}"),
}


def named(unit: str, currency: str | None) -> str:
    """A unit or a title, with the currency's name if it has one."""
    return unit.replace("currency", currency or "currency", 1)


def _cash(per_hundred: Floats, notional: float) -> Floats:
    """An amount for the desk, which owes what it has issued. With no notional it is zero, even from NaN."""
    return -notional / 100 * per_hundred if notional else np.zeros_like(per_hundred)


def in_cash(figures: Mapping[str, Floats], levels: Floats, notional: float) -> Figures:
    """The measures that add up over notes, under their cash names.

    A point of level is another move of the spot for each note, so deltas are added up as exposures.
    """
    return {
        measure.cash_name: _cash(figures[name] * measure.cash_scale(levels), notional)
        for name, measure in MEASURES.items()
        if measure.cash_unit and name in figures
    }


def pnl_figures(
    figures: Figures,
    probes: Floats,
    columns: Ints,
    notional: float,
    cash_delta: Floats,
    has_barrier: Bools,
    moves: tuple[Floats, Floats],
) -> Figures:
    """A note's `PNL_MEASURES`, over a book's underlyings, among which the note's are at `columns`.

    `figures` are by scenario, `probes` are as `readings_of` takes them, and `cash_delta` is today's. `moves`
    are the returns of a hedge in each underlying: first by scenario, and then by past day.
    """
    price, count, readings = figures["price"], len(cash_delta), readings_of(probes, len(columns))
    rungs = np.zeros((count + 1, len(LADDER_MOVES), 2))
    rungs[..., 0] = price[0]  # on the ladder of an underlying that the note lacks
    rungs[[*columns, count]] = readings.ladders
    untouched = (1 - figures["knocked_in"][0]) * has_barrier
    sale = np.zeros(count)
    sale[columns] = _cash(readings.barrier[:, 1, 1] - readings.barrier[:, 0, 1], notional)
    pnl = {
        "ladder_price": rungs[..., 0],
        "ladder_cash_delta": _cash(rungs[..., 1], notional),
        "knock_in_notional": notional * untouched,
        "knock_in_sale": sale * (untouched > 0),
    }
    for prefix, prices, hedge_loss in (
        ("", price, (moves[0] * cash_delta).sum(axis=1)),
        ("ladder_", rungs[..., 0], np.outer([*cash_delta, cash_delta.sum()], LADDER_MOVES)),
        ("day_", readings.days[:, 0], (moves[1] * cash_delta).sum(axis=1)),
    ):
        pnl[f"{prefix}pnl"] = _cash(prices - price[0], notional)
        pnl[f"{prefix}hedged_pnl"] = pnl[f"{prefix}pnl"] - hedge_loss
    return pnl


def converted(cash: Figures, rates: Floats, day_rates: Floats) -> Figures:
    """A foreign note's cash figures in the market's currency, at exchange rates by scenario and by past day.

    P&L takes in what the rate's move does to today's value, which no delta hedge covers.
    """
    at_home: Figures = {"cash_fx": cash["value"] * rates / 100}
    for name, values in cash.items():
        dims, unit = PNL_MEASURES.get(name, (("scenario",), "currency"))
        rate = {"scenario": rates, "day": day_rates}.get(dims[0], rates[0])
        at_home[name] = (values.T * rate).T if unit.startswith("currency") else values
        if name.endswith("pnl"):
            at_home[name] = at_home[name] + cash["value"][0] * (rate - rates[0])
    return at_home
