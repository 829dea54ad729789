"""Structures as brokers write them, such as `2년/4개월/80-80-75(L50)-75-70-60/KI35`.

Each term that is understood is taken out of the text. Whatever is left is refused by name.
"""

import re
from dataclasses import dataclass, field
from typing import Any

from engines.notes.terms import Period
from scenarios.errors import InputError
from storage.readers.text import plain, quoted

MAX_LENGTH = 1000
_TAKEN = "\0"  # stands where a term was, so that its neighbours do not join

_N = r"\d+(?:\.\d+|,\d(?!\d))?"
_KI = r"(?:(?<![a-z])(?:k[./]?i|knock[- ]?in)(?![a-z])\.?|낙인|녹인)(?: ?(?:barrier|배리어|베리어))?"
_SPAN = (
    r"(?<![\d.])(?:\d+ ?(?:년|y) ?\d+ ?(?:개월|m)(?![a-z])"
    r"|\d+(?:\.\d+)? ?(?:년|개월|일|(?:years?|yrs?|y|months?|mos?|m|days?|d)(?![a-z])))"
)
_LIZARD = rf" ?[(\[] ?(?:l|lz|lizard|리자드)? ?:? ?({_N}) ?%? ?l? ?[)\]]"
_STEP = rf"({_N}) ?%?(?:{_LIZARD})?"
_NAMED_PERIODS = {"monthly": 1, "quarterly": 3, "분기": 3, "semiannual": 6, "반기": 6, "annual": 12}

# Words that describe what the numbers already say, or that do not bear on the value. Delivery of shares
# (주식지급형) is worth the same as the cash loss payoff; 하이파이브 is a trade name for an autocall.
_HARMLESS = (
    r"step[- ]?down|스텝 ?다운형?|worst[- ]?of|auto-?call(?:able)?|(?:자동)?조기상환형?"
    r"|하이파이브형?|hi-?five|주식지급형|실물(?:인도|상환)형?"
    r"|(?:매우|다소)? ?(?:높은|낮은|보통) ?위험|초?[고중저]위험|고난도|금융투자상품|원금 ?비보장형?"
    r"|온라인(?: ?전용)?|online|[공사]모|(?:종목|지수|혼합)형|(?<![a-z])els(?![a-z])"
)
_CURRENCIES = {
    "KRW": r"원화|\bkrw\b",
    "USD": r"(?:미국 ?)?달러화?|\busd\b",
    "EUR": r"\beur\b",
    "JPY": r"\bjpy\b",
}
_PROMISES = {
    "lizard": r"리자드형?|lizard",
    "monthly": r"월 ?지급식?형?|monthly(?: coupon| pay)?",
    "protected": r"원금 ?(?:지급|보장)(?: ?가능|형)?|principal[- ]protected|(?<![a-z])elb(?![a-z])",
}


@dataclass
class Terms:
    """What a row's cells say, gathered. A term may be said twice, but not in two ways.

    The keys are Note's fields, with `tenor` (a Period) and `currency`. `promises` are the kinds of note that
    labels announce: `lizard`, `monthly` and `protected`.
    """

    values: dict[str, Any] = field(default_factory=dict)
    promises: set[str] = field(default_factory=set)

    def say(self, key: str, value: Any) -> None:
        """Record a term."""
        if self.values.setdefault(key, value) != value:
            first, second = (
                "none" if v is None else f"{v:g}" if isinstance(v, float) else v
                for v in (self.values[key], value)
            )
            raise InputError(f"{key} is given as both {first} and {second}. Keep one.")


class _Text:
    """Text from which terms are taken."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"is over {MAX_LENGTH} characters, the limit. Keep only the terms.")
        self.rest = " ".join(plain(text).split())

    def take(self, pattern: str) -> list[re.Match[str]]:
        """Remove every match, and return them."""
        matches = list(re.finditer(pattern, self.rest, re.IGNORECASE))
        if matches:
            self.rest = re.sub(pattern, _TAKEN, self.rest, flags=re.IGNORECASE)
        return matches

    def refuse_the_rest(self, example: str) -> None:
        """Anything but punctuation is a term that was not understood."""
        pieces = (piece.strip(" ,/;:|-_.%()[]") for piece in self.rest.split(_TAKEN))
        if left := [piece for piece in pieces if piece]:
            raise InputError(
                f"{', '.join(map(quoted, left))} is not understood, and could change the value. Remove it if "
                f"it does not; the form is {example}."
            )


def read_structure(cell: str, terms: Terms) -> None:
    """Add all that a structure says to `terms`."""
    text = _Text(cell)
    for match in text.take(
        rf"(?:월 ?(?:지급|수익|쿠폰) ?(?:배리어|베리어|조건)|monthly barrier) ?[:=]? ?({_N})"
    ):
        terms.say("monthly_barrier", _number(match[1]))
    coupon = r"(?:리자드 ?(?:조건 ?충족 ?시|상환 ?시|쿠폰|수익률) ?:? ?연|lizard coupon ?[:=]?)"
    for match in text.take(rf"{coupon} ?({_N}) ?%"):
        terms.say("lizard_coupon", _number(match[1]))
    for match in text.take(rf"(?:세전 ?)?연 ?({_N}) ?%"):
        terms.say("coupon", _number(match[1]))
    for match in text.take(rf"원금 ?({_N}) ?% ?(?:부분 ?)?(?:보장|지급)형?"):
        terms.say("floor", _number(match[1]))
    _take_spans(text, terms)
    _take_barrier(text, terms)
    _take_strikes(text, terms)
    _take_labels(text, terms)
    text.refuse_the_rest("90(L85)-90-85-85-80-75/50KI")


def read_period(cell: str, terms: Terms) -> None:
    """Add a period such as `6m`, or a tenor and period such as `3년/6개월`, to `terms`."""
    if months := _NAMED_PERIODS.get(re.sub(r"\W|(?<=annual)ly", "", cell.lower())):
        return terms.say("period", Period(months))
    text = _Text(cell)
    if re.fullmatch(_SPAN, text.rest, re.IGNORECASE):
        return terms.say("period", parse_span(cell))
    if not re.search(_SPAN, text.rest, re.IGNORECASE):
        raise InputError(f"{quoted(cell)} is not a period. Write one with its unit, like 6m or 180d.")
    _take_spans(text, terms)
    return text.refuse_the_rest("6m, 180d or 3년/6개월")


def parse_span(text: str) -> Period:
    """A length of time such as `6m`, `180d`, `1.5y` or `1년6개월`."""
    text = plain(text).lower()
    if len(text) > 20 or not re.fullmatch(_SPAN, text):
        raise InputError(f"{quoted(text)} is not a length of time. Write one like 3y, 18m or 180d.")
    parts = re.findall(r"([\d.]+) ?(\D)", text)
    count = sum(float(size) * (12 if unit in "y년" else 1) for size, unit in parts)
    if count % 1:
        raise InputError(f"{quoted(text)} is not whole months or days. Write it in days, like 45d.")
    return Period(int(count), "d" if parts[0][1] in "d일" else "m")


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _take_spans(text: _Text, terms: Terms) -> None:
    for match in text.take(
        rf"(?:만기 ?)?({_SPAN})(?: ?만기)? ?[/,] ?({_SPAN})(?! ?만기)(?: ?(?:단위|마다|주기))?"
    ):
        period, tenor = sorted(map(parse_span, match.groups()), key=lambda span: span.years)
        terms.say("tenor", tenor)
        terms.say("period", period)
    for match in text.take(rf"만기 ?:? ?({_SPAN})(?! ?(?:단위|마다|주기))|({_SPAN}) ?만기"):
        terms.say("tenor", parse_span(match[1] or match[2]))
    for match in text.take(
        rf"(?:매|every |(?:조기)?상환 ?주기 ?:?) ?({_SPAN})(?: ?마다)?|({_SPAN}) ?(?:단위|마다|주기)"
    ):
        terms.say("period", parse_span(match[1] or match[2]))
    for match in text.take(_SPAN):
        span = parse_span(match[0])
        terms.say("tenor" if span.years >= 1 else "period", span)


def _take_barrier(text: _Text, terms: Terms) -> None:
    none = rf"(?<![a-z])non?[-_ ]?(?:ki|knock[- ]?in)(?![a-z])|노 ?[낙녹]인형?|{_KI} ?:? ?(?:없음|none|n/a)"
    if text.take(none) + text.take(rf"{_KI} ?:? ?-(?! ?\d)"):
        terms.say("barrier", None)
    level = rf"(?<![\d.])({_N})(?!\.?\d) ?%?"
    forms = [
        rf"{_KI}({_N})%?",
        rf"(?<![\d.])({_N})%?{_KI}",
        rf"{_KI} ?\( ?{level} ?\)",
        rf"{_KI} ?[-:=@]? ?{level}(?!-\d|/\d+/|, ?\d+,)",
    ]
    # A level that stands apart from its KI, and in line with the strikes, may be the last of them.
    if not re.search(
        rf"(?:(?P<mark>[/,]) ?{_STEP} ?(?P=mark)|-|\d \d+ ) ?{_N}%? {_KI}", text.rest, re.IGNORECASE
    ):
        forms.append(rf"{level} {_KI}")
    for form in forms:
        for match in text.take(form):
            terms.say("barrier", _number(match[1]))
    if text.take(_KI):
        raise InputError("the knock-in has no level. Write it like /50KI, or /NoKI.")


def _take_strikes(text: _Text, terms: Terms) -> None:
    """The longest run of levels with one kind of separator."""
    runs = [
        match
        for separator in (" ?- ?", " ?/ ?", " ?, ?", " ?[>→~] ?", " ")
        for match in re.finditer(rf"{_STEP}(?:{separator}{_STEP})*", text.rest, re.IGNORECASE)
    ]
    if not runs:
        raise InputError("has no strikes. Write them like 90-90-85-85-80-75/50KI.")
    run = max(runs, key=lambda match: len(match[0]))
    text.rest = text.rest[: run.start()] + _TAKEN + text.rest[run.end() :]
    steps = re.findall(_STEP, run[0], re.IGNORECASE)
    terms.say("strikes", tuple(_number(strike) for strike, _ in steps))
    terms.say("lizards", tuple(_number(lizard) if lizard else None for _, lizard in steps))


def _take_labels(text: _Text, terms: Terms) -> None:
    for promise, pattern in _PROMISES.items():
        if text.take(pattern):
            terms.promises.add(promise)
    for currency, pattern in _CURRENCIES.items():
        if text.take(pattern):
            terms.say("currency", currency)
    text.take(_HARMLESS)


def read_labels(cell: str, terms: Terms) -> None:
    """Add what a kind of product, such as `스텝다운 노낙인`, says to `terms`."""
    text = _Text(cell)
    _take_barrier(text, terms)
    _take_labels(text, terms)
    text.refuse_the_rest("스텝다운, 리자드 or 월지급식")


def promises_in(name: str) -> set[str]:
    """The kinds of note that a product's name announces."""
    return {kind for kind, pattern in _PROMISES.items() if re.search(pattern, plain(name), re.IGNORECASE)}


def split_product_name(name: str) -> tuple[str, str]:
    """A listing such as `XX증권(ELS)37982(스텝다운) 90-85-80, KI 45` as its name and its structure."""
    name = plain(name)
    match = re.match(r".{0,80}?(?<![\d.-])\d{2,}[a-z]?(?:회차?|호)?(?=[ (\[])", name, re.IGNORECASE)
    if not match or re.search(r"\d[-/,]\d+[-/,]", match[0]):
        raise InputError(
            f"{quoted(name)} is not a name and number followed by terms. Add the columns id and structure."
        )
    return match[0], name[match.end() :]
