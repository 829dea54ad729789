"""VaR's past days with their vols and exchange rates, against prices on markets that are moved by hand."""

import datetime as dt
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pipeline
from scenarios import InputError, InputWarning, Market, Surface, Underlying
from storage import open_run
from tests.support import TODAY, els, make_note

pytestmark = pytest.mark.filterwarnings("ignore::scenarios.InputWarning")  # the made-up smiles hold arbitrage

DAYS = pd.bdate_range(end=TODAY, periods=4)
CLOSES = pd.DataFrame({"A": [100.0, 94.0, 94.0, 96.0]}, DAYS)
MOVES = CLOSES["A"].pct_change().to_numpy()[1:]
LEVELS, SKEWS = [0.20, 0.26, 0.24, 0.23], [0.2, 0.3, 0.3, 0.2]  # made up
YEARS, MONEYNESS = map(np.array, zip(*product([0.1, 0.25, 0.5, 1.0], np.arange(4, 15) / 10), strict=True))
NOTE = make_note(strikes=(90, 85), barrier=65, notional=1e6)
OPTIONS = {"prices": CLOSES, "var_days": 3, "bumps": "none", "book_only": True}


def surface(level, skew):
    return Surface(YEARS, level + skew * (1 - MONEYNESS), moneyness=MONEYNESS)


HISTORY = {day.date(): surface(*own) for day, *own in zip(DAYS, LEVELS, SKEWS, strict=True)}


def market_at(spot, level, skew):
    return Market(TODAY, 0.03, {"A": Underlying(spot, surface=surface(level, skew))})


@pytest.mark.parametrize("sticky", [None, "strike"])
def test_each_day_is_the_price_on_that_days_market(tmp_path, sticky):
    today = replace(market_at(96.0, 0.22, 0.25), sticky=sticky)
    pipeline.run(NOTE, today, tmp_path / "r", surfaces={"A": HISTORY}, **OPTIONS)
    book = open_run(tmp_path / "r").book.isel(note=0, scenario=0)
    days = zip(96 * (1 + MOVES), 0.22 + np.diff(LEVELS), 0.25 + np.diff(SKEWS), strict=True)
    expected = [pipeline.price(NOTE, market_at(*day), greeks="none").price.item() for day in days]
    assert (book.price - book.day_pnl / 1e4).values == pytest.approx(expected, abs=0.005)
    assert "the vols of A" in els("query", tmp_path / "r", "--show", "var", "--json").json["units"]


def test_a_flat_vol_and_a_put_take_the_changes_too(tmp_path):
    flat = {date: surface(level, 0.0) for date, level in zip(HISTORY, LEVELS, strict=True)}
    put = {"id": "p", "kind": "put", "underlying": "A", "quantity": -10, "strike": 90, "multiplier": 1}
    held = pd.DataFrame([put | {"expiry": TODAY + dt.timedelta(365)}])
    market = Market(TODAY, 0.0, {"A": Underlying(96.0, 0.22)})
    pipeline.run(NOTE, market, tmp_path / "r", surfaces={"A": flat}, positions=held, **OPTIONS)
    run = open_run(tmp_path / "r")
    spots, vols = 96 * (1 + np.append(0, MOVES)), 0.22 + np.append(0, np.diff(LEVELS))
    markets = [Market(TODAY, 0.0, {"A": Underlying(*day)}) for day in zip(spots, vols, strict=True)]
    prices = np.array([pipeline.price(NOTE, day, greeks="none").price.item() for day in markets])
    assert -run.book.day_pnl.values[:, 0] / 1e4 == pytest.approx(prices[1:] - prices[0], abs=0.01)
    d = np.log(spots / 90) / vols + vols / 2
    black = 90 * ndtr(vols - d) - spots * ndtr(-d)
    assert run.positions.day_pnl.values[:, 0] == pytest.approx(-10 * (black[1:] - black[0]), abs=0.01)


def test_spots_alone_say_so_and_exchange_rates_are_replayed(tmp_path):
    market = Market(
        TODAY, 0.03, {"A": Underlying(96.0, 0.2, currency="USD")}, currency="KRW", fx={"USD": 1400}
    )
    market, note = replace(market, rates={"USD": 0.04}), replace(NOTE, currency="USD")
    rates = pd.DataFrame({"USD": [1400.0, 1400.0, 1428.0, 1428.0]}, DAYS)
    pipeline.run(note, market, tmp_path / "r", fx=rates, **OPTIONS)
    book = open_run(tmp_path / "r").book.isel(note=0, scenario=0)
    assert book.day_pnl[1].item() == pytest.approx(0.02 * book.value.item())  # the spot stood still that day
    assert "of spots and the given exchange rates alone" in els("query", tmp_path / "r", "--show", "var").out


def test_surfaces_that_do_not_cover_the_days_are_named(tmp_path):
    market, (first, *rest) = market_at(96.0, 0.22, 0.25), HISTORY
    with pytest.raises(InputError, match=f"--surfaces A: they start on {rest[0]}"):
        pipeline.run(
            NOTE, market, tmp_path / "r", surfaces={"A": {day: HISTORY[day] for day in rest}}, **OPTIONS
        )
    old = {"A": {first - dt.timedelta(3): HISTORY[first]}}
    with pytest.warns(InputWarning, match="no surface of the last week"):
        longer = pd.concat([pd.DataFrame({"A": [100.0]}, [DAYS[0] - pd.Timedelta(days=5)]), CLOSES])
        pipeline.run(NOTE, market, tmp_path / "r", surfaces=old, dry_run=True, **OPTIONS | {"prices": longer})
    with pytest.raises(InputError, match="Give --var-days"):
        pipeline.run(NOTE, market, tmp_path / "r", surfaces={"A": HISTORY})
