import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engines import Period
from engines.notes.lifecycle import follow
from engines.notes.schedule import payoff_on, resolve
from scenarios import Calendar, InputError
from scenarios.market.history import History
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


@pytest.mark.parametrize(
    ("roll", "lead_days", "dates"),
    [
        ("following", 0, (D(2026, 7, 6), D(2027, 1, 5))),
        ("preceding", 0, (D(2026, 7, 3), D(2027, 1, 5))),
        ("following", 2, (D(2026, 7, 2), D(2027, 1, 1))),
        ("preceding", 3, (D(2026, 6, 30), D(2026, 12, 31))),
    ],
)
def test_roll_and_lead_days(roll, lead_days, dates):
    assert resolve(make_note(roll=roll, lead_days=lead_days), make_market()).dates[:2] == dates


@pytest.mark.parametrize("terms", [{"roll": "preceding"}, {"dates": (D(2026, 7, 3),)}])
def test_a_halt_postpones_however_the_date_was_set(terms):
    halted = ["2026-07-03", "2026-07-06"]
    prices = pd.DataFrame({"A": 100.0}, pd.bdate_range("2026-01-05", "2026-07-02"))
    prices.attrs["halted"] = {"A": halted}
    assert resolve(make_note(strikes=(90,), **terms), make_market(), History.of(prices)).dates == (
        D(2026, 7, 7),
    )


def test_uneven_months_date_the_observations_and_accrue_the_coupon():
    schedule = resolve(make_note(strikes=(90, 90, 75), months=(3, 4, 12), coupon=12), make_market())
    assert schedule.dates == (D(2026, 4, 6), D(2026, 5, 5), D(2027, 1, 5))
    assert [float(fixing.pays[1](95)) for fixing in schedule.payoff.fixings] == [103, 104, 112]


@pytest.mark.parametrize(("day", "count"), [(3, 5), (5, 4), (9, 5)])
@pytest.mark.parametrize(("level", "paid"), [(95.0, 102), (70.0, 104), (55.0, 100)])
def test_a_coupon_is_paid_once_whichever_side_of_the_observation_it_is_fixed(day, count, level, paid):
    coupons = (D(2026, 2, 3), D(2026, 3, day), D(2026, 4, 3), D(2026, 5, 5))
    note = make_note(strikes=(90, 85), period="2m", monthly_barrier=60, coupon=12, coupon_dates=coupons)
    schedule = resolve(note, make_market())
    assert (schedule.observation_dates, schedule.coupon_dates) == ((D(2026, 3, 5), D(2026, 5, 5)), coupons)
    assert len(schedule.dates) == count
    assert payoff_on(note, schedule.dates) == schedule.payoff
    days = schedule.closes[0]
    assert follow(schedule, days, np.full((len(days), 1), level), 1).payments.sum() == paid


def test_each_underlying_averages_its_own_closes():
    market = make_market((0.2, 0.2))
    shut = replace(market.underlyings["B"], calendar=Calendar(holidays=(D(2026, 7, 3),)))
    market = replace(market, underlyings={**market.underlyings, "B": shut})
    averaged = resolve(make_note(2, strikes=(90,), average=3), market).averaged
    assert [[day.day for day in window.tolist()] for window in averaged] == [[2, 3, 6], [1, 2, 6]]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"period": "1m", "average": 25}, "reach back"),
        ({"period": "2d", "lead_days": 3}, "strike date or before"),
        ({"months": (6, 12)}, "months: has 2"),
        ({"months": (3, 1, 1, 7, 6, 6)}, "do not rise"),
        ({"coupon_dates": (D(2026, 2, 5),)}, "for a monthly note"),
        ({"coupon_dates": (D(2026, 2, 5),), "monthly_barrier": 60}, "each of 36 months"),
        ({"roll": "modified"}, "not following or preceding"),
        ({"average": 2.5}, "not a whole number"),
    ],
)
def test_dates_that_cannot_be_set(terms, message):
    with pytest.raises(InputError, match=message):
        resolve(make_note(**terms), make_market())
