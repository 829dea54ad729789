"""A book's headings: each column's names, and the checks on a heading that is not known."""

import difflib
import re
from collections.abc import Collection, Mapping

from scenarios.support.errors import InputError, warn
from storage.readers.book.records import RecordTable, without_unit
from storage.readers.tabular.cells import Cell, by_alias
from storage.readers.tabular.text import folded, quoted

# Each column, and its other names. The last five come from brokers' lists, and are not fields of a Note.
_NAMES = {
    "id": "note_id 종목코드 상품코드 회차",
    "underlyings": "underlying 기초자산 기초자산명",
    "strike_date": "최초기준가격결정일 최초기준가격평가일 최초기준가결정일 최초기준일 기준가결정일",
    "structure": "구조 상품구조 수익구조 상환조건 조기상환조건",
    "coupon": "연수익률 쿠폰 연쿠폰 제시수익률 세전연수익률",
    "notional": "액면금액 발행금액 명목금액",
    "period": "상환주기 조기상환주기 평가주기 만기/상환주기 만기/조기상환주기",
    "dates": "observation_dates 평가일 조기상환평가일",
    "initial": "initial_fixings 최초기준가격 최초기준가",
    "knocked_in": "낙인여부 낙인발생여부",
    "lowest": "",
    "dummy": "더미 더미쿠폰",
    "lizard_coupon": "리자드쿠폰 리자드수익률",
    "monthly_barrier": "월지급배리어",
    "loss_share": "",
    "floor": "원금보장률",
    "watch": "",
    "settlement_days": "",
    "months": "observation_months",
    "roll": "",
    "lead_days": "",
    "coupon_dates": "월지급평가일",
    "average": "",
    "currency": "ccy 통화",
    "product": "product_name 상품명 종목명",
    "kind": "상품유형 유형",
    "max_loss": "최대손실률",
    "barrier": "ki ki_barrier knock_in_barrier 낙인 낙인배리어",
    "maturity": "tenor maturity_date 만기 만기일",
}
BOOK_COLUMNS = tuple(_NAMES)[:-5]
REQUIRED = BOOK_COLUMNS[:6]
_COLUMN_OF = by_alias(_NAMES)
# Headings in the list of offers that the Korea Financial Investment Association (KOFIA) publishes.
_STAND_INS = by_alias({"coupon": "조건충족시수익률", "barrier": "낙인(KI)"})

# By column, the words which show that an unknown heading holds that term.
_TERM_WORDS = {
    "lizard_coupon": "lizard|리자드",
    "monthly_barrier": "monthly|월지급",
    "knocked_in": "knock|ki|낙인|녹인",
    "settlement_days": "settlement|settle|lag",
    "period": "frequency|freq|interval|주기",
    "initial": "fixing|fixings|initial|기준가",
    "floor": "protection|protected|floor|보장",
    "watch": "monitoring|watch",
    "dummy": "dummy",
    "lowest": "lowest",
    "dates": "observation|observations|obs",
    "notional": "side|direction|매수|매도",
    "structure": "barrier|participation|leverage|gearing|cap|memory|배리어|참여율",
}
# Korean has no spaces to show that 판매수량 is not about 매수. A fee or a person is never a term.
_NOT_TERM_WORDS = re.compile(r"판매|매매|.*(?:수수료율?|담당자|확인자)$")
# A tag such as `month`, `role` or `lead` is as likely as a slip for one of these, so it only gets a warning.
_TAG_LIKE = {
    "months": "month|months|평가월",
    "roll": "roll|rolling|convention",
    "lead_days": "lead",
    "coupon_dates": "월수익",
    "average": "average|averaging|avg|asian|평균",
    "currency": "currency|ccy|통화",
}


class BookTable(RecordTable):
    """A book, or a broker's list."""

    frame_name, noun, one_sheet, if_too_long = "the book", "note", "a book is one sheet.", "Split it."
    no_header = f"has no row of a book's headings. It needs {', '.join(REQUIRED)}."
    key_columns, amounts = ("underlyings", "structure", "product", "kind"), ("notional", "initial")
    size = "notional"
    verbatim = ("id", "barrier")  # a dash says that there is no barrier
    formulas_allowed = ("id",)  # an id changes no value

    def column_of(self, heading: str) -> str | None:
        return _COLUMN_OF.get(without_unit(heading))

    def stand_in_for(self, heading: str) -> str | None:
        return _STAND_INS.get(without_unit(heading))

    def is_header(self, columns: set[str]) -> bool:
        return len(columns) >= 2

    def report_repeat(self, first: Cell, second: str, column: str | None) -> None:
        place = self.header_place
        if column:
            raise InputError(f"{place}: {quoted(first)} and {quoted(second)} are both {column}. Keep one.")
        warn(f"{place}: only the first column {quoted(second)} is read. Rename the other.")

    def check_tag(self, heading: str) -> None:
        subject = f"{self.header_place}: the column {quoted(heading)}"
        if likely := _likely_column(heading, self.columns, {*BOOK_COLUMNS} - {*_TAG_LIKE}, _TERM_WORDS):
            raise InputError(
                f"{subject} is not known, and could change the value. Did you mean '{likely}'? Rename it, or "
                "remove it."
            )
        if likely := _likely_column(heading, self.columns, _TAG_LIKE, _TAG_LIKE):
            warn(
                f"{subject} is kept as a tag, and does not change the value. Did you mean '{likely}'? "
                "Rename it."
            )

    def is_remark(self, texts: list[str], is_first: bool) -> bool:
        text = " ".join(texts)
        has_knock_in = re.search(r"\d ?ki|ki ?[-\d]|noki", text, re.IGNORECASE)
        is_units = is_first and not re.search(r"\d", text)
        return is_units or (len(texts) == 1 and (text.startswith("#") or not has_knock_in))


def _likely_column(
    heading: str, present: Collection[str], among: Collection[str], term_words: Mapping[str, str]
) -> str | None:
    """The column that an unknown heading may mean: an absent one spelled alike, or one whose word it has."""
    absent = [name for name, column in _COLUMN_OF.items() if column not in present and column in among]
    name = folded(re.sub(r"\(.*\)", "", heading[:100]))
    if close := difflib.get_close_matches(name, absent, n=1, cutoff=0.75):
        return _COLUMN_OF[close[0]]
    name, heading = _NOT_TERM_WORDS.sub(" ", name), _NOT_TERM_WORDS.sub(" ", heading[:100])
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    for column, signs in term_words.items():
        has_word = any(sign in words if sign.isascii() else sign in name for sign in signs.split("|"))
        if has_word and (column not in present or column in ("structure", "notional")):
            return column
    return None
