"""The lengths of time in a structure text: its tenor and its period."""

from engines.notes.terms import Period
from scenarios.support.errors import InputError
from storage.readers.book.structures.terms import Terms
from storage.readers.book.structures.tokens import Phrase, Tokens

_EVERY = "(each|cycle)"  # the words after a period, such as 마다


def period_of(span: tuple[float, int]) -> Period:
    """A span token's value as a period."""
    size, months = span
    if (count := size * (months or 1)) % 1:
        raise InputError(f"{count:g} is not whole months or days. Write it in days, like 45d.")
    return Period(int(count), "m" if months else "d")


def _spans(phrase: Phrase) -> list[Period]:
    return [period_of(span) for span in phrase.values("span")]


def take_times(tokens: Tokens, terms: Terms) -> None:
    """Take the tenor, the period and the number of observations, and add them to `terms`."""
    _join_years_and_months(tokens, len(terms.values.get("strikes", ())))
    tokens.drop("tenor slash (period|cycle)")
    for phrase in tokens.taking(f"span after period? span {_EVERY}+"):
        terms.say("first_and_then", tuple(_spans(phrase)))
    for phrase in tokens.taking(f"tenor? span tenor? (slash|comma) span (?!tenor) {_EVERY}*"):
        period, tenor = sorted(_spans(phrase), key=lambda span: span.years)
        terms.say("tenor", tenor)
        terms.say("period", period)
    for key, rule in (
        ("period", f"period colon? span {_EVERY}*"),
        ("tenor", f"tenor (colon|open)? span (?!{_EVERY}) | span tenor"),
        ("period", f"cycle colon? span {_EVERY}* | span ({_EVERY}+ | period)"),
    ):
        for phrase in tokens.taking(rule):
            terms.say(key, *_spans(phrase))
    for phrase in tokens.taking("span"):
        (span,) = _spans(phrase)
        terms.say("tenor" if span.years >= 1 else "period", span)
    for phrase in tokens.taking(f"(period colon?)? frequency {_EVERY}*"):
        (months,) = phrase.values("frequency")
        # Alone beside a monthly coupon's level, 매월 tells when the coupon is paid.
        if not (months == 1 and len(phrase.tokens) == 1 and "monthly_barrier" in terms.values):
            terms.say("period", Period(months))
    for phrase in tokens.taking("total? count"):
        terms.say("calls", phrase.values("count")[0])


def _join_years_and_months(tokens: Tokens, strikes: int) -> None:
    """Make `1년 6개월` one span. `3년 6개월` beside six strikes stays two: a tenor and a period."""
    alone = sum(1 for _ in tokens.find("span")) == 2
    for phrase in tokens.find("span span"):
        (years, unit), (months, second_unit) = phrase.values("span")
        if (unit, second_unit) != (12, 1):
            continue
        fits = alone and 12 * years == strikes * months and not tokens.at(phrase.stop, "tenor")
        headed = phrase.first > 0 and tokens.at(phrase.first - 1, "tenor")
        periodic = tokens.at(phrase.stop, "each|cycle")
        if not ((fits and (strikes > 2 or periodic)) or (headed and periodic)):
            tokens.join(phrase, (12 * years + months, 1))
