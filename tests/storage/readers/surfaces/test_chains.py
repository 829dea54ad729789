"""Option chains: the side that is out of the money, junk, and a vendor's wrong forward. All are simulated."""

from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from scenarios import InputError, InputWarning
from scenarios.smiles.comparison import Comparison
from scenarios.support.errors import InputNotice
from storage import read_market
from storage.readers.surfaces.surfaces import read_surfaces
from tests.support import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.InputWarning")

# Strike, the call's vol and the put's, at a spot of 400. Those in the money are wrong.
ROWS = [(320, 0.9, 0.26), (380, 0, 0.22), (420, 0.2, 0.5), (480, 0.18, 0.001)]
CHAINS = {
    "marked": ("Expiry,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV", "1y,x,1,2,{c},{k},y,1,2,{p}"),
    "puts first": ("Expiry,Puts,IV,Strike,Calls,IV", "1y,x,{p},{k},y,{c}"),
    "by heading": ("expiry,strike,put_iv,Call IV", "1y,{k},{p},{c}"),
    "by suffix": ("expiry,strike,IV (C),IV (P)", "1y,{k},{c},{p}"),
    "korean": ("만기,콜 내재변동성,행사가,풋 내재변동성", "1y,{c},{k},{p}"),
    "labels above": (",Calls,,,Puts,\nExpiry,Vol,IV,Strike,Vol,IV", "1y,7,{c},{k},31,{p}"),
    "two strikes": (",Calls,,Puts,\nExpiry,Strike,IVM,Strike,IVM", "1y,{k},{c},{k},{p}"),
    "symbols": ("Expiry,Id,IV,Strike,Id.1,IV.1", "1y,K270105C00{k},{c},{k},K270105P00{k},{p}"),
    "a column of rights": ("expiry,strike,구분,iv", "1y,{k},콜,{c}\n1y,{k},풋,{p}"),
    "rights in names": ("expiry,strike,name,iv", "1y,{k},S&P500 C {k},{c}\n1y,{k},S&P500 P {k},{p}"),
    "a total": ("expiry,strike,type,iv\nTotal,1600,,1.2", "1y,{k},Call,{c}\n1y,{k},Put,{p}"),
}


def chain(form, rows):
    header, row = CHAINS[form]
    return "\n".join([header, *(row.format(k=k, c=c, p=p) for k, c, p in rows)])


@pytest.mark.parametrize("form", CHAINS)
def test_the_side_out_of_the_money_is_taken(form, read):
    surface = read(chain(form, ROWS)).underlying("KOSPI200").surface
    assert (surface.strikes, surface.vols) == ((320, 380, 420, 480), (0.26, 0.22, 0.2, 0.18))


def test_sides_that_nothing_marks_are_refused(read):
    with pytest.raises(InputError, match="head them call iv and put iv"):
        read("expiry,iv,strike,iv\n1y,0.3,320,0.26")


@pytest.mark.parametrize("form", ["marked", "a column of rights"])
@pytest.mark.parametrize("seed", range(5))
def test_junk_is_counted_and_left_out(form, seed, read):
    random = np.random.default_rng(seed)
    smile = {k: round(0.2 - 0.2 * np.log(k / 400), 4) for k in range(200, 600, 10)}
    spoiled = random.choice([*range(200, 320, 30), *range(510, 600, 30)], 3, replace=False).tolist()
    junk = dict(zip(spoiled, random.choice([0, 1e-5, -99.99, 0.02, 0.9, 7.5], 3), strict=True))
    rows = [(k, *(junk.get(k, vol), vol)[:: 1 if k >= 400 else -1]) for k, vol in smile.items()]
    with pytest.warns(InputNotice, match="3 of 40 quotes are junk"):
        surface = read(chain(form, rows)).underlying("KOSPI200").surface
    assert dict(zip(surface.strikes, surface.vols, strict=True)) == {k: smile[k] for k in smile.keys() - junk}


def test_prices_show_junk(read):
    prices = {200: "0,0.05", 240: "0.05,0.9", 280: "3,2", **dict.fromkeys(range(300, 400, 10), "5,6")}
    table = "expiry,strike,bid,ask,iv\n" + "".join(f"1y,{k},{two},0.25\n" for k, two in prices.items())
    with pytest.warns(InputNotice, match="3 of 13 quotes are junk and are left out, in row 2, 3, 4"):
        assert read(table).underlying("KOSPI200").surface.strikes[0] == 300


def test_an_option_in_the_money_stands_in_only_near_it(read):
    rows = [(200, 0.3, ""), (320, 0.9, 0.26), (380, 0.22, ""), (420, 0.2, 0.2)]
    with pytest.warns(InputWarning, match="1 of 4"):
        assert read(chain("marked", rows)).underlying("KOSPI200").surface.vols == (0.26, 0.22, 0.2)
    puts = "expiry,strike,type,iv\n1y,320,P,26\n1y,400,P,21\n1y,600,P,18"
    assert read(puts).underlying("KOSPI200").surface.vols == (0.26, 0.21, 0.18)


def test_of_two_series_on_one_date_the_fuller_is_taken(read):
    rows = [("SPX", 320, 27), ("SPXW", 320, 26), ("SPXW", 360, 23)]
    table = "symbol,expiry,strike,iv\n" + "".join(f"{r}270105P00{k},1y,{k},{v}\n" for r, k, v in rows)
    assert read(table, name="S&P500").underlying("S&P500").surface.vols == (0.26, 0.23)


def black(forward, strike, vol, sign):
    d1, cdf = np.log(forward / strike) / vol + vol / 2, NormalDist().cdf
    return 0.97 * sign * (forward * cdf(sign * d1) - strike * cdf(sign * (d1 - vol)))


def test_vols_on_a_wrong_forward_are_implied_again(read):
    smile = {k: 0.2 - 0.2 * np.log(k / 404) for k in range(340, 480, 10)}

    def cells(strike, sign):
        price = black(404, strike, smile[strike], sign)
        vendors = brentq(lambda vol: black(400, strike, vol, sign) - price, 0.01, 1)
        return f"{price - 0.1:.4f},{price + 0.1:.4f},{vendors:.4f}"

    header = "expiry,call bid,call ask,call iv,strike,put bid,put ask,put iv\n"
    with pytest.warns(InputNotice, match="differ by 2.6 points"):
        market = read(header + "".join(f"1y,{cells(k, 1)},{k},{cells(k, -1)}\n" for k in smile))
    assert market.underlying("KOSPI200").surface.vols == approx(list(smile.values()), abs=1e-5)
    assert 400 * np.exp(market.log_forward("KOSPI200", np.array([1.0]))) == approx([404], abs=1e-3)


def test_daily_chains_need_each_days_spot(tmp_path):
    rows = [f"2026-01-0{day},1y,4000,0.2,0.3,{spot}\n" for day, spot in ((5, 3900), (6, 4100))]
    (path := tmp_path / "a.csv").write_text("date,expiry,strike,call iv,put iv,level\n" + "".join(rows))
    with pytest.raises(InputError, match="one headed spot"):
        read_surfaces(path)
    path.write_text(path.read_text().replace("level", "spot"))
    assert [surface.vols for surface in read_surfaces(path).values()] == [(0.2,), (0.3,)]


@needs_shared
def test_a_real_chain_fits(tmp_path):
    path = SHARED / "data" / "surfaces" / "spx-chain-2022-02-04.csv"
    (tmp_path / "m.toml").write_text(
        f'date = 2022-02-04\nrate = 0.01\n[underlyings.SPX]\nspot = 4500.53\nsurface = "{path}"'
    )
    with pytest.warns(InputNotice) as notices:
        fit = Comparison.of(read_market(tmp_path / "m.toml"), "SPX")
    assert "junk" in str(notices[-1].message)
    assert len(set(fit.years)) == 40
    assert fit.misses((fit.years > 0.2) & (fit.years < 2)) == (approx(0, abs=0.06), approx(0, abs=0.7))
