"""Backtests on a surface for each day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from engines.notes.terms import Period
from pipeline import backtest, price
from scenarios import InputError, InputWarning, Surface
from storage import read_prices, result_table
from tests.engines.montecarlo.test_local_vol import changed
from tests.hedges import random_prices, short_note
from tests.support import SHARED, make_market, make_note, needs_shared

MARKET, PRICES = make_market(sticky="strike", dividend=0.01), random_prices(seed=3)
DAYS = [day.date() for day in PRICES.index[:8]]
STRIKES = np.array([70, 80, 90, 100, 110, 120.0])


def surface(level=0.25, skew=0.3):
    vols = level - skew * np.log(STRIKES / 100)
    return Surface(np.repeat([0.25, 1], 6), np.tile(vols, 2), strikes=np.tile(STRIKES, 2))


def hedged(surfaces, days=8, market=MARKET, **options):
    daily = {"A": dict(zip(DAYS, surfaces, strict=False))}
    return backtest(short_note(), market, PRICES, surfaces=daily, end=DAYS[days - 1], workers=1, **options)


def test_each_day_is_marked_as_els_price_would_on_its_surface_and_no_later_one():
    surfaces = [surface(), surface(0.28), surface(0.22, 0.4)]
    rules = ["delta:sticky=local,strike,moneyness", "delta:ssr=1.5"]
    result = hedged(surfaces, 3, strategy=rules)
    market = changed(replace(MARKET, date=DAYS[1]), spot=PRICES["A"].iloc[1], vol=None, surface=surfaces[1])
    quote = price(short_note(), market, PRICES[:2])
    assert result["ledger_price"][1] == pytest.approx(quote["price"].item(), abs=0.01)
    local, strike, moneyness = (quote[f"delta_{rule}"].item() for rule in ("local", "strike", "moneyness"))
    held = result["ledger_holding"][:, 0, 1] / result["ledger_level"][0, 1]
    np.testing.assert_allclose(held, [local, strike, moneyness, 1.5 * strike - 0.5 * moneyness], atol=0.01)
    other = hedged([*surfaces[:2], surface(0.5)], 3, strategy=rules)
    for name in "ledger_price", "ledger_holding":
        np.testing.assert_array_equal(other[name][..., :2], result[name][..., :2])


def test_the_explain_tells_vega_from_skew_rates_and_dividends():
    table = pd.DataFrame(
        {"rate": [0.03, 0.05, 0.05], "A dividend": [0.01, 0.01, 0.04]}, PRICES.index[[0, 4, 5]]
    )
    higher = surface(0.27)
    steeper = replace(higher, vols=higher.vols + 0.02 * np.tile(STRIKES < 85, 2))
    result = hedged([surface(), surface(), surface(0.27), *[steeper] * 3], 6, model_table=table)
    terms = result["book_explain"][0].to_pandas()
    assert terms.iloc[:, 1]["vega"] == pytest.approx(0, abs=1e-6)  # the vols stuck to their strikes
    causes = abs(terms.loc[["vega", "skew", "rho", "dividend"]].iloc[:, 2:])
    assert causes.idxmax().tolist() == ["vega", "skew", "rho", "dividend"]
    assert (causes.max() > 0.75 * causes.sum()).all()
    np.testing.assert_allclose(terms.sum().cumsum(), result["book_pnl"][0], atol=1e-9)


def test_puts_take_out_most_of_the_risk_of_moving_vols():
    moves = np.random.default_rng(0).normal(0, [0.015, 0.03], (8, 2))
    result = hedged([surface(0.25 + a, 0.3 + b) for a, b in moves], strategy=["delta", "vega:tenors=3m/6m"])
    risk = result["summary"].sel(statistic="daily_std")
    assert risk[1] < 0.2 * risk[0]


def test_a_table_sets_the_vol_of_an_underlying_without_surfaces_and_puts_hedge_both():
    prices, market = random_prices(2, seed=3), make_market((0.25, 0.3), sticky="strike")

    def with_vol(vol):
        table = pd.DataFrame({"B vol": [0.3, vol, 0.31]}, prices.index[:3])
        options = {
            "surfaces": {"A": {DAYS[0]: surface()}},
            "model_table": table,
            "end": DAYS[2],
            "workers": 1,
        }
        return backtest(short_note(2), market, prices, strategy="vega:tenors=6m:strikes=80/95", **options)

    # The puts also earn a day's theta and gamma, which the difference from a steady vol takes out.
    result, steady = with_vol(0.33), with_vol(0.3)
    vega, option = (result["book_explain"] - steady["book_explain"])[0].sel(term=["vega", "option"])[:, 1]
    puts = result_table(result, "puts")
    assert vega > 0.2
    assert option.item() == pytest.approx(-vega.item(), rel=0.02)
    assert set(puts["underlying"]) == {"A", "B"}

    on_b = puts[puts["underlying"] == "B"]
    years = (pd.to_datetime(on_b["expiry"]) - prices.index[1]).dt.days / 365
    forward = prices["B"].iloc[1] * np.exp(0.03 * years)

    def black_put(vol):
        d2 = np.log(forward / on_b["strike"]) / (vol * years**0.5) - vol * years**0.5 / 2
        return np.exp(-0.03 * years) * (on_b["strike"] * ndtr(-d2) - forward * ndtr(-d2 - vol * years**0.5))

    assert option.item() == pytest.approx(on_b["units"] @ (black_put(0.33) - black_put(0.3)), rel=0.002)


def test_a_missing_surface_is_the_last_one_and_an_early_start_is_refused():
    with pytest.warns(InputWarning, match="no surface for over a week on 2 days from 2026-01-13"):
        kept = hedged([surface()], market=replace(MARKET, sticky="local"))
    assert (
        kept["ledger_price"][-1]
        == hedged([surface()] * 8, market=replace(MARKET, sticky="local"))["ledger_price"][-1]
    )
    with pytest.raises(InputError, match="surfaces of A start on 2026-01-06"):
        backtest(short_note(), MARKET, PRICES, surfaces={"A": {DAYS[1]: surface()}})
    with pytest.raises(InputError, match="--surfaces applies to a history"):
        backtest(short_note(), MARKET, simulate="gbm", surfaces={"A": {DAYS[0]: surface()}})


@needs_shared
def test_puts_halve_the_risk_of_a_real_fortnight():
    note = make_note(
        underlyings=("S&P500",), strike_date=pd.Timestamp("2020-03-09").date(), initial=None, period=Period(6)
    )
    market = replace(
        MARKET, underlyings={"S&P500": replace(MARKET.underlyings["A"], spot=2746.56)}, date=note.strike_date
    )
    surfaces, prices = (
        f"S&P500={SHARED}/data/surfaces/spx-daily.csv",
        read_prices(SHARED / "data/indices.csv"),
    )
    result = backtest(
        note, market, prices, surfaces=surfaces, strategy=["delta", "vega"], end="2020-03-20", workers=1
    )
    risk = result_table(result, "summary")["daily_std"]
    assert risk[1] < 0.4 * risk[0]
