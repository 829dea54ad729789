"""Structures as brokers write them, such as `2년/4개월/80-80-75(L50)-75-70-60/KI35`.

`tokens` cuts the text into the words of `vocabulary`. `grammar` takes out each phrase that it understands,
and whatever is left is refused by name. `terms` gathers the terms of a row, and checks them together.
"""

import contextlib
import functools
import re
from typing import Any

from engines.notes.terms import Period
from scenarios.support.errors import InputError
from storage.readers.book.structures.grammar import parse
from storage.readers.book.structures.ladder import runs_in
from storage.readers.book.structures.terms import Terms
from storage.readers.book.structures.times import period_of, take_times
from storage.readers.book.structures.tokens import MAX_LENGTH, Tokens
from storage.readers.tabular.text import folded, plain, quoted

__all__ = [
    "Terms",
    "has_strikes",
    "parse_span",
    "promises_in",
    "read_labels",
    "read_period",
    "read_structure",
    "split_product_name",
    "terms_mentioned",
]

# Words that are periods, in months, only when they stand in a column of periods.
_NAMED_PERIODS = {"monthly": 1, "annual": 12, "annually": 12}
# Terms that differ from note to note, and change nothing in how a structure is parsed.
_UNREAD_BY_THE_GRAMMAR = {
    *("id", "strike_date", "last_day", "dates", "coupon_dates"),
    *("coupon", "notional", "initial", "lowest"),
}


def read_structure(cell: str, terms: Terms) -> None:
    """Add all that a structure says to `terms`. A book repeats its structures, so each is parsed once."""
    context = tuple(item for item in terms.values.items() if item[0] not in _UNREAD_BY_THE_GRAMMAR)
    parsed = _structure(cell, context, frozenset(terms.promises))
    for key, value in parsed.values.items():
        terms.say(key, value)
    terms.promises |= parsed.promises
    terms.doubts += parsed.doubts
    terms.described = parsed.described


@functools.lru_cache(maxsize=1024)
def _structure(cell: str, context: tuple[tuple[str, Any], ...], promises: frozenset[str]) -> Terms:
    terms = Terms(dict(context), set(promises))
    tokens = Tokens(cell, terms.values.get("underlyings", ()))
    terms.described = tokens.has("span|frequency|coupon|yearly|unprotected|hi_five")
    parse(tokens, terms, with_strikes=True)
    tokens.refuse_the_rest("90(L85)-90-85-85-80-75/50KI")
    return terms


def read_labels(cell: str, terms: Terms) -> None:
    """Add what a kind of product, such as `스텝다운 노낙인`, says to `terms`."""
    tokens = Tokens(cell)
    parse(tokens, terms, with_strikes=False)
    tokens.refuse_the_rest("스텝다운, 리자드 or 월지급식")


def read_period(cell: str, terms: Terms) -> None:
    """Add a period such as `6m`, or a tenor and period such as `3년/6개월`, to `terms`."""
    if months := _NAMED_PERIODS.get(folded(cell)):
        return terms.say("period", Period(months))
    tokens = Tokens(cell)
    if span := _lone_span(tokens):
        return terms.say("period", span)
    if not tokens.has("span|frequency"):
        raise InputError(f"{quoted(cell)} is not a period. Write one with its unit, like 6m or 180d.")
    take_times(tokens, terms)
    tokens.drop("harmless")
    return tokens.refuse_the_rest("6m, 180d or 3년/6개월")


def parse_span(text: str) -> Period:
    """A length of time such as `6m`, `180d`, `1.5y` or `1년6개월`."""
    if not (span := _lone_span(Tokens(text))):
        raise InputError(f"{quoted(text)} is not a length of time. Write one like 3y, 18m or 180d.")
    return span


def _lone_span(tokens: Tokens) -> Period | None:
    """The length of time that is the whole text, if it is one."""
    parts = phrase.values("span") if (phrase := tokens.at(0, "span span? $")) else []
    if len(parts) == 2 and [unit for _, unit in parts] == [12, 1]:
        return period_of((12 * parts[0][0] + parts[1][0], 1))
    return period_of(parts[0]) if len(parts) == 1 else None


def promises_in(name: str) -> set[str]:
    """The features that a product's name announces, for `Terms.promises`."""
    kinds = {token.kind for token in Tokens(name[:MAX_LENGTH]).all}
    return kinds & {"lizard", "monthly", "protected", "hi_five"}


def has_strikes(text: str, least: int = 2) -> bool:
    """Whether a text has a run of at least so many levels that are high enough to be strikes."""
    if not re.search(r"\d\d\D+\d\d", text):
        return False
    runs = runs_in(Tokens(text[:MAX_LENGTH]))
    return any(len(run) >= least and all(_is_strike(step.strike) for step in run[:least]) for run in runs)


def _is_strike(level: float) -> bool:
    return 50 <= level <= 120


def terms_mentioned(text: str, whole: bool = False) -> Terms:
    """The terms in a free text, such as a remark. With `whole`, none unless every word is understood."""
    terms, tokens = Terms(), Tokens(text[:MAX_LENGTH])
    if not (whole and tokens.has("unknown")):
        with contextlib.suppress(InputError):  # the terms up to a contradiction are still mentioned
            parse(tokens, terms, with_strikes=has_strikes(text, 3))
    return terms


def split_product_name(name: str) -> tuple[str, str]:
    """A listing such as `XX증권(ELS)37982(스텝다운) 90-85-80, KI 45` as its name and its structure."""
    name = plain(name)
    match = re.match(r".{0,80}?(?<![\d.-])\d{2,}[a-z]?(?:회차?|호)?(?=[ (\[])", name, re.IGNORECASE)
    if not match or re.search(r"\d[-/,]\d+[-/,]", match[0]):
        raise InputError(
            f"{quoted(name)} is not a name and number followed by terms. Add the columns id and structure."
        )
    return match[0], name[match.end() :]
