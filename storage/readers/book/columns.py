"""A book's headings: what each is called, and what is done about one that is not known."""

import difflib
import re
import warnings
from collections.abc import Collection, Mapping

from scenarios.support.errors import InputError, InputWarning
from storage.readers.tabular.cells import MAX_COLUMNS, Row, Table, text_of
from storage.readers.tabular.text import folded, plain, quoted

# Each column, and its other names. The last five are not a book's own, but brokers' lists have them.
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
OWN_COLUMNS = tuple(_NAMES)[:-5]
_COLUMN_OF = {folded(name): column for column, names in _NAMES.items() for name in (column, *names.split())}

# Words that give away a term, in a heading that is not close to any column's name.
_TERM_WORDS = {
    "lizard|리자드": "lizard_coupon",
    "monthly|월지급": "monthly_barrier",
    "knock|ki|낙인|녹인": "knocked_in",
    "settlement|settle|lag": "settlement_days",
    "frequency|freq|interval|주기": "period",
    "fixing|fixings|initial|기준가": "initial",
    "protection|protected|floor|보장": "floor",
    "monitoring|watch": "watch",
    "dummy": "dummy",
    "lowest": "lowest",
    "observation|observations|obs": "dates",
    "side|direction|매수|매도": "notional",
    "barrier|participation|leverage|gearing|cap|memory|배리어|참여율": "structure",
}
# A tag such as `month`, `role` or `lead` is as likely as a slip for one of these, so it only gets a warning.
_TAG_LIKE = {
    "months": "month|months|평가월",
    "roll": "roll|rolling|convention",
    "lead_days": "lead",
    "coupon_dates": "월수익",
    "average": "average|averaging|avg|asian|평균",
    "currency": "currency|ccy|통화",
}
_HEADER_ROWS = 50


def find_header(table: Table) -> Row | None:
    """The row with the most known headings, below any titles."""

    def known(row: Row) -> int:
        return len({_column_of(text_of(cell)) for cell in row.cells[:MAX_COLUMNS]} - {None})

    header = max(table.rows[:_HEADER_ROWS], key=known)
    return header if known(header) >= 2 else None


def columns_of(table: Table, header: Row) -> tuple[dict[str, int], dict[str, int]]:
    """Where each known column is, and each tag. One that may be a mistyped term is refused or warned of."""
    if any(cell != "" for cell in header.cells[MAX_COLUMNS:]):
        raise InputError(f"{table.source} has over {MAX_COLUMNS:,} columns, the limit. Keep those needed.")
    columns: dict[str, int] = {}
    tags: dict[str, int] = {}
    for index, heading in enumerate(map(text_of, header.cells)):
        if column := _column_of(heading):
            if columns.setdefault(column, index) != index:
                first = quoted(header.cells[columns[column]])
                raise InputError(
                    f"{table.place(header)}: {first} and {quoted(heading)} are both {column}. Keep one."
                )
        elif heading and not heading.startswith("Unnamed: ") and tags.setdefault(heading, index) != index:
            _warn(
                f"{table.place(header)}: only the first column {quoted(heading)} is read. Rename the other."
            )
    terms = [column for column in OWN_COLUMNS if column not in _TAG_LIKE]
    for heading in tags:
        if likely := _likely_column(heading, columns, terms, _TERM_WORDS):
            raise InputError(
                f"{table.place(header)}: the column {quoted(heading)} is not known, and could change the "
                f"value. Did you mean '{likely}'? Rename it, or remove it."
            )
        if likely := _likely_column(heading, columns, _TAG_LIKE, {v: k for k, v in _TAG_LIKE.items()}):
            _warn(
                f"{table.place(header)}: the column {quoted(heading)} is kept as a tag, and does not change "
                f"the value. Did you mean '{likely}'? Rename it."
            )
    return columns, tags


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _column_of(heading: str) -> str | None:
    """A unit in brackets may follow a name, if it does not scale the numbers as `(백만원)` does."""
    unit = r"[(\[](?:%|% ?p\.?a\.?|연|세전|[, ]|원|krw|usd|yyyy-mm-dd)+[)\]]$"
    return _COLUMN_OF.get(folded(re.sub(unit, "", plain(heading[:100]).lower())))


def _likely_column(
    heading: str, present: Collection[str], among: Collection[str], term_words: Mapping[str, str]
) -> str | None:
    absent = [name for name, column in _COLUMN_OF.items() if column not in present and column in among]
    name = folded(re.sub(r"\(.*\)", "", heading[:100]))
    if close := difflib.get_close_matches(name, absent, n=1, cutoff=0.75):
        return _COLUMN_OF[close[0]]
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100]).lower())
    for signs, column in term_words.items():
        found = any(sign in words if sign.isascii() else sign in name for sign in signs.split("|"))
        if found and (column not in present or column in ("structure", "notional")):
            return column
    return None
