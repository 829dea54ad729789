"""Publishers' files that are easy to misread. All the figures are made up."""

import gzip
import io
import pickle
import zipfile

import pandas as pd
import pytest

from scenarios import InputError, InputWarning
from storage import read_prices
from tests.storage.readers.prices.test_prices import D1, D2, A, B, closes
from tests.support import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.support.errors.InputWarning")

WEEK = pd.bdate_range(D1, periods=6)


@pytest.mark.parametrize(
    "note", ["Transform:,5,2", ",5,2", "Code,5,2", "Source,KRX,HKEX", "Units,Index,Index"]
)
def test_a_row_of_notes_under_the_headings_names_no_series(saved, note):
    path = saved(f"Date,A,B\n{note}\n{D1},1001.5,21\n{D2},1002.5,22")
    assert closes(path) == {"A": A, "B": B}
    assert closes(f"N={path}#B") == {"N": B}


def test_a_series_is_picked_by_its_name_or_by_its_code(saved):
    path = saved(f"Date,A,B\nCode,005930,000660\n{D1},1001.5,21\n{D2},1002.5,22")
    assert closes(f"N={path}#B") == closes(f"N={path}#000660") == {"N": B}


def test_a_column_is_picked_by_its_heading_whatever_its_field(saved):
    path = saved(f"Date,Settle,Price,Open\n{D1},21,1001.5,21\n{D2},22,1002.5,22")
    assert [closes(f"N={path}#{part}")["N"] for part in ("Price", "Settle", "Open")] == [A, B, B]
    with pytest.raises(InputError, match="Did you mean 'Settle'"):
        read_prices(f"{path}#Setle")


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("STAT_CODE,ITEM_CODE1,ITEM_NAME1,TIME,DATA_VALUE", "7Y1,000{code},{name},{day},{close}"),
        ("date,ticker,what,value", "{day},{name},Volume,7\n{day},{name},Close,{close}"),
    ],
    ids=["a central bank's", "a row a field"],
)
def test_long_tables_are_read_apart(saved, headings, row):
    rows = [
        row.format(code=ord(name), name=name, day=day.replace("-", ""), close=close)
        for name, series in (("A", A), ("B", B))
        for day, close in series.items()
    ]
    assert closes(saved("\n".join([headings, *rows]))) == {"A": A, "B": B}


@pytest.mark.parametrize("labels", [("AAA", "BBB"), ("373220", "005930"), ("KRW", "USD")])
def test_two_series_end_to_end_are_pointed_out_and_the_remedy_parts_them(saved, labels):
    rows = [f"{day:%F},{labels[i > 2]},{100 + i + 15 * (i > 2)}" for i, day in enumerate(WEEK)]
    with pytest.warns(InputWarning, match="row 5: 'which' holds .* from 102 to 118"):
        read_prices(saved("\n".join(["date,which,close", *rows])))
    assert read_prices(saved("\n".join(["date,name,close", *rows]))).count().to_dict() == dict.fromkeys(
        labels, 3
    )


def test_a_ticker_typed_in_another_case_is_the_same_series(saved):
    text = f"date,ticker,close\n2024-01-12,a,1000\n{D1},A,1001.5\n{D2},A,1002.5"
    assert closes(saved(text)) == {"A": {"2024-01-12": 1000, **A}}


def test_a_date_that_comes_twice_names_the_column_that_says_why(saved):
    with pytest.raises(InputError, match="comes twice, since 'venue' holds 'KRX', 'NXT'"):
        read_prices(saved(f"date,ticker,venue,close\n{D1},A,KRX,100\n{D1},A,NXT,101"))


def test_a_source_that_changes_along_one_series_is_passed_over(saved):
    rows = [f"{day:%F},{'BBG' if i < 3 else 'KRX'},{day:%a},{100 + i}" for i, day in enumerate(WEEK)]
    assert len(read_prices(saved("\n".join(["date,feed,weekday,close", *rows])))) == 6


@pytest.mark.parametrize("per_second", [1, 1000, 10**9])
@pytest.mark.parametrize(("zone", "hours"), [("UTC", 0), ("Asia/Seoul", 9), ("America/New_York", 16)])
def test_unix_times_are_dates(saved, per_second, zone, hours):
    stamps = (WEEK + pd.Timedelta(hours=hours)).tz_localize(zone)
    rows = [f"{int(stamp.timestamp()) * per_second},{100 + i},1500000000" for i, stamp in enumerate(stamps)]
    assert read_prices(saved("\n".join(["time,close,volume", *rows]))).index.tolist() == WEEK.tolist()


def test_unix_times_of_midnight_in_seoul_keep_their_day_or_are_doubted(saved):
    rows = [f"{int(stamp.timestamp())},100" for stamp in WEEK.tz_localize("Asia/Seoul")]
    with pytest.warns(InputWarning, match="the next day is taken"):
        assert read_prices(saved("\n".join(["t,close", *rows]))).index.tolist() == WEEK.tolist()
    with pytest.warns(InputWarning, match="each is a day early"):
        read_prices(saved("\n".join(["t,close", *rows[1:4]])))


@pytest.mark.parametrize("text", ["time,close\n1.70528E+12,100", "volume,close\n1705276801,100"])
def test_other_large_numbers_are_not_dates(saved, text):
    with pytest.raises(InputError, match="no column of dates"):
        read_prices(saved(text))


def test_a_market_that_is_still_to_close_has_no_close(saved):
    with pytest.warns(InputWarning, match="B is 0 on its newest day"):
        assert closes(saved(f"date,A,B\n{D2},1002.5,0\n{D1},1001.5,21")) == {"A": A, "B": {D1: 21}}


def zipped():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("closes.csv", "date,A")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (f'{{\n "rows": [{{"date": "{D1}", "close": 1}}]}}', "JSON"),
        (f'[["{D1}", 1],\n["{D2}", 2]]', "JSON"),
        (f'{{"date": "{D1}", "close": 1}}\n'.encode("utf-16"), "JSON"),
        (gzip.compress(b"date,A"), "compressed with gzip"),
        (zipped(), "a ZIP archive"),
        (pickle.dumps(A), "a Python pickle"),
        (b"%PDF-1.7\n", "a PDF"),
    ],
    ids=range(7),
)
def test_other_formats_are_refused_by_name(saved, content, kind):
    with pytest.raises(InputError, match=f"file.csv is {kind}"):
        read_prices(saved(content))


def test_a_title_in_brackets_is_not_json(saved):
    assert closes(saved(f"[0101] 일별 주가\ndate,A\n{D1},1001.5\n{D2},1002.5")) == {"A": A}


def test_interest_rates_stand_as_they_are(saved):
    read = closes(saved(f"Date,3 MO,Euribor 6m\n{D1},0.04,-0.52\n{D2},0,-0.53"))
    assert read == {"3 MO": {D1: 0.04, D2: 0.0}, "Euribor 6m": {D1: -0.52, D2: -0.53}}


@needs_shared
@pytest.mark.parametrize("name", ["won", "us-treasury"])
def test_published_rates_agree_with_pandas(name):
    path = SHARED / "data" / "rates" / f"{name}.csv"
    expected = pd.read_csv(path, index_col=0, parse_dates=True).sort_index().dropna(how="all")
    pd.testing.assert_frame_equal(read_prices(path), expected, check_names=False, check_index_type=False)
