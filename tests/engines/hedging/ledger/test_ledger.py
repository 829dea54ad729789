import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import backtest, price
from scenarios.support.errors import InputError, InputWarning
from storage import result_table
from tests.hedges import prices_through, random_prices, short_note
from tests.support import TODAY, make_market

MARKET = make_market(dividend=0.02)
TWO = make_market((0.25, 0.3), dividend=0.02)


def by_hand(rows, prices, notional, cost, tax, lag):
    """The ledger's rules in plain Python, from the closes and the stored prices, deltas and payments."""
    size, names = notional / 100, list(prices)
    closes = prices.ffill()
    cash, units, before, pnl = size * rows["price"].iloc[0], dict.fromkeys(names, 0.0), None, []
    for _, row in rows.iterrows():
        date = row["date"]
        if before is not None:
            years = (date - before["date"]).days / 365
            cash = (cash - size * before["payment"]) * math.exp(0.03 * years)
            cash += sum(0.02 * years * units[name] * closes.at[before["date"], name] for name in names)
        decided = before if lag else row
        for name in names:
            if decided is not None and not np.isnan(prices.at[date, name]):
                traded = size * decided[f"delta:{name}"] - units[name]  # the fixings are 100
                value = traded * prices.at[date, name]
                cash -= value + abs(value) * cost[name] / 1e4 + max(-value, 0) * tax / 1e4
                units[name] += traded
        pnl.append(cash + sum(units[name] * closes.at[date, name] for name in names) - size * row["price"])
        before = row
    assert max(map(abs, units.values())) < 1e-9 * abs(size)
    return pnl


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([100, -2.5e9]), st.booleans(), st.booleans())
def test_the_ledger_is_self_financing_and_its_explain_adds_up(seed, notional, lag, monthly):
    prices = random_prices(2, seed)
    holidays = np.random.default_rng(seed).random(len(prices)) < 0.1
    holidays[0] = False
    prices.loc[holidays, "B"] = np.nan
    note = short_note(
        2, notional=notional, **{"monthly_barrier": 70, "settlement_days": 3} if monthly else {}
    )
    cost = {"A": 5, "B": 12}
    result = backtest(note, TWO, prices=prices, cost_bp=cost, sales_tax_bp=20, next_close=lag)
    rows, rounding = result_table(result, "ledger"), 1e-12 * abs(notional)

    np.testing.assert_allclose(
        rows["pnl"], by_hand(rows, prices, notional, cost, 20, lag), atol=rounding, rtol=0
    )
    np.testing.assert_allclose(rows.filter(like="explain:").sum(axis=1).cumsum(), rows["pnl"], atol=rounding)
    np.testing.assert_allclose(result["book_pnl"][0], rows["pnl"], atol=rounding)
    assert result_table(result, "trades")["cost"].sum() == pytest.approx(result["costs"].item())


def test_unhedged_pnl_is_the_premium_with_interest_less_the_payout():
    result = backtest(short_note(), MARKET, prices=prices_through(d30=110), strategy="none", cost_bp=5)
    assert (result["outcome"].item(), result["payout"].item(), result["costs"].item()) == ("call", 101, 0)
    assert result["pnl"].item() == pytest.approx(result["premium"].item() * math.exp(0.03 * 59 / 365) - 101)


def test_a_bought_note_is_the_mirror_of_a_sold_one():
    book = [short_note(id="sold", notional=300), short_note(id="bought", notional=-300)]
    result = backtest(book, MARKET, prices=random_prices(), cost_bp=10)
    for name in ("premium", "payout"):
        assert result[name][0] == -result[name][1]
    assert result["costs"][0, 0] == result["costs"][0, 1] > 0
    summary = result_table(result, "summary").iloc[0]
    assert (summary["costs"], summary["turnover"]) == (0, 0)
    assert summary["netting_saved"] == pytest.approx(result["costs"].sum().item())
    assert summary["pnl"] == pytest.approx(result["book_pnl"][0, -1].item())


def test_the_book_trades_the_net_of_notes_that_come_and_go():
    later = short_note(2, id="later", strike_date=TODAY + dt.timedelta(21), initial=None, notional=-50)
    book, prices = [short_note(), later], random_prices(2, days=190)
    result = backtest(book, TWO, prices=prices, cost_bp=10)
    alone = [backtest(note, TWO, prices=prices, cost_bp=10)["pnl"].item() for note in book]
    assert result["pnl"][0].values.tolist() == alone
    netted = result_table(result, "trades").groupby(["date", "underlying"])["value"].sum()
    summary = result_table(result, "summary").iloc[0]
    assert summary["costs"] == pytest.approx(netted.abs().sum() * 1e-3)
    assert summary["pnl"] == pytest.approx(sum(alone) + summary["netting_saved"])
    assert result["book_explain"].sum().item() == pytest.approx(summary["pnl"])
    held = result_table(result, "ledger").groupby("date")["holding:A"].sum()
    np.testing.assert_allclose(result["sample_holding"][0, 0, :, 0], held, atol=1e-12)


def test_a_typed_last_day_on_which_a_market_is_closed_moves_to_its_next_close():
    dates = (dt.date(2026, 3, 5), dt.date(2026, 5, 5), dt.date(2026, 7, 6))
    prices = prices_through(2, d100=60, d150=50)
    prices["A"] += np.minimum(np.arange(len(prices)), 20)
    prices.loc["2026-07-06":"2026-07-07", "B"] = np.nan
    result = backtest(short_note(2, dates=dates), TWO, prices=prices)
    last = result_table(result, "trades").groupby("underlying")["date"].max()
    assert [str(date.date()) for date in last] == ["2026-07-08", "2026-07-08"]
    assert result["end_date"][0] == np.datetime64("2026-07-08")
    assert result["payout"].item() == pytest.approx(prices.at[pd.Timestamp("2026-07-08"), "B"])


def test_coupons_and_a_lagged_payout_are_booked_on_their_fixing_days():
    note = short_note(monthly_barrier=85, settlement_days=5)
    result = backtest(
        note, MARKET, prices=prices_through(d20=80.5, d25=80.5, d40=90, d80=99), strategy="none"
    )
    events = result_table(result, "events")
    assert events["kind"].tolist() == ["coupon", "observation", "coupon", "call"]
    assert (result["coupons"].item(), result["payout"].item()) == (1.0, 100.5)
    end = events["date"].iloc[-1]
    paid = sum(events["paid"] * np.exp(0.03 * ((end - events["date"]).dt.days - 7) / 365))
    grown = result["premium"].item() * math.exp(0.03 * (end.date() - TODAY).days / 365)
    assert result["pnl"].item() == pytest.approx(grown - paid)


def test_lizard_events():
    book = [short_note(id=str(level), lizards=(level, None, None), barrier=70) for level in (85, 95)]
    events = result_table(backtest(book, MARKET, prices=prices_through(d20=90)), "events")
    kinds = events.groupby("id")["kind"].agg(list)
    assert kinds.to_dict() == {
        "85": ["lizard"],
        "95": ["lizard_broken", "observation", "observation", "call"],
    }


def test_a_window_takes_over_the_state_and_marks_to_model():
    prices = prices_through(d20=75, d40=88, d120=85)
    whole = result_table(backtest(short_note(), MARKET, prices=prices), "ledger").set_index("date")
    result = backtest(
        short_note(knocked_in="no"), MARKET, prices=prices, start="2026-03-14", end="2026-06-01"
    )
    assert result["start_date"][0] == np.datetime64("2026-03-16")
    assert result["knock_in_date"][0] == whole.index[whole["knocked_in"]][0]
    assert (result["outcome"].item(), result["payout"].item()) == ("live", 0)
    assert result["premium"].item() == pytest.approx(whole.at["2026-03-16", "price"], abs=1e-3)
    assert result["value"].item() == pytest.approx(whole.at["2026-06-01", "price"], abs=1e-3)


def test_notes_outside_the_window_are_left_out_and_a_short_history_is_told():
    called, later = short_note(id="called", strikes=(90, 90, 90)), dt.date(2026, 9, 1)
    book = [called, short_note(), short_note(id="later", strike_date=later, initial=None)]
    with pytest.warns(InputWarning) as caught:
        result = backtest(
            book, MARKET, prices=prices_through(days=80, d9=92), start="2026-04-01", end="2026-08-01"
        )
    assert result["note"].values.tolist() == ["note"]
    assert "it ended on 2026-03-05" in str(caught[0].message)
    assert "marked to model: 'note' on 2026-04-24" in str(caught[1].message)
    with pytest.warns(InputWarning) as caught:
        assert backtest(book, MARKET, prices=prices_through(days=80)).sizes["note"] == 2
    assert "'later' (it is struck on 2026-09-01, after the history ends" in str(caught[0].message)
    with pytest.raises(InputError, match="covers it from 2026-01-05 to 2026-04-24"):
        backtest(book, MARKET, prices=prices_through(days=80), start="2026-05-01")


def test_a_takeover_on_the_market_date_starts_from_that_days_price():
    note, prices = short_note(watch="continuous", knocked_in="yes"), prices_through(d30=86)
    market = make_market(
        ({"1m": 0.5, "1y": 0.2},), (86.0,), date=dt.date(2026, 2, 16), rate={"1m": 0, "1y": 0.1}
    )
    with pytest.warns(InputWarning, match="between closes"):
        first = result_table(backtest(note, market, prices=prices, start=market.date), "ledger").iloc[0]
    quote = price(note, market, prices)
    assert first["knocked_in"]
    assert first["price"] == pytest.approx(quote["price"].item(), abs=0.005)
    assert first["delta:A"] == pytest.approx(quote["delta"].item(), abs=0.002)


def test_a_takeover_counts_a_coupon_that_is_still_owed():
    note, prices = short_note(monthly_barrier=60, settlement_days=3, coupon=12), prices_through(d30=100)
    market = make_market(date=dt.date(2026, 2, 6))  # the day after the first coupon was fixed
    result = backtest(note, market, prices=prices, start=market.date, end="2026-02-20")
    assert result["premium"].item() == pytest.approx(price(note, market, prices)["price"].item(), abs=0.005)
    assert result["coupons"].item() == 1


def test_a_halted_share_is_not_traded():
    prices = random_prices(2)
    halted = prices.index[10:13]
    prices.loc[halted, "B"] = np.nan
    prices.attrs["halted"] = {"B": [str(day.date()) for day in halted]}
    trades = result_table(backtest(short_note(2), TWO, prices=prices), "trades")
    assert trades.loc[trades["date"].isin(halted), "underlying"].tolist() == ["A"] * 3


def test_the_market_files_date_and_spots_do_not_matter():
    market, prices = make_market(({"3m": 0.2, "1y": 0.3},)), random_prices()
    pnl = {
        backtest(short_note(initial=None), replace(market, date=TODAY + dt.timedelta(days)), prices=prices)[
            "pnl"
        ].item()
        for days in (-400, 0, 400)
    }
    assert len(pnl) == 1


def test_a_history_may_start_on_the_close_after_the_market_date():
    note, prices = short_note(initial=None), random_prices()
    assert backtest(note, MARKET, prices=prices[1:])["pnl"] == backtest(note, MARKET, prices=prices)["pnl"]


def test_on_smooth_days_the_greeks_explain_nearly_everything():
    result = backtest(short_note(2), TWO, prices=random_prices(2, vol=0.15), end="2026-02-20")
    sizes = abs(result["book_explain"][0]).sum("date").to_series()
    assert sizes["residual"] < 0.08 * sizes["gamma"] < sizes["cross_gamma"]
    assert sizes["delta"] < 1e-12
