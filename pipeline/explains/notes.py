"""The notes of two runs, matched by id: what must be valued, and the terms that follow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engines.notes.checks.findings import Findings
from engines.notes.payoff import FACE
from engines.risk.explain.markets import market_steps
from engines.risk.explain.notes import Chain, Stage, as_it_went, stages_of, under_sticky_rule
from engines.risk.explain.terms import Explained, predicted
from engines.risk.note.entry import Entry
from pipeline.explains.days import Day
from scenarios.market.currencies import fx_rate
from scenarios.market.restatement import in_new_shares
from scenarios.support.errors import InputError
from storage.runs.inputs import terms_json

# The fields of a note that may differ between the runs without an amendment, or that are compared apart.
_NOT_TERMS = ("id", "notional", "tags", "knocked_in", "lowest", "initial", "currency")


def chain_of(
    old: Entry, new: Entry | None, before: Day, after: Day, ratios: Mapping[str, float], findings: Findings
) -> Chain | None:
    """The chain of a note in the earlier run, across splits of these `ratios`.

    It is None if the later market cannot value the note.
    """
    try:
        market = after.market_of(old)
        market.correlation_matrix(old.terms.underlyings)
        fx_rate(after.market, old.terms.currency)
    except InputError:
        findings.add(
            "lost", old.terms, "the later market cannot value it, so it leaves at its earlier value."
        )
        return None
    note_state = before.note_state_of(old)
    initial = note_state.initial / np.array([ratios.get(name, 1.0) for name in old.terms.underlyings])
    start = Stage(replace(note_state, initial=initial), in_new_shares(before.market_of(old), ratios))
    steps, end = market_steps(start.market, market), as_it_went(start.note_state, market, after.history)
    has_fixing_between = any(note_state.date < date < market.date for date in old.dates)
    if has_fixing_between and after.history is None and not old.ending:
        message = "it had a fixing between the runs, which is taken at the earlier spots. Run with --prices."
        findings.add("unseen", old.terms, message)
    is_live_later = new and not new.ending and market.date > note_state.date
    if is_live_later and note_state.ending and not note_state.unknown_past:
        message = (
            f"it ended on {note_state.ending.date} in the earlier run, but the later one has it live, "
            "and that counts as P&L. Give the later run --prices, or take the note out of its book."
        )
        findings.add("revived", old.terms, message)
    end_price = None
    if new and not _is_amended(start, new, before, after):
        # Coupons that the later price still holds as unpaid must not count as cash too.
        cash = end.cash - new.unpaid * (market.date > note_state.date)
        end, end_price = Stage(after.note_state_of(new), market, cash), after.figure("price", new)
    elif not new and not end.note_state.ending:
        message = "it has left the book while live, and counts as bought back at its later value."
        findings.add("left", old.terms, message)
    stages, start_price = stages_of(start, steps, end), before.figure("price", old)
    sticky = under_sticky_rule(start, stages, before.market.sticky_rule)
    # Two runs of one model that differ in one thing need no solve, whatever that model was.
    is_direct = len(stages) < 2 and not sticky and end_price is not None and before.model == after.model
    known = {start: start_price} if is_direct or before.is_repeatable(old, after.settings) else {}
    if new and end_price is not None and (is_direct or after.is_repeatable(new, after.settings)):
        known[end] = end_price
    return Chain(start, steps, stages, end, sticky, start_price, end_price, known)


def _is_amended(start: Stage, new: Entry, before: Day, after: Day) -> bool:
    """Whether the later run has other terms, another currency or other initial fixings for the note."""
    note_state, home = start.note_state, after.market.currency or before.market.currency
    return (
        terms_json(note_state.note, *_NOT_TERMS) != terms_json(new.terms, *_NOT_TERMS)
        or (home is not None and (note_state.note.currency or home) != (new.terms.currency or home))
        or not (note_state.is_forward or np.allclose(note_state.initial, new.initial, rtol=1e-7, atol=0))
    )


def note_terms(
    old: Entry, new: Entry | None, chain: Chain, prices: Mapping[Stage, float], before: Day, after: Day
) -> Explained:
    """The desk's P&L on a note's earlier notional, given the `prices` of its chain's stages."""
    old_rate, new_rate = (fx_rate(day.market, old.terms.currency) for day in (before, after))
    later_worth = fx_rate(after.market, new.terms.currency) * _worth_after(new, chain, after) if new else None
    gains, smile = chain.gains(prices, old_rate, new_rate, later_worth)
    by_greeks = predicted(before.greeks_of(old), chain.start.market, chain.steps, old.dates[-1])
    by_greeks["fx"] = before.figure("value", old) * (new_rate / old_rate - 1)
    size = -old.terms.notional / FACE
    return Explained({term: size * gain for term, gain in gains.items()}, by_greeks, size * smile)


def _worth_after(new: Entry, chain: Chain, after: Day) -> float:
    """The later run's price, plus what was paid out between the runs."""
    is_amended = chain.end_price is None and after.market.date > chain.start.note_state.date
    return after.figure("price", new) + chain.end.cash - new.unpaid * is_amended


def issued(old: Entry | None, new: Entry, before: Day, after: Day, findings: Findings) -> float:
    """The gain on new face, which is sold at par. Face that has gone was bought back at its later value."""
    held = old.terms.notional if old else 0.0
    face = new.terms.notional - float(np.clip(new.terms.notional, min(held, 0), max(held, 0)))
    if face and (struck := new.terms.strike_date) < before.market.date:
        message = f"its face has grown since the earlier run, though it was struck on {struck}."
        findings.add("late", new.terms, f"{message} The new face counts as sold at par.")
    return face * fx_rate(after.market, new.terms.currency) * (1 - after.figure("price", new) / FACE)
