"""How far a note is from its next strike, and from its barrier."""

from typing import Any

from engines.notes.note_state import NoteState


def distances_of(note_state: NoteState, fixing: int) -> dict[str, Any]:
    """The levels that matter on an observation, and the relative move of the worst underlying to each.

    A lizard level or a barrier that has been broken is left out. A forward start is at 100, with no worst.
    """
    payoff, barrier = note_state.schedule.payoff, note_state.note.barrier
    own, worst = payoff.fixings[fixing], float(note_state.levels.min())
    found: dict[str, Any] = {"worst_level": worst, "strike": own.strike, "to_strike": own.strike / worst - 1}
    if not note_state.is_forward:
        found["worst"] = note_state.note.underlyings[int(note_state.levels.argmin())]
    if (
        own.lizard is not None
        and note_state.state
        and payoff.watches[note_state.state - 1].level >= own.lizard
    ):
        found["lizard"] = own.lizard
    if barrier is not None:
        found |= {"barrier": barrier} | ({} if note_state.knocked_in else {"to_barrier": barrier / worst - 1})
    return found
