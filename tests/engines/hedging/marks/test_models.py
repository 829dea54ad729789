import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engines.notes.seasoning import note_state_of
from engines.pde.pricing import value
from pipeline import backtest
from scenarios.market.estimates import estimate_market
from scenarios.market.history import History
from scenarios.support.errors import InputError
from storage import result_table
from tests.hedges import prices_through, random_prices, short_note
from tests.support import TODAY, make_market

MARKET = make_market()


def price_on(date, market, prices):
    spot = replace(market.underlyings["A"], spot=prices.at[pd.Timestamp(date), "A"])
    market = replace(market, date=date, underlyings={"A": spot})
    return value(note_state_of(short_note(), market, History.of(prices)), market, greeks=False)[0].price


def ledger(**arguments):
    return result_table(backtest(short_note(), MARKET, **arguments), "ledger").set_index("date")


def test_a_table_re_marks_the_note_on_the_first_close_of_each_row():
    table = pd.DataFrame(
        {"A": [0.25, 0.4], "rate": [0.03, 0.05]}, pd.to_datetime(["2025-12-01", "2026-02-07"])
    )
    prices, monday = prices_through(d30=92), dt.date(2026, 2, 9)
    rows = ledger(prices=prices, model_table=table, strategy="none")
    old, new = (price_on(monday, market, prices) for market in (MARKET, make_market((0.4,), rate=0.05)))
    assert rows.at[str(monday), "price"] == pytest.approx(new, abs=0.01)
    assert rows["explain:remarking"][lambda x: x != 0].to_dict() == {
        pd.Timestamp(monday): pytest.approx(old - new, abs=0.01)
    }
    assert np.log(rows["cash"]).diff()["2026-02-09":"2026-02-10"].tolist() == pytest.approx(
        [0.09 / 365, 0.05 / 365]
    )


def test_a_table_of_the_markets_own_figures_changes_nothing():
    table = pd.DataFrame(
        {"A vol": [0.25, np.nan], "A dividend": 0.0}, pd.to_datetime(["2026-01-05", "2026-02-10"])
    )
    assert ledger(prices=random_prices(), model_table=table).equals(ledger(prices=random_prices()))


def test_the_model_is_re_estimated_from_the_closes_before_each_month():
    prices = random_prices(before=100, vol=0.4, drift=-1)
    rows = ledger(prices=prices, reestimate="monthly", window=90, end="2026-03-04")
    market = estimate_market(History.of(prices), ["A"], dt.date(2026, 1, 31), 90, MARKET)
    assert rows.at["2026-02-10", "price"] == pytest.approx(
        price_on(dt.date(2026, 2, 10), market, prices), abs=0.01
    )
    assert rows.index[rows["explain:remarking"] != 0].strftime("%m-%d").tolist() == ["02-02", "03-02"]


@pytest.mark.filterwarnings("ignore:the history ends")
def test_reissue_sells_the_note_each_month():
    prices = random_prices(days=110)
    result = backtest(short_note(), MARKET, prices=prices, reissue="monthly")
    days = ["01-05", "02-02", "03-02", "04-01", "05-01", "06-01"]
    assert result["note"].values.tolist() == [f"note@2026-{day}" for day in days]
    assert set(result["series"].values) == {"note"}
    alone = backtest(short_note(strike_date=dt.date(2026, 2, 2), initial=None), MARKET, prices=prices)
    assert result["pnl"][0, 1].item() == alone["pnl"].item()


@pytest.mark.filterwarnings("ignore:the history ends")
def test_reissue_waits_for_the_first_estimate():
    result = backtest(
        short_note(),
        MARKET,
        prices=random_prices(days=70),
        reissue="monthly",
        reestimate="monthly",
        window=40,
    )
    assert result["note"].values.tolist() == ["note@2026-03-02", "note@2026-04-01"]


@pytest.mark.parametrize(
    ("columns", "days", "message"),
    [
        ({"A": [25.0]}, 0, "A: vol = 25 is out of range"),
        ({"A volume": [0.2]}, 0, "Did you mean 'A vol'"),
        ({"A": [0.2], "vol A": [0.2]}, 0, "same parameter"),
        ({"A": [0.2]}, 9, "starts on 2026-01-14"),
        ({"A": [0.2], "rate": [np.nan]}, 0, "'rate' has no value yet"),
    ],
)
def test_a_bad_table_is_refused(columns, days, message):
    with pytest.raises(InputError, match=message):
        ledger(prices=random_prices(), model_table=pd.DataFrame(columns, [TODAY + dt.timedelta(days)]))
