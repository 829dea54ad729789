"""The mean of the paths on which a note has not been called (Jang 2019, Figures 8, 12 and 16)."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.notes.lifecycle import follow
from engines.notes.note_state import NoteState
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of

_PATHS, _CHUNK = 2**17, 2**12
_FEWEST = 100  # paths that make a mean


def mean_positions(
    note_state: NoteState, market: Market, dates: Sequence[dt.date], *, seed: int = 0
) -> list[NoteState]:
    """The note on each of `dates`, at the mean levels of the paths that no strike has called by then.

    The positions' pasts are unknown from the given one's date on. They stop early if under
    one path in a thousand or so is left. The dates rise, from after the position's to before maturity.
    """
    schedule = replace(
        note_state.schedule, averaged=()
    )  # the last fixing ends every path, however it is taken
    days = sorted({*dates, *schedule.dates[schedule.next_fixing(note_state.date) :]})
    dynamics = dynamics_of(market, schedule.underlyings, schedule.maturity)
    steps = [dynamics.day(date) for date in (note_state.date, *days)]
    drift = np.diff(dynamics.drift[steps], axis=0)[:, None]
    variances, axes = np.linalg.eigh(np.diff(dynamics.covariance[steps], axis=0))
    roots = (axes * np.sqrt(np.maximum(variances, 0.0))[:, None]).transpose(0, 2, 1)

    generator = np.random.default_rng([seed, 2])
    sums, counts = np.zeros((len(days), len(note_state.levels))), np.zeros(len(days))
    for _ in range(_PATHS // _CHUNK):
        moves = generator.standard_normal((len(days), _CHUNK // 2, len(note_state.levels))) @ roots
        levels = note_state.levels * np.exp(
            np.cumsum(drift + np.concatenate([moves, -moves], axis=1), axis=0)
        )
        life = follow(schedule, np.array(days, "datetime64[D]"), levels, 0)  # in state 0 only a strike calls
        alive = np.arange(len(days))[:, None] < life.end_rows
        sums += np.einsum("dp,dpi->di", alive, levels)
        counts += alive.sum(axis=1)

    positions = []
    for date, row in zip(dates, map(days.index, dates), strict=True):
        if counts[row] < _FEWEST:
            break
        mean = sums[row] / counts[row]
        state = min(note_state.state, int(schedule.payoff.state_at(mean.min())))
        positions.append(
            replace(note_state, date=date, levels=mean, state=state, due=0.0, unpaid=0.0, unknown_past=True)
        )
    return positions
