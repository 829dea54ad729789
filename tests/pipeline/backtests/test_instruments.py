"""Backtests with futures, exchange rates and puts."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from engines import Puts
from pipeline import backtest, report
from scenarios import Future, InputError, InputWarning, Quanto
from scenarios.models.dynamics import dynamics_of
from storage import open_result, result_table
from tests.engines.montecarlo.test_local_vol import SKEW, changed
from tests.hedges import prices_through, random_prices, short_note, statistic
from tests.support import TODAY, els, make_market

FUTURE = Future(multiplier=2, margin=0.1)
FLAT = changed(make_market(dividend=0.01), future=FUTURE)
SMILE = changed(replace(FLAT, sticky="strike"), ssvi=SKEW)
ABROAD = changed(
    replace(FLAT, currency="KRW", fx={"USD": 10.0}), currency="USD", quanto=Quanto(0.06, 0.2, -0.6)
)
NOTE = short_note(notional=1e6)
VEGA = "vega:tenors=2m/6m:strikes=80/95"


def assert_adds_up(result):
    np.testing.assert_allclose(
        result["book_explain"].sum("term").cumsum("date"), result["book_pnl"], atol=1e-5
    )


@pytest.mark.parametrize(
    ("market", "options"),
    [
        (changed(ABROAD, dividends={TODAY + dt.timedelta(30): 3.0}), {"instrument": "futures"}),
        (ABROAD, {"next_close": True}),
        (changed(SMILE, quanto=Quanto(0.06, 0.3, -0.6)), {"instrument": "futures"}),
    ],
)
def test_with_the_model_right_no_instrument_leaves_a_mean_pnl(market, options):
    strategies = ["delta", f"{VEGA}:roll=0:every=10"]
    result = backtest(
        NOTE, market, simulate="localvol", paths=6000, strategy=strategies, workers=1, **options
    )
    for strategy in range(2):
        mean, stderr = statistic(result, "discounted_mean", strategy)
        assert abs(mean) < 3 * stderr < 1e-3 * NOTE.notional
    assert statistic(result, "std", 1)[0] < statistic(result, "std")[0]
    assert_adds_up(result)


def test_futures_are_whole_contracts_on_the_forward_and_roll_at_a_cost():
    prices = random_prices(seed=3)
    result = backtest(NOTE, FLAT, prices=prices, instrument="futures", cost_bp=10, end="2026-03-31")
    rows = result_table(result, "ledger").set_index("date")
    expiry = np.where(rows.index < "2026-03-13", pd.Timestamp("2026-03-20"), pd.Timestamp("2026-06-19"))

    def forward(expiries):
        return prices["A"][rows.index] * np.exp(0.02 * (pd.DatetimeIndex(expiries) - rows.index).days / 365)

    contracts = rows["holding:A"] / (2 * forward(expiry))
    np.testing.assert_allclose(contracts, contracts.round(), atol=1e-6)
    np.testing.assert_allclose(rows["holding:A"], rows["delta:A"] * rows["level:A"] * 1e4, atol=120)
    variation = (
        2 * contracts.shift() * (forward([expiry[0], *expiry[:-1]]) - forward(expiry).shift())
    ).fillna(0)
    np.testing.assert_allclose(-result["variation_call"][0, 0], variation, atol=1e-6)
    interest = rows["cash"].shift() * np.expm1(0.03 * rows.index.diff().days / 365)
    np.testing.assert_allclose(
        rows["cash"].diff()[1:], (variation + interest + rows["explain:costs"])[1:], atol=1e-3
    )
    assert -rows.at["2026-03-13", "explain:costs"] > 2e-3 * 0.99 * rows.at["2026-03-12", "holding:A"] * 0.95
    (margin,) = result_table(result, "margin").to_dict("records")
    assert margin["peak_margin"] == pytest.approx(0.1 * rows["holding:A"].max())
    calls = 0.1 * np.diff(rows["holding:A"], prepend=0) - variation
    assert (margin["worst_call"], margin["worst_call_date"]) == (pytest.approx(calls.max()), calls.idxmax())


def test_futures_that_are_not_traded_stay_and_a_book_nets_them_but_not_their_rolls():
    prices, book = random_prices(seed=3), [NOTE, replace(NOTE, id="bought", notional=-1e6)]
    result = backtest(
        book, FLAT, prices=prices, instrument="futures", strategy="delta:every=1000", cost_bp=10
    )
    assert set(result_table(result, "trades")["date"].astype(str)) <= {
        "2026-01-05",
        "2026-03-13",
        "2026-06-12",
        str(result["end_date"][0].values)[:10],
    }
    assert result["peak_margin"].item() == pytest.approx(0, abs=1e-6)
    assert (
        0
        < -result["book_pnl"][0, -1]
        == pytest.approx(result["summary"].sel(statistic="costs").item(), rel=0.02)
    )
    assert_adds_up(result)


@pytest.mark.parametrize("instrument", ["spot", "futures"])
def test_a_foreign_hedge_earns_at_the_real_exchange_rates(instrument):
    prices = random_prices(seed=3)
    rates = pd.DataFrame({"USD": 10 * (prices["A"] / 100) ** -0.8})  # it rises as the index falls
    market = changed(ABROAD, future=Future(1e-6, 0.1))
    plain, real = (
        result_table(
            backtest(NOTE, market, prices=prices, fx=fx, instrument=instrument, end="2026-03-02"), "ledger"
        )
        for fx in (None, rates)
    )
    closes, years = real["level:A"], real["date"].diff().dt.days / 365
    own = real["holding:A"].shift() * (closes.pct_change() - 0.05 * years)
    earned = own * (closes / closes.shift()) ** -0.8
    modelled = own - real["holding:A"].shift() * 0.6 * 0.2 * 0.25 * years
    np.testing.assert_allclose(real["explain:fx"][1:], (earned - modelled)[1:], atol=0.5)
    assert (real["pnl"] - plain["pnl"]).iloc[-1] == pytest.approx(real["explain:fx"].sum(), rel=0.01)


@pytest.mark.parametrize(
    ("market", "options", "message"),
    [
        (FLAT, {"fx": pd.DataFrame({"USD": 10.0}, random_prices().index)}, "names none"),
        (ABROAD, {"fx": pd.DataFrame({"EUR": 10.0}, random_prices().index)}, "no rate of USD"),
        (ABROAD, {"fx": pd.DataFrame({"USD": 10.0}, random_prices().index[:9])}, "does not cover"),
        (FLAT, {"instrument": "future"}, "futures"),
        (FLAT, {"strategy": "vega:tenors=1y/6m"}, "rising order"),
        (FLAT, {"strategy": "vega:strikes=0.6/0.9"}, "percent of the initial"),
        (FLAT, {"strategy": "band:sticky=strik"}, "not a rule"),
        (FLAT, {"strategy": "cap:sticky=strike:ssr=1"}, "Give one"),
        (changed(FLAT, hurst=0.4), {"strategy": "vega"}, "hurst"),
    ],
)
def test_what_cannot_be_hedged_is_refused(market, options, message):
    with pytest.raises(InputError, match=message):
        backtest(NOTE, market, prices=random_prices(), **options)


def test_an_unknown_margin_and_a_contract_too_large_are_told():
    with pytest.warns(InputWarning) as caught:
        result = backtest(
            short_note(), changed(FLAT, future=Future(50)), prices=random_prices(), instrument="futures"
        )
    assert ["future.margin" in str(w.message) or "whole contracts" in str(w.message) for w in caught] == [
        True
    ] * 2
    assert np.isnan(result["peak_margin"].item())


class SellsOne:
    """A user's strategy: one put sold, and nothing else."""

    puts = Puts(["6m"], [90], spread=1.0)

    def __call__(self, today):
        return np.zeros_like(today.delta), -np.ones_like(today.puts.held)


@pytest.mark.parametrize("market", [FLAT, SMILE])
def test_a_put_is_sold_at_blacks_price_less_half_the_spread_and_bought_back(market):
    result = backtest(NOTE, market, prices=prices_through(d30=103), strategy=["none", SellsOne()])
    sold, bought = result_table(result, "puts").to_dict("records")
    years = (sold["expiry"] - sold["date"]).days / 365
    k, smile = np.log(0.9) - 0.02 * years, dynamics_of(market, "A", TODAY).local_vols[0]
    spread = (smile.smile.implied_vol(years, k) if smile else 0.25) * np.sqrt(years)
    scale, d1 = 100 * np.exp(-0.01 * years), spread / 2 - k / spread
    assert sold["price"] == pytest.approx(scale * (np.exp(k) * ndtr(spread - d1) - ndtr(-d1)), abs=0.004)
    vega = scale * np.sqrt(years / (2 * np.pi)) * np.exp(-(d1**2) / 2) / 100
    assert sold["cost"] == pytest.approx(0.5 * vega * 1e4, rel=0.1 if smile else 0.01)
    assert (sold["units"], bought["units"], bought["date"]) == (-1e4, 1e4, result["end_date"][0])
    growth = np.exp(0.03 * (bought["date"] - sold["date"]).days / 365)
    gain = -(sold["value"] + sold["cost"]) * growth - bought["value"] - bought["cost"]
    assert (result["pnl"][1] - result["pnl"][0]).item() == pytest.approx(gain)
    rows = result_table(result, "ledger")
    np.testing.assert_allclose(
        rows["cash"] + rows["holding:A"] + rows["puts"] - 1e4 * rows["price"], rows["pnl"], atol=1e-5
    )


@pytest.mark.parametrize(
    ("roll", "kind", "date"), [(0, "settlement", "2026-03-20"), (0.5, "roll", "2026-02-18")]
)
def test_a_put_is_rolled_or_else_settled_at_expiry(roll, kind, date):
    strategy = SellsOne()
    strategy.puts = Puts("2m", 90, roll=roll, spread=1.0)
    trades = result_table(backtest(NOTE, FLAT, prices=prices_through(d10=84), strategy=strategy), "puts")
    closed, opened = trades[1:3].to_dict("records")
    assert (closed["kind"], closed["date"], closed["units"]) == (kind, pd.Timestamp(date), 1e4)
    assert (opened["date"], opened["units"]) == (closed["date"], -1e4)
    assert opened["expiry"] > closed["expiry"]
    assert (closed["price"] == 6 and closed["cost"] == 0) == (kind == "settlement")


def test_a_result_with_every_instrument_is_stored_queried_and_reported(tmp_path):
    prices, out = random_prices(seed=3), tmp_path / "result.zarr"
    rates = pd.DataFrame({"USD": 10 * (prices["A"] / 100) ** -0.8})
    result = backtest(
        NOTE, ABROAD, prices, strategy=f"{VEGA}:spread=0.5", instrument="futures", fx=rates, out=out
    )
    assert_adds_up(result)
    pd.testing.assert_frame_equal(result_table(open_result(out), "puts"), result_table(result, "puts"))
    assert els("query", out, "--json").json["margin"][0]["currency"] == "USD"
    assert "roll" in {row["kind"] for row in els("query", out, "--show", "puts", "--json").json["rows"]}
    report(out, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(word in page for word in ("Peak initial margin", "Puts held", '"option"', '"fx"'))
