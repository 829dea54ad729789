"""Surfaces and dividends, in the shapes that vendors give them. The vols here are made up."""

import datetime as dt

import numpy as np
import openpyxl
import pytest
from pytest import approx

from scenarios import InputError, InputWarning, Scenario
from scenarios.smiles.comparison import Comparison
from storage import read_market, read_scenarios, read_surface
from storage.readers.market.market import market_toml
from storage.readers.surfaces.surfaces import read_surfaces
from storage.runs.inputs import market_json, market_of, scenario_json, scenario_of
from tests.smiles import model_vols
from tests.support import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.InputWarning")

# Each is one surface, on 2026-01-05 at a spot of 400: 73 days and a year, at 80%, 100% and 120%.
FORMS = {
    "tenors": "tenor,80%,100%,120%\n73d,30,20,15\n1y,26,21,18",
    "prices": "Maturity,320,400,480\n73 days,0.30,0.20,0.15\n12M,0.26,0.21,0.18",
    "fractions": ",0.8,1,1.2\n0.2,30%,20%,15%\n1,26%,21%,18%",
    "across": "moneyness,0.2,1\n80,30,26\n100,20,21\n120,15,18",
    "across by date": "Vols of the index\nStrike,2026-03-19,2027-01-05\n320,30,26\n400,20,21\n480,15,18",
    "a misleading title": "Monday's vols (%)\n,320,400,480\n0.2,30,20,15\n1,26,21,18",
    "offsets": "Term,-20%,ATM,+20%\n73D,30,20,15\n1Y,26,21,18",
    "falling": "tenor,120,100,80\n1y,18,21,26\n73d,15,20,30",
    "title and footer": "Vols\nSpot,400\n\nExpiry,80,100,120\n19 Mar 2026,30,20,15\n"
    "5 Jan 2027,26,21,18\nSource: desk",
    "two headings": "Exp Date,Type,80%,100%,120%\n,,320,400,480\n"
    "2026-03-19,I,30,20,15\n2027-01-05,I,26,21,18",
    "serials": ",,320,400,480\ntau(yr),만기일,0.8,1,1.2\n0.2,46100,30,20,15\n1,46392,26,21,18",
    "days": "days,80%,100%,120%\n73,30,20,15\n365,26,21,18",
    "korean": "만기,80%,100%,120%\n73일,30,20,15\n1년,26,21,18",
    "decimal commas": "T;0,8;1,0;1,2\n0,2;30,0;20,0;15,0\n1,0;26,0;21,0;18,0",
    "numbered rows": "no,tenor,80%,100%,120%\n1,73d,30,20,15\n2,1y,26,21,18",
    "a grid a day": "date,tenor,80%,100%,120%\n2026-01-02,73d,9,9,9\n2026-01-02,1y,9,9,9\n"
    "2026-01-05,73d,30,20,15\n2026-01-05,1y,26,21,18",
    "long": "strike,days,vol\n320,73,.3\n400,73,.2\n480,73,.15\n320,365,.26\n400,365,.21\n480,365,.18",
    "long, two sided": "Expiry,Moneyness,Bid IV,Ask IV\n"
    "73d,80,29,31\n73d,100,19,21\n73d,120,14,16\n1y,80,25,27\n1y,100,20,22\n1y,120,17,19\n1y,140,,",
    "chain": "quote_date,expiration,strike,type,impliedVolatility\n2026-01-02,2026-03-19,320,P,.5\n"
    + "".join(
        f"2026-01-05,{expiry},{strike},{side},{vol}\n"
        for expiry, vols in (("2026-03-19", (0.3, 0.2, 0.15)), ("2027-01-05", (0.26, 0.21, 0.18)))
        for strike, side, vol in [
            (320, "call", 0.9),
            *zip((320, 400, 480), ("put", "call", "call"), vols, strict=True),
        ]
    ),
    "a day a row": "date,last,iv_80_73d,iv_100_73d,iv_120_73d,1Y 80%,1Y ATM,1Y 120%\n"
    "2026-01-02,390,9,9,9,9,9,9\n2026-01-05,400,30,20,15,26,21,18",
}


def market_from(folder, table, entries='surface = "vols.csv"', spot=400):
    (folder / "vols.csv").write_text(table, "utf-8")
    (folder / "m.toml").write_text(
        f"date = 2026-01-05\nrate = 0.03\n[underlyings.A]\nspot = {spot}\n{entries}\n"
    )
    return read_market(folder / "m.toml")


def assert_is_the_surface(surface, spot=400):
    assert surface.years == approx([0.2] * 3 + [1] * 3)
    assert surface.over_spot(spot) == approx([0.8, 1, 1.2] * 2)
    assert surface.vols == approx([0.3, 0.2, 0.15, 0.26, 0.21, 0.18])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form, tmp_path):
    assert_is_the_surface(market_from(tmp_path, FORMS[form]).underlying("A").surface)


def test_a_workbook_with_several_surfaces_needs_a_sheet(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Made-up vols"])
    for title in ("A", "B"):
        sheet = workbook.create_sheet(title)
        for row in (
            [None, 0.8, 1, 1.2],
            [dt.date(2026, 3, 19), 30, 20, 15],
            [dt.date(2027, 1, 5), 26, 21, 18],
        ):
            sheet.append(row)
    workbook.save(path := tmp_path / "vols.xlsx")
    assert_is_the_surface(read_surface(path, date="2026-01-05", sheet="B"))
    with pytest.raises(InputError, match="several sheets: 'A', 'B'"):
        read_surface(path, date="2026-01-05")
    with pytest.raises(InputError, match="Give the date that they count from"):
        read_surface(path, sheet="A")


@pytest.mark.parametrize(
    ("table", "spot", "key", "value"),
    [
        ("tenor,88,110,132\n73d,30,20,15\n1y,26,21,18", 110, "strike_unit", '"price"'),
        ("Vol (%),88,110,132\n73d,30,20,15\n1y,26,21,18", 110, "strike_unit", '"price"'),
        ("tenor,80,100,120\n73d,30,20,15\n1y,26,21,18", 110, "strike_unit", '"moneyness"'),
        ("tenor,80%,100%,120%\n2.4,30,20,15\n12,26,21,18", 400, "expiry_unit", '"months"'),
    ],
)
def test_a_key_settles_what_a_file_leaves_open(table, spot, key, value, tmp_path):
    with pytest.raises(InputError, match=key):
        market_from(tmp_path, table, spot=spot)
    market = market_from(tmp_path, table, f'surface = {{ file = "vols.csv", {key} = {value} }}', spot)
    assert_is_the_surface(market.underlying("A").surface, spot)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("tenor,80%,100%\n3m,2.1,1.9\n1y,2,1.8", "may be percentages or decimals.*vol_unit"),
        (",0.5,1,1.5\n0.5,30,20,15\n1,26,21,18\n1.5,25,21,19", "run down or across"),
        ("tenor,80%,100%,120%\n3m,30,0.2,15\n1y,26,21,18", "row 2: the vol 0.2 stands among"),
        ("tenor,80%,100%,120%\n3m,30,2O,15\n1y,26,21,18", "row 2: '2O' is not a number"),
        ("tenor,80%,100%,120%\n3m,30,20,15\n6m,28,20,16\n1q,26,21,18", "row 4: '1q' is not an expiry"),
        ("tenor,80%,100%,120%\n3m,30,20,15\n6m,28,20,16\n,26,21,18", "row 4: '' is not an expiry"),
        ("tenor,80%,9O%,100%,120%\n3m,30,25,20,15\n1y,26,23,21,18", "row 2 has a number under '9O%'"),
        ("tenor,80%,100%,120%\n3m,30,20,5,15\n1y,26,21,18", "row 2 has a number under no strike"),
        ("tenor,80%,100%,120%\n3m,30,-20,15\n1y,26,21,18", "row 2: the vol -20 is negative"),
        ("tenor,80%,100%\n1y,30,20\n12m,26,21", "rows 2 and 3: 1y at 0.8 has two vols"),
        ("tenor,3000,4000,5000\n3m,30,20,15\n1y,26,21,18", "neither prices about the spot, 400"),
        ("expiry,80%,100%\n2025-03-19,30,20\n2025-12-19,26,21", "every quote has expired"),
        ("expiry,80%,100%\n03/04/2026,30,20\n05/06/2026,26,21", "day_first = true or false"),
        ("tenor,delta,vol\n3m,25,20", "by delta"),
        ("tenor,10DP,25DP,ATM,25DC,10DC\n3m,30,25,20,18,17", "by delta"),
        ("tenor,10,25,50,75,90\n3m,30,25,20,18,17", "by delta"),
        ("tenor,strike price,vol\n3m,80,30\n3m,100,20", "neither prices about the spot"),
        ("Delta,10%,25%,50%,75%,90%\n3m,30,25,20,18,17", "by delta"),
        ("date,iv_80_1y,iv_9O_1y,iv_100_1y\n2026-01-05,26,23,21", "'iv_9O_1y' does not name"),
        ("date,close\n2026-01-05,400", "has no table of implied vols"),
        ("date,iv_80_1y,iv_100_1y\n2026-01-01,26,21\n2026-01-02,26,21", "but none for 2026-01-05"),
        ("tenor,fwd,80%,100%\n1y,4120,26,21", "Check the spot"),
    ],
)
def test_bad_files_are_refused(table, message, tmp_path):
    with pytest.raises(InputError, match=rf"m.toml: underlyings.A.surface: .*vols.csv.*{message}"):
        market_from(tmp_path, table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("tenor,80%,100%\n,312,390\n1y,26,21", "quoted at a spot of 390, not 400"),
        ("tenor,#REF!,80%,100%\n1y,31,26,21", "'#REF!' is no strike"),
        ("tenor,80%,100%\n3m,0,20\n1y,26,21", "a vol of 0 is taken for no quote, in row 2"),
        ("expiry,80%,100%\n2025-12-19,30,20\n2026-12-18,26,21", "2 quotes have expired"),
        ("years,expiry,80%,100%\n1,2026-10-05,26,21", "may be another day's"),
        ("date,tenor,strike,vol\n2026-01-02,1y,400,21", "was quoted on 2026-01-02"),
        ("tenor,rate,strike,vol\n1y,4.5,400,21", "has a rate of 0.045 at 1y"),
    ],
)
def test_doubtful_files_are_read_with_a_warning(table, message, tmp_path):
    with pytest.warns(InputWarning, match=message):
        assert market_from(tmp_path, table).underlying("A").surface.vols[-1] == approx(0.21)


def test_forwards_set_the_dividends_unless_the_market_has_its_own(tmp_path):
    table = "tenor,80%,100%,120%,Forward\n73d,30,20,15,401\n1y,26,21,18,398"
    market = market_from(tmp_path, table)
    assert 400 * np.exp(market.log_forward("A", np.array([0.2, 1]))) == approx([401, 398])
    with pytest.warns(InputWarning, match="has a forward of 398 at 1y"):
        assert (
            market_from(tmp_path, table, 'surface = "vols.csv"\ndividend = 0').underlying("A").dividend == 0
        )
    over_forward = market_from(tmp_path, table, 'surface = { file = "vols.csv", strike_unit = "forward" }')
    assert 400 * over_forward.underlying("A").surface.over_spot(400)[[1, 4]] == approx([401, 398])


def test_a_dated_table_gives_a_surface_a_day(tmp_path):
    (tmp_path / "wide.csv").write_text(FORMS["a day a row"] + "\n2026-01-06,401,,,,,,")
    days = ["2026-01-05", "2026-01-02"]
    quotes = list(zip(["73d"] * 3 + ["1y"] * 3, [80, 100, 120] * 2, [30, 20, 15, 26, 21, 18], strict=True))
    rows = [f"{day},{tenor},{strike},{vol}" for day in days for tenor, strike, vol in quotes]
    (tmp_path / "long.csv").write_text("\n".join(["date,tenor,moneyness,vol", *rows]))
    for name in ("wide.csv", "long.csv"):
        surfaces = read_surfaces(tmp_path / name)
        assert list(map(str, surfaces)) == sorted(days)
        assert_is_the_surface(surfaces[dt.date(2026, 1, 5)])


@pytest.mark.parametrize(
    "table",
    [
        "46111,0.66\n46385,4.5",
        "Dividends of 2026\nEx-Date;Amount\n29.12.2026;4,5\n30.03.2026;0,66\nTotal;5,16",
        "pay date,ex date,yield,dividend\n2026-04-20,2026-03-30,0.1,0.66\n2027-04-20,2026-12-29,1.1,4.5",
    ],
)
def test_dividend_files(table, tmp_path):
    market = market_from(tmp_path, table, 'vol = 0.2\ndividends = "vols.csv"')
    assert market.underlying("A").dividends == ((dt.date(2026, 3, 30), 0.66), (dt.date(2026, 12, 29), 4.5))


@pytest.mark.parametrize(
    ("table", "entries", "message"),
    [
        ("2026-03-30,1\n2026-12-29,", 'vol = 0.2\ndividends = "vols.csv"', "row 2: '' is not an amount"),
        ("date,amount\n2026-03-30,n/a\n2026-12-29,1", 'vol = 0.2\ndividends = "vols.csv"', "row 2: 'n/a'"),
        ("2026-13-30,2\n2026-12-29,1", 'vol = 0.2\ndividends = "vols.csv"', "row 1: '2026-13-30'"),
        ("2026-03-30,1%", 'vol = 0.2\ndividends = "vols.csv"', "'1%' is not an amount"),
        ("2026-03-30,1,2", 'vol = 0.2\ndividends = "vols.csv"', "which the amount"),
        ("", "vol = 0.2\ndividends = 0.02", "The key for a yield is dividend"),
        ("", 'surface = "none.csv"', "none.csv"),
        (FORMS["tenors"], 'vol = 0.2\nsurface = "vols.csv"', "takes the place of vol"),
        (FORMS["tenors"], 'surface = "vols.csv"\nwing = 2', "It belongs in the surface table"),
        (FORMS["tenors"], 'surface = "vols.csv"\nhurst = 0.6', "cannot go with a smile"),
        (FORMS["tenors"], 'surface = { file = "vols.csv", vol_unit = "bp" }', "Give percent or decimal"),
        ("", "vol = 0.2\nssvi = { rho = -70, eta = 1, gamma = 0.4 }", "ssvi.rho = -70"),
    ],
)
def test_bad_entries_are_refused(table, entries, message, tmp_path):
    with pytest.raises(InputError, match=message):
        market_from(tmp_path, table, entries)


def test_a_written_market_needs_no_file_beside_it(tmp_path):
    entries = """surface = { file = "vols.csv", wing = 0.5 }
        dividend = { 1y = 0.01, 2y = 0.02 }
        [underlyings.B]
        spot = 50
        vol = 0.2
        ssvi = { rho = -0.5, eta = 1, gamma = 0.4 }
        dividends = { 2026-03-30 = 0.66 }
        splits = { 2018-05-04 = 50 }"""
    market = market_from(tmp_path, FORMS["prices"], entries)
    (tmp_path / "vols.csv").unlink()
    (tmp_path / "m.toml").write_text(market_toml(market))
    assert read_market(tmp_path / "m.toml") == market == market_of(market_json(market))


def test_scenario_keys_are_read_and_stored(tmp_path):
    (tmp_path / "s.toml").write_text("""[scenarios.all]
        vol_by_tenor = { A = { 3m = "10%", 3y = 0.02 } }
        vol_strikes = [0, 70]
        rate_by_tenor = { 1y = 0.01, 3y = 0 }
        dividend_cut = { A = 0.5 }
        funding_spread = 0.01
        [grid]
        skew = [0.01]
        relative_vol = [0.2]""")
    _, named, point = read_scenarios(tmp_path / "s.toml")
    moves = {"vol_by_tenor": {"A": {"3m": 0.1, "3y": 0.02}}, "rate_by_tenor": {"1y": 0.01, "3y": 0}}
    assert named == Scenario(
        "all", **moves, vol_strikes=(0, 70), dividend_cut={"A": 0.5}, funding_spread=0.01
    )
    assert point == Scenario("relative_vol=0.2,skew=0.01", relative_vol=0.2, skew=0.01)
    assert scenario_of(scenario_json(named)) == named


@needs_shared
@pytest.mark.parametrize(
    ("file", "date", "spot", "rate", "quotes", "rms", "worst", "has_arbitrage"),
    [
        ("kospi200-2020-01-29.csv", "2020-01-29", 293.98, 0.0135, 170, 0.05, 0.25, False),
        ("sx5e-2010-03-01.csv", "2010-03-01", 2772.7, 0, 155, 0.05, 0.25, True),
        ("spx-2026-04-20.xlsx", "2026-04-20", 7106.4, 0.04, 624, 0.1, 0.6, True),
        ("spx-by-strike.xlsx", "2025-03-07", 5768.7, 0.03, 324, 0.05, 0.25, False),
        (
            "dax-2002-07-05.csv",
            "2002-07-05",
            4468.17,
            "{ 2m = 0.035, 1y = 0.037, 2y = 0.04 }",
            104,
            0.25,
            1,
            True,
        ),
        ("spx-daily.csv", "2020-03-16", 2386.13, 0, 130, 0.05, 0.25, False),
    ],
)
def test_real_surfaces(file, date, spot, rate, quotes, rms, worst, has_arbitrage, tmp_path):
    path = SHARED / "data" / "surfaces" / file
    paid = f'dividends = "{path.with_stem(path.stem + "-dividends")}"' if "kospi" in file else ""
    text = f'date = {date}\nrate = {rate}\n[underlyings.A]\nspot = {spot}\nsurface = "{path}"\n{paid}'
    (tmp_path / "m.toml").write_text(text)
    fit = Comparison.of(market := read_market(tmp_path / "m.toml"), "A")
    assert (len(fit.vols), bool(fit.arbitrage)) == (quotes, has_arbitrage)
    assert fit.misses() == (approx(0, abs=rms), approx(0, abs=worst))
    among = (fit.years == fit.years[np.argmin(np.abs(fit.years - 2))]) & (fit.strikes < 1.15 * spot)
    days = round(365 * fit.years[among][0])
    assert 100 * (model_vols(market, days, fit.strikes[among]) - fit.vols[among]) == approx(
        fit.errors[among], abs=0.04
    )
