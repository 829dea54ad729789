import datetime as dt

import numpy as np
import pandas as pd
import pytest

from scenarios import Calendar, Curve, InputError, Market, Underlying
from tests.support import TODAY, make_market


def test_a_vol_in_percent_is_refused_with_the_decimal():
    with pytest.raises(InputError, match=r"vol = 25 .* write 0\.25"):
        Underlying(100, 25)


def test_falling_total_variance_names_the_tenor():
    with pytest.raises(InputError, match=r"vol\.1y = 0\.2 makes total variance fall .* 0\.2828"):
        Underlying(100, Curve.of({"6m": 0.4, "1y": 0.2}))


def test_an_impossible_matrix_names_only_the_entries_in_conflict():
    underlyings = dict.fromkeys("ABCD", Underlying(100, 0.2))
    pairs = {("A", "B"): 0.9, ("A", "C"): 0.9, ("B", "C"): -0.5} | {(name, "D"): 0.0 for name in "ABC"}
    with pytest.raises(InputError, match="positive semi-definite") as caught:
        Market(TODAY, 0.03, underlyings, correlations=pairs)
    assert '"B/C" = -0.5' in str(caught.value)
    assert "/D" not in str(caught.value)


def test_a_missing_pair_is_an_error_only_where_it_is_needed():
    market = make_market((0.2, 0.2, 0.2), correlations={("B", "A"): 0.4})
    assert market.correlation_matrix(["A", "B"])[0, 1] == 0.4
    with pytest.raises(InputError, match='no correlation "A/C"'):
        market.correlation_matrix(["A", "C"])


def test_a_curve_returns_its_quotes_at_its_tenors():
    curve = Curve.of({"3y": 0.04, "6m": 0.02})
    years = np.array([0.25, 0.5, 3.0, 5.0])
    assert curve.accumulated(years, 365) / years == pytest.approx([0.02, 0.02, 0.04, 0.04])


@pytest.mark.parametrize(
    ("name", "holiday"),
    [
        ("XKRX", dt.date(2025, 10, 6)),  # Chuseok
        ("XHKG", dt.date(2025, 1, 29)),  # the lunar new year
        ("XNYS", dt.date(2029, 7, 4)),
        ("XEUR", dt.date(2026, 5, 1)),
        ("XTKS", dt.date(2026, 1, 2)),
    ],
)
def test_exchanges_are_shut_on_their_holidays(name, holiday):
    closes = Calendar(name).closes(holiday, holiday + dt.timedelta(10)).tolist()
    assert holiday not in closes
    assert 3 <= len(closes) <= 8


def test_overrides_close_and_open_days():
    friday, saturday, monday = dt.date(2026, 1, 9), dt.date(2026, 1, 10), dt.date(2026, 1, 12)
    calendar = Calendar("weekdays", holidays=(friday,), open_days=(saturday,))
    assert calendar.closes(friday, monday).tolist() == [saturday, monday]


def test_an_unknown_calendar_offers_the_likely_one():
    with pytest.raises(InputError, match="Did you mean 'XKRX'"):
        Calendar("KRX")


@pytest.mark.parametrize(
    "date", ["2026-01-05", dt.datetime(2026, 1, 5, 9), pd.Timestamp(TODAY), np.datetime64("2026-01-05T00:00")]
)
def test_plain_values_make_the_same_market(date):
    plain = Market(date, 0.03, {"A": Underlying(100, {"1y": 0.25}, calendar="weekdays")})
    assert plain == make_market()
    assert type(plain.date) is dt.date
    assert Calendar(holidays=[date]) == Calendar(holidays=(TODAY,))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"date": "05/01/2026"}, "is not a date"),
        ({"date": pd.NaT}, "is not a date"),
        ({"rate": [0.03]}, "is not a curve"),
        ({"correlations": {"AB": 0.5}}, "is not a pair"),
        ({"underlyings": {"A": {"spot": 100}}}, "as Underlying"),
    ],
)
def test_values_of_the_wrong_kind_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        make_market((0.2, 0.2), **fields)
