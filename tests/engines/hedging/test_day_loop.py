import datetime as dt
import weakref

import numpy as np
import pytest
import xarray as xr

from engines.hedging.ledger.book import BookLedger
from engines.hedging.ledger.ledger import Ledger
from engines.hedging.strategies.strategies import Delta
from pipeline import backtest
from pipeline.backtests import work
from pipeline.cluster import Pool
from tests.hedges import prices_through, random_prices, short_note
from tests.support import TODAY, make_market

MARKET = make_market((0.25, 0.3))
LATER = short_note(id="later", strike_date=TODAY + dt.timedelta(2), initial=None, notional=-60)
BOOK = [LATER, short_note(id="first"), short_note(id="other", underlyings=("B",))]
WORLD = {"simulate": "gbm", "paths": 30}


@pytest.mark.parametrize("paths", [{"prices": prices_through(2, d30=90)}, WORLD], ids=["history", "world"])
def test_every_live_note_decides_and_the_book_trades_before_the_next_day(paths, monkeypatch):
    steps = []

    def logged(owner, method, step):
        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *given: steps.append(step(*given)) or original(*given))

    logged(Delta, "__call__", lambda _, today: f"{today.note.id} on {today.date.day}")
    logged(Ledger, "trade", lambda *_: "order")
    logged(BookLedger, "trade", lambda _, day: f"book {day}")
    backtest(BOOK, MARKET, end="2026-01-07", **paths)
    assert steps == [
        *("first on 5", "other on 5", "order", "order", "book 0"),
        *("first on 6", "other on 6", "order", "order", "book 1"),
        *("later on 7", "first on 7", "other on 7", "order", "order", "order", "book 2"),
    ]


class Smoothed:
    """Halfway from the last target to delta, with no state."""

    def __call__(self, today):
        return (today.held + today.delta) / 2


@pytest.mark.parametrize("paths", [{"prices": random_prices(2)}, WORLD], ids=["history", "world"])
def test_a_function_that_keeps_state_sees_one_notes_days_in_a_row(paths):
    memory = {}

    def remembering(today):
        memory["target"] = ((memory["target"] if today.day else 0.0) + today.delta) / 2
        return memory["target"]

    result = backtest(BOOK, MARKET, strategy=[Smoothed(), remembering], end="2026-02-20", **paths)
    np.testing.assert_array_equal(*result["ledger_holding"])
    assert memory  # in this process the function is the caller's, not a copy


def test_a_book_too_large_for_memory_goes_in_groups_and_gives_the_same_bits(monkeypatch):
    options = {"strategy": ["ww", Smoothed()], "cost_bp": 5, "end": "2026-04-01", **WORLD}
    whole, marked, mark_note = backtest(BOOK, MARKET, **options), weakref.WeakSet(), work._mark_note

    def mark_alone(task):
        assert not marked, "the last group's marks are still held"
        marked.add(note := mark_note(task))
        return note

    monkeypatch.setattr(work, "_GROUP_BYTES", 1)
    monkeypatch.setattr(work, "_mark_note", mark_alone)
    xr.testing.assert_identical(backtest(BOOK, MARKET, **options), whole)


@pytest.mark.parametrize("instrument", ["spot", "futures"])
def test_idle_workers_take_a_note_each_and_give_the_same_bits(instrument, monkeypatch):
    book = [*BOOK, short_note(2, id="both", underlyings=("B", "A"), notional=70)]
    strategies = ["delta", "ww", "vega:tenors=3m:strikes=90"]
    options = {"strategy": strategies, "cost_bp": 5, "end": "2026-03-20", "instrument": instrument, **WORLD}
    together = backtest(book, MARKET, **options)
    monkeypatch.setattr(Pool, "workers", 8)
    monkeypatch.setattr(work, "_hedge_batch", None)  # which would hedge every note in one process
    xr.testing.assert_identical(backtest(book, MARKET, **options), together)
