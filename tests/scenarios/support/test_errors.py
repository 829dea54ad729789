"""Warnings name the user's line, however deep they arise."""

import pytest

from pipeline import price
from scenarios import InputWarning
from tests.support import make_market, make_note


def test_a_warning_points_at_the_callers_file():
    with pytest.warns(InputWarning, match="changes nothing") as caught:
        price(make_note(), make_market(), greeks="none", seed=1)
    assert [warning.filename for warning in caught] == [__file__]
