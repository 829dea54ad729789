"""Checks on prices that are given twice: the spots, the initial fixings and the history's closes."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np

from engines.notes.checks.findings import Findings
from engines.notes.lifecycle import levels_of
from engines.notes.terms import Note
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.market.splits import SUSPICIOUS_RATIO, divisor_to_match, shares_for_one, split_advice
from scenarios.support.errors import warn

# Two prices agree if they are this near, relatively: a close rounded to four digits still does.
_ROUNDING = 5e-4
# Levels outside these are more likely a change of units than a market.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 2.0, 1000.0


def after_splits(note: Note, market: Market, history: History | None, findings: Findings) -> Note:
    """The note with `initial` restated for the splits since it was struck, unless the book has done so."""
    if note.initial is None:
        return note
    fixings = list(note.initial)
    for i, name in enumerate(note.underlyings):
        if not (underlying := market.underlyings.get(name)) or not underlying.splits:
            continue
        since = min(note.strike_date, market.date)
        if close := _close(history, name, note.strike_date):
            fixings[i] /= divisor_to_match(fixings[i], close, underlying.splits, since)
            continue
        shares = shares_for_one(underlying.splits, since, market.date)
        # With no close to go by, the reading that leaves the level nearer to 100 is the likelier.
        as_given = 100 * underlying.spot / fixings[i]
        as_struck = as_given * shares
        is_adjusted = abs(math.log(as_struck / 100)) > abs(math.log(as_given / 100)) + math.log(4)
        if abs(math.log(as_struck / 100)) > abs(math.log(as_given / 100)):
            findings.add(
                ("split", name, is_adjusted),
                note,
                f"{name} is at {as_struck:.4g}% if initial is from before its split, and at {as_given:.4g}% "
                f"if initial is adjusted. The {'second' if is_adjusted else 'first'} is taken. Give "
                "--prices with the strike date to settle it.",
            )
        fixings[i] /= 1.0 if is_adjusted else shares
    return note if tuple(fixings) == note.initial else replace(note, initial=tuple(fixings))


def check_spot(name: str, market: Market, history: History) -> None:
    """Warn if the spot disagrees with the history's close that day, or else with the last one before it."""
    underlying, days, today = market.underlyings[name], history.days[name], np.datetime64(market.date, "D")
    at = int(np.searchsorted(days, today, side="right")) - 1
    if at < 0 or (today - days[at]).astype(int) > LONGEST_CLOSURE_DAYS:
        return
    close = float(history.closes[name][at])
    if _agree(underlying.spot, close):
        return
    both = (
        f"{market.source or 'the market'}: {name} has spot = {underlying.spot:.10g} on {market.date}, but "
        f"{history.source} has a close of {close:.10g}"
    )
    if days[at] == today:
        stale = (
            f", and the spot is the close of {days[at - 1]}"
            if at and underlying.spot == history.closes[name][at - 1]
            else ""
        )
        warn(f"{both} that day{stale}. The spot is used. Mend one of them.")
        return
    since = underlying.calendar.closes(days[at].item() + dt.timedelta(1), market.date)
    if not history.without_halts(name, since).size:
        warn(f"{both} on {days[at]}, and it has not traded since. The spot is used. Mend one of them.")
    elif abs(math.log(close / underlying.spot)) > math.log(SUSPICIOUS_RATIO):
        advice = split_advice(market.date, close / underlying.spot)
        warn(f"{both} on {days[at]}. The spot is used. {advice} Else check it, and its units.")


def check_note(
    note: Note, market: Market | None, history: History | None, findings: Findings, notices: Findings
) -> None:
    """Check a note's initial fixings against the history, and its stated past against today's spots."""
    if market and note.strike_date > market.date:
        _check_forward(note, market, history, findings, notices)
    spots = {name: underlying.spot for name, underlying in market.underlyings.items()} if market else {}
    levels = []
    for i, name in enumerate(note.underlyings):
        close = _close(history, name, note.strike_date)
        initial = note.initial[i] if note.initial else close
        if note.initial and initial:
            _check_initial(note, name, initial, market, history, findings)
        if initial and name in spots:
            levels.append(float(levels_of(spots[name], initial)))
    if not market or note.strike_date > market.date or len(levels) < len(note.underlyings):
        return
    if note.knocked_in == "no" and note.barrier and min(levels) < note.barrier:
        notices.add(
            "knocks in today",
            note,
            f"knocked_in is no, but today's spots put the worst level at {min(levels):.2f}, below the "
            f"barrier {note.barrier:g}. If still alive, it knocks in today. Set knocked_in to yes, or mend "
            "the spot. If the shares have split, give that in the market file's splits.",
        )
    life = note.offsets[-1] / note.period.month * 31
    is_odd = not _LOWEST_LEVEL <= min(levels) <= max(levels) <= _HIGHEST_LEVEL
    if is_odd and (market.date - note.strike_date).days <= life:
        findings.add(
            "units",
            note,
            f"the spots are {'/'.join(f'{level:.4g}' for level in levels)} percent of the initial fixings. "
            "Check that both are in the same units, and give any split in the market file's splits.",
        )


def _check_forward(
    note: Note, market: Market, history: History | None, findings: Findings, notices: Findings
) -> None:
    later = f"it is struck on {note.strike_date}, after the market date"
    if all(_close(history, name, note.strike_date) for name in note.underlyings):
        return  # the history goes on past the market date, as for a backtest
    if note.knocked_in in ("yes", "unknown") or note.lowest is not None or note.initial:
        findings.add(
            "forward with a past",
            note,
            f"{later}, so it is priced as a forward start, whatever initial, knocked_in and lowest say. "
            "Clear them, or mend strike_date.",
        )
    if any(market.underlying(name).has_smile for name in note.underlyings):
        notices.add(
            "forward under a smile",
            note,
            f"{later}, and is taken to be struck at today's forwards. It so gets the local vols of that "
            "level and time, whose smile is flatter than a new note's. Price it as struck today to compare.",
        )


def _check_initial(
    note: Note, name: str, initial: float, market: Market | None, history: History | None, findings: Findings
) -> None:
    given = f"initial is {initial:.10g} for {name}"
    if history and (close := _close(history, name, note.strike_date)):
        if not _agree(initial, close):
            large = abs(math.log(initial / close)) > math.log(SUSPICIOUS_RATIO)
            advice = f" {split_advice('EX-DATE', initial / close)}" if large else ""
            findings.add(
                ("initial", name),
                note,
                f"{given}, but {history.source} has a close of {close:.10g} on its strike date, "
                f"{note.strike_date}. The book's is used. Mend it, or clear it to take the close.{advice}",
            )
    elif market and name in market.underlyings:
        spot = market.underlyings[name].spot
        if note.strike_date == market.date and not _agree(initial, spot):
            findings.add(
                ("initial", name),
                note,
                f"{given}, but it is struck today, when the spot is {spot:.10g}. The book's is used. Mend "
                "it or strike_date, or clear it to take the spot.",
            )


def _close(history: History | None, name: str, date: dt.date) -> float | None:
    if history is None or name not in history.days:
        return None
    days, day = history.days[name], np.datetime64(date, "D")
    at = int(np.searchsorted(days, day))
    return float(history.closes[name][at]) if at < len(days) and days[at] == day else None


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING)
