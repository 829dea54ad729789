import warnings

import pandas as pd
import pytest

from scenarios import InputError, InputWarning
from storage import read_prices
from tests.support import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.support.errors.InputWarning")

DAYS = [str(day.date()) for day in pd.bdate_range("2024-03-11", periods=5)]


def table(headings, rows):
    return f"Date,{headings}\n" + "\n".join(map(",".join, zip(DAYS, rows.split(), strict=True)))


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("Open,Close,Volume", "9,10,5 10,11,5 0,11,0 0,11,0 11,12,5"),
        ("Open,Close,Volume", "9,10,5 10,11,5 ,11, ,11, 11,12,5"),
        ("Open,Close,Volume", "9,10,5 10,11,5 11,11,0 11,11,0 11,12,5"),
        ("Open,Close,Volume", "9,10,5 10,11,5 0,0,0 0,0,0 11,12,5"),
        ("종가,거래량", "10,5 11,5.2K 11,0 11,0 12,5"),
        ("始値,終値", "9,10 10,11 -,11 -,11 11,12"),
        ("A.Close,A.Volume,B.Close,B.Volume", "10,5,7,1 11,5,7,1 11,0,7,1 11,0,7,1 12,5,7,1"),
        ("ticker,close,volume", "A,10,5 A,11,5 A,11,0 A,11,0 A,12,5"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_halted_day_has_no_close(saved, headings, rows, step):
    heading, *lines = table(headings, rows).split("\n")
    read = read_prices(saved("\n".join([heading, *lines[::step]]), "A.csv"))
    assert read["A"].dropna().tolist() == [10, 11, 12]
    assert read.attrs["halted"] == {"A": DAYS[2:4]}


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("Open,Close,Volume", "9,10,0 10,11,0 11,11,0 12,11,0 11,12,0"),
        ("Open,Close,Volume", "0,10,0 0,11,0 0,11,0 0,11,0 0,12,0"),
        ("Open,Close,Volume", "10,10, 11,11, 11,11, 11,11, 11,12,5"),
        ("Open,Close,Volume", "9,10,5 10,11,5 12,11,0 11,11,5 11,12,5"),
        ("Open,Close,Volume", "9,10,5 0,11,0 11,11,5 11,11,5 0,12,0"),
        ("Close,Volume", "10,5 11,5 11, 11,5 12,5"),
    ],
)
def test_an_unchanged_close_or_an_index_without_volume_is_no_halt(saved, headings, rows):
    read = read_prices(saved(table(headings, rows), "A.csv"))
    assert (read["A"].tolist(), read.attrs["halted"]) == ([10, 11, 11, 11, 12], {})


def test_a_file_may_begin_or_end_in_a_halt(saved):
    read = read_prices(saved(table("Open,Close,Volume", "0,10,0 0,10,0 10,11,5 11,12,5 0,12,0"), "A.csv"))
    assert read.attrs["halted"] == {"A": [*DAYS[:2], DAYS[4]]}


def test_halts_survive_a_merge_with_a_file_that_does_not_show_them(saved):
    shown = saved(table("Close,Volume", "10,5 11,5 11,0 11,0 12,5"), "A.csv")
    read = read_prices(saved(table("A,B", "10,1 11,1 11,1 11,1 12,1")), shown)
    assert (read["A"].count(), read["B"].count(), read.attrs["halted"]) == (3, 5, {"A": DAYS[2:4]})
    with pytest.raises(InputError, match="Keep one close a day"):
        read_prices(saved(table("A", "10 11 11.5 11 12")), shown)


def test_zeros_at_weekends_and_on_holidays_are_neither_closes_nor_halts(saved):
    days = pd.date_range("2024-02-28", "2024-03-04")  # 1 March is a holiday in Korea
    frame = pd.DataFrame({"Close": [10, 11, 0, 0, 0, 12], "Volume": [5, 5, 0, 0, 0, 5]}, days)
    with pytest.warns(InputWarning, match="is 0 on weekends and holidays of XKRX; those 3 days"):
        read = read_prices(saved(frame.to_csv(), "A.csv"))
    assert (read["A"].tolist(), read.attrs["halted"]) == ([10, 11, 12], {})


@needs_shared
@pytest.mark.parametrize("name", ["samsung_adjusted", "samsung_unadjusted"])
def test_the_halt_before_a_real_split(name):
    with warnings.catch_warnings(action="ignore"):
        read = read_prices(SHARED / "data" / "exports" / f"{name}.csv")
    assert read.attrs["halted"] == {name: ["2018-04-30", "2018-05-02", "2018-05-03"]}
