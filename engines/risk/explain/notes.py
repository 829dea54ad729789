"""One note from one day to another: the stages at which it is valued, and the term that leads to each."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.lifecycle import levels_of
from engines.notes.note_state import NoteState, closed_at
from engines.risk.explain.markets import spots_of
from engines.risk.note.revaluation import Revaluation
from engines.settings import Settings
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.sticky import spots_moved
from scenarios.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """A note under a market. Its worth, per 100 of face, is its price and the `cash` fixed on the way there.

    With `fixed_at`, that day's fixing and knock-in go by those levels, and the rest by its own.
    """

    note_state: NoteState
    market: Market
    cash: float = 0.0
    fixed_at: Floats | None = None

    @property
    def payout(self) -> float | None:
        """Its price, if that takes no solve: it has ended, and in whatever state it was."""
        note_state = self.note_state
        if note_state.ending and not (note_state.unknown_past and note_state.ending.date == note_state.date):
            return note_state.ending.payout + note_state.unpaid + note_state.due
        return None

    def revaluation(self, settings: Settings) -> Revaluation:
        """What gives its price."""
        return Revaluation.today(self.note_state, self.market, settings, fixed_at=self.fixed_at)

    def stands_as(self, other: "Stage") -> bool:
        """Whether the same closes have come to the same in both: state, payments, levels and dates."""
        a, b = self.note_state, other.note_state
        if self.payout is not None and other.payout is not None:
            return abs(self.payout + self.cash - other.payout - other.cash) < 1e-9
        return (
            (a.state, a.unknown_past, a.ending) == (b.state, b.unknown_past, b.ending)
            and (a.schedule.dates, a.schedule.pay_dates) == (b.schedule.dates, b.schedule.pay_dates)
            and all(map(np.array_equal, a.schedule.closes, b.schedule.closes))
            and abs(self.cash + a.unpaid + a.due - other.cash - b.unpaid - b.due) < 1e-9
            and np.allclose(a.levels, b.levels, rtol=1e-7, atol=0)
            and np.allclose(a.seen, b.seen, rtol=1e-7, atol=0)
        )


def followed(start: NoteState, closes: Sequence[tuple[dt.date, Floats]], market: Market) -> Stage:
    """The note after closes at these levels on these later days, the last of which is the market's."""
    note_state, cash = start, 0.0
    for date, levels in closes:
        if date > note_state.date:
            eve = closed_at(note_state, note_state.levels, (date - note_state.date).days - 1)
            cash += eve.unpaid + eve.due
            note_state = replace(
                eve, date=date, past_state=eve.state, past_seen=eve.seen, due=0.0, unpaid=0.0
            )
        note_state = closed_at(note_state, levels)
    return Stage(note_state, market, cash)


def as_it_went(start: NoteState, market: Market, history: History | None) -> Stage:
    """The note on the market's date, by the closes since. Without a history, the spots stood until then."""
    names, strike_date = start.note.underlyings, start.note.strike_date
    if start.is_forward:
        return _struck(start, market)
    days = np.array([], "datetime64[D]")
    if history and all(name in history.days for name in names):
        days = history.trading_days(
            names, max(start.date, strike_date) + dt.timedelta(1), market.date - dt.timedelta(1)
        )
    between = levels_of(history.last_closes(names, days), start.initial) if history and days.size else ()
    closes = [
        *zip(days.tolist(), between, strict=True),
        (market.date, levels_of(spots_of(market), start.initial)),
    ]
    return followed(start, closes, market)


def _struck(start: NoteState, market: Market) -> Stage:
    """A forward start is at the money whatever the spots, up to the day on which its fixings are known."""
    return Stage(replace(start, date=market.date, initial=spots_of(market)), market)


def stages_of(start: Stage, steps: Mapping[str, Market], end: Stage) -> dict[str, Stage]:
    """The stage after each term that changes something. The last is worth what `end` is.

    Up to `fixings`, every close since the start is taken to have been at the start's levels.
    """
    note_state, stages, last = start.note_state, {}, start
    aged = (
        followed(note_state, [(end.market.date, note_state.levels)], steps["time"])
        if not note_state.is_forward
        else start
    )
    for term, market in steps.items():
        if (market != last.market and last.payout is None) or (
            term == "time" and market.date > note_state.date
        ):
            stages[term] = last = (
                _struck(note_state, market) if note_state.is_forward else _under(aged, market)
            )
    if not last.stands_as(end):
        stages["redemptions" if end.note_state.ending else "fixings"] = end
    return stages


def under_sticky_rule(start: Stage, stages: Mapping[str, Stage], rule: str) -> Stage | None:
    """The stage of `spot` had the smile followed the rule, and not stayed as quoted. None without one."""
    spot, before = stages.get("spot"), stages.get("time", start).market
    if spot is None or not before.has_smile or start.note_state.is_forward:
        return None
    moves = spots_of(spot.market) / spots_of(before) - 1
    return replace(
        spot, market=spots_moved(before, dict(zip(before.underlyings, moves.tolist(), strict=True)), rule)
    )


def _under(aged: Stage, market: Market) -> Stage:
    note_state = aged.note_state
    levels = levels_of(spots_of(market), note_state.initial)
    if aged.payout is not None or np.array_equal(levels, note_state.levels):
        return replace(aged, market=market)
    # Neither kind can be untouched under its barrier, so the later close counts at once.
    if note_state.unknown_past or note_state.note.watch == "continuous":
        return replace(aged, note_state=closed_at(note_state, levels), market=market)
    return Stage(replace(note_state, levels=levels), market, aged.cash, note_state.levels)
