"""Dividends and strikes across splits, against simulated markets in which no split ever happened."""

import datetime as dt
import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from scenarios import InputWarning, Market, Surface, Underlying
from scenarios.market.restatement import restated_surfaces
from storage.readers.inputs import read_inputs
from tests.support import make_note

pytestmark = pytest.mark.filterwarnings("error::scenarios.InputWarning")

D = dt.date
DAYS = pd.bdate_range("2024-01-02", "2026-12-30")
CLOSES = pd.Series(100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.008, len(DAYS)))), DAYS)
QUARTERLY = {D(year, month, 15): 0.8 for year in (2024, 2025, 2026) for month in (3, 6, 9, 12)}
SPLIT, TODAY = D(2025, 5, 2), D(2026, 8, 6)
MONEYNESS = np.array([0.4, 0.6, 0.8, 0.9, 1.0, 1.2])


def later(splits, day):
    """A price of that day over the same price after the last split."""
    return math.prod(ratio for date, ratio in splits.items() if date > day)


def as_traded(splits):
    return pd.DataFrame({"A": CLOSES * [later(splits, day) for day in DAYS.date]})


def read(splits, today=TODAY, *, with_closes=True, is_spot_adjusted=False, **fields):
    spot = CLOSES[str(today)] * (1 if is_spot_adjusted else later(splits, today))
    underlying = Underlying(spot, None if "surface" in fields else 0.25, splits=splits, **fields)
    return read_inputs(
        [make_note(strike_date=today, initial=None)],
        Market(today, 0.03, {"A": underlying}),
        as_traded(splits) if with_closes else None,
    )[1:]


def surface_at(spot):
    return Surface(["1y"] * 6, 0.45 - 0.2 * MONEYNESS, strikes=spot * MONEYNESS)


@pytest.mark.parametrize("seed", range(24))
def test_dividends_and_strikes_come_to_the_spots_shares(seed):
    rng = np.random.default_rng(seed)
    ratios = rng.choice([0.1, 0.5, 2, 3, 5, 50], rng.integers(1, 3)).tolist()
    splits = dict(zip([SPLIT, D(2026, 2, 2)], ratios, strict=False))
    today = [TODAY, D(2025, 10, 1), D(2024, 8, 6)][seed % 3]
    scale = later(splits, today)
    growing = {date: x * 1.04 ** (date.year - 2024) for date, x in QUARTERLY.items()}
    as_paid = {date: x * later(splits, date) for date, x in growing.items()}
    right = {date: x * scale for date, x in growing.items()}
    # An amount in much larger shares is more than the spot, which a market refuses.
    is_possible = max(x for date, x in as_paid.items() if date > today) < 5 * scale
    for given in [right, as_paid] if is_possible else [right]:
        with warnings.catch_warnings():
            if given is right and today < max(splits):  # a vendor's adjusted list is as steady
                warnings.filterwarnings("ignore", ".*of the spot in the next year")
            market, history = read(splits, today, dividends=given)
        assert dict(market.underlyings["A"].dividends) == pytest.approx(right)
    for scale_on in (lambda day: later(splits, day), lambda _: scale, lambda _: 1.0):
        daily = {day.date(): surface_at(close * scale_on(day.date())) for day, close in CLOSES[::9].items()}
        found = restated_surfaces(daily, "A", market, history)
        np.testing.assert_allclose([s.strikes[4] for s in found.values()], CLOSES[::9] * scale)


def test_a_spot_that_is_adjusted_for_a_later_split_takes_the_dividends_with_it():
    as_paid = {date: x * later({SPLIT: 5}, date) for date, x in QUARTERLY.items()}
    market, _ = read({SPLIT: 5}, D(2024, 8, 6), is_spot_adjusted=True, dividends=as_paid)
    assert dict(market.underlyings["A"].dividends) == pytest.approx(QUARTERLY)


def test_a_final_dividend_twice_the_interim_is_not_taken_for_the_split():
    given = {D(2024, 12, 27): 2.0, D(2025, 6, 27): 1.0, D(2025, 12, 29): 2.1}
    assert dict(read({SPLIT: 2}, dividends=given)[0].underlyings["A"].dividends) == given


def test_a_dividend_that_goes_ex_with_the_split_may_be_on_the_old_shares():
    market, _ = read({SPLIT: 5}, dividends={D(2024, 11, 1): 5, SPLIT: 5, D(2025, 11, 3): 1})
    assert [x for _, x in market.underlyings["A"].dividends] == [1, 1, 1]


def test_a_dividend_that_cannot_be_told_warns_until_there_is_one_to_compare():
    splits, given = {D(2026, 10, 1): 4}, {D(2026, 12, 29): 2.0}
    with pytest.warns(InputWarning, match="dividends.2026-12-29 = 2 .* it would be 8 of those"):
        assert dict(read(splits, with_closes=False, dividends=given)[0].underlyings["A"].dividends) == given
    market, _ = read(splits, with_closes=False, dividends=given | {D(2025, 12, 29): 7.6})
    assert market.underlyings["A"].dividends[1][1] == 8


def test_a_past_dividend_that_nothing_uses_is_quiet():
    market, _ = read({SPLIT: 2}, with_closes=False, dividends={D(2024, 12, 27): 2.0})
    assert market.underlyings["A"].dividends == ((D(2024, 12, 27), 2.0),)


def test_forecasts_that_were_left_in_the_old_shares_warn():
    with pytest.warns(InputWarning, match="of the spot in the next year"):
        read({TODAY: 5}, dividends={D(2026, 12, 29): 0.15 * CLOSES[str(TODAY)]})


def test_a_surface_some_weeks_older_than_a_small_split_warns():
    spot, moneyness = CLOSES[str(TODAY)], np.array([0.6, 0.8, 0.95, 1.15])
    stale = Surface(["1y"] * 4, 0.45 - 0.2 * moneyness, strikes=1.5 * spot * moneyness)
    with pytest.warns(InputWarning, match="may be from before its split"):
        read({TODAY - dt.timedelta(20): 1.5}, surface=stale)


def test_a_steady_list_across_a_later_split_may_be_a_vendors_and_warns():
    with pytest.warns(InputWarning, match="Give each as it is paid"):
        read({SPLIT: 2}, D(2024, 8, 6), dividends=QUARTERLY)


def test_one_row_that_was_not_restated_warns():
    with pytest.warns(InputWarning, match="dividends.2024-09-15 differs from the rest"):
        read({SPLIT: 5}, dividends=QUARTERLY | {D(2024, 9, 15): 4.0})


def test_a_markets_surface_from_before_the_split_is_restated():
    right = surface_at(CLOSES[str(TODAY)])
    assert read({TODAY: 2}, surface=right)[0].underlyings["A"].surface == right
    with pytest.warns(InputWarning, match="divided by 2"):
        market, _ = read({TODAY: 2}, surface=surface_at(2 * CLOSES[str(TODAY)]))
    assert market.underlyings["A"].surface == right


@pytest.mark.filterwarnings("ignore:.*leaves it open")
def test_strikes_across_a_small_split_warn():
    market, history = read({SPLIT: 1.1})
    daily = {day.date(): surface_at(close) for day, close in CLOSES["2025-04-28":"2025-05-07"].items()}
    with pytest.warns(InputWarning, match="2025-05-01: the strikes of A .* do not show which shares"):
        assert restated_surfaces(daily, "A", market, history) == daily


def test_an_estimate_after_a_split_has_the_dividends_in_its_spots_shares():
    like = Market("2025-03-04", 0.03, {"A": Underlying(5 * CLOSES["2025-03-04"], 0.2, splits={SPLIT: 5})})
    as_paid = {date: x * later({SPLIT: 5}, date) for date, x in QUARTERLY.items()}
    like = replace(like, underlyings={"A": replace(like.underlyings["A"], dividends=as_paid)})
    found = pipeline.estimate(as_traded({SPLIT: 5}), date=TODAY, market=like).underlyings["A"]
    assert (found.spot, dict(found.dividends)) == (
        pytest.approx(CLOSES[str(TODAY)]),
        pytest.approx(QUARTERLY),
    )
