"""`--mean-path`: a note's price along the mean of the paths on which it has not been called (Jang 2019)."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.notes.note_state import NoteState
from engines.risk.note.revaluation import Revaluation
from engines.settings import Settings, sampling_engine
from pipeline.smiles import warn_of_pasts
from scenarios.market.currencies import in_currency
from scenarios.market.market import Market
from scenarios.support.errors import InputError, some, warn

_MEAN_PATH_DATES, _MEAN_PATH_PATHS = 36, 2**15


def along_mean_paths(
    note_states: Sequence[NoteState], market: Market, settings: Settings
) -> list[Revaluation]:
    """Each live note on each date of its mean path, ready to be valued."""
    settings.warn_of_unused([replace(note_state, unknown_past=True) for note_state in note_states])
    if not settings.paths and not settings.tolerance:
        settings = replace(settings, paths=_MEAN_PATH_PATHS)
    if later := [repr(note_state.note.id) for note_state in note_states if note_state.is_forward]:
        warn(f"not struck yet, so with no mean path: {some(later, 5)}.")
    starts = {start.note.id: start for start in note_states if not start.ending and not start.is_forward}
    if not starts:
        raise InputError(
            "every note has ended or is not struck, so there is no mean path. Use another market."
        )
    warn_of_pasts(starts.values(), market)
    return [
        Revaluation.today(point, market, settings, since=start)
        for start in starts.values()
        for point in _points(start, in_currency(market, start.note.currency), settings)
    ]


def _points(start: NoteState, market: Market, settings: Settings) -> list[NoteState]:
    """The note today, on evenly spaced dates, and beside each observation, where the mean jumps."""
    if start.unknown_past:
        raise InputError(
            f"{start.note.place}: a mean path starts from a known state, but knocked_in is unknown. Give yes "
            "or no, or a market on the strike date."
        )
    schedule, day = start.schedule, dt.timedelta(1)
    spaced = np.linspace(0, (schedule.maturity - start.date).days, _MEAN_PATH_DATES + 1).round()
    dates = {start.date + offset * day for offset in spaced.tolist()}
    dates |= {date + side for date in schedule.observation_dates for side in (-day, day)}
    dates = {date for date in dates - set(schedule.dates) if start.date < date < schedule.maturity}
    dates = {date for date in dates if not schedule.is_averaging(date)}  # there a level alone has no price
    return [
        replace(start, unknown_past=True),
        *sampling_engine(seed=settings.seed or 0).mean_path(start, market, sorted(dates)),
    ]
