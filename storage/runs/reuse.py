"""A run's slices in place of a sweep, for a backtest whose note and market prove to be the run's."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from engines.pde.slices.slices import Slice
from engines.risk.note.entry import Entry
from scenarios.market.currencies import in_currency
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.support.errors import InputError, warn
from storage.runs.inputs import digest, market_json, market_of, terms_json
from storage.runs.slices import SliceReader

# Slices cover every level and state, so where a note stands does not matter.
_STANDING = ("tags", "id", "notional", "currency", "initial", "knocked_in", "lowest")
_REMEDY = "Give the book, market and prices that the run was given. If these are they, run it again."


def stored_slices(
    entry: Entry,
    slices: SliceReader | None,
    run_market: Mapping[str, Any],
    note: Note,
    schedule: Schedule,
    market: Market,
    dates: Iterable[dt.date],
) -> Iterator[Slice]:
    """Check everything now, and then read one date at a time, latest first. `run_market` is as stored."""
    stored = market_of(run_market, calendars=False)
    _check_same("the terms differ", terms_json(entry.terms, *_STANDING), terms_json(note, *_STANDING))
    _check_same("the market differs", _parameters(stored, note), _parameters(market, note))
    averaged = tuple(tuple(window.tolist()) for window in schedule.averaged)
    for what, theirs, ours in (
        ("fixing dates", entry.dates, schedule.dates),
        ("payment dates", entry.pay_dates, schedule.pay_dates),
        ("averaged days", entry.averaged, averaged),
    ):
        if theirs != ours:
            raise InputError(f"its {what} are not the run's. {_REMEDY}")
    if entry.closes_digest != digest(*schedule.closes):
        _check_calendars(run_market, market_json(restricted(market, note.underlyings)))
    if slices is None:
        remedy = "Monte Carlo valued it." if entry.solves else "Run with --dates daily."
        remedy = "Run with --dates daily, and without --book-only." if entry.book_only else remedy
        raise InputError(f"the run has no slices of it. {remedy}")
    wanted = sorted(set(dates), reverse=True)
    if missing := set(wanted) - set(slices.dates(0)):
        raise InputError(
            f"the run lacks {len(missing)} of the {len(wanted)} days, the first on {min(missing)}. Run with "
            "--dates daily, and with the same --prices."
        )
    return (slices.solution(0, date, bumped=False).price for date in wanted)


def _check_calendars(stored: Mapping[str, Any], current: Mapping[str, Any]) -> None:
    """Judge closes that differ from the run's. An upgrade alone may cause that, by learning of a holiday."""
    calendars = {name: fields["calendar"] for name, fields in current["underlyings"].items()}
    exchanges = sorted({calendar["name"] for calendar in calendars.values()} - {"weekdays", "all"})
    if not exchanges or any(
        calendar != stored["underlyings"][name]["calendar"] for name, calendar in calendars.items()
    ):
        raise InputError(f"its calendars are not the run's. {_REMEDY}")
    warn(
        f"the run was written with other holidays of {' or '.join(exchanges)} than are known now. They "
        "move no fixing, so its slices are used. Run it again to watch barriers on the days known now."
    )


def _parameters(market: Market, note: Note) -> dict[str, Any]:
    """All of a market that the note's slices depend on, as flat JSON."""
    document = market_json(restricted(in_currency(market, note.currency), note.underlyings))
    del document["date"]
    document.pop("sticky", None)  # slices hold local vol fixed, whatever the rule
    for name, fields in document.pop("underlyings").items():
        document |= {
            f"{name}.{key}": value
            for key, value in fields.items()
            if key not in ("spot", "future", "calendar", "splits")
        }
    return document


def _check_same(what: str, stored: dict[str, Any], current: dict[str, Any]) -> None:
    if differing := [key for key in current | stored if stored.get(key) != current.get(key)]:
        raise InputError(f"{what} from the run's in {', '.join(differing)}. {_REMEDY}")
