"""The rows that weigh harder work of ours against one plain solve."""

import functools
from collections.abc import Iterator
from unittest import mock

import pipeline
from benchmarks.speed.cases import inputs, judged
from benchmarks.speed.report import Comparison
from benchmarks.speed.timing import in_turn
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from engines.pde.pricing import Pde
from scenarios.market.market import Market


def solve(note: Note, market: Market, resolution: float = 1.0) -> float:
    """From the terms to the price. A new position is a new schedule, so no mesh or basis is reused."""
    return Pde.value(note_state_of(note, market), market, greeks=False, resolution=resolution)[0].price


def harder_notes_against_a_flat_one() -> Iterator[Comparison]:
    allowed_bp = {"desk-step-down": 1, "smile-3": 2, "desk-high-correlation": 1}
    timed = in_turn([functools.partial(solve, *inputs(name)) for name in allowed_bp], rounds=9)
    flat, smile, correlated = (
        judged(name, *timing, bp) for (name, bp), timing in zip(allowed_bp.items(), timed, strict=True)
    )
    yield Comparison("smile-3", smile, "our desk-step-down", flat, (3, 1.5), is_cost=True)
    yield Comparison(
        "desk-high-correlation", correlated, "our desk-step-down", flat, (2.5, 1.5), is_cost=True
    )


def every_greek_against_a_price() -> Iterator[Comparison]:
    note, market = inputs("smile-3")

    def quoted(buckets: bool) -> float:
        return float(pipeline.price([note], market, buckets=buckets).price.item())

    works = [functools.partial(solve, note, market), lambda: quoted(False), lambda: quoted(True)]
    # Work that went to a local cluster would escape this process's CPU time.
    with mock.patch("pipeline.cluster.local_workers", return_value=0):
        price, greeks, buckets = (judged("smile-3", *timing, 2) for timing in in_turn(works, rounds=7))
    yield Comparison("smile-3 with every Greek", greeks, "its price", price, is_cost=True)
    yield Comparison(
        "smile-3 with every Greek and bucket",
        buckets,
        "its price",
        price,
        (8, 4),
        is_cost=True,
        note="as `els price` gives them, with the deltas of every sticky rule. Buckets are vega's and rho's.",
    )
