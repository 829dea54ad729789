"""The checks on what a query asks of a stored run, and the warnings that go with its answers."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from engines.risk.note.entry import Entry
from engines.risk.note.undone import instant_remarks
from engines.risk.note.what_if import Answer, Point, Solved
from scenarios.market.market import Market
from scenarios.shocks.sticky import spot_moves_smile
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, some, suggestion, warn
from storage.runs.inputs import BOOK_ONLY, sticky_attributes
from storage.runs.records import Record


def check_point(point: Point, entries: Sequence[Entry], underlyings: Sequence[str]) -> None:
    """Check a query's levels and past. If they suit only other notes, warn: a script may ask every note."""
    for name in point.levels:
        if name not in underlyings:
            raise InputError(f"no note of the run is on '{name}'. {suggestion(name, underlyings)}")
        if not any(name in entry.terms.underlyings for entry in entries):
            warn(f"no selected note is on '{name}', so its level changes nothing.")
    if point.lowest is not None and not 0 <= point.lowest < math.inf:
        raise InputError(f"lowest {point.lowest:g} is not a level. Give a percentage of the initial fixing.")
    if point.knocked_in and all(entry.terms.barrier is None for entry in entries):
        warn("no selected note has a barrier, so --knocked-in changes nothing.")


def needs_slices(entry: Entry, point: Point, today: dt.date) -> bool:
    """Whether a query needs the slices: `book` has only the scenarios' levels, and ended notes' payouts."""
    if entry.is_held(today):
        return point != Point(None, {}, False, None)
    if point.date is None or (entry.ending and point.date > entry.ending.date):
        return False
    if not entry.solves:
        raise InputError(f"it has ended, so {point.date} is not stored. Run with --dates daily.")
    return True


def solved_in(
    record: Record, entry: Entry, today: dt.date, scenario: int = 0, date: dt.date | None = None
) -> Solved:
    """A note's stored solutions under a scenario's market. Having none, or none for `date`, is an error."""
    slices, maturity = record.slices(), entry.dates[-1]
    if entry.book_only:
        raise InputError(f"it has no other level, date or state: {BOOK_ONLY}")
    if slices is None:
        raise InputError(
            "Monte Carlo valued it at the scenarios' levels only, so it has no other level, date or state. "
            "Add a scenario, use els price, or choose other notes with --note."
        )
    if date and date > maturity:
        raise InputError(
            f"{date} is not stored, since its last observation is on {maturity}. Give an earlier "
            "date, or choose other notes with --note."
        )
    market, chances = record.attributes["markets"][scenario], np.array(record.attributes["weights"])
    # Until its strike date, a forward start is read from the slice of that date.
    is_waiting = date and entry.is_forward(today) and today < date < entry.terms.strike_date
    if date and not is_waiting and date not in slices.dates(market):
        raise InputError(_not_stored(date, slices.dates(market), market))
    return Solved(partial(slices.solution, market), chances, record.attributes["level_ranges"])


def warn_of_todays_close(entries: Sequence[Entry], answers: Mapping[str, Answer], today: dt.date) -> None:
    """Warn where levels on the market date, which replace its close, undo what that close fixed."""
    shocked = [(e, answers[e.terms.id].levels[None], ["--level"]) for e in entries if e.is_held(today)]
    for remark in instant_remarks(shocked, today, "a level on the market date"):
        warn(remark)


def warn_of_unchecked(entries: Sequence[Entry], answers: Mapping[str, Answer]) -> None:
    """Warn of the live notes that a check passes over, since no mesh gave their prices."""
    live = (entry for entry in entries if answers[entry.terms.id].status in ("live", "forward start"))
    if sampled := [repr(entry.terms.id) for entry in live if not entry.is_solved_on_meshes]:
        warn(f"--check has no mesh to refine for {some(sampled)}: Monte Carlo's error is its stderr.")


def warn_of_ties(answers: Mapping[str, Answer]) -> None:
    """Warn where underlyings nearly tie for the worst. Slices of format 1 lack the correction there."""
    if tied := [name for name, answer in answers.items() if _is_tied(answer.levels)]:
        warn(
            "an earlier release wrote this run. Where three or more underlyings nearly tie, as for "
            f"'{tied[0]}', its cubes can be off by tens of basis points. Run it again, with --overwrite."
        )


def sticky_of(market: Market, *, from_slices: bool) -> dict[str, str]:
    """The answers' `sticky` attribute. Slices are sticky local, so warn if the run's rule differs."""
    sticky = sticky_attributes(market)
    if not (from_slices and sticky and spot_moves_smile(market)):
        return sticky
    warn(
        f"the run's sticky rule is {sticky['sticky']}, but at another level, date or state its cubes hold "
        "local vol fixed by price, so these figures are sticky local. For the run's rule, add a scenario."
    )
    return {"sticky": "local"}


def _not_stored(date: dt.date, dates: Sequence[dt.date], market: int) -> str:
    there = ", ".join(map(str, dates)) or "none"
    if len(dates) > 6:
        nearest = sorted(sorted(dates, key=lambda other: abs(other - date))[:2])
        there = f"{len(dates)} from {dates[0]} to {dates[-1]}; the nearest are {nearest[0]} and {nearest[1]}"
    remedy = "--dates key or daily" + (", and --cubes for this scenario" if market else "")
    return f"{date} is not stored. The stored dates are: {there}. For more, run with {remedy}."


def _is_tied(levels: Floats) -> bool:
    return len(levels) > 2 and sorted(levels)[1] < 1.1 * min(levels)
