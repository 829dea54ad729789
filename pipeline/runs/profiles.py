"""One note's price and Greeks over level and time, as all its underlyings move in proportion."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engines.interface import Request
from engines.notes.note_state import NoteState
from engines.notes.schedule import resolve
from engines.pde.slices.solutions import Solution, figures_of
from engines.risk.measures import BUMPED, FROM_ONE_SOLVE, Figures
from engines.risk.note.states import Branches, weighted
from engines.settings import Settings
from pipeline.reports.charts import thinned
from pipeline.runs.coverage import stored_dates
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.models.dynamics import dynamics_of
from scenarios.support.arrays import Floats
from storage.runs.inputs import Entry
from storage.runs.points import dated, origin_of
from storage.runs.records import Record
from storage.runs.run import Run

_MOST_DATES = 160
_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Profiles:
    """`figures` are by state, then by name, then by (date, level). `levels` are the worst underlying's.

    `solved` says that the run had the first date alone, and that the others were solved for the report.
    """

    dates: list[dt.date]
    levels: Floats
    figures: dict[str, Figures]
    solved: bool


def profiles_of(run: Run, entry: Entry) -> Profiles:
    """The holder's figures per 100 of face. The note must have a cube."""
    terms, schedule, market = entry.terms, entry.schedule(), in_currency(run.market, entry.terms.currency)
    stored: list[dt.date] = run.cube(terms.id)["date"].to_numpy().astype("datetime64[D]").tolist()
    shape = (
        np.array(entry.levels) / min(entry.levels) if entry.status == "live" else np.ones(len(entry.levels))
    )
    today = min(entry.levels) if entry.status == "live" else 100.0
    low, high = min(terms.barrier or 50, *terms.strikes, today) * 0.6, max(100, *terms.strikes, today) * 1.2
    step = np.ceil((high - low) / _LEVELS)
    levels = np.arange(low // step * step + step / 2, high, step)  # off the round levels, where Greeks jump
    dates = []
    readings: dict[str, list[Figures]] = {name: [] for name in _states(entry)}
    for solution in _solutions(run, entry, stored):
        dates.append(date := solution.price.date)
        origin = origin_of(terms.strike_date, market.date, date, entry.is_forward(market.date))
        moved = dated(market, origin, terms, entry.initial)
        dynamics = dynamics_of(moved, terms.underlyings, schedule.pay_dates[-1], entry.initial)
        for name, state in _states(entry).items():
            branches = Branches(schedule, (date, date), np.outer(levels, shape), [state])
            read = weighted(
                figures_of(branches, (solution, schedule, dynamics), (*FROM_ONE_SOLVE, *BUMPED)), [1.0]
            )
            readings[name].append(_together(read, shape))
    order = np.argsort(np.array(dates, "datetime64[D]"))
    figures = {
        state: {name: np.array([row[name] for row in rows])[order] for name in rows[0]}
        for state, rows in readings.items()
    }
    return Profiles(sorted(dates), levels, figures, len(dates) > len(stored))


def _states(entry: Entry) -> dict[str, int]:
    """The states that the note can still be in, its own first."""
    payoff = entry.schedule().payoff
    own = entry.state if entry.status == "live" else payoff.top_state
    if not payoff.untouched:
        return {"no barrier": own}
    if payoff.knocked_in(own):
        return {"knocked in": own}
    return {"not knocked in": own, "knocked in": payoff.untouched - 1}


def _solutions(run: Run, entry: Entry, stored: list[dt.date]) -> Iterator[Solution]:
    market = in_currency(run.market, entry.terms.currency)
    record = Record.read(run.location, entry.solves, run.attributes["fingerprint"])
    slices = record.slices() if record else None
    assert record and slices  # the cube has been opened
    kept = {stored[index] for index in thinned(len(stored), _MOST_DATES)} | ({market.date} & set(stored))
    yield from (slices.solution(record.attributes["markets"][0], date) for date in kept)
    if len(stored) == 1 and entry.status == "live":
        history = None if run.prices is None else History.of(run.prices)
        schedule = resolve(entry.terms, market, history)
        later = stored_dates("key", schedule, market.date, None)[1:]
        later = [later[index] for index in thinned(len(later), _MOST_DATES)]
        initial, levels = np.array(entry.initial), np.array(entry.levels)
        note_state = NoteState(entry.terms, schedule, market.date, initial, levels, entry.state, entry.state)
        engine = Settings(resolution=run.attributes["settings"]["resolution"]).engines()[entry.engine]
        solved: list[Solution] = []
        engine.figures(
            Request(note_state, market, [], kept_dates=later, keep=lambda own, _: solved.append(own))
        )
        yield from solved


def _together(read: Figures, shape: Floats) -> Figures:
    """Each level is `shape` times the worst, so derivatives by the worst follow by the chain rule."""
    summed = {
        name: read[name].reshape(len(read[name]), -1).sum(axis=1) for name in ("price", "theta", *BUMPED)
    }
    return summed | {"delta": read["delta"] @ shape, "gamma": read["gamma"] @ shape @ shape}
