"""Unused columns and units, in books and positions. The inputs are made up."""

import datetime as dt
import warnings
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError
from scenarios.market.market import Market
from scenarios.market.underlyings import Future, Underlying
from storage import read_book
from storage.readers.book.positions import as_positions
from tests.support import TODAY, make_note

MARKET = Market(TODAY, 0.03, {"A": Underlying(350, 0.2, future=Future(250_000, 0.1))})
EXPIRY = dt.date(2026, 6, 11)
FUTURE = {"id": "f", "kind": "future", "underlying": "A", "quantity": 5}
NOTE = {
    "id": "note",
    "underlyings": "A",
    "strike_date": "2026-01-05",
    "structure": "90-90-85-85-80-75/50KI",
    "coupon": 6,
    "notional": 100,
}
ORDINARY = {
    "desk": ["ELS/ELB", "Delta One", "파생운용1팀", "B", "Long/Short Equity"],
    "trader": ["Kim", "Liz", "Mr Long Nguyen", "S", "이매수", "김매도"],
    "판매수수료": ["0.8%"],
    "중도환매수수료(%)": ["5"],
    "판매수량": ["120"],
    "KI 확인자": ["박지훈"],
    "ticker": ["KM1 Index"],
    "rating": ["3 stars", "4-star rating"],
    "ISIN": ["KR6MD0004HK1", "XS2612345678"],
    "trade_date": ["2026-01-02", "20251230", "2 Jan 2026"],
    "value date": ["2026-01-07"],
    "remarks": [
        "monthly report sent",
        "quarterly review",
        "sold 5 on Monday",
        "hedge for short gamma",
        "near KI 50",
        "no lizard",
        "rolled from 202603 (long dated)",
        "2 스타벅스 쿠폰",
        "리자드 없음",
        "낙인 발생 시 연락",
        "call 02-555-1234",
        "fee 0.5%, paid in full",
        "3rd floor",
        "hedged in USD futures",
        "원금비보장, 고난도",
        "5 million left to sell",
    ],
    "name": ["가나증권 ELS 12345회", "KOSPI200 F 202606", "E-mini S&P 500", "스텝다운 90-90-85-85-80-75"],
    "account": ["100", "2", "123-45-678901", "75-80-1234"],
    "sector": ["메모리", "Micron"],
    "benchmark": ["KOSPI200"],
    "correlations": ["A/NKY=0.2; A/HSCEI=0.3"],
    "funding": ["연 3.1%"],
    "bucket": ["3Y"],
}


def said(read, *arguments, **options):
    """The result of a reader, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = read(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in caught)


def hedge(**cells):
    (held,), text = said(as_positions, pd.DataFrame([FUTURE | cells]), MARKET)
    return held, text


def note(**cells):
    (read,), text = said(read_book, pd.DataFrame([NOTE | cells]))
    return read, text


@pytest.mark.parametrize(
    ("heading", "cell"), [(heading, cell) for heading, cells in ORDINARY.items() for cell in cells]
)
def test_ordinary_tags_are_quiet(heading, cell):
    held, text = hedge(**{heading: cell})
    assert (held.quantity, held.expiry, held.multiplier, text) == (5, None, 250_000, "")
    assert note(**{heading: cell}) == (make_note(initial=None, tags={heading: cell}), "")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(
        [
            "구분",
            "매매구분명",
            "매도매수구분명",
            "포지션",
            "매매",
            "잔고구분",
            "L/S",
            "position",
            "BuyOrSell",
            "Pos.Type",
        ]
    ),
    st.sampled_from(
        [
            ("매수", "매도"),
            ("매수신규", "매도신규"),
            ("Long", "Short"),
            ("B", "S"),
            ("L", "S"),
            ("2:매수", "1:매도"),
        ]
    ),
    st.lists(st.integers(-99, 99).filter(bool), min_size=1, max_size=4),
    st.booleans(),
)
def test_sides_under_any_usual_heading_give_the_signs(heading, words, quantities, is_signed):
    rows = [
        FUTURE | {"id": f"f{at}", "quantity": count if is_signed else abs(count), heading: words[count < 0]}
        for at, count in enumerate(quantities)
    ]
    held, text = said(as_positions, pd.DataFrame(rows), MARKET)
    assert ([position.quantity for position in held], text) == (quantities, "")
    assert heading in held[0].tags


@pytest.mark.parametrize(
    ("cells", "field", "value"),
    [
        ({"최종거래일": "2026.06.11"}, "expiry", EXPIRY),
        ({"Exp Dt": "11-Jun-26", "LTD": ""}, "expiry", EXPIRY),
        ({"Contract Mult": "50,000"}, "multiplier", 50_000),
        ({"체결가(원)": "351.5"}, "trade_price", 351.5),
        ({"trade_price": 351.5, "trade_price (USD)": 0.25}, "trade_price", 351.5),
        ({"side": "SLD", "last trade": "Buy to close"}, "quantity", -5),
    ],
)
def test_a_sure_column_is_read(cells, field, value):
    held, text = hedge(**cells)
    assert getattr(held, field) == value
    assert "is not read" not in text


@pytest.mark.parametrize(
    ("cells", "message", "mended"),
    [
        ({"way": "Sell"}, "'way' is not read, but 'Sell' says sold", {"way": "Sell", "quantity": -5}),
        ({"": "매도"}, "column 5 is not read", {"side": "매도"}),
        ({"action": "SELL_OPEN"}, "says sold", {"side": "SELL_OPEN"}),
        ({"계정": "대주"}, "says sold", {"계정": "대주", "quantity": -5}),
        ({"상세": "선물매도"}, "says sold", {"상세": "선물매도", "side": "sell"}),
        ({"종목명": "코스피200 F 202606 (매도)"}, "says sold", {"종목명": "F 202606 (매도)", "quantity": -5}),
        ({"name": "K200 Jun26 Short"}, "says sold", {"name": "K200 Jun26 Short", "side": "sell"}),
        ({"trader": "Sell"}, "says sold", {"side": "Sell"}),
        ({"bbg": "KMM6 Index"}, "may be the future's expiry", {"bbg": "KMM6 Index", "expiry": EXPIRY}),
        ({"포지션": "Long", "quantity": -5}, "says bought", {"포지션": "Long"}),
        ({"매도매수구분코드": "01"}, "code for the side", {"side": "sell"}),
        ({"is_short": True}, "code for the side", {"side": "sell"}),
        ({"x": -1}, "code for the side", {"side": "sell", "x": -1}),
        ({"월": "202606"}, "may be the future's expiry", {"월": "202606", "expiry": EXPIRY}),
        ({"until": "2026-06-11"}, "may be the future's expiry", {"expiry": EXPIRY}),
        ({"size": 50_000}, "market's 250,000", {"size": 250_000}),
        ({"종목명": "미니코스피 F"}, "contract's size", {"종목명": "미니코스피 F", "multiplier": 250_000}),
        ({"quantity": 1_250_000}, "number of contracts", {"quantity": 5}),
        ({"expiry": "2026-06-01"}, "first of a month", {"expiry": EXPIRY}),
        ({"단위": "천주"}, "'천주' is not applied", {"단위": "주"}),
    ],
)
def test_a_doubtful_column_of_positions_is_named_and_its_remedy_works(cells, message, mended):
    assert message in hedge(**cells)[1]
    assert hedge(**mended)[1] == ""


@pytest.mark.parametrize(
    ("cells", "message", "remedy"),
    [
        (
            {"other": "monthly_barrier 65; floor 100; paid T+2"},
            "under monthly_barrier and floor and settlement_days,",
            {"monthly_barrier": 65, "floor": 100, "settlement_days": 2},
        ),
        ({"비고": "월지급식 (배리어 60)"}, "monthly_barrier", {"monthly_barrier": 60}),
        ({"비고": "원금 90% 보장"}, "floor", {"floor": 90}),
        ({"type": "ELB"}, "floor", {"floor": 100}),
        ({"memo": "lizard 85 at the first"}, "structure", {"structure": "90(L85)-90-85-85-80-75/50KI"}),
        ({"특약": "1차 리자드 85% (연 6%)"}, "structure", {"structure": "90(L85)-90-85-85-80-75/50KI"}),
        ({"비고": "홍콩H지수 포함 2스타"}, "counts more underlyings", {"underlyings": "A/HSCEI"}),
        ({"memo": "worst-of-3"}, "counts more underlyings", {"underlyings": "A/B/C"}),
        ({"memo": "amended to KI 45"}, "structure", {"structure": "90-90-85-85-80-75/45KI"}),
        ({"memo": "USD note"}, "currency", {"currency": "USD"}),
        ({"상품명": "가나 12호 (USD)"}, "currency", {"currency": "USD"}),
        ({"memo": "final fixing is a 3-day average"}, "average", {"average": 3}),
        ({"memo": "KI observed intraday"}, "watch", {"watch": "continuous"}),
        ({"step": "3M"}, "period", {"period": "3m"}),
        ({"상태": "낙인 발생", "knocked_in": "no"}, "knocked_in", {"knocked_in": "yes"}),
        ({"구분": "매입"}, "taken as issued", {"notional": -100}),
        ({"기초자산2": "B"}, "another underlying", {"underlyings": "A/B"}),
        ({"second": "S&P500"}, "another underlying", {"underlyings": "A/S&P500"}),
        ({"basket": "KOSPI200+HSCEI"}, "another underlying", {"underlyings": "KOSPI200/HSCEI"}),
        ({"표시": "US$"}, "currency", {"currency": "USD"}),
        ({"flow": "Purchased (B2B)"}, "taken as issued", {"notional": -100}),
        ({"발행잔액": 60}, "face that is left", {"notional": 60}),
        (
            {"structure": "90-80/50KI", "period": "6m", "schedule": "2026-07-01, 2027-01-04"},
            "date the observations",
            {"dates": "2026-07-01/2027-01-04"},
        ),
        ({"monthly_barrier": 228}, "taken as 228%", {"monthly_barrier": 65}),
    ],
)
def test_a_term_in_a_books_tag_is_named_and_its_remedy_works(cells, message, remedy):
    assert message in note(**cells)[1]
    assert note(**cells | remedy)[1] == ""


@pytest.mark.parametrize(
    ("kind", "strike", "spot", "is_odd"),
    [
        ("put", 80, 350, True),
        ("put", 97.5, 240, True),
        ("call", 105, 1100, True),
        ("call", 100, 35, True),
        ("put", 0.8, 350, True),
        ("put", 280, 350, False),
        ("put", 122.5, 350, False),
        ("put", 100, 200, False),
        ("put", 35, 100, False),
    ],
)
def test_a_strike_in_percent_is_told_from_a_deep_put(kind, strike, spot, is_odd):
    row = FUTURE | {"kind": kind, "strike": strike, "expiry": EXPIRY, "multiplier": 1}
    _, text = said(as_positions, pd.DataFrame([row]), Market(TODAY, 0.03, {"A": Underlying(spot, 0.2)}))
    assert ("not a percentage" in text) == is_odd


@pytest.mark.parametrize(("heading", "is_side"), [("size", False), ("고객등급", False), ("way", True)])
def test_letters_are_sides_unless_they_are_grades(heading, is_side):
    rows = [NOTE | {"id": letter, heading: letter} for letter in "SB"]
    assert ("names a side" in said(read_book, pd.DataFrame(rows))[1]) == is_side


def test_a_futures_month_is_seen_among_the_cells_of_shares():
    rows = [FUTURE | {"delivery": "DEC 27"}, FUTURE | {"id": "s", "kind": "share", "delivery": "spot"}]
    assert "'DEC 27' may be the future's expiry" in said(as_positions, pd.DataFrame(rows), MARKET)[1]


def test_a_scale_in_a_title_or_under_a_heading_is_named(saved):
    header, line = ",".join(NOTE), ",".join(map(str, NOTE.values()))
    assert "row 1: '(단위: 백만원)' is not" in said(read_book, saved(f"(단위: 백만원)\n{header}\n{line}"))[1]
    assert "row 2: '억원' is not" in said(read_book, saved(f"{header}\n,,,,%,억원\n{line}"))[1]
    (read,), text = said(read_book, saved(f"(단위: 달러)\n{header}\n,,YYYY-MM-DD,,%,USD\n{line}"))
    assert (read.currency, text) == ("USD", "")


def test_positions_take_units_as_a_book_does(saved):
    headings = "id,kind,underlying,수량(계약),행사가(원),expiry,multiplier"
    (held,), text = said(
        as_positions, saved(f"{headings}\n,,,계약,pt,,원\np,put,A,2,300,{EXPIRY},10"), MARKET
    )
    assert (held.quantity, held.strike, held.tags, text) == (2, 300, {}, "")
    assert "is in money" in said(as_positions, saved("id,kind,underlying,수량(원)\ns,share,A,9"), MARKET)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantity,trade_price,desk\ns,share,A,1,$1,000,", "more cells than there are headings"),
        (f"quantity,expiry,strike (%)\np,put,A,1,{EXPIRY},80", "'strike \\(%\\)' is in percent"),
        ("quantity,expiry\nf,future,A,1,202606", "expiry: '202606' is a contract month"),
        ("quantity\ns,share,A,", "quantity is empty"),
    ],
)
def test_positions_that_would_be_wrong_are_refused(text, message, saved):
    with pytest.raises(InputError, match=message):
        as_positions(saved(f"id,kind,underlying,{text}"), MARKET)


@pytest.mark.parametrize("names", ["A Index<br/>B Index", "A Index B Index", "A Index\nB Index"])
def test_kofias_list(names):
    row = {
        "발행회사": "다라증권",
        "상품명": "다라 ELS 7",
        "기초자산": names,
        "만기일": "20290108",
        "조건 충족시\n수익률(연, %)": "8.4",
        "최대\n손실률(%)": "-100",
        "상품유형": "[스텝다운] 3년/6개월/90-90-85-85-80-75/KI50",
    }
    (read,), text = said(read_book, pd.DataFrame([row]), strike_date=TODAY, notional=100)
    expected = make_note(initial=None, coupon=8.4, tags={"발행회사": "다라증권"})
    assert (read, text) == (replace(expected, id="다라 ELS 7", underlyings=("A Index", "B Index")), "")
