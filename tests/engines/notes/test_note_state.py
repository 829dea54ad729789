import datetime as dt

import numpy as np
import pandas as pd
import pytest

from engines.notes.note_state import Ending, closed_at
from engines.notes.seasoning import note_state_of
from scenarios import InputError
from scenarios.market.history import History
from tests.support import make_market, make_note

D = dt.date
FIRST_OBSERVATION, LATER = D(2026, 7, 6), D(2026, 9, 1)


def history(last=LATER, **closes):
    """A at 100 on the strike date and 80 after it, but for `closes` such as m03_02=45."""
    prices = pd.DataFrame({"A": 80.0}, pd.bdate_range("2026-01-05", last))
    prices.iloc[0] = 100.0
    for day, close in closes.items():
        prices.loc["2026-" + day[1:].replace("_", "-")] = close
    return History.of(prices)


def note_state(past=None, spot=80.0, date=LATER, **terms):
    return note_state_of(make_note(**terms), make_market(spots=(spot,), date=date), past)


def test_the_history_gives_the_fixing_and_the_knock_in():
    found = note_state(history(m03_02=49.99), initial=None)
    assert (found.levels.tolist(), found.knocked_in, found.knock_in_date) == ([80.0], True, D(2026, 3, 2))


def test_a_close_on_the_barrier_does_not_knock_in():
    assert not note_state(history(m03_02=50.0)).knocked_in


def test_a_close_of_one_market_alone_counts():
    prices = pd.DataFrame({"A": 80.0, "B": 80.0}, pd.bdate_range("2026-01-05", LATER))
    prices.loc["2026-03-02"] = [np.nan, 45.0]
    market = make_market((0.2, 0.2), (80, 80), date=LATER)
    assert note_state_of(make_note(2), market, History.of(prices)).knock_in_date == D(2026, 3, 2)


@pytest.mark.parametrize(("days", "ended"), [(-1, False), (0, True), (1, True)])
def test_a_call_applies_from_the_observations_own_close(days, ended):
    found = note_state(history(m07_06=90.0), 90.0, FIRST_OBSERVATION + dt.timedelta(days))
    assert found.ending == (Ending(FIRST_OBSERVATION, 103.0, "call") if ended else None)


def test_an_ended_note_needs_no_history_after_its_end():
    found = note_state(history(D(2026, 7, 10), m07_06=95.0), date=D(2031, 1, 6))
    assert found.ending.date == FIRST_OBSERVATION


def test_a_lizard_ends_the_note_unless_a_close_broke_it():
    terms = {"lizards": (75, *[None] * 5), "lizard_coupon": 12}
    assert note_state(history(), **terms).ending == Ending(FIRST_OBSERVATION, 106.0, "lizard")
    assert note_state(history(m03_02=74.0), **terms).ending is None


@pytest.mark.parametrize(
    ("past", "spot", "terms", "message"),
    [
        (None, 80, {}, "needs its past. Give --prices, or the column knocked_in"),
        (None, 80, {"initial": None, "knocked_in": "no"}, "needs its past.*initial"),
        (None, 80, {"knocked_in": "no", "lizards": (None, 70, *[None] * 4)}, "the column lowest"),
        (None, 80, {"knocked_in": "no", "lowest": 40}, "knocked_in is no, but lowest is 40"),
        (history(m03_02=45.0), 80, {"knocked_in": "no"}, "the history has a close on 2026-03-02"),
        (history(), 80, {"knocked_in": "yes"}, "knocked_in is yes, but the history has no close below 50"),
        (history(m03_02=45.0), 80, {"lowest": 70}, "lowest is 70, but the history has a close below 50"),
        (history(D(2026, 8, 3)), 80, {}, "lacks the closes from 2026-08-04"),
    ],
)
def test_a_past_that_is_missing_or_contradicted_is_an_error(past, spot, terms, message):
    with pytest.raises(InputError, match=message):
        note_state(past, spot, **terms)


def test_a_history_may_stop_at_what_may_be_a_holiday():
    assert not note_state(history(D(2026, 8, 28))).knocked_in


def test_last_nights_book_knocks_in_at_todays_spot():
    assert note_state(None, 45.0, knocked_in="no").knock_in_date == LATER


AVERAGED = {"strikes": (75,), "barrier": None, "average": 3}  # of the 2nd, 3rd and 6th of July


@pytest.mark.parametrize(
    ("closes", "ending"), [((80, 75, 70), (103.0, "call")), ((66, 69, 81), (72.0, "loss"))]
)
@pytest.mark.parametrize("days_later", [0, 1])
def test_the_mean_of_the_last_closes_decides(closes, ending, days_later):
    past = history(**dict(zip(("m07_02", "m07_03", "m07_06"), map(float, closes), strict=True)))
    found = note_state(past, closes[-1], FIRST_OBSERVATION + dt.timedelta(days_later), **AVERAGED)
    assert found.ending == Ending(FIRST_OBSERVATION, *ending)


def test_inside_the_window_the_closes_seen_count():
    today = note_state(history(m07_02=60.0), 63.0, D(2026, 7, 3), **AVERAGED)
    assert today.seen.tolist() == [123.0]
    assert closed_at(today, np.array([66.0])).seen.tolist() == [126.0]
    with pytest.raises(InputError, match="takes the close of A on 2026-07-02"):
        note_state(None, 63.0, D(2026, 7, 3), knocked_in="no", **AVERAGED)


def test_a_shock_replaces_todays_close():
    today = note_state(history(), 49.0)
    assert today.knocked_in
    assert not closed_at(today, np.array([55.0])).knocked_in


def test_time_passing_applies_the_fixings_crossed():
    new = note_state(date=D(2026, 1, 5), spot=100.0, monthly_barrier=60, coupon=12)
    later = closed_at(new, np.array([92.0]), days=200)
    assert (later.due, later.ending) == (5.0, Ending(FIRST_OBSERVATION, 101.0, "call"))
