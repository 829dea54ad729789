"""A column's contents, judged by its cells."""

import datetime as dt

import pytest

from storage.readers.tabular.unused import contents_of, contract_month, side_of


@pytest.mark.parametrize(
    ("cells", "contents"),
    [
        (["Long", "", "SHORT", "-"], "sides"),
        (["1:매도", "2:매수"], "sides"),
        (["C", "P"], "rights"),
        (["usd", "원화"], "currencies"),
        (["2026-12-10", dt.date(2027, 3, 11), "20270610"], "dates"),
        (["202612", "Mar-27"], "months"),
        (["6m", "1.5Y", "3개월"], "tenors"),
        (["250,000", 50.0, "1"], "multipliers"),
        (["KOSPI200", "005930"], "names"),
        (["A", "B", "S"], "names"),
        (["351.2", "250000"], None),
        (["", "n/a"], None),
    ],
)
def test_contents(cells, contents):
    assert contents_of(cells) == contents


def test_sides():
    assert {side_of(cell) for cell in ("S", "Sell to Open", "매도(Short)", "01 매도", "sell short")} == {
        "sell"
    }
    assert {side_of(cell) for cell in ("L", "BOT", "매수 포지션")} == {"buy"}
    assert {side_of(cell) for cell in ("B12", "long dated", "매수/매도", "", 1.0)} == {None}


def test_contract_months():
    cells = ("202610", "2610", 2610.0, "2026.10", 2026.1, "26.10", "10/2026", "Oct-26", "V26", "26년 10월물")
    assert {contract_month(cell) for cell in cells} == {(2026, 10)}
    assert {contract_month(cell) for cell in ("2613", "365", "2026-10-08", "0.25", "6m")} == {None}
