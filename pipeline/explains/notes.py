"""The notes of two runs, matched by id: what must be valued, and the terms that follow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.checks.findings import Findings
from engines.risk.explain.markets import after_splits, market_steps, predicted, split_ratios
from engines.risk.explain.notes import Stage, as_it_went, stages_of, under_sticky_rule
from pipeline.explains.days import Day
from scenarios.market.currencies import fx_rate
from scenarios.market.market import Market
from scenarios.support.errors import InputError
from storage.runs.inputs import Entry, terms_json

PAR = 100.0
_NOT_TERMS = ("id", "notional", "tags", "knocked_in", "lowest", "initial", "currency")

Terms = dict[str, float]


@dataclass(frozen=True, eq=False)
class Chain:
    """A note's way from the earlier run to the later day, on its earlier terms.

    `known` has the stages whose price is a run's own. `stored` are the runs' prices of `start` and `end`; the
    later run has none for a note that has left it or was amended.
    """

    start: Stage
    steps: Mapping[str, Market]
    stages: Mapping[str, Stage]
    end: Stage
    sticky: Stage | None
    stored: tuple[float, float | None]
    known: Mapping[Stage, float]

    def to_solve(self) -> Iterator[Stage]:
        """The stages whose price takes an engine."""
        for stage in dict.fromkeys([self.start, *list(self.stages.values())[:-1], self.end, self.sticky]):
            if stage and stage not in self.known and stage.payout is None:
                yield stage

    def worths(self, prices: Mapping[Stage, float]) -> tuple[Terms, float]:
        """The worth at the start, under `model`, and after each term; and the smile's part of `spot`."""

        def worth(stage: Stage) -> float:
            price = self.known.get(stage, stage.payout)
            return stage.cash + (prices[stage] if price is None else price)

        stages = [*list(self.stages.values())[:-1], self.end]
        found = {"model": worth(self.start)} | {
            t: worth(s) for t, s in zip(self.stages, stages, strict=False)
        }
        return found, found["spot"] - worth(self.sticky) if self.sticky else 0.0


def chain_of(old: Entry, new: Entry | None, before: Day, after: Day, findings: Findings) -> Chain | None:
    """None for a note that the later market cannot value, which must have left the book."""
    try:
        market = after.market_of(old)
        market.correlation_matrix(old.terms.underlyings)
        fx_rate(after.market, old.terms.currency)
    except InputError:
        findings.add(
            "lost", old.terms, "the later market cannot value it, so it leaves at its earlier value."
        )
        return None
    ratios, note_state = split_ratios(before.market.date, after.market), before.note_state_of(old)
    initial = note_state.initial / np.array([ratios.get(name, 1.0) for name in old.terms.underlyings])
    start = Stage(replace(note_state, initial=initial), after_splits(before.market_of(old), ratios))
    steps, end = market_steps(start.market, market), as_it_went(start.note_state, market, after.history)
    if (
        after.history is None
        and any(note_state.date < date < market.date for date in old.dates)
        and not old.ending
    ):
        message = "it had a fixing between the runs, which is taken at the earlier spots. Run with --prices."
        findings.add("unseen", old.terms, message)
    if (
        new
        and note_state.ending
        and not note_state.unknown_past
        and not new.ending
        and market.date > note_state.date
    ):
        message = (
            f"it ended on {note_state.ending.date} in the earlier run, but the later one has it live, "
            "and that counts as P&L. Give the later run --prices, or take the note out of its book."
        )
        findings.add("revived", old.terms, message)
    later = None
    if new and not _is_amended(start, new, before, after):
        # What the later price still holds as unpaid is not cash too.
        cash = end.cash - new.unpaid * (market.date > note_state.date)
        end, later = Stage(after.note_state_of(new), market, cash), after.figure("price", new)
    elif not new and not end.note_state.ending:
        message = "it has left the book while live, and counts as bought back at its later value."
        findings.add("left", old.terms, message)
    stages, stored = stages_of(start, steps, end), before.figure("price", old)
    sticky = under_sticky_rule(start, stages, before.market.sticky_rule)
    # Two runs of one model that differ in one thing need no solve, whatever that model was.
    is_direct = len(stages) < 2 and not sticky and later is not None and before.model == after.model
    known = {start: stored} if is_direct or before.is_repeatable(old, after.settings) else {}
    if new and later is not None and (is_direct or after.is_repeatable(new, after.settings)):
        known[end] = later
    return Chain(start, steps, stages, end, sticky, (stored, later), known)


def _is_amended(start: Stage, new: Entry, before: Day, after: Day) -> bool:
    note_state, home = start.note_state, after.market.currency or before.market.currency
    return (
        terms_json(note_state.note, *_NOT_TERMS) != terms_json(new.terms, *_NOT_TERMS)
        or (home is not None and (note_state.note.currency or home) != (new.terms.currency or home))
        or not (note_state.is_forward or np.allclose(note_state.initial, new.initial, rtol=1e-7, atol=0))
    )


def note_terms(
    old: Entry, new: Entry | None, chain: Chain, prices: Mapping[Stage, float], before: Day, after: Day
) -> tuple[Terms, Terms, float]:
    """The desk's P&L on the earlier notional by term, what the Greeks predicted, and the smile's part."""
    old_rate, new_rate = (fx_rate(day.market, old.terms.currency) for day in (before, after))
    (worths, smile), size = chain.worths(prices), -old.terms.notional / PAR
    terms: Terms = defaultdict(float)
    worth, rate = chain.stored[0], old_rate
    for term in ("model", *chain.steps, "fx", "fixings", "redemptions"):
        if term == "fx":
            terms[term], rate = size * worth * (new_rate - old_rate), new_rate
        elif term in worths:
            terms[term], worth = size * rate * (worths[term] - worth), worths[term]
    if new:
        later = fx_rate(after.market, new.terms.currency) * _worth_after(new, chain, after)
        terms["amendments" if chain.stored[1] is None else "model"] += size * (later - rate * worth)
    expected = predicted(before.greeks_of(old), chain.start.market, chain.steps, old.dates[-1])
    return (
        terms,
        expected | {"fx": before.figure("value", old) * (new_rate / old_rate - 1)},
        size * old_rate * smile,
    )


def _worth_after(new: Entry, chain: Chain, after: Day) -> float:
    """The later run's price, and what was paid out before it."""
    is_amended = chain.stored[1] is None and after.market.date > chain.start.note_state.date
    return after.figure("price", new) + chain.end.cash - new.unpaid * is_amended


def issued(old: Entry | None, new: Entry, before: Day, after: Day, findings: Findings) -> float:
    """The gain on new face, which is sold at par. Face that has gone was bought back at its later value."""
    held = old.terms.notional if old else 0.0
    face = new.terms.notional - float(np.clip(new.terms.notional, min(held, 0), max(held, 0)))
    if face and new.terms.strike_date < before.market.date:
        message = (
            f"its face has grown since the earlier run, though it was struck on {new.terms.strike_date}."
        )
        findings.add("late", new.terms, f"{message} The new face counts as sold at par.")
    return face * fx_rate(after.market, new.terms.currency) * (1 - after.figure("price", new) / PAR)
