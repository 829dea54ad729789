"""Orders of convergence, on Kim's cash-or-nothing option with one to four assets."""

import math

import numpy as np
import pytest

from benchmarks.papers.cash_or_nothing import DAYS, SHORT_MESH, TABLE_1, TABLE_2, by_splitting, exact
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from engines.osm.pricing import value
from engines.osm.settings import OsmSettings
from tests.support import make_market, make_note


def digital(count, mesh, time_step, scheme="implicit", spot=100.0):
    """The price of the coupon of a note that always repays its face."""
    market = make_market((0.3,) * count, (spot,) * count, calendar="all", day_count="ACT/360")
    terms = {"strikes": (100,), "barrier": None, "loss_share": 0, "period": Period(DAYS, "d")}
    paying, bond = (
        value(
            note_state_of(make_note(count, coupon=coupon, **terms), market),
            market,
            greeks=False,
            settings=OsmSettings(mesh, time_step, scheme),
        )[0]
        for coupon in (120, 0)
    )
    return 10 * (paying.price - bond.price)


def around_the_strike(h, reach=32):
    return f"0 40 {100 - reach + h / 2}:{h}:{100 + reach} 160 200"


def order(coarse, medium, fine):
    return math.log2((coarse - medium) / (medium - fine))


def closed_form(count):
    return exact((100.0,) * count, (0.3,) * count)


def test_the_closed_form_is_the_printed_one():
    assert exact() == pytest.approx(24.41647, abs=1e-5)


@pytest.mark.parametrize(("label", "mesh", "time_step", "printed"), TABLE_1 + TABLE_2)
def test_kims_tables_are_the_scheme_stopped_one_step_short(label, mesh, time_step, printed):
    mesh = {"0 1:2:199 200": "0 69:2:131 165.5 200", "0 0.5:1:199.5 200": SHORT_MESH}.get(mesh, mesh)
    assert by_splitting(mesh, time_step, math.ceil(DAYS / time_step) - 1) == pytest.approx(printed, abs=2e-5)


@pytest.mark.parametrize(("h", "printed"), [(8, 20.63802), (4, 23.50780)])
def test_kims_table_1_to_maturity(h, printed):
    mesh = next(mesh for label, mesh, _, _ in TABLE_1 if label == str(h))
    assert digital(3, mesh, 0.25) == pytest.approx(printed, abs=0.05)


@pytest.mark.parametrize(
    ("count", "scheme", "mesh", "expected"),
    [
        (1, "implicit", around_the_strike(0.25), 1),
        (1, "crank-nicolson", around_the_strike(0.25), 2),
        (2, "implicit", around_the_strike(2), 1),
        (3, "implicit", around_the_strike(2), 1),
        (4, "implicit", around_the_strike(4, 20), 1),
    ],
)
def test_order_in_time(count, scheme, mesh, expected):
    # Off the strike, where by symmetry the leading error would nearly vanish.
    prices = [digital(count, mesh, time_step, scheme, spot=106.0) for time_step in (1, 0.5, 0.25)]
    assert order(*prices) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("count", "scheme"), [(1, "implicit"), (1, "crank-nicolson"), (2, "implicit"), (3, "implicit")]
)
def test_second_order_in_space_towards_the_closed_form(count, scheme):
    widths = (4, 2, 1) if count == 3 else (2, 1, 0.5)
    prices = [digital(count, around_the_strike(h), 0.25, scheme) for h in widths]
    assert order(*prices) == pytest.approx(2, abs=0.1)
    # Take out the leading errors in space and in time (Richardson).
    in_time = 2 * (digital(count, around_the_strike(widths[1]), 0.125, scheme) - prices[1])
    assert prices[2] + (prices[2] - prices[1]) / 3 + in_time == pytest.approx(closed_form(count), abs=0.01)


def test_second_order_in_space_on_four_axes():
    def without_time_error(h):
        return np.dot([-1, 2], [digital(4, around_the_strike(h, 18), time_step) for time_step in (2, 1)])

    coarse, fine = (without_time_error(h) - closed_form(4) for h in (6, 3))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.15)
