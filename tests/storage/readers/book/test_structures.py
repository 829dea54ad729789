"""Brokers' structure texts. The terms in them are made up."""

import csv
import re
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engines.notes.terms import Period
from scenarios import InputError
from storage import read_book
from storage.readers.book.structures import Terms, read_structure
from tests.support import SHARED, TODAY, needs_shared

SIX = "90-90-85-85-80-75"


def read(structure, **cells):
    """The note of this structure, and the warnings about it as one text. A cell of None is left out."""
    row = {"id": "n", "underlyings": "A", "structure": structure, "coupon": 6} | cells
    frame = pd.DataFrame([{column: cell for column, cell in row.items() if cell is not None}])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (note,) = read_book(frame, strike_date=TODAY, notional=1)
    return note, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("text", "structure", "terms"),
    [
        ("LizardStepDown형[90(L80)-90-85-85-80-75/45(종가)]", "90(L80)-90-85-85-80-75/45KI", {}),
        ("[90/90/85/85/80/75/45 KI]", f"{SIX}/45KI", {}),
        ("90/90/85/85/80/75/45(종가)", f"{SIX}/45KI", {}),
        ("3년/6개월,45%-(90,90,85,85,80,75)%", f"{SIX}/45KI", {}),
        (f"스텝다운 낙인 {SIX} KI 45% 미만", f"{SIX}/45KI", {}),
        (f"{SIX} KI45 매월 쿠폰배리어 60", f"{SIX}/45KI", {"monthly_barrier": 60}),
        (f"저낙인 {SIX}, KI 레벨 45, 조기상환 시 연 6%", f"{SIX}/45KI", {}),
        (f"{SIX}, 낙인구간 45, 조건 충족시 연 6%", f"{SIX}/45KI", {}),
        (f"{SIX} without KI, quarterly observation", f"{SIX}/NoKI", {"period": Period(3)}),
        (f"{SIX}, KI: 무, 매 3개월 중간평가", f"{SIX}/NoKI", {"period": Period(3)}),
        (f"45KI{SIX}", f"{SIX}/45KI", {}),
        (f"{SIX}, 하락한계가격 45%(장중)", f"{SIX}/45KI", {"watch": "continuous"}),
        (f"조기 상환 베리어 {SIX}--no KI", f"{SIX}/NoKI", {}),
        (f"{SIX} 낙인(X), 쿠폰 6, 2등급", f"{SIX}/NoKI", {}),
        (f"{SIX}/45KI - 온라인", f"{SIX}/45KI", {}),
        (f"{SIX}-만기 no ki", f"{SIX}/NoKI", {}),
        (f"3Y 6M {SIX} KI45", f"{SIX}/45KI", {"period": Period(6)}),
        (f"2년 4개월 단위 {SIX} KI45", f"{SIX}/45KI", {"period": Period(4)}),
        (f"1년 6개월 만기 {SIX} KI45,3개월 평가", f"{SIX}/45KI", {"period": Period(3)}),
        (f"{SIX}(3m) KI45", f"{SIX}/45KI", {"period": Period(3)}),
        ("분기마다 90x2-85*2 KI45", "90-90-85-85/45KI", {"period": Period(3)}),
        ("90%(6,12개월), 85%(18개월, 24개월), 80%(30개월), 75%(36개월), 녹인 없음", f"{SIX}/NoKI", {}),
        ("90(1~2차)-85(3,4차)-80(5차)-75(6차)/45KI", f"{SIX}/45KI", {}),
        ("2y 95(3m)-90(L60)(6m)-80/45KI", "95-90(L60)-80/45KI", {"months": (3, 6, 24)}),
        ("9개월만기 6개월이후1개월단위 90-90-85-80/45KI", "90-90-85-80/45KI", {"months": (6, 7, 8, 9)}),
        (f"총 6회({SIX}/CB 60/KI 45)", f"{SIX}/45KI", {"monthly_barrier": 60}),
        (f"{SIX}/월쿠폰배리어 65, 원금지급추구형", f"{SIX}/NoKI", {"monthly_barrier": 65, "floor": 100}),
        (f"{SIX} KI45 월지급(60) 월 0.5%", f"{SIX}/45KI", {"monthly_barrier": 60}),
        (f"{SIX} NoKI 리자드(1차 80, 2차 70)", "90(L80)-90(L70)-85-85-80-75/NoKI", {}),
        (f"{SIX} NoKI 리자드2차(70) 리자드 쿠폰 1.5배", "90-90(L70)-85-85-80-75/NoKI", {"lizard_coupon": 9}),
        (f"{SIX} KI45 최대 18%(연 6%) 더미쿠폰 12%", f"{SIX}/45KI", {"dummy": 12}),
        (f"{SIX} KI45 6% p.a. 최대손실 -20% T+2", f"{SIX}/45KI", {"floor": 80, "settlement_days": 2}),
        (f"{SIX} KI45 (원금의 90% 지급)<br/>만기 3영업일 평균", f"{SIX}/45KI", {"floor": 90, "average": 3}),
        (f"{SIX} KI45, 3영업일 전 평가(직전영업일)", f"{SIX}/45KI", {"lead_days": 3, "roll": "preceding"}),
    ],
)
def test_a_text_says_its_terms_and_no_others(text, structure, terms):
    note, said = read(text)
    plain, _ = read(structure)
    assert (vars(note), said) == (vars(plain) | terms, "")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("기초자산:가나 테크,EURO STOXX 50/3년만기", ("가나 테크", "EURO STOXX 50")),
        ("기초자산: XY / 005930, 스텝다운", ("XY", "005930")),
        ("기초자산(XY, Zed Co)", ("XY", "Zed Co")),
        ("기초자산 XY+ZW 3y/6m", ("XY", "ZW")),
        ("Zed+가나전자, 3y/6m", ("Zed", "가나전자")),
        ("HSCEI+S&P 500,", ("HSCEI", "S&P 500")),
    ],
)
def test_a_text_may_give_the_underlyings_and_the_coupon(text, names):
    note, said = read(f"{text} {SIX}/45KI 쿠폰:연7.10%", underlyings=None, coupon=None)
    assert (note.underlyings, note.coupon, said) == (names, 7.1, "")


def test_the_column_names_the_underlyings():
    assert read(f"나다, 가나 {SIX}/45KI", underlyings="가나/나다")[1] == ""
    note, said = read(f"기초자산:Nikkei225/{SIX}/45KI", underlyings="NKY")
    assert note.underlyings == ("NKY",)
    assert "names Nikkei225, but underlyings has NKY" in said
    with pytest.raises(InputError, match="Add the column coupon"):
        read(f"{SIX}/45KI", coupon=None)


@pytest.mark.parametrize(
    ("text", "cells", "doubt", "settled_by"),
    [
        ("90-85-80-75/45KI", {}, "makes it 24 months long", {"period": "6m"}),
        ("90-85-80-75/45KI", {}, "no period is given", {"maturity": "1y"}),
        (f"3y/6m {SIX}", {}, "no knock-in barrier is stated", {"KI": "-"}),
        (f"{SIX}/NoKI", {"kind": "하이파이브"}, "no floor is given", {"floor": 0}),
        ("75-75-75-75-75-75(월지급배리어:70), KI -", {}, "no floor is given", {"max_loss": "0%"}),
    ],
)
def test_what_is_assumed_is_said(text, cells, doubt, settled_by):
    assert doubt in read(text, **cells)[1]
    assert read(text, **cells, **settled_by)[1] == ""


def test_a_bare_level_is_the_barrier_with_a_warning():
    note, said = read(f"{SIX}/45")
    assert note.barrier == 45
    assert "taken for the knock-in" in said


def test_a_doubt_of_many_rows_is_one_warning():
    frame = pd.DataFrame({"id": list("abc"), "underlyings": "A", "structure": "90-80/45KI", "coupon": 6})
    with pytest.warns(UserWarning, match=r"row 1 \(and 2 more\)") as caught:
        read_book(frame, strike_date=TODAY, notional=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"SafezoneStepDown형[{SIX}/45KI]", "'SafezoneStepDown형' is not understood"),
        (f"스텝다운+더블찬스, {SIX}/45KI", "'더블찬스' is not understood"),
        (f"{SIX} 만기 KI 45", "'만기' is not understood"),
        (f"{SIX} KI 45 만기평가", "'만기평가' is not understood"),
        (f"{SIX} KI 45 조기상환 없음", "'없음' is not understood"),
        (f"{SIX} KI 45 최초 3일 평균", "is not understood"),
        (f"{SIX} KI 45 리자드 배리어 60", "'60' is not understood"),
        (f"{SIX} KI 45 외화", "'외화' is not understood"),
        (f"{SIX} KI 45 수익률 6%", "is not understood"),
        (f"기초자산:A/더블찬스/{SIX}/45KI", "underlyings is given as both"),
        (f"3Y/6M KI Stepdown {SIX}", "the knock-in has no level"),
        (f"3Y/6M {SIX}(45)", "says nothing of a knock-in"),
        (f"{SIX} KI 45 연 7%", "coupon is given as both 6 and 7"),
        (f"{SIX} KI 45 CB 60 월 0.6%", "0.6% a month is not a coupon of 6%"),
        (f"{SIX} KI 45 월 0.5%", "Give monthly_barrier"),
        (f"{SIX} KI 45 총 12%", "12% in all is not 6% a year"),
        (f"{SIX} KI 45 총 11회", "speaks of 11 observations"),
        (f"{SIX} KI 45 리자드7차(60)", "observation 7 cannot have"),
        (f"{SIX} KI 45 리자드2배", "has no lizard level"),
        ("95(3m)-90(4m)-80/45KI", "a whole month for every strike"),
        ("2y 95(3m)-90(4m)-80(12m)/45KI", "the maturity is 24m"),
    ],
)
def test_what_is_unknown_or_at_odds_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


@st.composite
def descriptions(draw):
    """A text made of phrases in any order and spelling, and the terms that it says."""

    def one(*choices):
        return draw(st.sampled_from(choices))

    years, months = one((1, 3), (2, 4), (3, 6), (3, 3))
    strikes = sorted((one(95, 92.5, 90, 85, 80, 75) for _ in range(12 * years // months)), reverse=True)
    barrier, lizard, coupon = one(None, 25, 37.5, 50), one(None, 55, 70), one(6, 8.4, 12.72)
    note = one("(L{})", "({})", " [리자드 {}%]").format(lizard) if lizard else ""
    steps = [f"{strike:g}{note * (k == 1)}" for k, strike in enumerate(strikes)]
    ladder = one("{}", "({})", "({})%", "StepDown형[{}]", "베리어 {}").format(
        one("-", "/", ", ", " - ").join(steps)
    )
    knock_in = one("{}KI", "KI{}", "KI_{}", "낙인 배리어: {}%", "knock-in {}", "K.I({})", "녹인({}%)")
    times = one("{}년/{}개월", "{}Y/{}M", "{}년 만기 {}개월마다 조기상환 기회", "만기{}년, 평가주기 {}개월")
    phrases = [
        ladder,
        knock_in.format(barrier) if barrier else one("NoKI", "no knock in", "노낙인형", "KI 없음", "NO-KI"),
        times.format(years, months),
        one("연 {}%", "쿠폰:연{}%", "Cpn={}%", "세전 연 {}%", "{}% p.a.", "연수익률 {}%").format(coupon),
        one("스텝다운", "★온라인 전용★", "<달러청약 상품>", "발행통화 : USD", "고난도 금융투자상품", "ELS"),
    ]  # fmt: skip
    terms = {"strikes": tuple(strikes), "barrier": barrier, "coupon": coupon, "period": Period(months)}
    terms["lizards"] = tuple(lizard if k == 1 else None for k in range(len(strikes))) if lizard else ()
    for key, level, forms in (
        ("monthly_barrier", one(None, 55, 65), ("월지급배리어 {}", "CB {}%", "(월수익행사율:{}%)")),
        ("floor", one(None, 80, 90), ("({}%원금지급형)", "원금 {}% 보장", "원금부분보장({}%)")),
    ):
        if level:
            phrases.append(one(*forms).format(level))
            terms[key] = level
    return one(", ", " / ", "--", "\n", "; ").join(draw(st.permutations(phrases))), terms


@settings(max_examples=400)
@given(descriptions())
def test_phrases_read_the_same_in_any_order_and_spelling(description):
    text, terms = description
    note, said = read(text, coupon=None)
    assert {key: getattr(note, key) for key in terms} == terms
    # A monthly note with level strikes and no barrier is usually protected, so a missing floor is doubted.
    is_level = len(set(note.strikes)) == 1 and note.barrier is None
    if is_level and "monthly_barrier" in terms and "floor" not in terms:
        assert "no floor is given" in said
    else:
        assert said == ""


@settings(max_examples=100)
@given(
    descriptions(),
    st.sampled_from(["더블찬스", "memory", "KO 120", "세이프존", "참여율 150%", "리버스"]),
    st.data(),
)
def test_an_unknown_word_is_refused_wherever_it_stands(description, word, data):
    words = description[0].split(" ")
    words.insert(data.draw(st.integers(0, len(words))), word)
    with pytest.raises(InputError):
        read(" ".join(words), coupon=None)


PIECES = (
    "90 85 45 0 1.5 - / , ( ) % KI L 3년 6개월 0m 만기 이후 단위 리자드 2차 2배 x 연 월 기초자산 평균 총 5회"
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES.split(), " ", SIX]), max_size=14).map("".join))
def test_any_text_gives_terms_or_an_input_error(text):
    try:
        read_structure(text, terms := Terms())
        terms.complete()
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert len(terms.values["strikes"]) == len(terms.values["lizards"]) > 0


@needs_shared
def test_every_shape_that_ten_brokers_use():
    with (SHARED / "faults" / "structures.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 25
    for row in rows:
        stated = dict(
            re.findall(
                r"(?:^|; )(underlyings|coupon|dummy|monthly_barrier|floor|months) ([^;]+)", row["other"]
            )
        )
        note, said = read(row["text"], **dict.fromkeys(stated))
        stated.update(
            re.findall(r"(monthly_barrier):(\d+)", row["text"].replace("월지급배리어", "monthly_barrier"))
        )
        barrier = "NoKI" if row["barrier"] == "none" else f"{row['barrier']}KI"
        if multiple := {"the": 1, "twice": 2}.get(
            "".join(re.findall(r"lizard_coupon is (\w+)", row["other"]))
        ):
            assert (note.lizard_coupon or note.coupon) == multiple * note.coupon
            stated["lizard_coupon"] = note.lizard_coupon
        stated["currency"] = (
            "USD" if "currency USD" in row["other"] else "KRW" * ("원화" in row["text"]) or None
        )
        assert note == read(f"{row['strikes']}/{barrier}", period=row["period"], **stated)[0], row["text"]
        assert bool(said) == ("warn" in row["other"]), row["text"]


@pytest.mark.parametrize("text", [f"{SIX} KI45 만기 관찰", "90(L80)-90-85-85-80-75 KI45 조건 충족시 연 6%"])
def test_a_known_word_is_refused_where_it_may_mean_more(text):
    with pytest.raises(InputError, match="is not understood"):
        read(text)


@pytest.mark.parametrize(
    "tag",
    [{"평가월": "2026-08"}, {"월수익평가일": "매월 5일"}, {"Business Day Convention": "Modified Following"}],
)
def test_a_column_that_only_resembles_a_term_does_not_refuse_the_book(tag):
    note, said = read(f"{SIX}/45KI", **tag)
    assert note.tags == tag
    assert "kept as a tag" in said


def test_a_structure_that_was_read_before_still_meets_each_rows_own_cells():
    text = f"{SIX}/50KI 연 7%"
    assert read(text, coupon=7)[0].coupon == read(text, coupon=None)[0].coupon == 7
    with pytest.raises(InputError, match="coupon is given as both 6 and 7"):
        read(text, coupon=6)
    with pytest.raises(InputError, match="barrier is given as both 45 and 50"):
        read(text, coupon=7, barrier=45)
