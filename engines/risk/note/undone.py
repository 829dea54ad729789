"""An instant shock replaces today's close, and so can undo a knock-in or a fixing that the close decided."""

import datetime as dt
from collections.abc import Iterable, Sequence

import numpy as np

from engines.risk.note.entry import Entry
from scenarios.support.arrays import Floats
from scenarios.support.errors import some

_MOST_NAMED = 5


def instant_remarks(
    shocked: Iterable[tuple[Entry, Floats, Sequence[str]]], today: dt.date, cause: str
) -> list[str]:
    """At most one warning, of the knock-ins and fixings undone. `cause` is like "a ladder's move".

    Each note comes with its levels by (shock, underlying), and with the shocks' names.
    """
    cases = []
    for entry, levels, names in shocked:
        events = _undone(entry, today, levels)
        if shocks := list(dict.fromkeys(name for name, event in zip(names, events, strict=True) if event)):
            kinds = " or ".join(dict.fromkeys(filter(None, events)))
            cases.append(f"the {kinds} of '{entry.terms.id}' in {some(shocks)}")
    if not cases:
        return []
    if len(cases) > _MOST_NAMED:
        cases[_MOST_NAMED:] = [f"and those of {len(cases) - _MOST_NAMED} more notes"]
    remedy = "For a shock after today's close, use a scenario with days = 1."
    return [f"{cause} replaces today's close, and so undoes {'; '.join(cases)}. {remedy}"]


def _undone(entry: Entry, today: dt.date, levels: Floats) -> list[str]:
    """For each shock, the event of today's real close that it undoes; empty text for none."""
    branches = entry.shocked(today, np.vstack([entry.levels, levels]))  # the real close is point 0
    states, alive, paid = branches.states[0], branches.alive[0], branches.paid[0]
    knocked_in = entry.schedule().payoff.knocked_in
    broken = "knock-in" if knocked_in(states[0]) > knocked_in(entry.past_state) else "lizard's break"
    events = {
        "observation" if alive[0] else "redemption": (alive != alive[0]) | ~alive & (paid != paid[0]),
        broken: (states > states[0]) & alive,
        "coupon": paid != paid[0],
    }
    return np.select(list(events.values()), list(events), "")[1:].tolist()
