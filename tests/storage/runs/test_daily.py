"""Daily runs: the whole life of each note, as a backtest reads it."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from engines.notes.schedule import resolve
from engines.notes.terms import Period
from engines.pde.slices.slices import read_points
from engines.pde.sweep.sweep import sweep
from scenarios import InputError, InputWarning
from scenarios.market.history import History
from scenarios.models.dynamics import dynamics_of
from storage import open_run
from tests.runs import simulated_closes
from tests.support import TODAY, make_market, make_note

MARKET = make_market((0.25, 0.2))
CLOSES = simulated_closes(MARKET, "2025-01-01", "2026-12-31")
NOTES = tuple(
    make_note(id=name, strike_date=struck, strikes=strikes, initial=None, period=Period(2))
    for name, struck, strikes in [
        ("live", dt.date(2025, 12, 1), (90, 85)),
        ("ended", dt.date(2025, 3, 3), (60, 60)),
        ("ahead", dt.date(2026, 3, 2), (90, 85)),
    ]
)


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    store = tmp_path_factory.mktemp("daily") / "run.zarr"
    with pytest.warns(InputWarning, match="not struck.*'ahead'"):
        pipeline.run(NOTES, MARKET, store, prices=CLOSES, dates="daily", bumps="none")
    return open_run(store)


def test_only_held_notes_weigh_in_totals(daily):
    assert daily.book.status.values.tolist() == ["live", "ended", "not struck"]
    assert (daily.book.value.values[0] != 0).tolist() == [True, False, False]
    assert daily.tables().knock_in_map().notional.sum() == 100


def test_without_daily_dates_a_later_note_is_a_forward_start(tmp_path):
    pipeline.run(NOTES, MARKET, tmp_path / "r", prices=CLOSES)
    assert open_run(tmp_path / "r").book.status.values.tolist() == ["live", "ended", "forward start"]


@pytest.mark.parametrize("note", NOTES, ids=lambda note: note.id)
def test_stored_slices_are_a_sweep_of_the_whole_life(daily, note):
    schedule = resolve(note, MARKET, History.of(CLOSES))
    dates = [note.strike_date, *schedule.closes[0].tolist()]
    dynamics = dynamics_of(replace(MARKET, date=note.strike_date), "A", schedule.maturity)
    levels, states = np.array([[55.0], [84.0], [95.0]]), np.array([1, 0, 1])
    for stored, swept in zip(
        daily.slices(note, schedule, MARKET, dates), sweep(schedule, dynamics, dates), strict=True
    ):
        assert stored.date == swept.date
        found, expected = (read_points(s, schedule, levels, states).price for s in (stored, swept))
        assert found == pytest.approx(expected, abs=0.01)


def test_a_past_date_is_read_at_that_days_close(daily):
    note, date = NOTES[1], dt.date(2025, 4, 1)
    then = make_market(spots=(CLOSES.A[pd.Timestamp(date)],), date=date)
    expected = pipeline.price(note, then, CLOSES, greeks="none")
    assert float(daily.query("ended", date=date).price[0]) == pytest.approx(
        float(expected.price[0]), abs=0.01
    )


def test_a_note_stays_ended_on_later_dates(daily):
    found = daily.query("ended", date="2025-06-02", levels={"A": 50}).isel(note=0)
    assert (found.status, str(found.end_date.values)[:10], float(found.price)) == ("ended", "2025-05-05", 101)


def test_slices_of_other_terms_or_markets_are_refused(daily):
    note = NOTES[0]
    schedule = resolve(note, MARKET, History.of(CLOSES))
    cases = [
        (replace(note, coupon=7.0), schedule, MARKET, [TODAY], "terms differ.*coupon"),
        (note, schedule, make_market((0.3,)), [TODAY], "market differs.*A.vol"),
        (note, resolve(note, make_market(calendar="all")), MARKET, [TODAY], "not the run's"),
        (note, schedule, MARKET, [dt.date(2026, 1, 10)], "lacks 1 of the 1 days"),
    ]
    for *arguments, message in cases:
        with pytest.raises(InputError, match=message):
            daily.slices(*arguments)


def test_a_holiday_that_an_upgrade_adds_does_not_shut_out_a_run(tmp_path):
    note, market = make_note(strikes=(90,), period=Period(9, "d")), make_market(calendar="XNYS")
    pipeline.run(note, market, tmp_path / "r", dates="daily", bumps="none")
    run, schedule = open_run(tmp_path / "r"), resolve(note, market)
    fewer = replace(schedule, closes=(schedule.closes[0][1:],))
    with pytest.warns(InputWarning, match="other holidays of XNYS"):
        assert [found.date for found in run.slices(note, fewer, market, [TODAY])] == [TODAY]
    with pytest.raises(InputError, match="calendars are not the run's"):
        run.slices(note, fewer, make_market(calendar="XKRX"), [TODAY])


def test_daily_cubes_of_three_underlyings_have_bumped_greeks_today_only(tmp_path):
    note = make_note(3, strikes=(90,), period=Period(9, "d"))
    pipeline.run(note, make_market((0.2, 0.2, 0.2)), tmp_path / "r", dates="daily")
    run = open_run(tmp_path / "r")
    assert "vega" not in run.cube("note")
    assert run.query().vega.notnull().all()
    assert run.query(date="2026-01-07").vega.isnull().all()
