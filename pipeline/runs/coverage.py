"""The dates and the levels that a note's cube covers."""

import datetime as dt
import math

import numpy as np

from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from scenarios.market.history import History
from scenarios.support.arrays import DAY, MONTH, Days, Floats

_CLOSES_BEFORE_AN_OBSERVATION = 5
_LOWEST_LEVEL, _HIGHEST_LEVEL = 1.0, 300.0
# Nodes on an axis, by the number of underlyings. Queries do not depend on them: they read the slices.
_NODES = {1: 160, 2: 48, 3: 16, 4: 10}
_DAILY_NODES = {1: 160, 2: 28, 3: 10, 4: 7}
_MOST_STRIKES = {3: 12, 4: 6}  # that are all made nodes, by the number of underlyings
_FAR_WEIGHT = 0.3  # how much less a gap matters away from the strikes and the barrier


def stored_dates(which: str, schedule: Schedule, today: dt.date, history: History | None) -> list[dt.date]:
    """The dates of `--dates today`, `key` or `daily`, in rising order."""
    if which == "today":
        return [max(today, schedule.strike_date)]
    closes = np.unique(np.concatenate(schedule.closes))
    if which == "key":
        days, first = _key_days(closes, schedule), max(today, schedule.strike_date)
    else:
        real = [history.days.get(name, closes) for name in schedule.underlyings] if history else []
        days, first = np.concatenate([closes, *real]), schedule.strike_date
    return sorted(day for day in {first, today, *days.tolist()} if first <= day <= schedule.maturity)


def _key_days(closes: Days, schedule: Schedule) -> Days:
    """Each month's last day and last close, and each observation with the closes before it."""
    month_ends = (np.unique(closes.astype("datetime64[M]")) + MONTH).astype("datetime64[D]") - DAY
    observed = np.searchsorted(closes, np.array(schedule.observation_dates, "datetime64[D]"))
    near = np.maximum(observed[:, None] - np.arange(_CLOSES_BEFORE_AN_OBSERVATION + 1), 0)
    last_closes = np.searchsorted(closes, month_ends, side="right") - 1
    return np.concatenate([month_ends, closes[last_closes], closes[near.ravel()]])


def node_count(note: Note, daily: bool) -> int:
    """The length of each of a note's axes of levels."""
    nodes = (_DAILY_NODES if daily else _NODES)[len(note.underlyings)]
    return max(nodes, len(_landmarks(note)) + 3)


def level_axis(note: Note, level: float, daily: bool) -> Floats:
    """The nodes of one underlying's axis, in percent of its initial fixing. `level` is today's.

    They include that, 100, the barriers and the strikes. The rest go one at a time into the widest gap, with
    gaps weighted so that nodes are densest near the strikes and barriers.
    """
    landmarks = _landmarks(note)
    low = min(_LOWEST_LEVEL, level / 2)
    high = max(_HIGHEST_LEVEL, 50 * math.ceil(1.5 * max(level, *landmarks) / 50))
    nodes = sorted({low, high, level, *landmarks})
    candidates = np.unique(np.concatenate([np.arange(1.0, 200), np.linspace(200, high, 21)]))
    near = (candidates > min(landmarks) - 15) & (candidates < max(landmarks) + 15)
    far = _FAR_WEIGHT * np.minimum(100 / candidates, 1) ** 2  # far above the strikes the price is flat
    weights = np.where(near, 1.0, far) * np.where(candidates % 5, 0.6, 1.0)  # round levels first
    gaps = np.abs(candidates[:, None] - nodes).min(axis=1)
    while len(nodes) < node_count(note, daily):
        nodes.append(candidates[np.argmax(weights * gaps)])
        gaps = np.minimum(gaps, np.abs(candidates - nodes[-1]))
    return np.sort(nodes)


def _landmarks(note: Note) -> set[float]:
    """The levels that must be nodes: 100, the barriers, the lizard levels and the strikes.

    On three or four underlyings each node is costly, so of many strikes only the first and last are kept.
    """
    strikes = set(note.strikes)
    if len(strikes) > _MOST_STRIKES.get(len(note.underlyings), len(strikes)):
        strikes = {note.strikes[0], note.strikes[-1]}
    levels = {100.0, note.barrier, note.monthly_barrier, *note.lizards, *strikes}
    return {float(level) for level in levels if level}
