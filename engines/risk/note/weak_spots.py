"""Where a stored slice may miss its promised accuracy. `benchmarks/weak_spots.py` tests the rule.

A slice serves every level at once, and is focused on today's alone. The rule reads only the terms and the
market's quotes, so it holds for any store and costs nothing beside a query.
"""

import datetime as dt
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from engines.notes.terms import Note
from engines.risk.note.entry import Entry
from engines.risk.note.what_if import Answer
from scenarios.market.market import Market, Underlying
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import parameters_under
from scenarios.support.arrays import Floats
from scenarios.support.errors import some, warn

_TINY_VOL, _LOW_VOL, _RAISED_VOL, _HIGH_VOL = 0.06, 0.1, 0.4, 0.6
_CLOSE_CORRELATION, _LEAST_EIGENVALUE = 0.9, 0.05
_LAST_WEEKS, _LAST_MONTHS = 60, 90  # days
_CORNER, _NEAR = 2.0, 0.15  # above the barrier: in daily moves, and in log level
_DEEP, _VERY_DEEP, _RISEN, _FAR_UP = 35.0, 20.0, 120.0, 130.0  # levels


class Regime(NamedTuple):
    """The traits of a note's market that make its slices hard to resolve."""

    vols: Floats  # by underlying, a typical one
    has_smile: bool
    correlation: float  # the highest
    eigenvalue: float  # the correlation matrix's least

    @classmethod
    def of(cls, market: Market, names: Sequence[str]) -> "Regime":
        underlyings, matrix = [market.underlying(name) for name in names], market.correlation_matrix(names)
        return cls(
            np.array([_typical_vol(underlying) for underlying in underlyings]),
            any(underlying.has_smile for underlying in underlyings),
            (matrix - np.eye(len(names))).max(),
            np.linalg.eigvalsh(matrix)[0],
        )


def _typical_vol(underlying: Underlying) -> float:
    if underlying.surface:
        return float(np.median(underlying.surface.vols))
    assert underlying.vol
    return float(np.median(underlying.vol.quotes))


def weakness_at(note: Note, regime: Regime, days_left: int, levels: Floats, knocked_in: bool) -> str | None:
    """Why a slice is weak at these levels, or None. On one underlying it never is."""
    count, vols, is_close = len(levels), regime.vols, regime.correlation > _CLOSE_CORRELATION
    if count == 1:
        return None
    if note.barrier and not knocked_in:
        room = np.log(levels / note.barrier)
        is_sharp = note.watch == "continuous" or days_left <= _LAST_WEEKS
        if is_sharp and (room < _CORNER * vols / np.sqrt(252)).sum() > 1:
            return "two underlyings stand just above the barrier"
        if is_close and (room < _NEAR).sum() > 1:
            return "closely correlated underlyings stand near the barrier"
        if (room[vols < _LOW_VOL] < _NEAR).any():
            return "an underlying of low vol stands near the barrier"
    worst, second = np.sort(levels)[:2]
    if is_close and vols.max() > _HIGH_VOL and second < _DEEP:
        return "closely correlated underlyings of high vol have fallen far"
    if regime.has_smile and second < min(_VERY_DEEP, 1.1 * worst):
        return "two underlyings tie at a deep level, under a smile"
    if count > 2 and (levels[vols > _HIGH_VOL] > _FAR_UP).any():
        return "an underlying of high vol stands far above 100"
    is_late_and_safe = days_left <= _LAST_MONTHS and worst > 1.2 * note.strikes[-1]
    if count > 2 and vols.min() > _RAISED_VOL and is_late_and_safe:
        return "underlyings of high vol stand well above the last strike, in the last months"
    if count > 3 and second >= _RISEN and worst < note.strikes[-1]:
        return "three of four underlyings stand far above the worst"
    if regime.has_smile and vols.min() < _TINY_VOL:
        return "a smile has a very low vol"
    return "the correlations are nearly singular" if regime.eigenvalue < _LEAST_EIGENVALUE else None


def warn_of_weak_spots(
    entries: Sequence[Entry], answers: Mapping[str, Answer], market: Market, scenario: Scenario
) -> None:
    """Warn of the answers that were read where slices are weak, once for each reason."""

    @functools.cache
    def regime_of(names: tuple[str, ...]) -> Regime:
        return Regime.of(parameters_under(market, scenario, names)[0], names)

    notes_by_reason = defaultdict(list)
    for entry in entries:
        note, answer = entry.terms, answers[entry.terms.id]
        if answer.status != "live" or not entry.is_solved_on_meshes or _is_today(entry, answer, market.date):
            continue
        days_left, knocked_in = (entry.dates[-1] - answer.date).days, answer.figures["knocked_in"][0] > 0.999
        if reason := weakness_at(note, regime_of(note.underlyings), days_left, answer.levels, knocked_in):
            notes_by_reason[reason].append(repr(note.id))
    for reason, notes in notes_by_reason.items():
        warn(
            f"the stored price of {some(notes)} may be off by several basis points here, where {reason}. "
            "Add --check to solve this point afresh."
        )


def _is_today(entry: Entry, answer: Answer, today: dt.date) -> bool:
    return answer.date == today and np.allclose(answer.levels, entry.levels)
