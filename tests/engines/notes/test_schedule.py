import datetime as dt
from dataclasses import replace

import pandas as pd
import pytest

from engines import Period
from engines.notes.schedule import resolve
from scenarios import Calendar, InputWarning
from scenarios.history import History
from tests.support import make_market, make_note

D = dt.date


def test_months_count_from_the_strike_date_and_stop_at_a_short_months_end():
    note = make_note(strike_date=D(2025, 8, 31), strikes=(90, 85))
    assert resolve(note, make_market(calendar="all")).dates == (D(2026, 2, 28), D(2026, 8, 31))


def test_an_observation_rolls_to_a_day_on_which_every_underlying_closes():
    market = make_market((0.2, 0.2))
    shut = replace(market.underlyings["B"], calendar=Calendar(holidays=(D(2026, 7, 6),)))
    market = replace(market, underlyings={**market.underlyings, "B": shut})
    assert resolve(make_note(2), market).dates[0] == D(2026, 7, 7)  # from Sunday the 5th


def test_the_history_rules_where_it_covers_the_day_and_the_calendar_elsewhere():
    days = pd.bdate_range("2026-01-05", "2026-12-31").drop(pd.Timestamp("2026-07-06"))
    schedule = resolve(make_note(), make_market(), History.of(pd.DataFrame({"A": 100.0}, days)))
    assert schedule.dates[:2] == (D(2026, 7, 7), D(2027, 1, 5))
    assert D(2026, 7, 6) in schedule.closes[0].tolist()  # the model still watches by the calendar


def test_settlement_counts_business_days():
    schedule = resolve(make_note(settlement_days=4), make_market())
    assert (schedule.dates[1], schedule.pay_dates[1]) == (D(2027, 1, 5), D(2027, 1, 11))


def test_explicit_dates_replace_observations_and_leave_the_other_months():
    dates = (D(2026, 4, 2), D(2026, 7, 2))
    note = make_note(strikes=(90, 85), period=Period(3), monthly_barrier=60, dates=dates)
    schedule = resolve(note, make_market())
    assert schedule.observation_dates == dates
    assert schedule.dates[:4] == (D(2026, 2, 5), D(2026, 3, 5), D(2026, 4, 2), D(2026, 5, 5))


def test_dates_of_another_rhythm_than_the_period_are_pointed_out():
    with pytest.warns(InputWarning, match="not about 6m apart"):
        resolve(make_note(strikes=(90, 85), dates=(D(2026, 4, 6), D(2026, 7, 6))), make_market())
