import datetime as dt

import pandas as pd
import pytest

from engines.notes.terms import Period
from scenarios.support.errors import InputError
from tests.support import TODAY, make_note


def test_plain_values_make_the_same_note():
    plain = make_note(strike_date=pd.Timestamp(TODAY), strikes=[90], period="3m", dates=["2026-04-06"])
    assert plain == make_note(strikes=(90,), period=Period(3), dates=(dt.date(2026, 4, 6),))
    assert type(plain.strike_date) is dt.date


@pytest.mark.parametrize(
    "terms",
    [{"underlyings": "HSCEI"}, {"strikes": "90-85"}, {"initial": 100}, {"period": 6}, {"id": 7}],
    ids=lambda terms: next(iter(terms)),
)
def test_a_value_of_the_wrong_kind_is_refused_by_name(terms):
    with pytest.raises(InputError, match=f"{next(iter(terms))}: "):
        make_note(**terms)
