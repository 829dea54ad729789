"""A note in any currency is the same note in a market of that currency alone, times the exchange rate."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from scenarios import Future, InputError, InputWarning, Market, Quanto, Scenario, Underlying
from storage import open_run, read_book, read_market
from storage.readers.market.market import market_toml
from storage.runs.inputs import market_json, market_of
from tests.support import TODAY, els, make_market, make_note

SHORT = {"strikes": (95, 85), "barrier": 60}
UNDERLYINGS = {
    "A": Underlying(100, 0.25, quanto_in={"USD": (0.1, 0.4)}),
    "B": Underlying(100, 0.2, currency="USD", quanto=Quanto(0.05, 0.1, -0.3), future=Future(50, 0.08)),
    "C": Underlying(
        100, 0.3, currency="HKD", quanto=Quanto(0.04, 0.09, -0.2), quanto_in={"USD": (0.01, 0.1)}
    ),
}
MARKET = Market(TODAY, 0.03, UNDERLYINGS, currency="KRW", fx={"USD": 1400, "HKD": 180})


def alone(name, rate, quanto):
    return Market(TODAY, rate, {name: Underlying(100, UNDERLYINGS[name].vol, quanto=quanto)})


@pytest.mark.parametrize(
    ("name", "currency", "rate", "quanto"),
    [
        ("A", None, 0.03, None),
        ("B", "KRW", 0.03, Quanto(0.05, 0.1, -0.3)),
        ("B", "USD", 0.05, None),
        ("A", "USD", 0.05, Quanto(0.03, 0.1, 0.4)),
        ("C", "USD", 0.05, Quanto(0.04, 0.01, 0.1)),
    ],
)
def test_a_note_has_its_currencys_rate_and_quantos(name, currency, rate, quanto):
    note = make_note(underlyings=(name,), **SHORT)
    found = pipeline.price(replace(note, currency=currency), MARKET)
    plain, fx = pipeline.price(note, alone(name, rate, quanto)), MARKET.fx.get(currency, 1)
    for figure in ("price", "delta", "rho"):
        assert found[figure].item() == pytest.approx(plain[figure].item(), abs=1e-9)
    assert found.book_value.item() == pytest.approx(fx * plain.book_value.item())
    assert (found.attrs["currency"], found.book_value.units) == ("KRW", "KRW")
    if fx != 1:
        assert found.book_cash_fx.sel(foreign="USD").item() == pytest.approx(found.book_value.item() / 100)


def test_fx_moves_in_scenarios_and_var(tmp_path):
    note = make_note(underlyings=("B",), currency="USD", **SHORT)
    days = pd.bdate_range(end=TODAY, periods=3)
    prices = pd.DataFrame({"B": [100.0, 100, 100], "USD": [1000.0, 1000, 1400]}, days)
    scenarios = [
        Scenario("both", spot=-0.2, fx={"usd": 0.1}),
        Scenario("past", stretch=(days[0].date(), TODAY)),
    ]
    pipeline.run(note, MARKET, tmp_path / "r", scenarios=scenarios, prices=prices, var_days=2, bumps="none")
    run = open_run(tmp_path / "r")
    price, pnl = run.book.price.values[:, 0], run.tables().pnl().pnl
    assert pnl["both"] == pytest.approx(1400 * price[0] - 1540 * price[1])
    assert pnl["past"] == pytest.approx(-0.4 * 1400 * price[0])
    assert run.tables().value_at_risk()["var"].item() == pytest.approx(0.4 * 1400 * price[0])
    assert run.tables().risk(by=()).cash_fx.item() == pytest.approx(-14 * price[0])
    book = els("query", tmp_path / "r", "--scenario", "both", "--json").json["book"]
    assert (book["currency"], book["value"]) == ("KRW", pytest.approx(-1540 * price[1]))
    there = run.query(levels={"B": 80})
    assert there.price.item() == pytest.approx(price[1], abs=1e-3)
    assert there.theta.item() == pytest.approx(run.book.theta.values[1, 0], abs=1e-4)
    assert els("query", tmp_path / "r", "--show", "pnl", "--json").json["units"].startswith("in KRW")


def test_what_is_missing_is_an_error():
    with pytest.raises(InputError, match=r"note 'note'.*no exchange rate of EUR"):
        pipeline.price(make_note(currency="EUR"), MARKET)
    with pytest.raises(InputError, match=r"no interest rate of EUR.*\[rates\]"):
        pipeline.price(make_note(currency="EUR"), replace(MARKET, fx={"EUR": 1600}))
    with pytest.raises(InputError, match="not its own"):
        replace(MARKET, currency=None)
    with pytest.raises(InputError, match="'JPY' is not under"):
        pipeline.run(make_note(), MARKET, "unused", scenarios=Scenario("x", fx={"JPY": 0.1}), dry_run=True)


@pytest.mark.parametrize(
    ("changes", "currency", "remark"),
    [
        ({"currency": "EUR"}, None, "grows at the KRW rate"),
        ({}, "USD", "no quanto drift"),
        ({"currency": "HKD", "quanto": Quanto(0.04, 0.1, 0)}, "USD", "meant for notes in KRW"),
        ({"currency": "USD", "quanto": Quanto(0.01, 0.1, 0)}, None, "is not USD's rate"),
    ],
)
def test_what_is_open_or_contradicts_is_remarked_on(changes, currency, remark):
    market = replace(MARKET, underlyings={"A": Underlying(100, 0.2, **changes)}, rates={"USD": 0.05})
    with pytest.warns(InputWarning, match=remark):
        pipeline.price(make_note(currency=currency, **SHORT), market, greeks="none")


def test_a_market_that_names_no_currency_is_as_it_was():
    notes = [make_note(id=code, currency=code, **SHORT) for code in ("KRW", "USD")]
    with pytest.warns(InputWarning, match="names no currency"):
        found = pipeline.price(notes, make_market(), greeks="none")
    assert np.ptp(found.price.values) == 0
    assert not {"currency", "fx", "rates", "future"} & set(str(market_json(make_market())).split("'"))


@pytest.mark.parametrize(
    "columns", [{"notional (USD)": 5}, {"notional": "$5"}, {"notional": 5, "통화": "usd"}]
)
def test_a_notional_written_in_dollars_is_in_dollars(columns):
    terms = {"id": "n", "underlyings": "B", "strike_date": TODAY, "structure": "90/50KI", "period": "6m"}
    (note,) = read_book(pd.DataFrame([terms | {"coupon": 5} | columns]))
    assert (note.notional, note.currency) == (5, "USD")


def test_currencies_survive_a_file_and_a_store(tmp_path):
    market = replace(MARKET, rates={"EUR": {"1y": 0.02, "2y": 0.025}}, date=dt.date(2026, 3, 2))
    (tmp_path / "m.toml").write_text(market_toml(market))
    assert read_market(tmp_path / "m.toml") == market == market_of(market_json(market))


@pytest.mark.filterwarnings("ignore:VaR and stretches of history hold")
@pytest.mark.parametrize(
    ("has_rates", "moves"), [(True, "spots and the given exchange rates"), (False, "spots")]
)
def test_vars_title_says_whether_exchange_rates_moved(tmp_path, has_rates, moves):
    note, days = make_note(underlyings=("B",), currency="USD", **SHORT), pd.bdate_range(end=TODAY, periods=3)
    prices, rates = (
        pd.DataFrame({"B": [99.0, 101, 100]}, days),
        pd.DataFrame({"USD": [1390, 1410, 1400]}, days),
    )
    scenarios = [Scenario("won", fx={"USD": 0.1}), Scenario("past", stretch=(days[0].date(), TODAY))]
    options = {"scenarios": scenarios, "prices": prices, "var_days": 2, "bumps": "none"}
    pipeline.run(note, MARKET, tmp_path / "r", fx=rates if has_rates else None, **options)
    assert f"the moves of {moves} alone" in els("query", tmp_path / "r", "--show", "var").out
