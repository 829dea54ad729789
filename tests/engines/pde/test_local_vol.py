"""Smiles and dated dividends."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from engines import Period
from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from engines.pde.slices.slices import read_points
from engines.pde.sweep.sweep import sweep
from engines.valuation import theta_of
from scenarios import Quanto, Ssvi, Underlying
from scenarios.models.dynamics import dynamics_of
from scenarios.smiles.marked import smile_of
from storage import read_market
from tests.europeans import put_vol
from tests.support import SHARED, TODAY, make_market, make_note, needs_shared

SMILING = Underlying(100.0, {"3m": 0.17, "1y": 0.19, "3y": 0.2}, ssvi=Ssvi(-0.7, 1.0, 0.45))


def priced(note, market):
    return value(note_state_of(note, market), market, greeks=False)[0].price


@pytest.mark.parametrize(("days", "strike"), [(10, 95), (91, 70), (91, 108), (400, 50), (1000, 110)])
def test_puts_give_back_the_smile(days, strike):
    dividends = {TODAY + dt.timedelta(day): amount for day, amount in ((5, 0.05), (60, 3.0), (400, 2.0))}
    market = make_market(underlyings={"A": replace(SMILING, dividends=dividends)})
    k = np.log(strike / 100) - dynamics_of(market, "A", TODAY + dt.timedelta(days)).log_forward[days]
    quoted = smile_of(market, "A").implied_vol(np.array([days / 365]), k).item()
    assert put_vol(market, "A", days, strike) == pytest.approx(quoted, abs=2e-4)


@needs_shared
@pytest.mark.parametrize(
    ("date", "rate", "spot", "surface", "dividends"),
    [
        ("2010-03-01", 0.0, 2772.7, "sx5e-2010-03-01.csv", None),
        ("2020-01-29", 0.0135, 293.98, "kospi200-2020-01-29.csv", "kospi200-2020-01-29-dividends.csv"),
    ],
)
def test_puts_give_back_real_quotes(date, rate, spot, surface, dividends, tmp_path):
    files = {"surface": surface, "dividends": dividends}
    lines = [f"{key} = '{SHARED / 'data/surfaces' / name}'" for key, name in files.items() if name]
    path = tmp_path / "market.toml"
    path.write_text("\n".join([f"date = {date}\nrate = {rate}\n[underlyings.A]\nspot = {spot}", *lines]))
    market = read_market(path)
    quotes = market.underlyings["A"].surface
    errors = [
        100 * (put_vol(market, "A", round(365 * years), 100 * strike) - vol)
        for years, strike, vol in zip(quotes.years, quotes.over_spot(spot), quotes.vols, strict=True)
        if years > 0.24 and strike < 1.1501
    ]
    assert len(errors) > 50
    assert np.sqrt(np.mean(np.square(errors))) < 0.05
    assert np.abs(errors).max() < 0.25


@pytest.mark.parametrize("correlation", [-0.4, 0.9])
def test_a_smile_of_no_depth_gives_the_flat_price(correlation):
    flat = {
        "A": Underlying(70.0, {"6m": 0.3, "2y": 0.28}, quanto=Quanto(0.05, 0.12, -0.5)),
        "B": Underlying(85.0, 0.22, dividend=0.03),
    }
    level = flat | {"A": replace(flat["A"], ssvi=Ssvi(0.0, 0.0, 0.5))}
    note = make_note(2, strikes=(90, 85, 80), barrier=55, lizards=(65, None, None))
    first, second = (make_market((0.2, 0.2), None, correlation, underlyings=each) for each in (flat, level))
    assert priced(note, second) == pytest.approx(priced(note, first), abs=0.005)


@pytest.mark.parametrize(("ex_day", "amount"), [(1, 4.0), (45, 0.1), (45, 30.0), (90, 4.0)])
def test_a_dividend_before_a_digital_is_a_lower_spot(ex_day, amount):
    note = make_note(strikes=(90,), barrier=None, floor=100, period=Period(90, "d"), coupon=40)
    paying = Underlying(100.0, 0.3, calendar="all", dividends={TODAY + dt.timedelta(ex_day): amount})
    years = 90 / 365
    forward = (100 - amount * np.exp(-0.03 * ex_day / 365)) * np.exp(0.03 * years)
    called = norm.cdf(np.log(forward / 90) / (0.3 * years**0.5) - 0.15 * years**0.5)
    exact = np.exp(-0.03 * years) * (100 + 10 * called)
    assert priced(note, make_market(underlyings={"A": paying})) == pytest.approx(exact, abs=0.001)


def test_theta_under_a_smile_is_the_change_from_day_to_day():
    quanto = replace(SMILING, quanto=Quanto(0.04, 0.15, -0.5))
    market = make_market((0.2, 0.2), underlyings={"A": quanto, "B": Underlying(100.0, 0.25)})
    schedule = note_state_of(make_note(2, strikes=(90, 80), barrier=None), market).schedule
    dynamics, levels = dynamics_of(market, "AB", schedule.maturity), np.array([[60.0, 70.0], [85.0, 80.0]])
    dates = [TODAY + dt.timedelta(day) for day in (120, 121)]
    slices = sweep(schedule, dynamics, dates)
    later, earlier = (read_points(each, schedule, levels, np.zeros(2, int)) for each in slices)
    assert theta_of(earlier, levels, dynamics, dates[0]) == pytest.approx(
        later.price - earlier.price, rel=0.02
    )
