import datetime as dt
from dataclasses import replace

import pytest

from scenarios import InputError
from storage.readers.market.market_history import as_fx, as_surfaces
from tests.support import make_market

MARKET = replace(make_market(), currency="KRW", fx={"USD": 1400.0, "JPY": 9.0})


def written(folder, text, name="file.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("heading", ["USD", "usd", "USD/KRW", "USDKRW"])
def test_a_lone_column_of_rates_is_named_by_its_currency(heading, tmp_path):
    rates = as_fx(written(tmp_path, f"date,{heading}\n2026-01-05,1410\n2026-01-02,1400\n"), MARKET)
    assert rates.closes["USD"].tolist() == [1400, 1410]


def test_rates_come_from_several_files_and_a_vendors_layout(tmp_path):
    vendor = written(tmp_path, "Date,Open,Close\n2026-01-02,9.1,9.2\n", "yen.csv")
    rates = as_fx([written(tmp_path, "date,USD,HKD\n2026-01-02,1400,180\n"), f"JPY={vendor}"], MARKET)
    assert {code: own.item() for code, own in rates.closes.items()} == {"USD": 1400, "HKD": 180, "JPY": 9.2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,JPY\n2026-01-02,920\n", "as KRW for one JPY"),
        ("date,KRW/USD\n2026-01-02,0.0007\n", "no column headed by a currency"),
        ("date,USD\n2026-01-02,1400\n2026-01-02,1401\n", "row 3: USD is 1401 on 2026-01-02, but 1400 in"),
        ("date,USD,USD/KRW\n2026-01-02,1400,1401\n", "USD is given twice"),
    ],
)
def test_rates_in_doubt_are_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        as_fx(written(tmp_path, text), MARKET)


def test_daily_surfaces_need_an_underlying_of_the_market(tmp_path):
    rows = [f"2026-01-0{day},1y,{strike}%,0.2{day}" for day in (6, 5) for strike in (80, 100, 120)]
    path = written(tmp_path, "\n".join(["date,tenor,moneyness,vol", *rows]), "a=b.csv")
    surfaces = as_surfaces(f"A={path}", MARKET)["A"]
    assert [(day, own.vols[0]) for day, own in surfaces.items()] == [
        (dt.date(2026, 1, 5), 0.25),
        (dt.date(2026, 1, 6), 0.26),
    ]
    for text, message in (f"B={path}", "'B' is not in the market"), ("vols.csv", "like A=vols.csv"):
        with pytest.raises(InputError, match=message):
            as_surfaces(text, MARKET)
