"""Remarks on the shocks in a run that undo what today's close has fixed."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from engines.risk.note.ladders import ladder_levels
from engines.risk.note.states import undone
from scenarios.support.arrays import Floats
from scenarios.support.errors import some
from storage.runs.header import Header
from storage.runs.inputs import Entry

if TYPE_CHECKING:
    import xarray as xr

LADDERS, VAR = "ladders", "var"


def fixed_today(entry: Mapping[str, Any], today: dt.date) -> bool:
    """Whether today's close broke a watch of a stored entry, or was one of its fixings."""
    is_held = not entry["ending"] or entry["ending"]["date"] == str(today)
    return is_held and (entry["state"] < entry["past_state"] or str(today) in entry["dates"])


def instant_remarks(
    shocked: Iterable[tuple[Entry, Floats, Sequence[str]]], today: dt.date, what: str
) -> list[str]:
    """One remark or none, from notes with their levels by (shock, underlying) and the shocks' names."""
    found = []
    for entry, levels, names in shocked:
        changes = undone(
            entry.schedule(), today, np.array(entry.levels), entry.past_state, levels, entry.past_seen or None
        )
        if where := list(dict.fromkeys(name for name, change in zip(names, changes, strict=True) if change)):
            kinds = " or ".join(dict.fromkeys(filter(None, changes)))
            found.append(f"the {kinds} of '{entry.terms.id}' in {some(where)}")
    remedy = "For a shock after today's close, use a scenario with days = 1."
    return [
        f"{what} replaces today's close, and so undoes {'; '.join(found[:5])}{_more(found)}. {remedy}"
    ] * bool(found)


def _more(found: Sequence[str]) -> str:
    return f"; and those of {len(found) - 5} more notes" * (len(found) > 5)


def remarks_of(
    entries: Sequence[Entry],
    today: dt.date,
    open_book: Callable[[], "xr.Dataset"],
    shocks: Sequence[str] | str,
    close_stands: bool,
) -> list[str]:
    """For the scenarios named, `LADDERS` or `VAR`. `entries` are the notes with something fixed today."""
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
    own = [
        (e, levels.sel(note=e.terms.id, underlying=list(e.terms.underlyings)).to_numpy(), names)
        for e in entries
    ]
    return remarks + instant_remarks(own, today, "an instant shock")


def planned_remarks(header: Header) -> list[str]:
    """The remark on a run's instant scenarios, before anything is solved."""
    today, rows = (
        header.market.date,
        [row for row, scenario in enumerate(header.scenarios) if not scenario.days],
    )
    names, notes = [repr(header.scenarios[row].name) for row in rows], header.inputs["notes"]
    fixed = [
        entry for entry, document in zip(header.entries, notes, strict=True) if fixed_today(document, today)
    ]
    return instant_remarks(
        [(entry, header.levels(entry)[rows], names) for entry in fixed], today, "an instant shock"
    )
