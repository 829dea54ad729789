"""A strategy run forward over a tape, shown one day at a time."""

import copy

import numpy as np

from engines.hedging.ledger import Frictions
from engines.hedging.marks import Marks, Needs
from engines.hedging.strategies import Strategy, Today, barrier_shift, uses_gamma
from engines.hedging.tape import Tape
from scenarios.arrays import Floats
from scenarios.errors import InputError


def targets_of(
    name: str, strategy: Strategy, tape: Tape, marks: Marks, needs: Needs, frictions: Frictions
) -> Floats:
    """What a strategy wants to hold, by (entry, underlying). It is nothing once the note has ended."""
    note, schedule = tape.opening.note, tape.opening.schedule
    shift, with_gamma = barrier_shift(strategy), uses_gamma(strategy)
    delta = marks.shifted[:, needs.shifts.index(shift)] if shift else marks.delta
    targets, decide = np.empty(delta.shape), copy.deepcopy(strategy)
    cost, paths, levels, price, delta, gamma, decided = map(
        _read_only,
        (
            (frictions.buying + frictions.selling) / 2,
            tape.paths,
            tape.levels,
            marks.value,
            delta,
            marks.gamma,
            targets,
        ),
    )
    observations = np.array(schedule.observation_dates, "datetime64[D]")
    following = np.searchsorted(observations, tape.days, side="right").clip(max=len(observations) - 1)
    waits = (observations[following] - tape.days).astype(int).clip(min=0).tolist()
    held, offsets = _read_only(np.zeros(tape.initial.shape)), tape.offsets.tolist()
    for row, date in enumerate(tape.days.tolist()):
        on = slice(offsets[row], offsets[row + 1])
        if len(held) > on.stop - on.start:
            held = _read_only(held[tape.last_rows[paths[tape.on(row - 1)]] >= row])
        knocked_in = tape.states[on] < schedule.payoff.untouched
        seen = (
            paths[on],
            levels[on],
            knocked_in,
            price[on],
            delta[on],
            gamma[on] if with_gamma else None,
            held,
        )
        targets[on] = _decision(name, decide, Today(note, date, row, waits[row], cost, *seen))
        if tape.unwinding[row]:
            targets[on][tape.end_rows[paths[on]] <= row] = 0.0
        held = decided[on]
    if not np.isfinite(targets.sum()):
        date = tape.days[tape.rows()[np.argmin(np.isfinite(targets).all(axis=1))]]
        raise InputError(f"strategy '{name}' gave NaN or infinity for {note.place} on {date}. Mend it.")
    return targets


def _decision(name: str, strategy: Strategy, today: Today) -> Floats:
    try:
        wanted = strategy(today)
        if np.shape(wanted) == today.held.shape:
            return wanted
        fault = (
            f"it must return an array of the shape of today.delta, {today.held.shape}, not {np.shape(wanted)}"
        )
    except MemoryError:
        raise
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"
        if "NoneType" in fault and today.gamma is None:
            fault += " (today.gamma is None without `uses_gamma = True`)"
    raise InputError(f"strategy '{name}' failed for {today.note.place} on {today.date}: {fault}.")


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
