"""Vol files whose columns or units are not what they seem. All figures are simulated."""

import datetime as dt

import numpy as np
import pytest
from pytest import approx

from scenarios import InputError, InputWarning
from scenarios.support.errors import InputNotice
from storage import read_surface
from storage.readers.market.market_surfaces import daily_quotes

pytestmark = pytest.mark.filterwarnings("error::scenarios.InputWarning")

ON_KRX = 'surface = "a.csv"\ncalendar = "XKRX"'

# Each has KOSPI200's vols of 26% and 21% at a year, at 80% and 100%.
FORMS = {
    "bloomberg": "Dates,12MTH_IMPVOL_80.0%MNY_DF,12MTH_IMPVOL_100.0%MNY_DF\n2026-01-05,26,21",
    "last trading day": "Date,ContractMonth,StrikePrice,LastTradingDay,IV\n"
    "2026-01-05,2027-01,320,2027-01-05,26\n2026-01-05,2027-01,400,2027-01-05,21",
    "expiries by their cells": "date,ends,strike,iv\n"
    "2026-01-05,2027-01-05,320,26\n2026-01-05,2027-01-05,400,21",
    "tenors by their cells": "bucket,strike,iv\n1Y,320,26\n1Y,400,21",
    "a date that is the expiry": "date,strike,iv\n2027-01-05,320,26\n2027-01-05,400,21",
    "labels out of place": ",,,320,400\nM,기준일,구간,0.8,1\n1,I,12M,26,21",
    "volume beside vols": "expiry,strike,Vol,IV\n1y,320,7,26\n1y,400,950,21",
    "a total": "tenor,strike,vol\n1y,320,26\n1y,400,21\nTotal,720,47\nRows,,2\nSource: desk",
    "a grid's totals": "tenor,80%,100%,Average\n1y,26,21,23.5\nGrand Total,26,21,23.5\nSpot,400",
    "totals across": "strike,1y,Total\n320,26,26\n400,21,21\nTotal,47,47",
    "tickers": "x,tenor,moneyness,vol\nHSCEI,1y,80,34\nKOSPI2 Index,1y,80,26\n,1y,100,21",
    "a grid's tickers": "code,tenor,80%,100%\n^KS200,1y,26,21\nSPX,1y,24,18",
    "a day's tickers": "date,name,iv_80_1y,iv_100_1y\n2026-01-05,SPX,24,18\n2026-01-05,코스피200,26,21",
    "tickers in headings": "date,SPX_iv_80_1y,SPX_iv_100_1y,KOSPI200_iv_80_1y,KOSPI200_iv_100_1y\n"
    "2026-01-05,24,18,26,21",
    "tickers over headings": ",SPX Index,,KOSPI2 Index,\ndate,1y 80%,1y 100%,1y 80%,1y 100%\n"
    "2026-01-05,24,18,26,21",
    "options' codes": "code,source,tenor,strike,vol\nB016C320,BBG,1y,320,26\nB016C400,KAP,1y,400,21",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form, read):
    surface = read(FORMS[form]).underlying("KOSPI200").surface
    assert (surface.years, surface.vols) == ((1, 1), (0.26, 0.21))
    assert surface.over_spot(400) == approx([0.8, 1])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "ticker,tenor,strike,vol\nSPX,1y,320,26\nHSI,2y,400,21",
            "'SPX', 'HSI' under 'ticker', and no row of",
        ),
        ("Expiry,Strike,Vol,OI\n1y,320,31,5\n1y,360,57,5\n1y,400,6,5", "row 3: 'Vol' holds whole numbers"),
        ("Expiry,Strike,Bid,Ask\n1y,320,31,32\n1y,400,21,22", "row 1 has no heading of implied vols"),
        ("Date,Strike,IV,Delta\n2026-01-05,320,26,0.2", "does not show which column has the expiries"),
        ("Series,Strike,IV,Delta\nA,320,26,0.2", "has no heading of expiries"),
        ("expiry,strike,vol\n2712,320,26", "'2712' under 'expiry' is a contract month.*its calendar"),
        ("expiry,strike,vol\n261210,320,26", "too long for days"),
        ("Date,short low,short mid\n2026-01-02,90,80\n2026-01-05,90,80", "like iv_90_6m"),
        ("expiry,strike,vol\n2026.1,320,26\n2026.12,320,26", "may be January or October"),
        ("tenor,strike,vol\n1y,80%,26\n1y,100%,21\n1y,480,18", "row 4: the strike 480 stands among"),
        ("tenor,moneyness,vol\n1y,80,26\n1y,100,21\n2y,0.8,25", "row 4: the strike 0.8 stands among"),
    ],
)
def test_bad_vols_are_refused(table, message, read):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "underlying,tenor,80%,100%\nHSCEI,1y,26,21",
            "has 'HSCEI' under 'underlying', and no row of KOSPI200",
        ),
        ("Hang Seng China Enterprises vols\ntenor,80%,100%\n1y,26,21", "is headed HSCEI"),
        ("Expiry,Strike,Vol,OI\n1y,320,26,5\n1y,400,21,5", "may be volumes"),
        ("expiry,80%,100%\n2027,26,21\n2028,26,21", "taken for days, but may be years"),
        ("expiry,80%,100%\n2026-12-01,26,21\n2027-12-01,26,21", "the first of a month"),
        ("expiry,80%,100%\n0626,26,21\n1226,26,21", "may be years or contract months"),
        ("tenor,basis,strike,vol\n1y,Fwd Moneyness,100,21", "taken to be over the spot"),
        ("tenor,kind,strike,vol\n1y,Local,400,21", "says 'Local'"),
        ("T,unit,strike,vol\n1.5,M,400,21", "not taken for the expiries' unit"),
        ("snap,tenor,strike,vol\n2025-06-02,1y,400,21", "may be of that day"),
        ("date,PX_LAST,iv_80_1y,iv_100_1y\n2026-01-05,2746,26,21", "quoted at a spot of 2746"),
    ],
)
def test_doubtful_vols_are_read_with_a_warning(table, message, read):
    with pytest.warns(InputWarning, match=message):
        assert read(table).underlying("KOSPI200").surface.vols[-1] == 0.21


@pytest.mark.parametrize(
    ("name", "ticker"),
    [("Samsung", "005930.KS"), ("005930", "A005930"), ("005930", "5930"), ("S&P500", "SPX")],
)
def test_another_spelling_of_the_name_is_quiet(name, ticker, read):
    assert read(f"ticker,tenor,strike,vol\n{ticker},1y,400,21", name=name).underlying(name).surface.vols == (
        0.21,
    )


def test_vols_a_little_over_one_are_doubted(read):
    table = "tenor,80%,100%\n1y,1.5,1.2"
    with pytest.warns(InputWarning, match="taken for decimals"):
        read(table)
    market = read(table, 'surface = { file = "a.csv", vol_unit = "decimal" }')
    assert market.underlying("KOSPI200").surface.vols == (1.5, 1.2)


def days_to(surface):
    return [
        str(dt.date(2026, 1, 5) + dt.timedelta(round(365 * years))) for years in sorted(set(surface.years))
    ]


@pytest.mark.parametrize(
    "month",
    [
        "2712",
        "202712",
        "202712.0",
        '"202,712"',
        "2027.12",
        "27.12",
        "2027-12",
        "12/2027",
        "Dec-27",
        "DEC 2027",
        "Z7",
        "Z27",
        "27년 12월물",
    ],
)
@pytest.mark.parametrize("table", ["만기,행사가,iv\n{0},320,26\n{0},400,21", "expiry,80%,100%\n{0},26,21"])
def test_a_contract_month_expires_by_its_exchanges_rule(month, table, read):
    with pytest.warns(InputNotice, match="on 2027-12-09"):
        assert days_to(read(table.format(month), ON_KRX).underlying("KOSPI200").surface) == ["2027-12-09"]


@pytest.mark.parametrize(
    ("calendar", "days"),
    [
        ("XNYS", ["2026-06-18", "2026-12-18"]),  # the third Friday of June is Juneteenth
        ("XTKS", ["2026-06-12", "2026-12-11"]),
        ("XHKG", ["2026-06-29", "2026-12-30"]),
    ],
)
def test_each_exchange_has_its_day(calendar, days, read):
    with pytest.warns(InputNotice):
        market = read("strike,2606,2612\n320,28,26\n400,20,21", f'surface = "a.csv"\ncalendar = "{calendar}"')
    assert days_to(market.underlying("KOSPI200").surface) == days


def test_days_that_look_like_a_month_stay_days_if_headed_so(read):
    assert read("days,80%,100%\n2712,26,21").underlying("KOSPI200").surface.years[0] == approx(2712 / 365)


def test_strikes_in_percent_may_reach_past_the_spot(read):
    surface = read("tenor,strike (%),vol\n1y,40,36\n1y,100,21\n1y,350,25").underlying("KOSPI200").surface
    assert surface.moneyness == (0.4, 1, 3.5)


# A daily table that leaves a point open, the key that settles it, and the edit of the file that does.
OPEN = [
    (
        "date,tenor,strike,vol\n{},1y,80,26\n{},1y,110,21",
        'strike_unit = "price"',
        "strike price",
        ("strike", "strike price"),
    ),
    (
        "date,tenor,80,110\n{},1y,26,21\n{},2y,26,21",
        'strike_unit = "price"',
        "K=95",
        ("80,110", "K=80,K=110"),
    ),
    (
        "date,tenor,strike,vol\n{},1y,80%,2\n{},1y,90%,2",
        'vol_unit = "percent"',
        "percent sign",
        (",2", ",2%"),
    ),
    ("date,expiry,strike,vol\n{},12,80%,26\n{},12,90%,21", 'expiry_unit = "months"', "6m", (",12,", ",12m,")),
]


@pytest.mark.parametrize(("table", "key", "advice", "edit"), OPEN)
def test_each_remedy_works_for_one_day_and_for_daily_surfaces(table, key, advice, edit, read, tmp_path):
    table = table.replace("{}", "2026-01-05")

    def daily(market):
        return daily_quotes(tmp_path / "a.csv", market, "KOSPI200", None)[market.date].surface()

    with pytest.raises(InputError, match=f"{advice}.*{key.split()[0]}"):
        read(table, spot=110)
    with pytest.raises(InputError, match=advice) as refusal:
        daily(read(table, "vol = 0.2", spot=110))
    assert "market file" not in str(refusal.value)
    by_key = read(table, f'surface = {{ file = "a.csv", {key} }}', spot=110)
    surface = by_key.underlying("KOSPI200").surface
    assert surface.years[0] == 1
    assert daily(by_key) == surface
    by_edit = read(table.replace(*edit), spot=110)
    assert daily(by_edit) == by_edit.underlying("KOSPI200").surface == surface


@pytest.mark.parametrize(
    ("table", "message", "key", "edit"),
    [
        (
            ",0.5,1\n0.5,30,20\n1,26,21",
            "like 3m.*expiries",
            'expiries = "down"',
            ("\n0.5,30,20\n1,", "\n6m,30,20\n1y,"),
        ),
        ("when,strike,iv\n0.5,200,30\n1,400,21", "head them expiry", "", ("when", "expiry")),
        ("tenor,x,iv\n6m,200,30\n1y,400,21", "head them strike", "", ("x", "strike")),
        ("tenor,strike,x\n6m,200,30\n1y,400,21", "head them iv", "", ("x", "iv")),
        ("a,b,strike,iv\n2027-01-05,2027-01-07,400,21", "Head it expiry", "", ("a,b", "expiry,b")),
        (
            "ticker,tenor,strike,iv\nSPX,1y,400,18\nX,1y,400,21",
            "Write KOSPI200 in",
            "",
            ("\nX", "\nKOSPI200"),
        ),
    ],
)
def test_each_remedy_for_a_layout_works(table, message, key, edit, read):
    with pytest.raises(InputError, match=message):
        read(table)
    markets = [read(table.replace(*edit))]
    if key:
        markets.append(read(table, f'surface = {{ file = "a.csv", {key} }}'))
    for market in markets:
        surface = market.underlying("KOSPI200").surface
        assert (surface.years[-1], surface.over_spot(400)[-1], surface.vols[-1]) == (1, 1, 0.21)


def test_the_order_of_dates_is_asked_for_in_the_callers_terms(read, tmp_path):
    market, path = read("date,tenor,strike,vol\n05/01/2026,1y,90%,21", "vol = 0.2"), tmp_path / "a.csv"
    with pytest.raises(InputError, match="--day-first"):
        daily_quotes(path, market, "KOSPI200", None)
    assert list(daily_quotes(path, market, "KOSPI200", True)) == [market.date]
    with pytest.raises(InputError, match="day_first=True"):
        read_surface(path)
    assert read_surface(path, day_first=True).vols == (0.21,)


@pytest.mark.parametrize("seed", range(5))
def test_a_smile_in_whole_points_is_no_volume_in_any_order(seed, read):
    random = np.random.default_rng(seed)
    rows = [(t, k, round(20 - 25 * np.log(k / 400) / t)) for t in (1, 2) for k in range(200, 600, 20)]
    table = "years,strike,vol\n" + "".join(f"{t},{k},{vol}\n" for t, k, vol in random.permutation(rows))
    assert read(table).underlying("KOSPI200").surface.vols == approx([vol / 100 for *_, vol in rows])
