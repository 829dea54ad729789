"""The unused columns of a book, searched for terms that its notes lack or contradict.

A remark is never read as a term, since it may as well speak of another note or of a plan.
"""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from engines.notes.terms import Note, Period
from storage.readers.book.cells import listed_dates
from storage.readers.book.records import RecordTable, UnusedColumn
from storage.readers.book.structures import terms_mentioned
from storage.readers.book.structures.vocabulary import INDICES
from storage.readers.tabular.cells import Cell, Row, text_of
from storage.readers.tabular.dates import is_date
from storage.readers.tabular.numbers import is_number, parse_number
from storage.readers.tabular.text import folded, plain
from storage.readers.tabular.unused import LETTERED_HEADING, distinct, side_of

# Terms that count wherever the grammar finds them, and terms whose words are so common that they count only
# as a clause of their own: `quarterly`, but not `quarterly review`.
_ANYWHERE = ("monthly_barrier", "floor", "strikes", "barrier", "lizard_coupon", "dummy", "average")
_AS_A_CLAUSE = ("period", "currency", "watch", "coupon", "settlement_days", "lead_days")
# Most tags have none of these, which spares them the grammar.
_MAY_BE_TERMS = re.compile(
    r"(?i)\d\d[-/, ]+\d\d[-/, ]+\d\d|%|\d ?(?:[my]\b|개월|년|영업일|month)|t ?\+"
    r"|(?<![a-z])(?:n?o?n?ki|cb|elb|usd|eur|jpy|hkd|cny)(?![a-z])"
    r"|knock|liz|month|quarter|protect|guarant|floor|loss|dummy|coupon|cpn|aver|intraday|contin|settle|lead"
    r"|barrier|[낙녹넉]인|하락한계|[배베]리어|리자드|월 ?(?:지급|수익|쿠폰)"
    r"|원금(?!비)|[$€¥]|dollar|미화|손실|더미|쿠폰|평균|장중|분기|달러|[엔로안]화|사채"
)
# A column's name with its value, such as `floor 100` or `loss_share=50`.
_NAMED = re.compile(
    r"(?i)\b(monthly.barrier|lizard.coupon|loss.share|settlement.days|lead.days|dummy|floor(?=\D{0,4}\d{2,3}\b))"
    r"(?: ?[:=] ?| (?:at |of )?)(\d+(?:\.\d+)?)"
)
# Phrases that the grammar lacks, each with the term that it gives. True stands for any value.
_PHRASES = (
    (r"monthly[ -](?:pay|coupon|income)|월 ?지급|월 ?수익 ?지급|월 ?쿠폰", "monthly_barrier", True),
    (r"(?:lizard|리자드) ?(?:barrier|level|배리어|조건)?[ :(]*[5-9]\d(?![\d호회건])", "lizards", True),
    (r"(?:capital|principal)[ -](?:protect|guarant)", "floor", True),
    (r"\d[ -]day (?:average|mean)|\d ?(?:영업|거래)?일 ?(?:종가 ?)?평균", "average", True),
    (r"^(?:us|hk)? ?(?:[$€¥]|dollars?)$", "currency", True),
    (
        r"(?:intraday|continuous|장중)\W{0,2}(?:ki|knock|barrier|monitor|낙인|녹인|관찰)",
        "watch",
        "continuous",
    ),
    (r"(?:ki|knock.?in|barrier|낙인|녹인)\b.{0,15}(?:intraday|continuous|장중)", "watch", "continuous"),
)
_NEGATED = re.compile(
    r"(?i)\b(?:no|not|non|without)[ -](?!ki|knock)\w+(?: \w+)?|[가-힣]+ ?(?:없음|아님|미적용)"
)
_FILLERS = re.compile(
    r"(?i)\b(?:paid|pays?|settles?|settlement|in|denominated|issued)\b|결제|발행|표시|지급(?!식)"
)
_KNOCKED_IN = re.compile(
    r"(?i)knocked.in|(?:\bki|knock.?in|barrier) (?:hit|touched|breached)|(?:ki|[낙녹]인) ?(?:발생|터치|진입)"
    r"(?! ?(?:시|없|안|가능|우려|임박))"
)
_UNSUPPORTED = re.compile(
    r"(?i)memory coupon|coupon memory|with memory|메모리 ?쿠폰|issuer.call"
    r"|(?:participation|참여율|gearing)\D{0,8}\d"
)
_FURTHER_UNDERLYING = re.compile(r"(?:underlying|asset|und|ul|index|ticker|기초자산|자산|종목|지수)명?[2-9]")
# The trade's words for the size of a basket: 2Star, 3스타, worst of 3, 기초자산 2개.
_BASKET_SIZE = re.compile(
    r"(?i)(?<![\d.])([2-4])(?:-?star\b(?! rat)| ?스타(?![가-힣]))"
    r"|worst.of.([2-4])\b|기초자산 ?([2-4]) ?[개종]"
)
_OTHER_NAME = re.compile(r"bench|hedge|proxy|ticker|code|ric|bbg|bloomberg|name|book|desk|헤지|코드|티커|명$")
_INDEX_OF = {folded(name): index for index, names in INDICES.items() for name in names.split(", ")}
_NUMBERED_DATE = re.compile(r"\d차|(?:call|eval[a-z]*|date|평가일)\d")
_OUTSTANDING = re.compile(r"잔액|잔고|outstanding")


def check_note_tags(book: RecordTable, rows: Sequence[Row], notes: Sequence[Note]) -> None:
    """Warn of each unused column whose cells would change the value of these notes, one for each row."""
    places = [note.source for note in notes]
    # A book that spreads a basket over several columns has one name under `underlyings` throughout.
    lone = {folded(n.underlyings[0]) for n in notes} if all(len(n.underlyings) == 1 for n in notes) else None
    known = {*_INDEX_OF, *(lone or ())}
    for column in book.unused(rows):
        heading, filled = folded(column.heading), set(distinct(column.cells))
        are_sides = len(filled) > 1 and all(map(side_of, filled)) and not LETTERED_HEADING.search(heading)
        joined = folded(" ".join(map(text_of, filled)))
        has_names = _FURTHER_UNDERLYING.fullmatch(heading) or any(name in joined for name in known)
        findings = [
            _side(cell, are_sides, note)
            or _terms(cell, note, "period" in book.columns)
            or (_underlying(cell, heading, note, lone) if has_names else None)
            or _basket(cell, note)
            or _dates(cell, heading, note)
            or _outstanding(cell, heading, note)
            if cell in filled
            else None
            for cell, note in zip(column.cells, notes, strict=True)
        ]
        column.warn_of(places, findings)
    if "product" in book.columns and "structure" in book.columns:  # the name is then no more than an id
        names = UnusedColumn("", "the product's name", [row.cell(book.columns["product"]) for row in rows])
        names.warn_of(
            places, [_terms(cell, note, True) for cell, note in zip(names.cells, notes, strict=True)]
        )


def _side(cell: Cell, are_sides: bool, note: Note) -> str | None:
    """The finding if a cell names the other side than the notional's sign does."""
    text = text_of(cell)
    if text.isascii() and len(text) <= 2 and not are_sides:  # a grade, or a book's letter
        return None
    if side_of(cell) == ("buy" if note.notional > 0 else "sell"):
        taken = "issued" if note.notional > 0 else "bought"
        return (
            f"names a side, and the note is taken as {taken}. Make notional positive if issued and negative "
            "if bought, and remove the column if it is not the desk's side."
        )
    return None


def _terms(cell: Cell, note: Note, has_period: bool) -> str | None:
    """The finding if a text gives terms that the note does not have."""
    if not isinstance(cell, str):
        return None
    if _UNSUPPORTED.search(cell):
        return "has a term that is not supported, and the note is valued without it. Clear it to accept that."
    differing = [
        "structure" if term in ("strikes", "barrier", "lizards") else term
        for term, value in _mentioned(cell)
        if _differs(note, term, value) and not (term == "period" and (has_period or note.period != Period()))
    ]
    if names := " and ".join(dict.fromkeys(differing)):
        return f"speaks of terms that the note does not have. Put them under {names}, or reword it."
    return None


@functools.lru_cache(maxsize=1024)
def _mentioned(cell: str) -> tuple[tuple[str, Any], ...]:
    """Each (term, value) in a text. A value of True says only that the note has such a term."""
    if not _MAY_BE_TERMS.search(cell) or is_number(cell) or is_date(cell):
        return ()
    return tuple(_terms_in(_NEGATED.sub(";", plain(cell[:1000]))))


def _terms_in(text: str) -> Iterator[tuple[str, Any]]:
    yield from ((re.sub(r"\W", "_", name.lower()), float(value)) for name, value in _NAMED.findall(text))
    yield from ((term, value) for words, term, value in _PHRASES if re.search(words, text, re.IGNORECASE))
    if _KNOCKED_IN.search(text):  # a level beside it is then the day's, and not the barrier
        yield "knocked_in", "yes"
        return
    terms = terms_mentioned(text)
    yield from ((term, value) for term, value in terms.values.items() if term in _ANYWHERE)
    if "lizard" in terms.promises or any(terms.values.get("lizards", ())):
        yield "lizards", True
    if "protected" in terms.promises and not re.search(r"(?i)\bels\b", text):  # not a desk called ELS/ELB
        yield "floor", True
    for clause in re.split(r"[;,|\n()\[\]]", _FILLERS.sub(" ", text)):
        for term, value in terms_mentioned(clause, whole=True).values.items():
            # A bare `연 3%` may be any rate.
            if term in _AS_A_CLAUSE and (term != "coupon" or re.search("(?i)coupon|cpn|쿠폰", clause)):
                yield term, value


def _differs(note: Note, term: str, value: Any) -> bool:
    actual = getattr(note, term)
    if term == "knocked_in":  # if it is not stated, the history tells
        return actual in ("no", "unknown")
    if term == "currency":
        return actual is None and value != "KRW"
    if term == "lizard_coupon" and actual is None:
        actual = note.coupon
    return bool(actual == getattr(Note, term) if value is True else actual != value)


def _underlying(cell: Cell, heading: str, note: Note, lone: set[str] | None) -> str | None:
    """The finding if a cell names a further underlying. `lone` are the book's, if each note has only one."""
    if not isinstance(cell, str):
        return None
    names = {folded(part).removesuffix("index") for part in re.split(r"[/,;+|]", cell[:200])}
    is_further = len({_INDEX_OF[name] for name in names if name in _INDEX_OF}) > len(note.underlyings)
    if lone is not None and len(names) == 1:
        (name,), first = names, folded(note.underlyings[0]).removesuffix("index")
        is_listed = (name in _INDEX_OF or name in lone) and not _OTHER_NAME.search(heading)
        is_another = _INDEX_OF.get(name, name) != _INDEX_OF.get(first, first)
        is_further = is_another and bool(is_listed or _FURTHER_UNDERLYING.fullmatch(heading))
    if is_further:
        return "may be another underlying of the note. List them all under underlyings, with / between."
    return None


def _basket(cell: Cell, note: Note) -> str | None:
    """The finding if a text counts more underlyings than the note has."""
    match = _BASKET_SIZE.search(cell) if isinstance(cell, str) else None
    if match and int("".join(match.groups(""))) > len(note.underlyings):
        return "counts more underlyings than the note has. List them all under underlyings, with / between."
    return None


def _dates(cell: Cell, heading: str, note: Note) -> str | None:
    """The finding if the note's dates go by rule, and a cell has its observations or one of them."""
    if note.dates:
        return None
    count = len(note.strikes)
    is_list = len(text_of(cell)) >= 8 * count > 8 and sum(map(is_date, listed_dates(cell))) == count
    if is_list or (_NUMBERED_DATE.search(heading) and is_date(cell)):
        return "may date the observations, which are set by rule. List them under dates, with / between."
    return None


def _outstanding(cell: Cell, heading: str, note: Note) -> str | None:
    """The finding if less than the notional is outstanding."""
    if _OUTSTANDING.search(heading) and is_number(cell) and abs(parse_number(cell)) < abs(note.notional):
        return (
            "may be the face that is left, and the whole notional is valued. Give what is left as notional."
        )
    return None
