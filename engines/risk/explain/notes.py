"""One note from one day to another: the stages at which it is valued, and the term that leads to each."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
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
    """A note in one state under one market. Its *worth*, per 100 of face, is its price plus `cash`."""

    note_state: NoteState
    market: Market
    cash: float = 0.0  # fixed since the earlier run, and no longer in the price
    fixed_at: Floats | None = None  # the levels that decide today's fixing and knock-in, if not the state's

    @property
    def payout(self) -> float | None:
        """The price if it takes no solve, because the note has ended whatever its past was; else None."""
        note_state = self.note_state
        if note_state.ending and not (note_state.unknown_past and note_state.ending.date == note_state.date):
            return note_state.ending.payout + note_state.unpaid + note_state.due
        return None

    def revaluation(self, settings: Settings) -> Revaluation:
        """The work that gives the stage's price."""
        return Revaluation.today(self.note_state, self.market, settings, fixed_at=self.fixed_at)

    def stands_as(self, other: "Stage") -> bool:
        """Whether the note is the same in both stages: its state, payments, levels and dates."""
        a, b = self.note_state, other.note_state
        if self.payout is not None and other.payout is not None:
            return abs(self.payout + self.cash - other.payout - other.cash) < 1e-9
        return (
            (a.state, a.unknown_past, a.ending) == (b.state, b.unknown_past, b.ending)
            and (a.schedule.dates, a.schedule.pay_dates) == (b.schedule.dates, b.schedule.pay_dates)
            and all(map(np.array_equal, a.schedule.closes, b.schedule.closes))
            and all(map(np.array_equal, a.schedule.averaged, b.schedule.averaged))
            and abs(self.cash + a.unpaid + a.due - other.cash - b.unpaid - b.due) < 1e-9
            and np.allclose(a.levels, b.levels, rtol=1e-7, atol=0)
            and np.allclose(a.seen, b.seen, rtol=1e-7, atol=0)
        )


@dataclass(frozen=True, eq=False)
class Chain:
    """A note's way from the earlier run to the later day, on its earlier terms."""

    start: Stage
    steps: Mapping[str, Market]  # the chain of markets, by term
    stages: Mapping[str, Stage]  # after each term that changes something; `end` is valued for the last
    end: Stage
    sticky: Stage | None  # as `under_sticky_rule` gives it
    start_price: float  # the earlier run's
    end_price: float | None  # the later run's; None if the note has left it, or was amended
    known: Mapping[Stage, float]  # the stages for which a run's price serves, so that they take no solve

    def to_solve(self) -> Iterator[Stage]:
        """The stages whose price takes an engine."""
        for stage in dict.fromkeys([self.start, *list(self.stages.values())[:-1], self.end, self.sticky]):
            if stage and stage not in self.known and stage.payout is None:
                yield stage

    def gains(
        self, prices: Mapping[Stage, float], old_rate: float, new_rate: float, later_worth: float | None
    ) -> tuple[dict[str, float], float]:
        """The holder's gains by term and the smile's part of `spot`, per 100 of face, at the exchange rates.

        `prices` are those of `to_solve`. `later_worth` is the later run's, already converted, if it has one.
        """

        def worth_of(stage: Stage) -> float:
            price = self.known.get(stage, stage.payout)
            return stage.cash + (prices[stage] if price is None else price)

        valued = [*list(self.stages.values())[:-1], self.end]
        worths = {"model": worth_of(self.start)} | dict(zip(self.stages, map(worth_of, valued), strict=False))
        gains, worth, rate = {}, self.start_price, old_rate
        for term in ("model", *self.steps, "fx", "fixings", "redemptions"):
            if term == "fx":
                gains[term], rate = worth * (new_rate - old_rate), new_rate
            elif term in worths:
                gains[term], worth = rate * (worths[term] - worth), worths[term]
        if later_worth is not None:
            term = "amendments" if self.end_price is None else "model"
            gains[term] = gains.get(term, 0.0) + (later_worth - rate * worth)
        return gains, old_rate * (worths["spot"] - worth_of(self.sticky)) if self.sticky else 0.0


def _followed(start: NoteState, closes: Sequence[tuple[dt.date, Floats]], market: Market) -> Stage:
    """The note after closes at these levels on these later days, the last of which is the market's."""
    note_state, cash = start, 0.0
    for date, levels in closes:
        if date > note_state.date:  # the levels stand up to the eve, and what is owed by then becomes cash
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
        first, last = max(start.date, strike_date) + dt.timedelta(1), market.date - dt.timedelta(1)
        days = history.trading_days(names, first, last)
    between = levels_of(history.last_closes(names, days), start.initial) if history and days.size else ()
    today = market.date, levels_of(spots_of(market), start.initial)
    return _followed(start, [*zip(days.tolist(), between, strict=True), today], market)


def _struck(start: NoteState, market: Market) -> Stage:
    """A forward start is at the money whatever the spots, up to the day on which its fixings are known."""
    return Stage(replace(start, date=market.date, initial=spots_of(market)), market)


def stages_of(start: Stage, steps: Mapping[str, Market], end: Stage) -> dict[str, Stage]:
    """The stage after each term that changes something. The last is worth what `end` is.

    Up to `fixings`, every close since the start is taken to have been at the start's levels.
    """
    note_state, stages, last = start.note_state, {}, start
    is_forward, unmoved = note_state.is_forward, [(end.market.date, note_state.levels)]
    aged = start if is_forward else _followed(note_state, unmoved, steps["time"])
    for term, market in steps.items():
        is_later = term == "time" and market.date > note_state.date
        if is_later or (market != last.market and last.payout is None):
            stages[term] = last = _struck(note_state, market) if is_forward else _under(aged, market)
    if not last.stands_as(end):
        stages["redemptions" if end.note_state.ending else "fixings"] = end
    return stages


def under_sticky_rule(start: Stage, stages: Mapping[str, Stage], rule: str) -> Stage | None:
    """The stage of `spot` had the smile followed the rule, and not stayed as quoted; None with no smile."""
    spot, before = stages.get("spot"), stages.get("time", start).market
    if spot is None or not before.has_smile or start.note_state.is_forward:
        return None
    moves = spots_of(spot.market) / spots_of(before) - 1
    by_name = dict(zip(before.underlyings, moves.tolist(), strict=True))
    return replace(spot, market=spots_moved(before, by_name, rule))


def _under(aged: Stage, market: Market) -> Stage:
    """The note at the market's spots, with the day's fixing and knock-in decided by the earlier ones."""
    note_state = aged.note_state
    levels = levels_of(spots_of(market), note_state.initial)
    if aged.payout is not None or np.array_equal(levels, note_state.levels):
        return replace(aged, market=market)
    # Such a note cannot be below its barrier and yet not knocked in, so the later close counts at once.
    if note_state.unknown_past or note_state.note.watch == "continuous":
        return replace(aged, note_state=closed_at(note_state, levels), market=market)
    return Stage(replace(note_state, levels=levels), market, aged.cash, note_state.levels)
