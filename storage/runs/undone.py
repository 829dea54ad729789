"""The remarks on a run's shocks that undo what today's close has fixed."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from engines.risk.note.entry import Entry
from engines.risk.note.ladders import ladder_levels
from engines.risk.note.undone import instant_remarks
from scenarios.support.errors import some
from storage.runs.header import Header

if TYPE_CHECKING:
    import xarray as xr

LADDERS, VAR = "ladders", "var"


def fixed_today(entry: Mapping[str, Any], today: dt.date) -> bool:
    """Whether today's close broke a watch of a note, or was one of its fixings. `entry` is as stored."""
    is_held = not entry["ending"] or entry["ending"]["date"] == str(today)
    return is_held and (entry["state"] < entry["past_state"] or str(today) in entry["dates"])


def remarks_of(
    entries: Sequence[Entry],
    today: dt.date,
    open_book: Callable[[], "xr.Dataset"],
    shocks: Sequence[str] | str,
    close_stands: bool,
) -> list[str]:
    """The remarks on the scenarios named, on `LADDERS` or on `VAR`, for notes with something fixed today.

    `close_stands` is false for format 1, in which VaR and scenarios with days replaced today's close too.
    """
    if not entries:
        return []
    if shocks == LADDERS:
        ladders = [(entry, ladder_levels(np.array(entry.levels), None)[0]) for entry in entries]
        named = [(entry, levels, ["the ladders"] * len(levels)) for entry, levels in ladders]
        return instant_remarks(named, today, "a ladder's move")
    book = open_book()
    chosen = book.sel(scenario=[] if shocks == VAR else list(shocks))
    is_instant = chosen["date"].to_numpy() == np.datetime64(today)
    remarks = []
    if not close_stands and ("day" in book.dims if shocks == VAR else not is_instant.all()):
        notes = some([repr(entry.terms.id) for entry in entries])
        remarks.append(
            f"an earlier release wrote this run, and its VaR and scenarios with days undo what today's "
            f"close fixed for {notes}. Run it again, with --overwrite."
        )
    if not is_instant.any():
        return remarks
    levels = chosen["level"].isel(scenario=is_instant)
    names = [repr(name) for name in levels["scenario"].to_numpy().tolist()]
    shocked = [
        (entry, levels.sel(note=entry.terms.id, underlying=list(entry.terms.underlyings)).to_numpy(), names)
        for entry in entries
    ]
    return remarks + instant_remarks(shocked, today, "an instant shock")


def planned_remarks(header: Header) -> list[str]:
    """The remark on a run's instant scenarios, before anything is solved."""
    today, stored = header.market.date, zip(header.entries, header.inputs["notes"], strict=True)
    rows = [row for row, scenario in enumerate(header.scenarios) if not scenario.days]
    names = [repr(header.scenarios[row].name) for row in rows]
    fixed = [entry for entry, document in stored if fixed_today(document, today)]
    shocked = [(entry, header.levels(entry)[rows], names) for entry in fixed]
    return instant_remarks(shocked, today, "an instant shock")
