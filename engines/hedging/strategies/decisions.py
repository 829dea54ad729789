"""A strategy run forward along a note's paths. It is shown one day at a time, so it cannot look ahead."""

import copy
import traceback
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engines.hedging.ledger.instruments import instrument_of
from engines.hedging.marked_note import MarkedNote, Targets
from engines.hedging.marks.deltas import DeltaKind
from engines.hedging.marks.put_marks import PutMarks
from engines.hedging.settings import HedgeSettings
from engines.hedging.strategies.puts import PutsToday, marks_key
from engines.hedging.strategies.strategies import (
    Strategy,
    Today,
    delta_kind,
    is_built_in,
    puts_of,
    uses_gamma,
)
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError


def decide_ahead(note: MarkedNote, settings: HedgeSettings) -> dict[str, Targets]:
    """The targets of each of the user's strategies for all a note's entries, for `MarkedNote.decided`.

    A user's strategy may keep state in a global or a closure, and count on seeing one note's days in a row.
    So it must be run through each note's life before the day loop interleaves the notes. This changes no
    target, since a strategy sees its last target and nothing of the ledger.
    """
    decided = {}
    for name, strategy in settings.strategies.items():
        if not is_built_in(strategy):
            holdings, puts = zip(*_decisions(note, name, settings), strict=True)
            all_puts = np.concatenate(puts) if puts_of(strategy) else None
            decided[name] = Targets(np.concatenate(holdings), all_puts)
    return decided


def daily_targets(note: MarkedNote, name: str, settings: HedgeSettings) -> Iterator[Targets]:
    """A strategy's targets on each of a note's days in turn. They are zero once the note has ended."""
    if name not in note.decided:
        return _decisions(note, name, settings)
    holdings, puts = note.decided[name]
    days = map(note.table.on, range(len(note.table.days)))
    return (Targets(holdings[on], None if puts is None else puts[on]) for on in days)


def _decisions(note: MarkedNote, name: str, settings: HedgeSettings) -> Iterator[Targets]:
    table, marks, strategy = note.table, note.marks, settings.strategies[name]
    terms, schedule, puts = table.hedged.note, table.hedged.schedule, puts_of(strategy)
    kind, with_gamma = delta_kind(strategy, settings.sticky), uses_gamma(strategy)
    decide, frictions = copy.deepcopy(strategy), settings.frictions.of(terms.underlyings)
    instrument = instrument_of(table.hedged, marks.carry, frictions.multipliers)
    delta, quotes = marks.deltas[kind], marks.puts[marks_key(puts)] if puts else []
    cost = (frictions.buying + frictions.selling) / 2
    cost, paths, levels, price = map(_read_only, (cost, table.paths, table.levels, marks.value))
    observations = np.array(schedule.observation_dates, "datetime64[D]")
    following = np.searchsorted(observations, table.days, side="right").clip(max=len(observations) - 1)
    waits = (observations[following] - table.days).astype(int).clip(min=0).tolist()
    knocked_in, unwinding = schedule.payoff.knocked_in(table.states), table.unwinding.tolist()
    has_drift = (instrument.drift != 1).any(axis=1).tolist()

    held: Floats = np.zeros(table.initial.shape)
    held_puts: Floats | None = np.zeros(quotes[0].price.shape) if puts else None
    for row, date in enumerate(table.days.tolist()):
        on = table.on(row)
        if has_drift[row]:  # the last targets drift as positions do, so that keeping them makes no trade
            held = held * instrument.drift[row]
            held_puts = None if held_puts is None else held_puts * instrument.fx_moves[row, :, None, None]
        seen = (paths[on], levels[on], knocked_in[on], price[on], _read_only(delta[on].astype(float)))
        gamma = _read_only(marks.gamma[on].astype(float)) if with_gamma else None
        puts_today = None if held_puts is None else _puts_today(quotes[row], kind, held_puts)
        today = Today(terms, date, row, waits[row], cost, *seen, gamma, _read_only(held), puts_today)
        held, held_puts = targets = _checked_decision(name, decide, today)
        if unwinding[row]:
            ended = table.end_rows[paths[on]] <= row
            held[ended] = 0.0
            if held_puts is not None:
                held_puts[ended] = 0.0
        yield targets
        if (going_on := table.going_on(row)) is not None:
            held, held_puts = held[going_on], None if held_puts is None else held_puts[going_on]


def _puts_today(quote: PutMarks, kind: DeltaKind, held: Floats) -> PutsToday:
    daily = map(_read_only, (quote.expiries, quote.price, quote.deltas[kind.ssr], quote.vega, held))
    buckets = (None if vegas is None else _read_only(vegas) for vegas in (quote.note_buckets, quote.buckets))
    return PutsToday(*daily, *buckets)


def _checked_decision(name: str, strategy: Strategy, today: Today) -> Targets:
    """Call a strategy, and turn a failure or an unusable answer into an error that names the note and day."""
    try:
        answer = strategy(today)
        is_pair = today.puts is not None and isinstance(answer, tuple)
        wanted = [np.array(part, float, order="C") for part in (answer if is_pair else [answer])]
        if today.puts and [part.shape for part in wanted] != [today.held.shape, today.puts.held.shape]:
            fault = "it must return a pair, in the shapes of today.delta and today.puts.held"
        elif wanted[0].shape != today.held.shape:
            fault = f"it must return the shape of today.delta, {today.held.shape}, not {wanted[0].shape}"
        elif all(np.isfinite(part).all() for part in wanted):
            return Targets(wanted[0], wanted[1] if is_pair else None)
        else:
            fault = "it gave NaN or infinity"
    except MemoryError:
        raise
    except Exception as error:
        fault = f"{type(error).__name__}: {error}{_likely_cause(strategy, today, error)}"
    raise InputError(f"strategy '{name}' failed for {today.note.place} on {today.date}: {fault}.")


def _likely_cause(strategy: Strategy, today: Today, error: Exception) -> str:
    """A hint at the None in `today` that broke a strategy: the one whose filling in changes the failure."""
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
    view.setflags(write=False)
    return view
