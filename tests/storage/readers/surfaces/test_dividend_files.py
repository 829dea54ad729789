"""Dividend files whose columns or units are not what they seem. All figures are simulated."""

import datetime as dt

import openpyxl
import pytest

from scenarios import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::scenarios.InputWarning")

PAID = 'vol = 0.2\ndividends = "a.csv"'


def test_the_sheet_with_the_underlyings_name_is_taken(read, tmp_path):
    for file, rows in (
        ("v", lambda x: [["tenor", "80%", "100%"], ["1y", 26, x]]),
        ("d", lambda x: [["2026-12-29", x]]),
    ):
        workbook = openpyxl.Workbook()
        for title, figure in (("SPX", 18), ("KOSPI 200", 21)):
            sheet = workbook.create_sheet(title)
            for row in rows(figure):
                sheet.append(row)
        workbook.save(tmp_path / f"{file}.xlsx")
    underlying = read("", 'surface = "v.xlsx"\ndividends = "d.xlsx"').underlying("KOSPI200")
    assert (underlying.surface.vols[1], underlying.dividends[0][1]) == (0.21, 21)


@pytest.mark.parametrize(
    "table",
    [
        "ticker,ex_date,amount\nS&P500,2026-09-18,19.5\nKOSPI200,2026-12-29,4.66",
        "2026-09-18,19.5,SPX\n2026-12-29,4.66,KS200",
        "date,S&P500,KOSPI200\n2026-12-29,19.5,4.66",
        "date,S&P500,KOSPI200\n2026-09-18,19.5,\n2026-12-29,,4.66",
        "ex_date,type,amount,dividend yield\n2026-12-29,Regular Cash,4.66,1.2\nGrand Total,,4.66,1.2",
        "market,ticker,note,ex_date,amount\nSPX,KOSPI200,By declaration,2026-12-29,4.66",
        "ex_date,amount\n2026-12-29,4.66\nCount,1\nSpot,400",
    ],
)
def test_the_underlyings_dividends_are_found(table, read):
    assert read(table, PAID).underlying("KOSPI200").dividends == ((dt.date(2026, 12, 29), 4.66),)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("ticker,ex_date,amount\nSPX,2026-09-18,19.5\nHSI,2026-12-29,4", "no row of KOSPI200"),
        ("ex_date,amount (%)\n2026-12-29,1.3", r"'amount \(%\)' is not an amount"),
        ("배당락일,시가배당률\n2026-12-29,1.3", "is not an amount"),
    ],
)
def test_bad_dividends_are_refused(table, message, read):
    with pytest.raises(InputError, match=message):
        read(table, PAID)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("ticker,ex_date,amount\nSPX,2026-12-29,19.5", "no row of KOSPI200"),
        ("ex_date,amount,unit\n2026-12-29,1.3,%", "row 2 says '%'"),
        ("ex_date,amount,event\n2026-12-29,2,Stock Split", "row 2 says 'Stock Split'"),
        ("ex_date,amount,ccy\n2026-12-29,2,USD", "has amounts in USD"),
        ("ex_date,amount\n2026-12-29,0.013", "If they are yields"),
        ("ticker,ex_date,amount\nKOSPI200,2026-12-29,4\nKOSPI2000,2027-12-29,4", "row 3: 'KOSPI2000' is not"),
        ("ex_date,amount\n2026-12-29,150", "are 150 on a spot of 400"),
        ("ex_date,amount (GBp)\n2026-12-29,2.1", "in GBp are not converted"),
        ("x,ex_date,amount\nAAPL,2026-02-09,0.26\nMSFT,2026-03-19,0.91", "'AAPL', 'MSFT' under 'x'"),
        ("2026-12-29,4,base\n2026-12-28,3,low\n2027-12-29,4,base\n2027-12-28,3,low", "'base', 'low'"),
    ],
)
def test_doubtful_dividends_are_read_with_a_warning(table, message, read):
    with pytest.warns(InputWarning, match=message):
        assert read(table, f'{PAID}\ncurrency = "KRW"').underlying("KOSPI200").dividends
