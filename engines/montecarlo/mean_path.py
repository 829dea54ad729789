"""The mean of the paths on which a note has not been called (Jang 2019, Figures 8, 12 and 16)."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.notes.lifecycle import follow
from engines.notes.note_state import NoteState
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.models.process import GaussianSteps

_PATHS, _CHUNK = 2**17, 2**12
_FEWEST = 100  # paths left, for a mean to be given


def mean_note_states(
    note_state: NoteState, market: Market, dates: Sequence[dt.date], *, seed: int = 0
) -> list[NoteState]:
    """The note on each of `dates`, at the mean levels of the paths that no strike has called by then.

    The dates rise, from after `note_state`'s to before maturity, and the past since then counts as unknown.
    The list stops early if under one path in a thousand or so is left. Paths take the vols at the forward.
    """
    # The last fixing ends every path, averaged or not.
    schedule, count = replace(note_state.schedule, averaged=()), len(note_state.levels)
    days = sorted({*dates, *schedule.dates[schedule.next_fixing(note_state.date) :]})
    dynamics = dynamics_of(market, schedule.underlyings, schedule.maturity)
    rows = np.array([dynamics.day(date) for date in (note_state.date, *days)])
    law = replace(GaussianSteps.between(dynamics, rows), symmetric=False)

    generator = np.random.default_rng([seed, 2])
    sums, counts = np.zeros((len(days), count)), np.zeros(len(days))
    for _ in range(_PATHS // _CHUNK):
        normals = generator.standard_normal((len(days), _CHUNK // 2, count)).mT
        moves = law.moves(range(len(days)), np.concatenate([normals, -normals], axis=2))  # antithetic
        levels = note_state.levels * np.exp(np.cumsum(moves, axis=0)).mT
        life = follow(schedule, np.array(days, "datetime64[D]"), levels, 0)  # in state 0 only a strike calls
        alive = np.arange(len(days))[:, None] < life.end_rows
        sums += np.einsum("dp,dpi->di", alive, levels)
        counts += alive.sum(axis=1)

    note_states = []
    for date, row in zip(dates, map(days.index, dates), strict=True):
        if counts[row] < _FEWEST:
            break
        mean = sums[row] / counts[row]
        state = min(note_state.state, int(schedule.payoff.state_at(mean.min())))
        note_states.append(
            replace(note_state, date=date, levels=mean, state=state, due=0.0, unpaid=0.0, unknown_past=True)
        )
    return note_states
