import datetime as dt
import re

import pytest

from scenarios import Calendar, Curve, InputError, Market, Quanto, Scenario, Underlying
from storage import market_toml, read_market, read_scenarios
from storage.readers.inputs import as_scenarios

TEXT = """date = 2026-08-06
rate = { "1y" = 0.03, 6m = 0.029 }

[underlyings."삼성전자"]
spot = 89000
vol = 0.26
holidays = [2026-09-01]
open_days = ["2026-09-05"]

[underlyings."USD/KRW"]
spot = 1400.5
vol = { 1y = 0.2, 3y = 0.21 }
dividend = "1%"
hurst = 0.45
quanto = { rate = 0.04, fx_vol = 0.09, fx_correlation = -0.3 }

[correlations]
"USD/KRW / 삼성전자" = 0.45
"""
MARKET = Market(
    dt.date(2026, 8, 6),
    Curve.of({"6m": 0.029, "1y": 0.03}),
    {
        "삼성전자": Underlying(
            89000,
            0.26,
            dividend=0,
            calendar=Calendar("weekdays", holidays=(dt.date(2026, 9, 1),), open_days=(dt.date(2026, 9, 5),)),
        ),
        "USD/KRW": Underlying(
            1400.5, {"1y": 0.2, "3y": 0.21}, dividend=0.01, quanto=Quanto(0.04, 0.09, -0.3), hurst=0.45
        ),
    },
    correlations={("삼성전자", "USD/KRW"): 0.45},
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp949"])
def test_a_market_saved_on_windows(saved, encoding):
    assert read_market(saved(TEXT.replace("\n", "\r\n"), "market.toml", encoding)) == MARKET


def test_a_written_market_reads_back_equal(saved):
    assert read_market(saved(market_toml(MARKET, {"rate": "a remark"}))) == MARKET


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vol = 0.26", "vol = 26", 'underlyings."삼성전자": vol = 26 is out of range. If that means 26%'),
        ("vol = 0.26", "vol = 26%", "line 6: 'vol = 26%' is not TOML"),
        ("vol = 0.26", "vol = 0,26", "with a decimal point"),
        ("vol = 0.26", "vol = true", "is not a number"),
        ("vol = 0.26", "vol = nan", "is not a number"),
        ("vol = 0.26", "", 'underlyings."삼성전자".vol is missing'),
        ("3y = 0.21", "3y = 0.1", "vol.3y = 0.1 makes total variance fall"),
        ("3y = 0.21", "3x = 0.21", "vol: '3x' is not a tenor"),
        ("3y = 0.21", "1.5y = 0.21", "put the name in quotes"),
        ("dividend", "divident", "Did you mean 'dividend'?"),
        ("fx_vol", "fxvol", "quanto: 'fxvol' is not a key here. Did you mean 'fx_vol'?"),
        ("[correlations]", "[correlation]", "Did you mean 'correlations'?"),
        ("hurst = 0.45", "funding_spread = 0.01", "belongs at the top"),
        ('[underlyings."삼성전자"]', "[underlyings.삼성전자]", 'quotes: [underlyings."삼성전자"]'),
        ('[underlyings."삼성전자"]', "[underlyings.S&P500]", 'quotes: [underlyings."S&P500"]'),
        ('[underlyings."삼성전자"]', "[underlyings.005930.KS]", "name with a dot in quotes"),
        ('[underlyings."삼성전자"]', "[underlyings.“A”]", "straight quotes"),
        ('"USD/KRW / 삼성전자"', "A/B", 'quotes: "A/B" = '),
        ('"USD/KRW / 삼성전자"', '"USD/KRW/삼성전"', "Did you mean '삼성전자'?"),
        ('"USD/KRW / 삼성전자"', '"A-B"', "is not a pair"),
        ("date = 2026-08-06", "date = 2026/08/06", "Write a date like"),
        ("[2026-09-01]", "2026-09-01", "Give a list"),
        ("spot = 89000", "spot = 89000\nspot = 1", "Give it once"),
        ("spot = 89000", "a." * 30 + "a = 1", "over 20 dots"),
        ("spot = 89000", "spot = " + "[" * 5000, "market.toml"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_market_names_the_entry(saved, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        read_market(saved(TEXT.replace(old, new), "market.toml"))
    assert str(error.value).count("market.toml") == 1


def test_named_scenarios_follow_base(saved):
    text = """[scenarios.crash]
spot = { A = -0.3 }
hurst = 0.1
days = 5
[scenarios.base]
[scenarios.covid]
from = 2020-02-19
to = 2020-03-19"""
    assert read_scenarios(saved(text, encoding="utf-16")) == [
        Scenario(),
        Scenario("crash", spot={"A": -0.3}, hurst=0.1, days=5),
        Scenario("covid", stretch=(dt.date(2020, 2, 19), dt.date(2020, 3, 19))),
    ]
    assert as_scenarios(None) == [Scenario()]


@pytest.mark.parametrize(
    ("grid", "names"),
    [
        ("vol = [0.05]\nspot = [-0.20, -0.0]", ["spot=-0.2,vol=0.05", "spot=0,vol=0.05"]),
        ("days = [0, 5]\nrate = 0.01", ["rate=0.01,days=0", "rate=0.01,days=5"]),
        ("spot = [0, { B = 0.1, A = -0.1 }]", ["spot=0", "spot.A=-0.1,spot.B=0.1"]),
        ("spot = { B = [0.1], A = [-0.1, 0] }", ["spot.A=-0.1,spot.B=0.1", "spot.A=0,spot.B=0.1"]),
    ],
)
def test_a_grid_is_named_by_its_moves(saved, grid, names):
    scenarios = read_scenarios(saved(f"[grid]\n{grid}"))
    assert [scenario.name for scenario in scenarios] == ["base", *names]
    for label in names[-1].split(","):
        key, value = label.split("=")
        key, _, underlying = key.partition(".")
        move = getattr(scenarios[-1], key)
        assert (move[underlying] if underlying else move) == float(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[scenarios.base]\nspot = 0.1", "base is the market as it is"),
        ("[scenarios.a]\nspots = 0.1", "Did you mean 'spot'"),
        ("[scenario.a]\nspot = 0.1", "Did you mean 'scenarios'"),
        ("[scenarios]\nspot = 0.1", "scenarios.spot: .* Give a table"),
        ("[scenarios.a]\nspot = -30", "scenario 'a': spot = -30 is out of range"),
        ("[scenarios.a]\nspot = [0.1]", "not a number"),
        ("[scenarios.a]\ndays = 1.5", "whole number"),
        ("[scenarios.a]\nfrom = 2020-01-02", "Give both"),
        ("[grid]\nspot = []", "grid.spot: is an empty list"),
        ("[grid]\nspot = [0.1, 0.10]", "is there twice"),
        (f"[grid]\nspot = {[i / 1000 for i in range(101)]}\ndays = {list(range(100))}", "limit"),
        ("# nothing", "has no scenarios"),
    ],
    ids=range(12),
)  # fmt: skip
def test_bad_scenarios(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_scenarios(saved(text))
