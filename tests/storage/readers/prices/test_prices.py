import datetime as dt
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from scenarios import Calendar, InputError, InputWarning
from storage import read_prices
from storage.readers.tabular.dated import read_dated
from tests.support import SHARED, els, needs_shared

pytestmark = pytest.mark.filterwarnings("error::scenarios.support.errors.InputWarning")

D1, D2 = "2024-01-15", "2024-01-16"
A = {D1: 1001.5, D2: 1002.5}
B = {D1: 21.0, D2: 22.0}


def closes(*sources, **options):
    frame = read_prices(*sources, **options)
    return {
        name: {str(day.date()): close for day, close in own.dropna().items()} for name, own in frame.items()
    }


def walk(days, seed=0):
    """Simulated closes."""
    return pd.Series(1000 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.01, len(days)))), days)


@pytest.mark.parametrize(
    "text",
    [
        f"Date,Open,Close,Adj Close,Volume\n{D1},9,1001.5,8,20240101\n{D2},9,1002.5,8,20240102"
        "\n2024-01-17,null,null,null,null",
        '"Date","Price","Open","Change %"\n"01/16/2024","1,002.5","9","1%"\n"01/15/2024","1,001.5","9","1%"',
        '날짜,종가,오픈,상장주식수\n2024년 01월 16일,"1,002.5",9,7\n2024년 01월 15일,"1,001.5",9,7',
        "일자,시가,현재가,전일대비\n20240115,9,1001.5,▲1\n20240116,9,1002.5,▼1",
        "Datum;Eröffnung;Schlusskurs\n15.01.2024;9;1.001,5\n16.01.2024;9;1.002,5",
        f"DATE,DEXKOUS\n2024-01-12,.\n{D1},1001.5\n{D2},1002.5\n2024-01-17,#N/A",
        "SX5E INDEX,\n1/15/2024,1001.5\n1/16/2024,1002.5",
        f"Security,SX5E Index\nStart Date,{D1}\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME\n"
        f"{D2},1002.5,5\n{D1},1001.5,5",
        f"Price,Close,Open\nTicker,^X,^X\nDate,,\n{D1},1001.5,9\n{D2},1002.5,9",
        f"{D1},1001.5\n{D2},1002.5",
        f",date,close\n0,{D1},1001.5\n1,{D2},1002.5",
        f"No,Close,Date\n1,1001.5,{D1}\n2,1002.5,{D2}",
        f"Closes, daily\n2024-02-01,2\n\nDate,A\n{D1},1001.5\n{D2},1002.5\nAverage,1002\nSource: a vendor",
        f"Date,A\n{D1},1001.5\nDate,A\n{D1},1001.5\n{D2},1002.5",
        f"Date,A\n,KRW\n{D1},1001.5\n{D2},1002.5",
        f"Date,Day,A,ret\n{D1},Mon,1001.5,\n{D2},Tue,1002.5,0.001",
        "Date,Close\n45306,1001.5\n45307,1002.5",
        f"Date,Close\n{D1} 00:00:00+09:00,1001.5\n{D2} 00:00:00+09:00,1002.5",
        f"Date,Close/Last,Open\n{D1},$1001.5,$9\n{D2},$1002.5,$9",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nX,D,20240115,000000,9,1001.5\nX,D,20240116,000000,9,1002.5",
        f"Date,X.Open,X.High,X.Close,X.Volume,X.Adjusted\n{D1},9,9,1001.5,5,8\n{D2},9,9,1002.5,5,8",
        f"Index,X.Open,X.Close,X.Volume,X.Adjusted\n{D1},9,1001.5,0,8\n{D2},9,1002.5,5,8",
        f"Index,Open,Close\n{D1},9,1001.5\n{D2},9,1002.5",
        ",ts_code,trade_date,close,pre_close,amount\n1,7.SH,20240116,1002.5,9,5\n0,7.SH,20240115,1001.5,9,5",
        f'"Index" "X.Open" "X.Close"\n{D1} 9 1001.5\n{D2} 9 1002.5',
        f'"Date","Close"\n"1","{D1}",1001.5\n"2","{D2}",1002.5',
        "日期Date,指数代码Index Code,开盘Open,收盘Close\n20240115,000300,9,1001.5\n20240116,000300,9,1002.5",
    ],
    ids=range(27),
)  # fmt: skip
def test_one_series(saved, text):
    assert closes(f"N={saved(text)}") == {"N": A}


@pytest.mark.parametrize(
    "text",
    [
        f"date,A,B\n{D1},1001.5,21\n{D2},1002.5,22",
        f",A,B\n{D1},1001.5,21\n{D2},1002.5,22",
        f"Price,Adj Close,Adj Close,Close,Close,Open,Open\nTicker,A,B,A,B,A,B\nDate,,,,,,\n"
        f"{D1},8,8,1001.5,21,9,9\n{D2},8,8,1002.5,22,9,9",
        f"Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n{D1},9,1001.5,9,21\n{D2},9,1002.5,9,22",
        f"Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,\n{D1},1001.5,21,9,9\n{D2},1002.5,22,9,9",
        f",Close,Close,Open,Open\n,A,B,A,B\nDate,,,,\n{D1},1001.5,21,9,9\n{D2},1002.5,22,9,9",
        f",A,,B,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST\n{D1},9,1001.5,9,21\n{D2},9,1002.5,9,22",
        f"date,A Open,A Close,B_종가,Close_B_x\n{D1},9,1001.5,21\n{D2},9,1002.5,22",
        f"date,ticker,open,close\n{D1},A,9,1001.5\n{D1},B,9,21\n{D2},A,9,1002.5\n{D2},B,9,22",
        f"which,date,px\nA,{D1},1001.5\nA,{D2},1002.5\nB,{D1},21\nB,{D2},22",
        f"Date,A,,Date,B\n{D1},1001.5,,{D2},22\n{D2},1002.5,,{D1},21",
        f"A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n{D1},1001.5,,{D2},22\n{D2},1002.5,,{D1},21",
        f"Symbol,I.1,I.2,\nSymbol Name,A,B,\nItem Name,종가지수(포인트),종가(원),\n"
        f"Frequency,DAILY,DAILY,x\n{D1},1001.5,21,5\n{D2},1002.5,22,6",
        f"name,2024-01-12,{D1},{D2}\nA,,1001.5,1002.5\nB,,21,22",
        f"start,end,count\n{D1},{D2},2\n,,,A,,B\n,,,Date,Close,Date,Close\n,,,2024-01-12,,{D1},21\n"
        f",,,{D1},1001.5,{D2},22\n,,,{D2},1002.5",
        f"Start,{D1},2\nEnd,{D2},2\n\nDate,A,B\n{D1},1001.5,21\n{D2},1002.5,22",
        f"日期,代码,收盘\n{D1},A,1001.5\n{D1},B,21\n{D2},A,1002.5\n{D2},B,22",
    ],
    ids=range(17),
)  # fmt: skip
def test_several_series(saved, text):
    assert closes(saved(text)) == {"A": A, "B": B}
    assert closes(f"B={saved(text)}") == {"B": B}


@pytest.mark.parametrize(
    ("encoding", "headings", "days"),
    [
        ("cp932", "日付,コード,始値,終値,出来高", ("2024年1月15日(月)", "2024年1月16日 火曜日")),
        ("cp932", "年月日,前日比,調整後終値,終値(円),売買高", ("令和6年1月15日", "R6.1.16")),
        ("euc_jp", "取引日,高値,安値,終値,前日終値", ("2024/1/15", "2024/1/16")),
        ("gbk", "交易日期,股票代码,前收盘,收盘价,成交量", ("2024年1月15日 星期一", "2024-01-16 下午3:00")),
        ("cp950", "日期,成交股數,開盤價,收盤價,漲跌價差", ("113/01/15", "民國113年1月16日")),
        ("cp950", "日期,開市,最高,收市,成交額", ("20240115", "20240116")),
    ],
)
def test_japanese_and_chinese_files(saved, encoding, headings, days):
    text = f"{headings}\n{days[0]},7,9,1001.5,5\n{days[1]},7,9,1002.5,5\n"
    assert closes(saved(text, "N.csv", encoding)) == {"N": A}


def test_taiwanese_years_of_two_digits_follow_those_of_three(saved):
    assert list(closes(saved("日期,A\n99/12/31,1\n100/01/03,1"))["A"]) == ["2010-12-31", "2011-01-03"]


def test_a_setting_beside_the_table_is_no_series(saved):
    text = f"Date,A,,As of,Days\n2024-01-12,1000,,{D2},3\n{D1},1001.5\n{D2},1002.5"
    with pytest.warns(InputWarning, match="taken for a setting"):
        assert list(closes(saved(text))) == ["A"]


@pytest.mark.parametrize("name", ["KOSPI 200 지수", "Russell Value", "S&P500 Low Vol", "005930", "7203"])
def test_a_name_that_looks_like_a_field_stays_a_name(saved, name):
    assert closes(saved(f"date,A,{name}\n{D1},1001.5,21\n{D2},1002.5,22")) == {"A": A, name: B}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"date,A\n{D1},1\n{D2},1\n{D1},1.1", f"row 4: A is 1.1 on {D1}, but 1 in"),
        (f"date,A\n{D1},1\n{D2},0\n2024-01-17,1", f"row 3: A is 0 on {D2}"),
        (f"date,A\n{D1},1\n{D2},1x", "row 3, 'A': '1x' is not a number"),
        (f"date,A\n{D1},1\n2024-02-30,1\n{D2},1", "row 3: '2024-02-30' is not a date"),
        (f"date,A\n2024-02-30,1\n{D1},1\n{D2},1", "row 2: '2024-02-30' is not a date"),
        (f"date,A\n{D1},1\n,1\n{D2},1", "row 3: '' is not a date"),
        (f"date,A\n{D1},1\n{D2},1\n2024-01-17;1", "row 4"),
        (f"date,A\n{D1},1,001.5\n{D2},1,002.5", "more cells than there are headings"),
        (f"date,Open,High\n{D1},1,2", "is not a close"),
        (f"{D1},1,2\n{D2},1,2", "may be the close"),
        ("date,A\n01/02/2024,1\n02/02/2024,1", "--day-first"),
        (f"date;A\n{D1};1.001\n{D2};1.002", "may be 1.001 or 1001"),
        ("date,A\n", "no column of dates"),
    ],
)
def test_bad_files_name_the_row(saved, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_prices(saved(text))


def test_files_merge_and_a_path_may_have_an_equals_sign(saved):
    first, second = saved(f"Date,Close\n{D1},1001.5", "a=b.csv"), saved(f"date,x,y\n{D2},1002.5,5", "c#.csv")
    assert closes(str(first)) == {"a=b": {D1: 1001.5}}
    assert closes(f"KRW=X={first}", f"KRW=X={second}#x") == {"KRW=X": A}
    with pytest.raises(InputError, match="Say which"):
        read_prices(f"A={second}")
    with pytest.raises(InputError, match=r"other\.csv, row 2: A is 7 .*a=b\.csv, row 2"):
        read_prices(f"A={first}", saved(f"date,A\n{D1},7", "other.csv"))


def test_sheets(workbook):
    def sheet(name, series):
        return [["Date", name], *([dt.datetime.fromisoformat(day), close] for day, close in series.items())]

    assert closes(workbook(A=sheet("Close", A), B=sheet("Close", B))) == {"A": A, "B": B}
    path = workbook(About=[["closes"]], One=sheet("A", A), Two=sheet("B", B))
    with pytest.warns(InputWarning, match="sheet 'Two' is not read"):
        assert closes(path) == {"A": A}
    assert closes(f"{path}#Two") == closes(f"B={path}") == {"B": B}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"date,A\n{D1},100\n2024-03-01,101", f"no close between {D1} and 2024-03-01"),
        (f"date,A\n{D1},100\n{D2},1000", f"jumps from 100 to 1000 on {D2}"),
        (f"date,Open,Adj Close\n{D1},9,100\n{D2},9,101", "only adjusted closes"),
    ],
)
def test_what_deserves_a_look_is_a_warning(saved, text, message):
    with pytest.warns(InputWarning, match=message):
        assert len(read_prices(saved(text))) == 2


@pytest.mark.parametrize("frequency", ["D", "B"])
def test_filled_weekends_and_holidays_are_not_closes_but_an_unchanged_close_is(saved, frequency):
    real = walk(pd.DatetimeIndex(Calendar("XNYS").closes(dt.date(2022, 1, 1), dt.date(2023, 12, 29))))
    real["2023-03-15"] = real["2023-03-14"]
    filled = real.reindex(pd.date_range("2022-01-01", "2023-12-31", freq=frequency)).ffill().bfill()
    with pytest.warns(InputWarning, match="holidays of XNYS"):
        read = read_prices(saved(filled.to_csv(header=["A"])))["A"]
    assert read.to_dict() == real.to_dict()


@pytest.mark.parametrize("week", ["1111111", "1111110"])
def test_real_weekend_closes_stay(saved, week):
    real = walk(pd.bdate_range("2024-01-01", periods=60, freq="C", weekmask=week))
    real["2024-01-06"] = real["2024-01-05"]
    assert len(read_prices(saved(real.to_csv(header=["A"])))) == 60
    assert len(read_prices(saved((real * 0 + 100).to_csv(header=["A"])))) == 60


def test_midnight_in_seoul_stamped_in_utc_keeps_its_day(saved):
    real = walk(pd.bdate_range("2024-01-01", periods=10))
    text = real.tz_localize("Asia/Seoul").tz_convert("UTC").to_csv(header=["A"])
    with pytest.warns(InputWarning, match="UTC"):
        assert read_prices(saved(text))["A"].to_dict() == real.to_dict()


def test_a_dated_table_gives_percentages_as_decimals(saved):
    dated = read_dated(saved(f"date;vol\n{D1};25,5%\n{D2};0,26"))
    assert dated.numbers(dated.columns[0], percent=0.01).tolist() == [0.255, 0.26]


def test_els_prices_prints_csv_that_reads_back(saved):
    out = els("prices", saved(f"date,=A,가\n{D2},1002.5,\n{D1},1001.5,21")).out
    assert out == f"date,'=A,가\n{D1},1001.5,21.0\n{D2},1002.5,\n"
    assert closes(saved(out)) == {"=A": A, "가": {D1: 21}}


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.lists(
            st.sampled_from(["", "Date", "Close", "Ticker", "A", "1", "-1", D1, D2, "45306"]), max_size=4
        ),
        max_size=5,
    )
)
def test_any_table_gives_closes_or_an_input_error(saved, rows):
    warnings.simplefilter("ignore", InputWarning)
    try:
        frame = read_prices(saved("\n".join(map(",".join, rows))))
    except InputError as error:
        assert "file.csv" in str(error)
    else:
        assert (np.diff(frame.index) > np.timedelta64(0)).all()
        assert (frame.min() > 0).all()


@needs_shared
@pytest.mark.parametrize(
    ("name", "column", "form", "options"),
    [
        ("bloomberg_ticker_header_sx5e", 1, "%m/%d/%Y", {}),
        ("dataguide_trimmed_cp949_kospi", 1, "%Y-%m-%d", {"encoding": "cp949"}),
        ("fred_old_dot_usdkrw", 1, "%Y-%m-%d", {"na_values": "."}),
        ("investing_en_sx5e", 1, "%m/%d/%Y", {}),
        ("investing_ko_old_kospi200", 1, "%Y년 %m월 %d일", {}),
        ("korean_hts_kospi200", 4, "%Y-%m-%d", {}),
        ("krx_cp949_kospi", 1, "%Y/%m/%d", {"encoding": "cp949"}),
        ("stooq_en_nkx", 4, "%Y-%m-%d", {}),
        ("yahoo_excel_resaved_dmy_sx5e", 4, "%d/%m/%Y", {}),
        ("yahoo_old_null_n225", 4, "%Y-%m-%d", {}),
        ("yfinance_3row_sx5e", 2, "%Y-%m-%d", {"skiprows": 2}),
    ],
)
def test_real_exports_agree_with_pandas_told_their_form(name, column, form, options):
    path = SHARED / "data" / "exports" / f"{name}.csv"
    table = pd.read_csv(path, thousands=",", **options)
    expected = (
        table.iloc[:, column].set_axis(pd.to_datetime(table.iloc[:, 0], format=form)).dropna().sort_index()
    )
    printed = pd.read_csv(io.StringIO(els("prices", f"X={path}").out), index_col=0, parse_dates=True)["X"]
    assert printed.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(printed, expected, rtol=1e-14)


@needs_shared
def test_the_filled_workbook_has_just_the_real_closes():
    with pytest.warns(InputWarning):
        read = read_prices(SHARED / "data" / "exports" / "dataguide_kospi200_sx5e.xlsx")
    real = pd.read_csv(SHARED / "data" / "indices.csv", index_col=0, parse_dates=True)[
        "2013-10-02":"2015-10-02"
    ]
    assert list(read) == ["코스피 200", "EURO STOXX 50"]
    assert read["코스피 200"].dropna().to_dict() == real["KOSPI200"].dropna().to_dict()
    assert read["EURO STOXX 50"].count() == 512  # 523 weekdays, less 11 that repeat


@needs_shared
def test_the_price_files_that_were_misread():
    folder = SHARED / "faults" / "files"
    for path in [*folder.glob("*.csv"), folder / "closes.parquet"]:
        assert read_prices(path).loc["2024-03-04"].tolist() == [100], path
    assert list(read_prices(folder / "settings-row.xlsx")) == ["가", "나"]
    with pytest.warns(InputWarning, match="0 on weekends"):
        assert read_prices(folder / "zero-weekends.xlsx").to_numpy().tolist() == [
            [101, 201],
            [102, 202],
            [103, 203],
        ]
