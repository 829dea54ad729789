"""The checks of exchange rates, daily surfaces and model tables. The series are simulated."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from scenarios import InputError, InputWarning, Surface, Underlying
from scenarios.market.history import History
from storage import read_prices
from storage.readers.market.market_history import as_fx, as_surfaces
from storage.readers.market.model_checks import check_model_table, warn_if_ended
from storage.readers.market.model_table import as_model_table
from tests.support import SHARED, TODAY, make_market, make_note, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.support.errors.InputWarning")

DAYS = pd.bdate_range(TODAY, periods=80)
MARKET = replace(make_market((0.25, 0.25)), currency="KRW", fx={"USD": 1400.0})
ABROAD = replace(MARKET, fx={}, underlyings={"A": Underlying(100.0, 0.25, currency="USD")}, correlations={})
DATA = SHARED / "data"


def walk(start, step, seed=0):
    moves = np.append(0, np.random.default_rng(seed).normal(0, step, len(DAYS) - 1))
    return pd.Series(start * np.exp(moves.cumsum()), DAYS)


def scaled(series, rows, factor):
    series = series.copy()
    series.iloc[rows] *= factor
    return series


def frozen(series):
    return scaled(series, slice(31, 50), np.nan).ffill()


USD, VOL, RATE = walk(1400, 0.005).rename("USD"), walk(0.25, 0.02), walk(0.03, 0.005)
CLOSES = pd.DataFrame({"A": walk(100, 0.01, 1), "B": walk(100, 0.01, 2)})


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (scaled(USD, 30, 10), f"USD is .* on {DAYS[30]:%F}, between"),
        (scaled(USD, 30, 1.07), f"on {DAYS[30]:%F}, between"),
        (scaled(USD, slice(30, None), 0.01), f"USD jumps from .* on {DAYS[30]:%F}"),
        (scaled(USD, slice(30, None), 1.12), f"USD jumps from .* on {DAYS[30]:%F}"),
        (USD.drop(DAYS[30:50]), f"no rate between {DAYS[29]:%F} and {DAYS[50]:%F}"),
        (frozen(USD), f"stays at .* from {DAYS[30]:%F} to {DAYS[49]:%F}"),
        (USD * 1.15, "USD at 1610 on 2026-01-05, but the market has 1400"),
    ],
    ids=["tenfold", "a wrong digit", "new units", "a lone step", "gap", "frozen", "another currency"],
)
def test_spoiled_exchange_rates_get_one_warning(rates, message, saved):
    for fx in rates, saved(rates.to_csv()):
        with pytest.warns(InputWarning, match=message) as caught:
            as_fx(fx, MARKET)
        assert len(caught) == 1


def test_rates_are_held_to_their_usual_size_where_the_market_has_none(saved):
    with pytest.warns(InputWarning, match="upside down"):
        as_fx(f"USD={saved((1 / USD).to_csv())}", ABROAD)


@pytest.mark.parametrize("seed", range(20))
def test_a_tenfold_slip_is_found_on_any_day_and_sound_rates_are_quiet(seed):
    rates, day = walk(1400, 0.002 + seed / 1000, seed).rename("USD"), 1 + 4 * seed
    assert as_fx(rates, MARKET).closes["USD"].tolist() == rates.tolist()
    with pytest.warns(InputWarning, match=f"on {DAYS[day]:%F}"):
        as_fx(scaled(rates, day, 10.0 ** (-1) ** seed), MARKET)


def test_rates_may_be_a_long_table_or_have_their_dates_in_a_column():
    wide = pd.DataFrame({"USD": USD, "JPY": USD / 150}).rename_axis("date").reset_index()
    for table in wide, wide.melt("date", var_name="pair", value_name="mid"):
        assert as_fx(table, MARKET).closes["JPY"].tolist() == (USD / 150).tolist()


def test_rates_that_are_not_named_by_their_currency_are_pointed_out():
    with pytest.raises(InputError, match=r"rates.rename\('USD'\)"):
        as_fx(USD.rename(None), MARKET)
    with pytest.warns(InputWarning, match="'USD close' is not read"):
        as_fx(pd.DataFrame({"USD close": USD, "JPY": 9.0}), MARKET)


def surfaces_of(vols, spots=None):
    moneyness = np.array([0.8, 1.0, 1.2])
    return {
        day.date(): Surface(
            [1] * 3,
            vol * np.array([1.2, 1, 0.9]),
            **({"moneyness": moneyness} if spots is None else {"strikes": moneyness * spots[day]}),
        )
        for day, vol in vols.items()
    }


def with_vols(day, vols):
    return {DAYS[day].date(): Surface([1] * 3, vols, moneyness=[0.8, 1.0, 1.2])}


def checked(surfaces):
    return as_surfaces({"A": surfaces}, MARKET, history=History.of(CLOSES))["A"]


def test_strikes_far_from_every_close_are_refused():
    assert len(checked(surfaces_of(VOL, CLOSES["A"]))) == len(DAYS)
    with pytest.raises(InputError, match="the close of A, 100, lies far from the strikes, 8 to 12"):
        checked(surfaces_of(VOL, CLOSES["A"] / 10))


@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        (surfaces_of(VOL, scaled(CLOSES["A"], 30, 10)), f"on {DAYS[30]:%F} the close of A"),
        (surfaces_of(scaled(VOL, 30, 2)), f"on {DAYS[30]:%F}, between"),
        (surfaces_of(scaled(VOL, slice(30, None), 0.1)), "jumps from"),
        (surfaces_of(frozen(VOL)), "stays at"),
        (surfaces_of(VOL * 3), "at 0.75 on 2026-01-05, but the market has 0.25"),
        (surfaces_of(VOL * (100 / CLOSES["B"]) ** 4), "may be those of B"),
        (surfaces_of(VOL * (100 / CLOSES["A"].shift(-1).ffill()) ** 4), "may be those of the next day"),
        (
            surfaces_of(VOL) | with_vols(30, [0.03, 0.25, 0.22]),
            f"at 1y 80% jumps .* to 0.03 on {DAYS[30]:%F}",
        ),
        (surfaces_of(VOL) | with_vols(30, [0.19, 0.25, 0.31]), "at 1y 80% over 1y 120%"),
    ],
    ids=[
        "one day's strikes",
        "slip",
        "new units",
        "frozen",
        "not the market's",
        "another's",
        "a day early",
        "one quote",
        "reversed",
    ],
)
def test_spoiled_surfaces_get_one_warning(surfaces, message):
    with pytest.warns(InputWarning, match=message) as caught:
        checked(surfaces)
    assert len(caught) == 1


def test_the_spots_beside_the_vols_are_held_to_the_closes(saved):
    vols = pd.DataFrame({"tenor": "1y", "moneyness": "100%", "vol": VOL}).rename_axis("date")
    assert len(checked(saved(vols.assign(spot=CLOSES["A"]).to_csv()))) == len(DAYS)
    with pytest.warns(InputWarning, match="its spot is 130, but A closed at 100"):
        checked(saved(vols.assign(spot=1.3 * CLOSES["A"]).to_csv()))


def test_dates_of_surfaces_that_read_both_ways_name_the_flag(saved):
    source = {"A": saved("date,iv_90_1y,iv_100_1y,iv_110_1y\n05/01/2026,0.27,0.25,0.24")}
    with pytest.raises(InputError, match="--day-first or --month-first"):
        as_surfaces(source, MARKET)
    assert list(as_surfaces(source, MARKET, day_first=True)["A"]) == [TODAY]


def table_of(source, market=MARKET, days=DAYS):
    table, days = as_model_table(source, market, None), days.to_numpy().astype("datetime64[D]")
    check_model_table(table, market, "KRW", History.of(CLOSES), ["A", "B"], days)
    warn_if_ended(table, market, ["A", "B"], days)
    return table


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rate": scaled(RATE, 30, 0.1)}, f"on {DAYS[30]:%F}, between"),
        ({"A vol": VOL.drop(DAYS[30:50])}, "A vol has no vol between"),
        ({"A vol": VOL[:40], "rate": RATE}, f"A vol stops on {DAYS[39]:%F}"),
        ({"A/B": scaled(walk(0.5, 0.01), slice(30, None), -1)}, "A/B jumps"),
        ({"A dividend": scaled(RATE / 3, slice(30, None), 0.01)}, "A dividend jumps"),
        ({"A vol": VOL * (100 / CLOSES["B"]) ** 4}, "may be those of B"),
        ({"rate": RATE + 0.04}, "but the market has 0.03"),
        ({"rate": RATE * 6}, r"head it 'rate \(%\)'"),
        ({"A dividend": RATE * 10}, r"head it 'A dividend \(%\)'"),
    ],
    ids=[
        "slip",
        "gap",
        "cut short",
        "sign",
        "new units",
        "another's",
        "not the market's",
        "rate in percent",
        "yield in percent",
    ],
)
def test_a_spoiled_model_table_gets_one_warning(columns, message):
    with pytest.warns(InputWarning, match=message) as caught:
        table_of(pd.DataFrame(columns))
    assert len(caught) == 1


@pytest.mark.parametrize(("heading", "value"), [("rate", 3.0), ("A dividend", 2), ("A vol", 25), ("A/B", 45)])
def test_a_column_in_percent_is_refused_and_the_remedy_reads_it(heading, value, saved):
    with pytest.raises(InputError, match=f"head it '{heading} \\(%\\)'"):
        table_of(saved(f"date,{heading}\n{TODAY},{value}"))
    for text in f"{heading} (%)\n{TODAY},{value}", f"{heading}\nunit,%\n{TODAY},{value}":
        assert table_of(saved(f"date,{text}"))[heading].item() == pytest.approx(value / 100)


def test_a_low_rate_in_percent_is_told_by_the_markets_and_a_high_one_stands_with_its_sign(saved):
    with pytest.warns(InputWarning, match="rate is 0.05 on 2026-01-05, but the market has 0.0005"):
        table_of(saved(f"date,rate\n{TODAY},0.05"), replace(MARKET, rate=0.0005))
    assert table_of(saved(f"date,rate\n{TODAY},17%"), replace(MARKET, rate=0.17))["rate"].item() == 0.17


def test_a_sparse_table_and_faults_outside_the_hedge_are_quiet():
    sparse = pd.DataFrame({"rate": [0.03, 0.001, 0.05]}, pd.to_datetime([TODAY, "2026-11-02", "2028-01-03"]))
    assert len(table_of(sparse, days=pd.bdate_range(TODAY, "2029-01-01"))) == 3
    assert len(table_of(scaled(RATE, 10, 0).to_frame("rate"), days=DAYS[30:])) == len(DAYS)


def test_a_published_table_lists_its_columns_and_one_is_named_as_the_rate(saved):
    path = saved(f"Date,3 MO,1 YR,A vol\n{TODAY},2.9,3.1,0.25\n2026-07-01,0,-0.1,\n")
    with pytest.raises(InputError, match=r"one of '3 MO', '1 YR' is the rate.*file\.csv#3 MO"):
        table_of(path)
    table = table_of(f"{path}#1 YR")
    assert list(table) == ["rate", "A vol"]
    np.testing.assert_allclose(table, [[0.031, 0.25], [-0.001, np.nan]])
    with pytest.raises(InputError, match="Did you mean '1 YR'"):
        table_of(f"{path}#1YR")
    with pytest.warns(InputWarning, match="If it holds decimals, head it rate"):
        table_of(f"{saved(RATE.to_csv(header=['CD']))}#CD")


@pytest.mark.parametrize(
    "text",
    [
        "date,underlying,vol,rate\n{0},A,0.25,0.03\n{0},B,0.3,0.03",
        "date,parameter,value\n{0},A vol,25%\n{0},B vol,30%\n{0},rate,3%",
    ],
)
def test_a_long_model_table_is_read_apart(text, saved):
    text = text.replace("%", "e-2").format(TODAY)
    assert table_of(saved(text)).iloc[0].to_dict() == {"A vol": 0.25, "B vol": 0.3, "rate": 0.03}


def test_a_frames_dates_may_be_a_column():
    table = table_of(pd.DataFrame({"date": DAYS.strftime("%F"), "rate": RATE.to_numpy()}))
    assert table["rate"].to_dict() == RATE.to_dict()


def test_a_backtest_and_var_make_the_checks(tmp_path):
    with pytest.raises(InputWarning, match=r"rate is 0\.17"):
        table = pd.DataFrame({"date": [TODAY], "rate": [0.17]})
        pipeline.backtest(make_note(), make_market(), CLOSES, model_table=table)
    with pytest.raises(InputError, match="far from the strikes"):
        surfaces = {"A": surfaces_of(VOL, CLOSES["A"] * 10)}
        pipeline.run(
            make_note(), make_market(), tmp_path / "run", prices=CLOSES, surfaces=surfaces, var_days=20
        )


@needs_shared
def test_real_crashes_are_quiet():
    market = replace(
        MARKET, date=dt.date(2008, 10, 28), fx={"USD": 1467, "HKD": 189, "JPY": 15.5, "EUR": 1830}
    )
    assert as_fx(DATA / "fx.csv", market).days["USD"].size > 5000
    closes = pd.read_csv(DATA / "indices.csv", index_col=0, parse_dates=True).rename(columns={"S&P500": "A"})
    market = replace(MARKET, date=dt.date(2020, 3, 16))
    assert (
        len(as_surfaces({"A": DATA / "surfaces/spx-daily.csv"}, market, history=History.of(closes))["A"])
        > 1000
    )
    vols = pd.read_csv(DATA / "vol-indices.csv", index_col=0, parse_dates=True)[["VIX", "VSTOXX"]]
    assert len(table_of(vols.set_axis(["A %", "B %"], axis=1), days=vols.dropna().index)) > 5000


@needs_shared
@pytest.mark.parametrize(
    ("name", "column", "first", "last"),
    [
        ("won", "CD91", "2016", "2023"),
        ("us-treasury", "1 MO", "2003", "2016"),
        ("us-treasury", "1 YR", "2018", "2022"),
    ],
)
def test_published_rates_are_quiet(name, column, first, last):
    path = DATA / "rates" / f"{name}.csv"
    published = pd.read_csv(path, index_col=0, parse_dates=True)[column].sort_index().dropna()
    table = table_of(f"{path}#{column}", days=published[first:last].index)
    np.testing.assert_allclose(table["rate"], published / 100)


@pytest.mark.parametrize("step", [1, -1])
def test_days_and_months_that_a_spreadsheet_exchanged_are_pointed_out(step, saved):
    closes = CLOSES["A"][::step]
    dates = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%F}" for day in closes.index]
    first = {1: "row 2: .* 2026-05-01, .* says 2026-01-05", -1: "2026-10-04, .* says 2026-04-10"}[step]
    with pytest.warns(InputWarning) as caught:
        read_prices(saved(closes.set_axis(dates).to_csv()))
    assert re.search(first, str(caught[0].message))


def test_rows_in_any_other_order_are_quiet(saved):
    by_text = CLOSES.sort_index(key=lambda days: days.strftime("%d/%m/%Y"))
    for closes in by_text, CLOSES.sample(frac=1, random_state=0):
        assert read_prices(saved(closes.to_csv()))["A"].tolist() == pytest.approx(CLOSES["A"].tolist())


@pytest.mark.parametrize("months", [("202603", "202606"), ("Mar-26", "Jun-26"), ("H26", "M26")])
def test_contract_months_beside_the_closes_are_pointed_out_but_quarters_are_not(months, saved):
    def file(roll):
        return saved(pd.DataFrame({"close": CLOSES["A"], "series": np.where(roll > DAYS, *months)}).to_csv())

    with pytest.warns(
        InputWarning, match="row 51: 'series' changes from the contract month 2026-03 to 2026-06"
    ):
        read_prices(file(pd.Timestamp("2026-03-13")))
    assert read_prices(file(pd.Timestamp("2026-04-01"))).shape == (len(DAYS), 1)


def test_one_frozen_quote_is_pointed_out():
    wing = 1.2 * frozen(VOL)
    surfaces = {}
    for at, vol in enumerate(VOL):
        surfaces |= with_vols(at, [wing.iloc[at], vol, 0.9 * vol])
    with pytest.warns(InputWarning, match=f"at 1y 80% stays at .* from {DAYS[30]:%F} to {DAYS[49]:%F}"):
        checked(surfaces)


@pytest.mark.parametrize("rows", [slice(30, None), slice(30, 33)])
def test_columns_that_change_places_are_pointed_out(rows):
    table = pd.DataFrame({"A vol": walk(0.2, 0.01), "B vol": walk(0.28, 0.01, 3)})
    table.iloc[rows] = table.iloc[rows, ::-1].to_numpy()
    with pytest.warns(InputWarning, match=f"A vol and B vol change places on {DAYS[30]:%F}"):
        table_of(table)


@pytest.mark.parametrize("seed", range(10))
def test_columns_that_cross_are_quiet(seed):
    table = pd.DataFrame({"A vol": walk(0.25, 0.02, 10 + seed), "B vol": walk(0.25, 0.02, 30 + seed)}).round(
        3
    )
    assert table_of(table).shape == table.shape
