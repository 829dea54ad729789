import csv
import datetime as dt
import re

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from engines.notes.terms import Period
from scenarios.support.errors import InputError, InputWarning
from storage import book_frame, read_book
from storage.exports.files import write_table
from storage.readers.inputs import as_book
from tests.support import SHARED, TODAY, els, make_note, needs_shared

ROW = {
    "id": "note",
    "underlyings": "A",
    "strike_date": "2026-01-05",
    "structure": "90-90-85-85-80-75/50KI",
    "coupon": "6",
    "notional": "100",
}
HEADER = ",".join(ROW)
LINE = ",".join(ROW.values())


@pytest.fixture
def read(saved):
    """The note of a one-row book with these cells changed."""

    def read(**cells):
        return read_book(saved(pd.DataFrame([ROW | cells]).to_csv(index=False), "book.csv"))[0]

    return read


@pytest.mark.parametrize(
    ("written", "structure", "period"),
    [
        ("80-75(45)-75-70-65-60, KI -", "80-75(L45)-75-70-65-60/NoKI", "6m"),
        ("2년/4개월/80-80-75(L50)-75-70-60/KI35", "80-80-75(L50)-75-70-60/35KI", "4m"),
        ("3년/6개월,45KI(90,90,85,85,80,75)%", "90-90-85-85-80-75/45KI", "6m"),
        ("85/85/80/80/75/70 knock in 40", "85-85-80-80-75-70/40KI", "6m"),
        ("85/85/80/80/75/70/40KI", "85-85-80-80-75-70/40KI", "6m"),
        ("90(L85)-90(L80)-85/50KI", "90(L85)-90(L80)-85/50KI", "6m"),
        ("92.5-87.5-80 / 47.5 KI", "92.5-87.5-80/47.5KI", "6m"),
        ("92,5-87,5-80/47,5KI", "92.5-87.5-80/47.5KI", "6m"),
        ("90–85–80／５０ＫＩ", "90-85-80/50KI", "6m"),
        ("90%-85%-80% (KI 50%)", "90-85-80/50KI", "6m"),
        ("90-85-80(50KI)", "90-85-80/50KI", "6m"),
        ("90-85-80(KI50)", "90-85-80/50KI", "6m"),
        ("90-85-80(50 KI)", "90-85-80/50KI", "6m"),
        ("90-85-80, 50 KI", "90-85-80/50KI", "6m"),
        ("90,85,80,50KI", "90-85-80/50KI", "6m"),
        ("90, 85, 80 / 50 KI", "90-85-80/50KI", "6m"),
        ("90/85/80, 50 KI", "90-85-80/50KI", "6m"),
        ("45KI 90-85-80", "90-85-80/45KI", "6m"),
        ("45 KI 90/85/80", "90-85-80/45KI", "6m"),
        ("KI 45, 90-85-80", "90-85-80/45KI", "6m"),
        ("KI 45 / 90-85-80", "90-85-80/45KI", "6m"),
        ("Step-down 90-85-80 Knock-In: 45%", "90-85-80/45KI", "6m"),
        ("스텝다운 90-85-80 낙인 45", "90-85-80/45KI", "6m"),
        ("90-85-80 no-ki", "90-85-80/NoKI", "6m"),
        ("노낙인 90-85-80", "90-85-80/NoKI", "6m"),
        ("3Y/6M 90-90-85-85-80-75 50KI", "90-90-85-85-80-75/50KI", "6m"),
        ("1년만기 85-80-75-70, KI 35", "85-80-75-70/35KI", "3m"),
        ("1년6개월/3개월 85-85-85-80-75-70 KI35", "85-85-85-80-75-70/35KI", "3m"),
        ("만기 1년, 4개월마다 조기상환 90-85-80 KI 50", "90-85-80/50KI", "4m"),
        ("100/60KI", "100/60KI", "6m"),
    ],
)
def test_structures_as_brokers_write_them(read, written, structure, period):
    note = read(structure=written)
    assert (note.structure, str(note.period)) == (structure, period)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"structure": "90-85-80/50KI 더블찬스"}, "structure: '더블찬스' is not understood"),
        ({"structure": "90-85-80/50KI, memory"}, "'memory' is not understood"),
        ({"structure": "90-85-80/50KI/KO120"}, "'KO120' is not understood"),
        ({"structure": "90-85/80-75/50KI"}, "is not understood"),
        ({"structure": "90-85--80/50KI"}, "is not understood"),
        ({"structure": "90-85-80"}, "says nothing of a knock-in"),
        ({"structure": "90-85-80(50)"}, "says nothing of a knock-in"),
        ({"structure": "90-85-80 KI"}, "knock-in has no level"),
        ({"structure": "90/85/80 KI"}, "knock-in has no level"),
        ({"structure": "90, 85, 80 KI"}, "knock-in has no level"),
        ({"structure": "노낙인 90-85-80/50KI"}, "barrier is given as both none and 50"),
        ({"structure": "리자드 90-85-80/50KI"}, "no lizard level"),
        ({"structure": "월지급식 90-85-80/50KI"}, "Give monthly_barrier"),
        ({"structure": "3년/6개월 90-85-80/50KI"}, "maturity is 36m, but there are 3 strikes"),
        ({"structure": "3년/6개월 90-90-85-85-80-75/50KI", "period": "3m"}, "period is given as both"),
        ({"maturity": "2028-01-05"}, "maturity is 2028-01-05"),
        ({"상품명": "가나 12호 월지급식"}, "Give monthly_barrier"),
        ({"period": "6"}, "with its unit"),
        ({"coupon": "0.065"}, "row 2, coupon: 0.065 is in percent here. If it means 6.5%, write 6.5"),
        ({"floor": "1"}, "If it means 100%"),
        ({"dummy": "#N/A"}, "not a number"),
        ({"coupon": ""}, "coupon is empty"),
        ({"strike_date": "2026-02-30"}, "row 2, strike_date: '2026-02-30' is not a date"),
        ({"strike_date": "01/05/2026"}, "--day-first"),
        ({"knocked_in": "maybe"}, "yes or no or unknown"),
        ({"settlement_days": "1.5"}, "whole number"),
        ({"initial": "100%"}, "is a percentage"),
        ({"initial": "100/200"}, "book.csv, row 2, note 'note': initial: has 2"),
        ({"lizard_cupon": "9"}, "Did you mean 'lizard_coupon'"),
        ({"flor": "90"}, "Did you mean 'floor'"),
        ({"knock_in": "yes"}, "Did you mean 'knocked_in'"),
        ({"settlement": "2"}, "Did you mean 'settlement_days'"),
        ({"frequency": "3m"}, "Did you mean 'period'"),
        ({"side": "bought"}, "'side' is not known"),
        ({"Coupon (%)": "7"}, "are both coupon"),
    ],
)
def test_what_could_change_the_value_is_refused_by_name(read, cells, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(**cells)


@pytest.mark.parametrize(
    ("cells", "field", "value"),
    [
        ({"coupon": "0.5%"}, "coupon", 0.5),
        ({"coupon": "연 6.5%"}, "coupon", 6.5),
        ({"notional": "10억"}, "notional", 1e9),
        ({"notional": "(1,000)"}, "notional", -1000),
        ({"id": "007"}, "id", "007"),
        ({"id": "NA"}, "id", "NA"),
        ({"underlyings": "S&P500, 005930 / 삼성 전자"}, "underlyings", ("S&P500", "005930", "삼성 전자")),
        ({"underlyings": "A/B", "initial": "8,900.5 / 412"}, "initial", (8900.5, 412)),
        ({"strike_date": "46027"}, "strike_date", TODAY),
        ({"period": "180 days"}, "period", Period(180, "d")),
        ({"period": "Quarterly"}, "period", Period(3)),
        ({"period": "1y"}, "period", Period(12)),
        ({"maturity": "2029-01-09"}, "period", Period(6)),
        ({"Knocked In": "TRUE"}, "knocked_in", "yes"),
        ({"settlement_days": "T+2"}, "settlement_days", 2),
        ({"floor": "-"}, "floor", 0),
        ({"structure": "90-85-80/50KI", "months": "3/4/12", "maturity": "1y"}, "months", (3, 4, 12)),
        ({"structure": "90-85-80/50KI", "months": "3m, 4m, 12m"}, "months", (3, 4, 12)),
        ({"Roll": "Preceding"}, "roll", "preceding"),
        ({"lead days": "3"}, "lead_days", 3),
        ({"average": "3"}, "average", 3),
        ({"최대손실률": "-20%"}, "floor", 80),
        ({"structure": "90-80", "KI": "45"}, "barrier", 45),
        ({"structure": "90-80", "KI": "-"}, "barrier", None),
        ({"structure": "90/50KI", "dates": "2026/07/06"}, "dates", (dt.date(2026, 7, 6),)),
        (
            {"structure": "90-80/50KI", "dates": "2026/07/06, 2027/01/05"},
            "dates",
            (dt.date(2026, 7, 6), dt.date(2027, 1, 5)),
        ),
    ],
)  # fmt: skip
def test_cells(read, cells, field, value):
    assert getattr(read(**cells), field) == value


@pytest.mark.filterwarnings("error")
def test_any_other_column_is_a_tag(read):
    tags = {"trader": "desk 1", "trade_date": "2026-01-02", "notes": "x", "book": "007"}
    assert read(**tags, branch="") == make_note(initial=None, tags=tags)


@pytest.mark.parametrize(
    ("heading", "meant"), [("averge", "average"), ("lead", "lead_days"), ("month", "months")]
)
def test_a_tag_that_is_like_a_term_is_pointed_out(read, heading, meant):
    with pytest.warns(InputWarning, match=f"Did you mean '{meant}'"):
        assert read(**{heading: "3"}).tags == {heading: "3"}


def test_titles_totals_and_remarks_are_not_notes(saved):
    text = (
        f"Book, as of 2026-01-05\n\n{HEADER}\n,,,,%,KRW\n{LINE}\n{HEADER}\nTotal,,,,,100\nSource: the desk\n"
    )
    with pytest.warns(InputWarning, match="not read as a note"):
        (note,) = read_book(saved(text))
    assert note == make_note(initial=None)
    assert note.source.endswith("file.csv, row 5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\n{LINE}\n{LINE}", "row 3, note 'note': .*row 2 has the same id"),
        (f"{HEADER}\n{LINE},000", "more cells than there are headings"),
        (f'{HEADER}\n{LINE}\n"{LINE}"', "row 3: underlyings is empty"),
        (f"{HEADER},floor\n{LINE},000,", "more cells than there are headings"),
        (HEADER, "has no notes"),
        ("a,b\n1,2", "no row of a book's headings"),
        (f"{HEADER.replace('coupon', 'cupon')}\n{LINE}", "Did you mean 'coupon'"),
        ("id,underlyings,structure,coupon\nn,A,90/50KI,6", "--strike-date.*--notional"),
        (HEADER + f"\n{LINE}" * 10_001, "over 10,000 notes"),
    ],
    ids=range(9),
)
def test_bad_books(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_book(saved(text))


def test_flags_fill_only_what_is_missing(saved):
    path = saved(f"{HEADER}\n{LINE}\nother,A,,90/50KI,6,")
    notes = read_book(path, strike_date="2025-01-06", notional=7)
    assert [(note.strike_date, note.notional) for note in notes] == [(TODAY, 100), (dt.date(2025, 1, 6), 7)]


def test_excel_cells(workbook):
    def as_percent(sheet):
        sheet["E2"].number_format = "0.0%"

    row = [101, 5930, dt.datetime(2026, 1, 5), "90/50KI", 0.065, 1e9]
    (note,) = read_book(workbook(as_percent, Book=[list(ROW), row], Remarks=[["none"]]))
    assert (note.id, note.underlyings, note.strike_date, note.coupon) == ("101", ("5930",), TODAY, 6.5)
    with pytest.raises(InputError, match="in percent here"):
        read_book(workbook(Book=[list(ROW), row]))
    with pytest.raises(InputError, match="formula with no value"):
        read_book(workbook(as_percent, Book=[[*ROW, "floor"], [*row, "=50*2"]]))


def test_a_listing_gives_name_and_terms(saved):
    name = "가나증권(ELB)12e(월지급식) 70-70(월지급배리어:65), KI -, 원화 낮은위험"
    path = saved(
        f'상품명,연수익률,기초자산,만기/상환주기\n"{name}",8.5%,"가, 나",6개월/3개월\n', encoding="cp949"
    )
    (note,) = els("book", path, "--strike-date", "2026-01-05", "--notional", "5", "--json").json["notes"]
    assert (note["id"], note["floor"], note["monthly_barrier"]) == ("가나증권(ELB)12e", 100, 65)
    assert note["dates"] == ["2026-04-06", "2026-07-06"]
    assert len(note["monthly_dates"]) == 6


def test_els_book_rolls_by_the_market_and_shows_text_as_text(saved):
    book = saved(f"{HEADER},settlement_days\n[red]x,A,2026-01-05,90/50KI,6,100,2")
    text = "date = 2026-01-05\nrate = 0\n[underlyings.A]\nspot = 1\nvol = 0.2\nholidays = [2026-07-06]"
    shown = els("book", book, "--market", saved(text, "market.toml")).out
    assert "[red]x" in shown
    assert "2026-07-07 (paid 2026-07-09)" in shown


def test_date_flags_serve_a_whole_list_and_els_book_says_what_is_assumed(saved):
    rows = [
        "list,A,2026-01-05,90/50KI,6,1,6m,,,",
        "own,A,2026-01-05,90/50KI,6,1,6m,0,,",
        "typed,A,2026-01-05,90/50KI,6,1,2m,,2026-03-04,60",
    ]
    book = saved("\n".join([f"{HEADER},period,lead_days,dates,monthly_barrier", *rows]))
    flags = ["--roll", "preceding", "--lead-days", "3", "--coupon-dates", "2026-02-03/2026-03-04"]
    notes = els("book", book, *flags, "--json").json["notes"]
    assert [note["dates"] for note in notes] == [["2026-06-30"], ["2026-07-03"], ["2026-03-04"]]
    assert notes[2]["monthly_dates"] == ["2026-02-03", "2026-03-04"]
    assert "The dates of 2 of 3 notes are assumed" in els("book", book, *flags).out


@needs_shared
def test_every_row_of_the_broker_list():
    path = SHARED / "data" / "broker-list.csv"
    notes = read_book(path, strike_date=TODAY, notional=1)
    rows = list(csv.reader(path.read_text("utf-8-sig").splitlines()))[1:]
    assert len(notes) == len(rows) == 37
    for note, (name, coupon, loss, underlyings, tenor) in zip(notes, rows, strict=True):
        steps, barrier = name.partition(") ")[2].split(",")[:2]
        steps, _, monthly = steps.strip().rstrip(")").partition("(월지급배리어:")
        barrier = "NoKI" if barrier == " KI -" else f"{barrier[4:]}KI"
        assert note.structure == f"{steps.replace('(', '(L')}/{barrier}"
        assert note.monthly_barrier == (float(monthly) if monthly else None)
        assert note.lizard_coupon == (note.coupon if "리자드" in name else None)
        assert (note.coupon, note.floor) == (float(coupon[:-1]), 100 + float(loss[:-1]))
        assert (", ".join(note.underlyings), f"{note.period.count}개월") == (underlyings, tenor.split("/")[1])


@st.composite
def notes(draw):
    count, steps = draw(st.integers(1, 3)), draw(st.integers(1, 6))
    level = st.integers(240, 400).map(lambda quarter: quarter / 4)
    return make_note(
        count,
        id=draw(st.sampled_from(["=SUM(A1)", "007", "가, 나", 'a"b', "-", "1e5", "Total", "# 1"])),
        strikes=draw(st.lists(level, min_size=steps, max_size=steps)),
        lizards=draw(st.lists(st.sampled_from([None, 55.5]), min_size=steps, max_size=steps)),
        barrier=draw(st.sampled_from([None, 47.5])),
        coupon=draw(st.floats(0, 50)),
        notional=draw(st.floats(-1e13, 1e13)),
        period=draw(st.sampled_from([Period(3), Period(12), Period(180, "d")])),
        initial=draw(st.none() | st.lists(st.floats(1e-3, 1e7), min_size=count, max_size=count)),
        dates=draw(st.sampled_from([None, [TODAY + dt.timedelta(90 * k + 90) for k in range(steps)]])),
        knocked_in=draw(st.sampled_from([None, "no", "unknown"])),
        dummy=draw(st.none() | st.floats(0, 30)),
        floor=draw(st.floats(0, 100)),
        watch=draw(st.sampled_from(["close", "continuous"])),
        settlement_days=draw(st.integers(0, 3)),
        roll=draw(st.sampled_from(["following", "preceding"])),
        lead_days=draw(st.integers(0, 3)),
        average=draw(st.integers(1, 5)),
        tags=draw(st.sampled_from([{}, {"trader": "가나", "desk": "007"}])),
    )


@settings(max_examples=80, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(notes())
def test_a_written_book_reads_back_equal(tmp_path, note):
    book = [note, make_note(id="plain")]
    write_table(book_frame(book), tmp_path / "book.csv", overwrite=True)
    assert read_book(tmp_path / "book.csv") == as_book(book_frame(book)) == book
