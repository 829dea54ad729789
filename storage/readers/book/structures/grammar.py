"""The order in which a structure's phrases are taken, and those other than strikes, barrier and times.

`tokens` explains how the rules are written.
"""

from scenarios.support.errors import InputError
from storage.readers.book.structures.barrier import take_barrier
from storage.readers.book.structures.ladder import rounds_of, take_strikes
from storage.readers.book.structures.terms import Terms
from storage.readers.book.structures.times import take_times
from storage.readers.book.structures.tokens import Phrase, Tokens

_GAP = "(colon|open|shut|pretax)*"
_RATE = f"((total|pretax|coupon|return) {_GAP})*"
# Terms that are one figure beside their word. Taken first, in this order, none passes for a strike.
_FIGURES = (
    (
        "monthly_barrier",
        "(monthly (coupon|guaranteed)? barrier | monthly? coupon_barrier) (colon|open)? level",
    ),
    ("lizard_multiple", f"lizard (coupon|return)? {_GAP} multiple | multiple lizard"),
    (
        "lizard_coupon",
        f"lizard (barrier? on_call|coupon|return) {_GAP} {_RATE} yearly {_GAP} {_RATE} percent",
    ),
    ("lizard_coupon", f"lizard coupon {_GAP} percent (open? yearly)?"),
    ("dummy", f"dummy coupon? {_GAP} percent"),
    ("coupon", f"{_RATE} yearly {_GAP} {_RATE} percent"),
    ("coupon", f"{_RATE} percent open? yearly"),
    ("monthly_coupon", f"{_RATE} month {_GAP} {_RATE} percent"),
    ("total_coupon", f"(total {_GAP} {_RATE} | (coupon|return) {_GAP} total {_GAP}) percent"),
    ("coupon", f"(?<!monthly) coupon {_GAP} percent"),
    ("floor", "principal percent guaranteed | principal guaranteed (colon|open)? percent"),
    ("max_loss", f"max_loss {_GAP} dash? percent"),
    ("settlement_days", "trade_day plus number"),
)
_PROMISES = ("lizard", "monthly", "protected", "unprotected", "hi_five")
# A figure after 월지급 is a month's coupon if it is under this, and otherwise the level that earns it.
_MONTHLY_COUPON_LIMIT = 10


def parse(tokens: Tokens, terms: Terms, with_strikes: bool) -> None:
    """Take every phrase that is understood, and add what it says to `terms`."""
    if names := [phrase.values("name")[0] for phrase in tokens.taking("name")]:
        terms.say("named", tuple(dict.fromkeys(names)))
        tokens.drop("underlyings")
    for key, rule in _FIGURES:
        for phrase in tokens.taking(rule):
            (value,) = phrase.values("number", "percent", "multiple")
            if key == "max_loss":
                terms.say("floor", 100 - value)
            else:
                terms.say(key, value)
    placed = _take_lizards(tokens)
    _take_conventions(tokens, terms)
    take_barrier(tokens, terms)
    if with_strikes:
        take_strikes(tokens, terms)
    terms.place_lizards(placed)
    for phrase in tokens.taking(
        "percent (protected | principal guaranteed) | protected (colon|open) percent"
    ):
        terms.say("floor", phrase.levels[0])
    for phrase in tokens.taking("monthly coupon? (colon|open)? level"):
        (level,) = phrase.levels
        terms.say("monthly_coupon" if level < _MONTHLY_COUPON_LIMIT else "monthly_barrier", level)
    for phrase in tokens.find(f"coupon {_GAP} yearly? number"):
        if phrase.levels[0] >= 1:  # under that, it may be a fraction
            tokens.take(phrase.first, phrase.stop)
            terms.say("coupon", phrase.levels[0])
    take_times(tokens, terms)
    _take_labels(tokens, terms)


def _take_lizards(tokens: Tokens) -> list[tuple[int, float]]:
    """Lizard levels that stand apart from their strikes: `리자드12차(80/70)`, `리자드(1차 80, 2차 70)`."""
    placed: list[tuple[int, float]] = []
    levels = "(open level ((slash|comma|dash) level)* shut | level)"
    for label in tokens.taking("lizard barrier? (colon|open)? (?=rounds) "):
        at = label.stop
        while phrase := tokens.at(at, f"(comma|slash)? rounds barrier? colon? l? {levels}"):
            placed += _paired(phrase)
            tokens.take(at, phrase.stop)
            at = phrase.stop
    for phrase in tokens.taking("rounds lizard barrier? colon? " + levels):
        placed += _paired(phrase)
    return placed


def _paired(phrase: Phrase) -> list[tuple[int, float]]:
    """Each (observation, lizard level) in a phrase. One level serves all its observations."""
    (written,), levels = phrase.values("rounds"), phrase.levels
    rounds = rounds_of(written)
    if written.isdigit() and len(written) == len(levels) > 1:  # 12차 with two levels is the first and second
        rounds = [int(digit) for digit in written]
    if len(levels) not in (1, len(rounds)):
        raise InputError("its lizard levels do not match their observations. Write each like 90(L85).")
    return list(zip(rounds, levels * len(rounds), strict=False))


def _take_conventions(tokens: Tokens, terms: Terms) -> None:
    """Take an averaged last fixing, the lead days and the roll."""
    rule = f"(tenor|final) {_GAP} ((span|days) close? average | average {_GAP} (span|days))"
    for phrase in tokens.find(rule):
        if all(unit == 0 for _, unit in phrase.values("span")):
            tokens.take(phrase.first, phrase.stop)
            terms.say("average", *phrase.values("days"), *(count for count, _ in phrase.values("span")))
    for phrase in tokens.taking("days before each"):
        terms.say("lead_days", phrase.values("days")[0])
    for phrase in tokens.taking("roll"):
        terms.say("roll", phrase.values("roll")[0])


def _take_labels(tokens: Tokens, terms: Terms) -> None:
    for phrase in tokens.taking("(foreign open?)? currency"):
        terms.say("currency", phrase.values("currency")[0])
    for phrase in tokens.taking("close|intraday"):
        terms.say("watch", "close" if phrase.values("close") else "continuous")
    for promise in _PROMISES:
        if tokens.drop(f"{promise} coupon?" if promise == "monthly" else promise):
            terms.promises.add(promise)
    if "lizard" not in terms.promises and not any(terms.values.get("lizards", ())):
        tokens.drop("on_call")  # beside a lizard, the coupon after it may be the lizard's
    tokens.drop("harmless|grade|barrier|pretax")
