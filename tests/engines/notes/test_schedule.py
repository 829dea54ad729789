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


def test_settlement_counts_the_exchanges_days_if_no_currency_is_named():
    schedule = resolve(make_note(settlement_days=4), make_market())
    assert (schedule.dates[1], schedule.pay_dates[1]) == (D(2027, 1, 5), D(2027, 1, 11))


@pytest.mark.parametrize(
    ("currency", "fixed", "lag", "paid"),
    [
        ("KRW", "2026-12-29", 3, "2027-01-04"),  # banks open on 31 December, when the exchange is shut
        ("KRW", "2026-04-30", 2, "2026-05-06"),  # Workers' Day and Children's Day
        ("KRW", "2026-09-24", 1, "2026-09-28"),  # fixed abroad, during Chuseok
        ("KRW", "2026-11-25", 1, "2026-11-26"),  # Thanksgiving is no holiday in Seoul
        ("USD", "2026-10-09", 1, "2026-10-13"),  # Columbus Day shuts the Fed, and not the exchange
        ("USD", "2026-07-02", 1, "2026-07-03"),  # the Fed does not move a Saturday's holiday
        ("USD", "2027-07-02", 1, "2027-07-06"),  # but it does a Sunday's
        ("EUR", "2026-04-02", 1, "2026-04-07"),
        ("JPY", "2026-12-30", 1, "2027-01-04"),
        ("HKD", "2027-03-25", 1, "2027-03-30"),
        ("CNY", "2026-09-30", 1, "2026-10-08"),
        ("GBP", "2026-08-28", 1, "2026-09-01"),
        ("AUD", "2026-07-31", 1, "2026-08-04"),
    ],
)
def test_a_lag_counts_the_bank_days_of_the_notes_currency_or_else_the_markets(currency, fixed, lag, paid):
    note = make_note(strikes=(90,), dates=[fixed], settlement_days=lag)
    named = resolve(replace(note, currency=currency), make_market(currency="CHF"))
    assert named.pay_dates == resolve(note, make_market(currency=currency)).pay_dates
    assert named.pay_dates == (D.fromisoformat(paid),)


@pytest.mark.parametrize("terms", [{}, {"roll": "preceding", "lead_days": 3}])
def test_a_typed_holiday_moves_forward_whatever_the_rule(terms):
    note = make_note(
        strike_date=D(2024, 7, 25), strikes=(90, 85), dates=["2025-01-27", "2025-07-25"], **terms
    )
    assert resolve(note, make_market(calendar="XKRX")).dates == (D(2025, 1, 31), D(2025, 7, 25))


@pytest.mark.parametrize("seed", range(40))
def test_typed_dates_take_the_next_common_day_and_the_stored_payoff_is_the_same(seed):
    random, market = np.random.default_rng(seed), make_market((0.2, 0.2))
    days = [D(2026, 1, 6) + dt.timedelta(day) for day in range(200)]
    shut = {name: tuple(day for day in days if random.random() < 0.15) for name in "AB"}
    underlyings = {
        name: replace(u, calendar=Calendar(holidays=shut[name])) for name, u in market.underlyings.items()
    }
    common = [day for day in days if day.weekday() < 5 and day not in shut["A"] + shut["B"]]
    coupons = [D(2026, month, int(random.integers(3, 8))) for month in range(2, 6)]
    dates = [D(2026, 3, int(random.integers(3, 8))), D(2026, 5, int(random.integers(7, 10)))]
    note = make_note(2, strikes=(90, 85), period="2m", monthly_barrier=60, dates=dates, coupon_dates=coupons)
    schedule = resolve(note, replace(market, underlyings=underlyings))
    for typed, fixed in ((dates, schedule.observation_dates), (coupons, schedule.coupon_dates)):
        assert fixed == tuple(next(day for day in common if day >= date) for date in typed)
    assert payoff_on(note, schedule.dates) == schedule.payoff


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


def test_an_average_is_over_days_on_which_every_underlying_traded():
    market = make_market((0.2, 0.2))
    shut = replace(market.underlyings["B"], calendar=Calendar(holidays=(D(2026, 7, 3),)))
    market = replace(market, underlyings={**market.underlyings, "B": shut})
    averaged = resolve(make_note(2, strikes=(90,), average=3), market).averaged
    assert [[day.day for day in window.tolist()] for window in averaged] == [[1, 2, 6], [1, 2, 6]]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"period": "1m", "average": 25}, "reach back"),
        ({"period": "2d", "lead_days": 3}, "strike date or before"),
        ({"months": (6, 12)}, "months: has 2"),
        ({"months": (3, 1, 1, 7, 6, 6)}, "do not rise"),
        ({"coupon_dates": (D(2026, 2, 5),)}, "for a monthly note"),
        ({"coupon_dates": (D(2026, 2, 5),), "monthly_barrier": 60}, "each of 36 months"),
        ({"strikes": (90, 85), "dates": ("2026-07-04", "2026-07-06")}, "07-04 is no trading day and moves"),
        ({"roll": "modified"}, "not following or preceding"),
        ({"average": 2.5}, "not a whole number"),
    ],
)
def test_dates_that_cannot_be_set(terms, message):
    with pytest.raises(InputError, match=message):
        resolve(make_note(**terms), make_market())
