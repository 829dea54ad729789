import pytest

from tests.hedges import random_prices
from tests.support import TODAY, els


def test_the_printed_market_prices_and_flags_what_is_not_estimated(tmp_path):
    closes = random_prices(2, vol=0.16, drift=0, before=399, days=1)
    closes.set_axis(["S&P500", "코스피"], axis=1).to_csv(tmp_path / "prices.csv")
    outcome = els("estimate", "--prices", tmp_path / "prices.csv", "--hurst")
    assert "the rate and every dividend are 0" in outcome.err
    assert outcome.out.count("NOT ESTIMATED") == 3
    (tmp_path / "market.toml").write_text(outcome.out, "utf-8")
    book = f"id,underlyings,strike_date,structure,coupon,notional\nn,S&P500/코스피,{TODAY},90/50KI,0,1"
    (tmp_path / "book.csv").write_text(book, "utf-8")
    priced = els(
        "price", tmp_path / "book.csv", "--market", tmp_path / "market.toml", "--greeks", "none", "--json"
    )
    assert priced.json["notes"][0]["price"] == pytest.approx(100, abs=0.01)  # no coupon, rate or real risk

    assert "rate = 0.03\n" in els("estimate", "--prices", tmp_path / "prices.csv", "--rate", "0.03").out
    kept = els("estimate", "--prices", tmp_path / "prices.csv", "--market", tmp_path / "market.toml")
    assert (kept.code, kept.err) == (0, "")
