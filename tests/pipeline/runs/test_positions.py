"""Hedges against Black's formula and parity, and their place in a run's tables."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import pipeline
from engines.instruments.listed import listed_prices
from engines.instruments.positions import Position
from engines.risk.book.position_figures import Stresses, position_figures
from engines.risk.measures import GREEKS
from scenarios import Future, InputError, InputWarning, Market, Quanto, Scenario, Ssvi, Underlying
from scenarios.shocks.scenario import shocked
from storage import open_run
from storage.readers.book.positions import as_positions
from storage.readers.market.market import market_toml
from tests.europeans import put_vol
from tests.support import TODAY, els, make_market, make_note

EXPIRY = TODAY + dt.timedelta(365)
SMILE = Market(TODAY, 0.03, {"A": Underlying(100, 0.2, dividend=0.01, ssvi=Ssvi(-0.7, 1.0, 0.45))})
MARKET = Market(
    TODAY,
    0.03,
    {
        "A": Underlying(100, 0.25, future=Future(1000, 0.1)),
        "B": Underlying(200, 0.2, currency="USD", quanto=Quanto(0.05, 0.1, 0), future=Future(5, 0.08)),
    },
    currency="KRW",
    fx={"USD": 1400},
)
POSITIONS = f"""id,kind,underlying,quantity,expiry,strike,multiplier,trader
stock,share,A,300,,,,Kim
future,future,B,7,,,,Lee
put,put,B,-4,{EXPIRY},180,10,Lee
dollars,fx,USD,"2,500",,,,
"""


def black(side, spot, strike, years, vol, rate, dividend=0.0):
    forward, deviation = spot * math.exp((rate - dividend) * years), vol * math.sqrt(years)
    d1 = math.log(forward / strike) / deviation + deviation / 2
    terms = forward * norm.cdf(side * d1) - strike * norm.cdf(side * (d1 - deviation))
    return side * math.exp(-rate * years) * terms


def option(kind="put", strike=90.0, expiry=EXPIRY):
    return Position(kind, kind, "A", 1, expiry, strike)


@settings(max_examples=25, deadline=None)
@given(
    st.floats(60, 140),
    st.integers(20, 1500),
    st.floats(0.08, 0.8),
    st.floats(-0.01, 0.08),
    st.sampled_from([1, -1]),
)
def test_options_and_their_greeks_are_blacks(strike, days, vol, rate, side):
    market = make_market((vol,), rate=rate, dividend=0.02, funding_spread=0.01)
    held = [option("call" if side > 0 else "put", strike, TODAY + dt.timedelta(days))]
    found = position_figures(held, market, Stresses.none(market), [*GREEKS[:6], "theta"])
    at = {"spot": 100, "strike": strike, "years": days / 365, "vol": vol, "rate": rate, "dividend": 0.02}

    def moved(key, step):
        return black(side, **at | {key: at[key] + step})

    def slope(key):
        return (moved(key, 1e-5) - moved(key, -1e-5)) / 2e-5

    price = black(side, **at)
    assert found["price"].item() == pytest.approx(price, abs=1e-10)
    assert found["cash_theta"].item() == pytest.approx(moved("years", -1 / 365) - price, abs=1e-9)
    for name, expected in {
        "delta": 100 * slope("spot"),
        "gamma": (moved("spot", 0.01) - 2 * price + moved("spot", -0.01)) * 1e6,
        "vega": slope("vol") / 100,
        "rho": slope("rate") / 100,
        "dividend": slope("dividend") / 100,
    }.items():
        assert found[f"cash_{name}"].item() == pytest.approx(expected, rel=2e-3, abs=5e-3), name


def ssvi_vol(strike, spot):
    k, theta = math.log(strike / spot) - 0.02, 0.04
    phi = 1 / (theta**0.45 * (1 + theta) ** 0.55)
    return math.sqrt(theta / 2 * (1 - 0.7 * phi * k + math.sqrt((phi * k - 0.7) ** 2 + 0.51)))


@pytest.mark.parametrize("ratio", [0.7, 0.97, 1.0, 1.1])
def test_an_option_follows_each_sticky_rule(ratio):
    local = put_vol(shocked(SMILE, Scenario(spot=ratio - 1)), "A", 365, 90 / ratio)  # the notes' own solver
    vols = {"strike": ssvi_vol(90, 100), "moneyness": ssvi_vol(90, 100 * ratio), "local": local}
    for rule, vol in vols.items():
        put, call = listed_prices([option(), option("call")], SMILE, np.array([ratio]), rule=rule)[0]
        assert put == pytest.approx(
            black(-1, 100 * ratio, 90, 1, vol, 0.03, 0.01), abs=0.01 * (rule == "local") + 1e-9
        )
        assert call - put == pytest.approx(100 * ratio * math.exp(-0.01) - 90 * math.exp(-0.03))


def test_buckets_add_up_to_vega():
    found = position_figures([option()], SMILE, Stresses.none(SMILE), ["vega", "vega_buckets"])
    assert found["cash_vega_buckets"].sum() == pytest.approx(found["cash_vega"].item(), rel=1e-3)


def test_days_pass_up_to_and_beyond_an_expiry():
    soon, market, fall = TODAY + dt.timedelta(10), make_market(), np.array([0.8])
    held = [option(expiry=soon), option(expiry=TODAY), Position("f", "future", "A", 1, soon)]
    assert listed_prices(held, market, fall, 4)[0] == pytest.approx(
        [black(-1, 80, 90, 6 / 365, 0.25, 0.03), 0, 80 * math.exp(0.03 * 6 / 365)]
    )
    assert listed_prices(held, market, fall, 30)[0] == pytest.approx([10, 0, 80])
    assert listed_prices(held, market, fall)[0, 1] == pytest.approx(10)  # it replaces today's close


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hedged")
    (folder / "positions.csv").write_text(POSITIONS)
    (folder / "market.toml").write_text(market_toml(MARKET))
    (folder / "book.csv").write_text(
        f"id,underlyings,strike_date,structure,period,coupon,notional,trader\nn,A,{TODAY},95-85/60KI,6m,6,1e7,Kim\n"
    )
    prices = pd.DataFrame(
        {"A": [100.0, 110, 100], "B": [250.0, 200, 200], "USD": 1400.0}, pd.bdate_range(end=TODAY, periods=3)
    )
    scenarios = [Scenario("crash", spot=-0.3, vol=0.1, fx=0.1, days=1), Scenario("fall", spot=-0.2)]
    inputs = [folder / name for name in ("book.csv", "market.toml", "run")]
    pipeline.run(
        *inputs,
        scenarios=scenarios,
        prices=prices,
        var_days=2,
        buckets=True,
        positions=folder / "positions.csv",
    )
    return folder


def rows(folder, table, *flags):
    return els("query", folder / "run", "--show", table, *flags, "--json").json["rows"]


def put(spot, vol=0.2, days=0):
    return -40 * black(-1, spot, 180, 1 - days / 365, vol, 0.05)


def test_positions_count_in_every_table(folder):
    _, crash, fall = rows(folder, "pnl")
    dollars = 35 * -60 + put(140, 0.3, 1) + 2500
    assert crash["positions_pnl"] == pytest.approx(-9000 + 1540 * dollars - 1400 * (put(200) + 2500))
    assert crash["net_pnl"] == pytest.approx(crash["pnl"] + crash["positions_pnl"])
    tables = open_run(folder / "run").tables()
    assert tables.ladders().loc[("all", -0.2), "net_pnl"] == pytest.approx(fall["net_pnl"], rel=1e-6)
    assert tables.risk().loc[("base", "A"), "positions_cash_delta"] == pytest.approx(30_000)
    vega = 1400 * (put(200, 0.2001) - put(200, 0.1999)) * 50
    assert tables.vega().loc[("base", "B"), "net_cash_vega"].sum() == pytest.approx(vega, rel=1e-3)
    loss = -3000 - 1400 * (35 * -40 + put(160) - put(200))
    assert tables.value_at_risk()["positions_var"].item() == pytest.approx(loss)
    for by in ("note", "underlying", "trader"):
        assert tables.pnl([by]).loc["crash", "net_pnl"].sum() == pytest.approx(crash["net_pnl"])
        assert tables.value_at_risk([by])["net_var"].sum() == pytest.approx(
            tables.value_at_risk()["net_var"].item()
        )
    assert tables.pnl(["trader"]).loc[("fall", "Kim"), "positions_pnl"] == pytest.approx(-6000)


def test_price_agrees_with_the_run(folder):
    inputs = [folder / name for name in ("book.csv", "market.toml")]
    shown = els(
        "price", inputs[0], "--market", inputs[1], "--positions", folder / "positions.csv", "--json"
    ).json
    found = pipeline.price(*inputs, positions=pd.read_csv(folder / "positions.csv"))
    for row in rows(folder, "risk"):
        name = row["underlying"]
        assert shown["net"]["cash_delta"][name] == pytest.approx(row["net_cash_delta"], rel=1e-6)
        assert found.net_cash_vega.sel(underlying=name).item() == pytest.approx(
            row["net_cash_vega"], rel=1e-4
        )
    assert shown["net"]["cash_fx"] == {"USD": pytest.approx(14 * (put(200) + 2500))}


def test_orders_leave_under_half_a_contract(folder):
    answer = els("query", folder / "run", "--show", "orders", "--json").json
    for order, risk, size in zip(answer["rows"], rows(folder, "risk"), (1e5, 1.4e6), strict=True):
        assert isinstance(order["contracts"], int) and order["contracts"]
        assert abs(risk["net_cash_delta"] + order["contracts"] * size) <= size / 2
    assert answer["fx"][0]["trade"] == pytest.approx(-put(200) - 2500)


def test_an_order_warns_of_an_unsaid_sticky_rule(tmp_path):
    pipeline.run(make_note(strikes=(90,)), SMILE, tmp_path / "run", bumps="none")
    assert "leaves sticky unsaid" in els("query", tmp_path / "run", "--show", "orders").err


def test_margin_follows_its_rule(folder):
    def initial(spot, *state):
        return 35 * 0.08 * spot + put(spot, *state) - put(0.92 * spot, *state)

    base, crash, _ = rows(folder, "margin")
    assert (base["currency"], base["initial"], base["call"]) == ("USD", pytest.approx(initial(200)), 0)
    assert crash["variation"] == pytest.approx(35 * -60 + put(140, 0.3, 1) - put(200))
    assert crash["call"] == pytest.approx(initial(140, 0.3, 1) - initial(200) - crash["variation"])
    assert crash["call_value"] == pytest.approx(1540 * crash["call"])


def test_the_falls_come_with_the_package(tmp_path):
    bought = pd.DataFrame([{"id": "p", "kind": "put", "underlying": "A", "quantity": 1, "multiplier": 1}])
    held = bought.assign(expiry=EXPIRY, strike=90)
    pipeline.run(
        make_note(strikes=(90,)), MARKET, tmp_path / "r", scenarios="falls", bumps="none", positions=held
    )
    run = open_run(tmp_path / "r")
    assert [(s.spot, s.days) for s in run.scenarios[1:]] == [(-fall / 100, 1) for fall in range(5, 55, 5)]
    assert not run.tables().margin().to_numpy().any()  # a bought option is paid for


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,swap,A,1,,,", "row 2, kind: 'swap'"),
        ("x,put,A,1,,90,1", "expiry is empty"),
        ("x,put,A,1,2027-01-05,90%,1", "strike: '90%' is a percentage"),
        ("x,share,C,1,,,", "no \\[underlyings.C\\]"),
        ("x,share,A,#N/A,,,", "quantity: '#N/A' is not a number"),
        ("x,share,A,1,000,,,", "more cells"),
        ("x,fx,EUR,1,,,", "no exchange rate of EUR"),
        ("x,share,A,1,,,\nx,share,A,1,,,", "same id"),
    ],
)
def test_bad_positions_name_their_place(row, message, tmp_path):
    (tmp_path / "p.csv").write_text(f"id,kind,underlying,quantity,expiry,strike,multiplier\n{row}\n")
    with pytest.raises(InputError, match=message):
        as_positions(tmp_path / "p.csv", MARKET)


def test_a_korean_sheet_reads_like_a_clean_file(tmp_path):
    table = {"종목코드": ["a", "b"], "종류": "선물", "기초자산": "A", "매도매수": "매도", "수량": 3}
    pd.DataFrame(table | {"만기일": [EXPIRY, TODAY - dt.timedelta(1)]}).to_excel(
        tmp_path / "p.xlsx", index=False
    )
    with pytest.warns(InputWarning, match="'b': expired"):
        (held,) = as_positions(tmp_path / "p.xlsx", MARKET)
    assert held == replace(Position("a", "future", "A", -3, EXPIRY), multiplier=1000, currency="KRW")


@pytest.mark.parametrize("row", ["", "x,fx,USD,5"])
def test_no_position_or_currency_alone_nets_to_the_notes(row, folder, tmp_path):
    (tmp_path / "p.csv").write_text(f"id,kind,underlying,quantity\n{row}\n")
    inputs = [folder / "book.csv", "--market", folder / "market.toml", "--positions", tmp_path / "p.csv"]
    shown = els("price", *inputs, "--json").json
    assert shown["net"]["cash_delta"] == shown["book"]["cash_delta"]
    assert shown["net"]["value"] == pytest.approx(shown["book"]["value"] + 7000 * bool(row))
    assert els("price", *inputs).code == els("run", *inputs, "--out", tmp_path / "run").code == 0
    assert rows(tmp_path, "orders")[0]["net_cash_delta"] == pytest.approx(shown["book"]["cash_delta"]["A"])
    assert all(rows(tmp_path, table) for table in ("risk", "vega", "ladders", "pnl"))


def test_a_note_may_not_take_a_positions_label(tmp_path):
    held = pd.DataFrame([{"id": "F", "kind": "future", "underlying": "A", "quantity": 1}])
    with pytest.raises(InputError, match=r"note 'position:F': its id is the label .* position 'F'"):
        pipeline.run(make_note(id="position:F"), MARKET, tmp_path / "run", positions=held)
    assert not (tmp_path / "run").exists()


def test_other_positions_are_another_run(folder):
    inputs = [folder / "book.csv", "--market", folder / "market.toml", "--out", folder / "run"]
    assert "positions" in els("run", *inputs).err
    assert els("status", folder / "run", "--verify", "--json").json["complete"]
    assert "unhedged" not in els("query", folder / "run", "--show", "orders", "--underlying", "A").err
