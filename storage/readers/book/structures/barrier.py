"""The knock-in barrier in a structure text, told apart from the strikes that may stand in line with it."""

from storage.readers.book.structures.ladder import longest_run, runs_in, step_at
from storage.readers.book.structures.terms import Terms
from storage.readers.book.structures.tokens import Phrase, Tokens

_KNOCK_IN = "knock_in dot? barrier?"
_WATCH = "open (close|intraday) shut"
# In percent. A level that ends the strikes' run is the barrier if it falls to _LOW_LEVEL or less, or falls by
# _DROP or more to _HIGHEST_BARRIER or less.
_LOW_LEVEL, _HIGHEST_BARRIER, _DROP = 50, 65, 15


def take_barrier(tokens: Tokens, terms: Terms) -> None:
    """Take the knock-in's level, on either side of its word, or the statement that there is none."""
    _take_none(tokens, terms)
    for rule, fits in _BARRIER_FORMS:
        for phrase in tokens.find(rule):
            if fits(tokens, phrase):
                tokens.take(phrase.first, phrase.stop)
                terms.say("barrier", phrase.levels[0])
                if phrase.values("close", "intraday"):
                    terms.say("watch", "close" if phrase.values("close") else "continuous")
    if "barrier" not in terms.values:
        for phrase in tokens.find(f"level (?={_WATCH})"):
            if not _may_be_last_strike(tokens, phrase.first):
                tokens.take(phrase.first, phrase.stop)
                terms.say("barrier", phrase.levels[0])
    if tokens.drop(_KNOCK_IN):
        terms.promises.add("knock_in")


def _take_none(tokens: Tokens, terms: Terms) -> None:
    said = f"tenor? no_knock_in barrier? | {_KNOCK_IN} (colon|open)? (none | times (?!level))"
    for phrase in tokens.find(f"{said} | {_KNOCK_IN} colon? dash (?!level)"):
        before = phrase.first - 1
        if tokens.is_unspaced(phrase.first) and tokens.at(before, f"level {_KNOCK_IN} dash"):
            # In `/45KI - 3년` and `-45KI--3년` the dash only parts two phrases.
            if tokens.at(phrase.stop, "dash") or longest_run(tokens)[-1].first != before:
                continue
            terms.doubts.append(
                "'KI -' is taken for no knock-in, though a level stands before it. Write /NoKI."
            )
        tokens.take(phrase.first, phrase.stop)
        terms.say("barrier", None)


def _follows(tokens: Tokens, phrase: Phrase) -> bool:
    """Whether the level after a knock-in's word is the barrier, and not the first strike."""
    (level,), at = phrase.levels, _level_at(phrase)
    before = phrase.first and tokens.at(phrase.first - 1, "(?<![times star]) level")
    if before and before.levels[0] < level:  # of two levels, the barrier is the lower
        return False
    step = step_at(tokens, at)
    following = step and tokens.at(step.stop, "(dash|slash|comma|arrow) level")
    if following and _LOW_LEVEL < following.levels[0] <= level:
        return False
    return level <= _HIGHEST_BARRIER or not tokens.at(at, "level (dash level | slash level slash)")


def _follows_unspaced(tokens: Tokens, phrase: Phrase) -> bool:
    return tokens.is_unspaced(_level_at(phrase)) and _follows(tokens, phrase)


def _precedes(tokens: Tokens, phrase: Phrase) -> bool:
    return not _may_be_last_strike(tokens, phrase.first)


def _precedes_unspaced(tokens: Tokens, phrase: Phrase) -> bool:
    after = tokens.at(phrase.stop, "(colon|dash|open)? level (?!protected|principal)")
    return tokens.is_unspaced(phrase.first + 1) and not (after and after.levels[0] <= phrase.levels[0])


def _level_at(phrase: Phrase) -> int:
    return phrase.first + next(
        i for i, token in enumerate(phrase.tokens) if token.kind in ("number", "percent")
    )


# The ways to write a barrier, surest first, each with the test that its level is no strike.
_BARRIER_FORMS = (
    (f"{_KNOCK_IN} level below?", _follows_unspaced),
    (f"level {_KNOCK_IN}", _precedes_unspaced),
    (f"{_KNOCK_IN} open level below? shut", _follows),
    (f"{_KNOCK_IN} ({_WATCH})? (dash|colon)? level below?", _follows),
    (f"level {_KNOCK_IN}", _precedes),
)


def _may_be_last_strike(tokens: Tokens, at: int) -> bool:
    """Whether the level at this token ends a run of strikes, and is high enough to be one of them."""
    for run in runs_in(tokens):
        if run[-1].first == at and len(run) > (1 if tokens.at(at - 1, "dash") else 2):
            level, drop = run[-1].strike, run[-2].strike - run[-1].strike
            return not ((level <= _LOW_LEVEL and drop > 0) or (level <= _HIGHEST_BARRIER and drop >= _DROP))
    return False
