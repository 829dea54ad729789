import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from engines.notes.seasoning import note_state_of
from engines.notes.terms import Period
from engines.pde.pricing import value
from pipeline import backtest
from pipeline.backtests import work
from scenarios.market.calendars import Calendar
from scenarios.market.market import Quanto, Underlying
from scenarios.support.errors import InputError
from tests.hedges import random_prices, short_note, statistic
from tests.support import TODAY, make_market, make_note

MARKET = make_market(dividend=0.02)
HOLIDAYS = Calendar(holidays=tuple(TODAY + dt.timedelta(day) for day in range(3, 200, 9)))
TWO = replace(
    make_market((0.25, 0.3)),
    underlyings={
        "A": Underlying(100, 0.25, dividend=0.01),
        "B": Underlying(100, 0.3, dividend=0.03, calendar=HOLIDAYS),
    },
)
QUANTO = replace(
    MARKET, funding_spread=0.02, underlyings={"A": Underlying(100, 0.25, quanto=Quanto(0.08, 0.2, -0.5))}
)
CURVES = make_market(({"1m": 0.4, "1y": 0.25},), rate={"1m": 0.0, "1y": 0.08})


def price(note, market):
    return value(note_state_of(note, market), market, greeks=False)[0].price


def test_with_the_model_right_mean_pnl_is_zero_and_frequent_hedging_narrows_it():
    result = backtest(
        short_note(), MARKET, simulate="gbm", paths=25_000, strategy=["none", "delta:every=20,5,1"]
    )
    for strategy in range(4):
        mean, stderr = statistic(result, "discounted_mean", strategy)
        assert abs(mean) < 3 * stderr
    mean, stderr = statistic(result, "mean", 3)
    assert abs(mean) < 3 * stderr < 0.03
    spreads = result["summary"].sel(statistic="std").to_numpy()
    assert (spreads[1:] < 0.8 * spreads[:-1]).all()


@pytest.mark.parametrize(
    ("note", "market"),
    [
        (short_note(2), TWO),
        (short_note(), QUANTO),
        (short_note(watch="continuous"), MARKET),
        (short_note(lizards=(88, 85, None), lizard_coupon=12), MARKET),
        (short_note(monthly_barrier=90, settlement_days=20, coupon=24), MARKET),
        (short_note(strike_date=TODAY + dt.timedelta(45), initial=None), CURVES),
        (short_note(strike_date=TODAY - dt.timedelta(70), initial=(115,), knocked_in="yes"), CURVES),
    ],
    ids=["holidays", "quanto", "continuous", "lizard", "monthly", "later", "seasoned"],
)
def test_mean_pnl_is_zero_for_every_kind_of_note_and_market(note, market):
    mean, stderr = statistic(backtest(note, market, simulate="gbm", paths=15_000, seed=1), "discounted_mean")
    assert abs(mean) < 3 * stderr < 0.05


@pytest.mark.parametrize("vol", [0.15, 0.35])
def test_with_another_realised_vol_the_mean_is_the_difference_of_the_prices(vol):
    result = backtest(
        short_note(), MARKET, simulate=f"gbm:vol={vol}", paths=10_000, strategy=["none", "delta"]
    )
    gap = price(short_note(), MARKET) - price(short_note(), make_market((vol,), dividend=0.02))
    for strategy in range(2):
        mean, stderr = statistic(result, "discounted_mean", strategy)
        assert abs(mean - gap) < 3 * stderr < abs(gap) / 4


def test_a_seasoned_note_starts_from_its_history():
    prices, note = (
        random_prices(before=30, drift=-2),
        short_note(strike_date=dt.date(2025, 11, 24), initial=None),
    )
    result = backtest(note, MARKET, prices=prices[: str(TODAY)], simulate="bootstrap:block=5", paths=20)
    stated = replace(
        note,
        initial=(prices["A"].iloc[0],),
        lowest=100 * prices["A"][: str(TODAY)].min() / prices["A"].iloc[0],
    )
    assert result["premium"].item() == pytest.approx(price(stated, MARKET), abs=0.01)


def test_batches_and_further_paths_change_no_path(monkeypatch):
    book = [short_note(), short_note(2, id="two", notional=-40)]
    arguments = {"simulate": "jumps", "strategy": ["ww", "delta"], "cost_bp": 5, "end": "2026-04-01"}
    whole = backtest(book, TWO, paths=300, **arguments)
    monkeypatch.setattr(work, "_LARGEST_BATCH", 100)
    parts, fewer = (backtest(book, TWO, paths=paths, **arguments) for paths in (300, 40))
    names = [
        "path_pnl",
        "path_drawdown",
        "path_costs",
        "summary",
        "pnl",
        "pnl_stderr",
        "knock_in_share",
        "value",
    ]
    xr.testing.assert_allclose(parts[names], whole[names], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(fewer["path_pnl"], whole["path_pnl"][:, :40], atol=1e-4)


def test_the_daily_figures_agree_with_the_final_ones():
    book = [short_note(), short_note(2, id="two", notional=-40)]
    for notes in (book, book[:1]):
        result = backtest(notes, TWO, simulate="heston", paths=200, cost_bp=5, next_close=True)
        final, course = result["path_pnl"][0].to_numpy(), result["sample_pnl"][0].to_numpy()
        np.testing.assert_allclose(
            result["book_explain"].sum("term").cumsum("date"), result["book_pnl"], atol=1e-9
        )
        assert result["book_pnl"][0, -1].item() == pytest.approx(final.mean())
        assert result["book_pnl_quantile"].sel(quantile=0.5)[0, -1].item() == pytest.approx(np.median(final))
        np.testing.assert_allclose(course[:, -1], final[:5])
        falls = np.maximum.accumulate(course.clip(min=0), axis=1) - course
        np.testing.assert_allclose(falls.max(axis=1), result["path_drawdown"][0, :5])
    assert result["pnl_stderr"].item() == pytest.approx(statistic(result, "mean")[1])


@pytest.mark.parametrize("instrument", ["spot", "futures"])
@pytest.mark.filterwarnings("ignore::scenarios.support.errors.InputWarning")
def test_the_books_explain_is_the_mean_of_the_ledgers_when_every_path_is_sampled(instrument):
    options = {"strategy": ["delta", "ww"], "cost_bp": 5, "instrument": instrument}
    result = backtest(short_note(2), TWO, simulate="gbm", paths=4, **options)
    by_day = result["ledger_explain"].groupby(result["ledger_date"]).sum() / 4
    np.testing.assert_allclose(result["book_explain"].sel(date=by_day["ledger_date"]), by_day, atol=1e-12)


def test_notes_that_cannot_be_hedged_are_refused():
    with pytest.raises(InputError, match="5 underlyings"):
        backtest(short_note(5), make_market((0.2,) * 5), simulate="gbm")
    with pytest.raises(InputError, match="knocked_in is unknown"):
        backtest(short_note(strike_date=dt.date(2025, 12, 1), knocked_in="unknown"), MARKET, simulate="gbm")


def test_four_underlyings():
    note = short_note(4, period=Period(7, "d"), strikes=(100, 95), barrier=93)
    result = backtest(note, make_market((0.25, 0.3, 0.2, 0.25)), simulate="gbm", paths=2000)
    mean, stderr = statistic(result, "mean")
    assert abs(mean) < 3 * stderr < 0.15


def test_prices_that_collapse_to_nothing_pay_nothing():
    result = backtest(
        short_note(), MARKET, simulate="jumps:intensity=100:size=-1:spread=1:drift=-2", paths=50
    )
    assert result["ledger_level"].min() < 1e-8
    assert np.isfinite(result["summary"]).all()


def test_a_note_that_ends_on_the_market_date_has_no_pnl():
    note = short_note(strike_date=dt.date(2025, 11, 5), knocked_in="no")
    result = backtest([note, short_note(id="new")], MARKET, simulate="gbm", paths=5, cost_bp=5).sel(
        note="note"
    )
    assert (result["premium"].item(), result["payout"].item(), result["pnl"].item()) == (101, 101, 0)


def test_a_simulation_says_why_it_needs_a_correlation_that_no_note_does():
    notes = [make_note(id=name, underlyings=(name,)) for name in "AB"]
    with pytest.raises(InputError, match=r'underlyings together: .*no correlation "A/B"'):
        backtest(notes, make_market((0.2, 0.2), correlations={}), simulate="gbm", paths=2)
