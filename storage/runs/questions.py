"""What a query may ask of a stored run, and what it must be told of the answers."""

import datetime as dt
import math
import warnings
from collections.abc import Mapping, Sequence

from scenarios.market.market import Market
from scenarios.shocks.sticky import spot_moves_smile
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, InputWarning, suggestion
from storage.runs.inputs import Entry, sticky_attributes
from storage.runs.points import Answer, Point
from storage.runs.undone import instant_remarks


def check_point(point: Point, entries: Sequence[Entry], underlyings: Sequence[str]) -> None:
    """What suits other notes of the run is only warned of: a script may ask the same of each in turn."""
    for name in point.levels:
        if name not in underlyings:
            raise InputError(f"no note of the run is on '{name}'. {suggestion(name, underlyings)}")
        if not any(name in entry.terms.underlyings for entry in entries):
            _warn(f"no selected note is on '{name}', so its level changes nothing.")
    if point.lowest is not None and not 0 <= point.lowest < math.inf:
        raise InputError(f"lowest {point.lowest:g} is not a level. Give a percentage of the initial fixing.")
    if point.knocked_in and all(entry.terms.barrier is None for entry in entries):
        _warn("no selected note has a barrier, so --knocked-in changes nothing.")


def needs_slices(entry: Entry, point: Point, today: dt.date) -> bool:
    """The book has each note at the scenario's own point, and what one that has ended paid."""
    if entry.is_held(today):
        return point != Point(None, {}, False, None)
    if point.date is None or (entry.ending and point.date > entry.ending.date):
        return False
    if not entry.solves:
        raise InputError(f"it has ended, so {point.date} is not stored. Run with --dates daily.")
    return True


def warn_of_todays_close(entries: Sequence[Entry], answers: Mapping[str, Answer], today: dt.date) -> None:
    """Levels on the market date replace its close, and so may undo what that fixed."""
    asked = [(e, answers[e.terms.id].levels[None], ["--level"]) for e in entries if e.is_held(today)]
    for remark in instant_remarks(asked, today, "a level on the market date"):
        _warn(remark)


def warn_of_ties(answers: Mapping[str, Answer]) -> None:
    """For a run of format version 1, whose slices lack the correction along ties."""
    if tied := [name for name, answer in answers.items() if _is_tied(answer.levels)]:
        _warn(
            "an earlier release wrote this run. Where three or more underlyings nearly tie, as for "
            f"'{tied[0]}', its cubes can be off by tens of basis points. Run it again, with --overwrite."
        )


def sticky_of(market: Market, *, from_slices: bool) -> dict[str, str]:
    """The attribute that names the answers' rule. Slices hold `local` whatever the run's, with a warning."""
    sticky = sticky_attributes(market)
    if not (from_slices and sticky and spot_moves_smile(market)):
        return sticky
    _warn(
        f"the run's sticky rule is {sticky['sticky']}, but at another level, date or state its cubes hold "
        "local vol fixed by price, so these figures are sticky local. For the run's rule, add a scenario."
    )
    return {"sticky": "local"}


def _is_tied(levels: Floats) -> bool:
    return len(levels) > 2 and sorted(levels)[1] < 1.1 * min(levels)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
