"""A strategy run forward along the paths, shown one day at a time."""

import copy
import traceback
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engines.hedging.ledger.instruments import Instrument
from engines.hedging.ledger.ledger import Frictions
from engines.hedging.ledger.put_ledger import marks_key
from engines.hedging.marks.deltas import DeltaKind
from engines.hedging.marks.marks import Marks
from engines.hedging.marks.put_marks import PutMarks
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.puts import PutsToday
from engines.hedging.strategies.strategies import Strategy, Today, delta_kind, puts_of, uses_gamma
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError


def targets_of(
    name: str,
    strategy: Strategy,
    table: PathTable,
    marks: Marks,
    frictions: Frictions,
    instrument: Instrument,
    rule: str,
) -> Iterator[tuple[Floats, Floats | None]]:
    """Day by day, the holdings that a strategy wants, and its puts if it has any. Both end with the note."""
    note, schedule, puts = table.hedged.note, table.hedged.schedule, puts_of(strategy)
    kind, with_gamma, decide = delta_kind(strategy, rule), uses_gamma(strategy), copy.deepcopy(strategy)
    delta, quotes = marks.deltas[kind], marks.puts[marks_key(puts)] if puts else None
    cost = (frictions.buying + frictions.selling) / 2
    cost, paths, levels, price = map(_read_only, (cost, table.paths, table.levels, marks.value))
    observations = np.array(schedule.observation_dates, "datetime64[D]")
    following = np.searchsorted(observations, table.days, side="right").clip(max=len(observations) - 1)
    waits = (observations[following] - table.days).astype(int).clip(min=0).tolist()
    held: list[Floats] = [
        np.zeros(table.initial.shape),
        *([np.zeros(quotes[0].price.shape)] if quotes else []),
    ]
    drifts = (instrument.drift != 1).any(axis=1).tolist()
    for row, date in enumerate(table.days.tolist()):
        on = table.on(row)
        if drifts[row]:  # so that to keep `held` is to make no trade
            held = [
                held[0] * instrument.drift[row],
                *(own * instrument.fx_moves[row, :, None, None] for own in held[1:]),
            ]
        knocked_in = schedule.payoff.knocked_in(table.states[on])
        seen = (paths[on], levels[on], knocked_in, price[on], _read_only(delta[on].astype(float)))
        gamma = _read_only(marks.gamma[on].astype(float)) if with_gamma else None
        board = _shown(quotes[row], kind, held[1]) if quotes else None
        held = _decision(
            name, decide, Today(note, date, row, waits[row], cost, *seen, gamma, _read_only(held[0]), board)
        )
        for own in held if table.unwinding[row] else ():
            own[table.end_rows[paths[on]] <= row] = 0.0
        yield held[0], held[1] if quotes else None
        if (going_on := table.going_on(row)) is not None:
            held = [own[going_on] for own in held]


def _shown(quote: PutMarks, kind: DeltaKind, held: Floats) -> PutsToday:
    figures = (
        quote.expiries,
        quote.price,
        quote.deltas[kind.ssr],
        quote.vega,
        held,
        quote.note_buckets,
        quote.buckets,
    )
    return PutsToday(*(None if own is None else _read_only(own) for own in figures))  # type: ignore[arg-type]


def _decision(name: str, strategy: Strategy, today: Today) -> list[Floats]:
    try:
        answer = strategy(today)
        is_pair = today.puts is not None and isinstance(answer, tuple)
        wanted = [np.array(own, float, order="C") for own in (answer if is_pair else [answer])]
        if today.puts and [own.shape for own in wanted] != [today.held.shape, today.puts.held.shape]:
            fault = "it must return a pair, in the shapes of today.delta and today.puts.held"
        elif wanted[0].shape != today.held.shape:
            fault = f"it must return the shape of today.delta, {today.held.shape}, not {wanted[0].shape}"
        elif all(np.isfinite(own).all() for own in wanted):
            return wanted
        else:
            fault = "it gave NaN or infinity"
    except MemoryError:
        raise
    except Exception as error:
        fault = f"{type(error).__name__}: {error}{_likely_cause(strategy, today, error)}"
    raise InputError(f"strategy '{name}' failed for {today.note.place} on {today.date}: {fault}.")


def _likely_cause(strategy: Strategy, today: Today, error: Exception) -> str:
    """Which None the strategy tripped on. It is tried again with each filled in, so that none is guessed."""
    guesses = {}
    if today.gamma is None:
        gamma = np.ones((*today.delta.shape, today.delta.shape[1]))
        guesses["today.gamma is None without `uses_gamma = True`"] = replace(today, gamma=gamma)
    if today.note.barrier is None:
        note = copy.copy(today.note)
        object.__setattr__(note, "barrier", 1.0)  # its other terms may not allow one
        guesses["today.note.barrier is None, since this note has no knock-in"] = replace(today, note=note)
    for cause, filled in guesses.items():
        try:
            strategy(filled)
        except Exception as other:
            if _place_of(other) == _place_of(error):
                continue
        return f" ({cause})"
    return ""


def _place_of(error: Exception) -> tuple[str, list[tuple[str, int | None]]]:
    return str(error), [
        (frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)[1:]
    ]


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
