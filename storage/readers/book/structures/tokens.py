"""A structure text as tokens, and rules that match runs of them.

A rule is a regular expression whose atoms are kinds of token: `knock_in colon? level` matches `KI: 50`. The
kinds are those of `vocabulary`, and the figures: `span` (6개월), `rounds` (1~3차, observations by number),
`count` (5회), `multiple` (2배), `grade` (2등급), `days` (3영업일), `number` and `percent`. A `level` is
a number or a percent.
"""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from scenarios.support.errors import InputError
from storage.readers.book.structures.vocabulary import (
    CURRENCIES,
    FREQUENCIES,
    INDICES,
    ROLLS,
    SIGNS,
    UNITS,
    WORDS,
)
from storage.readers.tabular.text import plain, quoted

MAX_LENGTH = 1000
_SHORT_WORD = 3  # letters; such a word must stand alone, where a longer one may be run into the next


def _spelled(spelling: str) -> str:
    """The pattern for a spelling in the vocabulary, with the gaps that it allows."""
    pattern = re.sub("(?<=[가-힣])(?=[가-힣])", " ?", "[-_./ ]?".join(map(re.escape, spelling.split())))
    if spelling.isascii() and len(spelling.replace(" ", "")) <= _SHORT_WORD:
        return f"(?<![a-z]){pattern}(?![a-z])"
    return pattern


_MEANINGS: dict[str, tuple[str, Any]] = {
    spelling: (kind, value)
    for kind, table in {
        "currency": CURRENCIES,
        "frequency": FREQUENCIES,
        "roll": ROLLS,
        "name": INDICES,
        **{kind: {None: spellings} for kind, spellings in WORDS.items()},
    }.items()
    for value, spellings in table.items()  # type: ignore[attr-defined]
    for spelling in spellings.split(", ")
}
_SPELLINGS = sorted(_MEANINGS, key=lambda spelling: -len(spelling.replace(" ", "")))
_MONTHS_IN = {unit: months for months, units in UNITS.items() for unit in units.split(", ")}
_UNIT = "|".join(unit + "(?![a-z])" * unit.isascii() for unit in _MONTHS_IN)
_DECIMAL = r"\d+(?:\.\d+)?"
_ROUND = r"(?:1[0-2]|[1-9])"
_FIGURE = re.compile(
    rf"(?P<span>{_DECIMAL})[ -]?(?P<unit>{_UNIT})"
    rf"|(?P<rounds>(?:{_ROUND} ?[,~·&] ?)*\d{{1,4}}) ?회?차"
    rf"|(?P<count>\d+) ?(?:회|번|차례)|(?P<multiple>{_DECIMAL}) ?배(?! ?리 ?어)"
    r"|(?P<grade>[1-6]) ?등급|(?P<days>\d+) ?(?:영업|거래)일"
    rf"|(?P<number>\d+(?:\.\d+|,\d(?![\d.]| ?(?:{_UNIT}|[회차배])))?)(?: ?%)?",
    re.IGNORECASE,
)
_SIGN_KINDS = {sign: kind for kind, signs in SIGNS.items() for sign in signs}
_KINDS = [*WORDS, *SIGNS, *_FIGURE.groupindex, "percent", "currency", "frequency", "roll", "name", "unknown"]
# Each kind has a letter from Unicode's private area, so that `re` can match rules against a run of tokens.
_LETTERS = {kind: chr(0xE000 + i) for i, kind in enumerate([*_KINDS, "taken"])}
_LETTERS["level"] = f"[{_LETTERS['number']}{_LETTERS['percent']}]"


@dataclass(frozen=True)
class Token:
    """A word, sign or figure, from `start` to `end` in the text.

    A span's value is (count, months in its unit), where a day has 0 months.
    """

    kind: str
    value: Any
    start: int
    end: int


@dataclass(frozen=True)
class Phrase:
    """The tokens that a rule matched, from index `first` up to `stop`."""

    first: int
    stop: int
    tokens: Sequence[Token]

    def values(self, *kinds: str) -> list[Any]:
        """The values of the phrase's tokens of these kinds."""
        return [token.value for token in self.tokens if token.kind in kinds]

    @property
    def levels(self) -> list[float]:
        """The phrase's plain numbers and percentages."""
        return self.values("number", "percent")


class Tokens:
    """A text from which phrases are taken. `names` are the underlyings that it may mention."""

    def __init__(self, text: str, names: Sequence[str] = ()) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"is over {MAX_LENGTH} characters, the limit. Keep only the terms.")
        self.text = " ".join(plain(text).split())
        self.all = list(_tokens(self.text, names))
        self._letters = "".join(_LETTERS[token.kind] for token in self.all)

    def at(self, index: int, rule: str) -> Phrase | None:
        """The phrase that begins at this token, if it follows the rule."""
        match = _compiled(rule).match(self._letters, index)
        return match and self._phrase(match)

    def find(self, rule: str) -> Iterator[Phrase]:
        """Each phrase that follows the rule, from the left. They overlap unless taken."""
        at = 0
        while match := _compiled(rule).search(self._letters, at):
            yield self._phrase(match)
            at = match.start() + 1

    def has(self, rule: str) -> bool:
        """Whether any phrase follows the rule."""
        return any(self.find(rule))

    def take(self, first: int, stop: int) -> None:
        """Mark tokens as understood. They keep their place, so that their neighbours do not join."""
        self._letters = self._letters[:first] + _LETTERS["taken"] * (stop - first) + self._letters[stop:]

    def taking(self, rule: str) -> Iterator[Phrase]:
        """Take each phrase that follows the rule."""
        for phrase in self.find(rule):
            self.take(phrase.first, phrase.stop)
            yield phrase

    def drop(self, rule: str) -> bool:
        """Take the phrases that follow the rule, and say whether there were any."""
        return bool(list(self.taking(rule)))

    def join(self, phrase: Phrase, value: Any) -> None:
        """Make a phrase one token, of its first token's kind."""
        first, last = phrase.tokens[0], phrase.tokens[-1]
        self.all[phrase.first : phrase.stop] = [Token(first.kind, value, first.start, last.end)]
        self._letters = self._letters[: phrase.first + 1] + self._letters[phrase.stop :]

    def is_unspaced(self, index: int) -> bool:
        """Whether there is no space before this token."""
        return 0 < index < len(self.all) and self.all[index - 1].end == self.all[index].start

    def refuse_the_rest(self, example: str) -> None:
        """Refuse whatever has not been taken, other than signs: it is a term that was not understood."""
        left = []
        for run in self.taking(f"[^taken {' '.join(SIGNS)}]([^taken]*[^taken {' '.join(SIGNS)}])?"):
            start, end = run.tokens[0].start, run.tokens[-1].end
            if run.values("unknown"):  # a word is named whole, though a part of it may be known
                start = len(re.sub("[a-zA-Z가-힣]*$", "", self.text[:start]))
                end = len(self.text) - len(re.sub("^[a-zA-Z가-힣]*", "", self.text[end:]))
            left.append(self.text[start:end])
        if left:
            raise InputError(
                f"{', '.join(map(quoted, dict.fromkeys(left)))} is not understood, and could change the "
                f"value. Remove it if it does not; the form is {example}."
            )

    def _phrase(self, match: re.Match[str]) -> Phrase:
        return Phrase(match.start(), match.end(), self.all[match.start() : match.end()])


@functools.cache
def _compiled(rule: str) -> re.Pattern[str]:
    return re.compile(re.sub("[a-z_]+", lambda kind: _LETTERS[kind[0]], rule).replace(" ", ""))


@functools.cache
def _words_from(letter: str) -> tuple[re.Pattern[str], list[str]]:
    """A pattern with a group for each spelling that begins with this letter, and those spellings."""
    spellings = [spelling for spelling in _SPELLINGS if spelling[0] == letter]
    groups = "|".join(f"({_spelled(spelling)})" for spelling in spellings) or "(?!)"
    return re.compile(f"(?:{groups})[식형]{{0,2}}", re.IGNORECASE), spellings


def _tokens(text: str, names: Sequence[str]) -> Iterator[Token]:
    at = 0
    if re.match(r"[^\d\W][^,/+()\[\]]*\+", text) and len(leading := list(_listed_names(text, 0))) > 1:
        yield from leading
        at = leading[-1].end
    while at < len(text):
        if text[at] == " ":
            at += 1
            continue
        token = _token(text, at)
        for name in names:
            if text[at : at + len(name)].lower() == name.lower() and _is_name(text, at, name):
                token = Token("name", name, at, max(at + len(name), token.end * (token.kind == "name")))
        yield token
        at = token.end
        if token.kind == "underlyings":
            for listed in _listed_names(text, at):
                yield listed
                at = listed.end


def _token(text: str, at: int) -> Token:
    if figure := _FIGURE.match(text, at):
        return _figure(figure)
    if text[at] in _SIGN_KINDS:
        return Token(_SIGN_KINDS[text[at]], None, at, at + 1)
    pattern, spellings = _words_from(text[at].lower())
    if (word := pattern.match(text, at)) and word.lastindex:
        kind, value = _MEANINGS[spellings[word.lastindex - 1]]
        return Token(kind, word[0] if kind == "name" else value, at, word.end())
    return Token("unknown", None, at, at + 1)


def _figure(match: re.Match[str]) -> Token:
    kind = next(kind for kind, text in match.groupdict().items() if text)
    value: Any = match[kind]
    if kind == "span":
        value = float(value), _MONTHS_IN[match["unit"].lower()]
    elif kind != "rounds":
        value = float(value.replace(",", "."))
    return Token("percent" if match[0].endswith("%") else kind, value, *match.span())


def _is_name(text: str, at: int, name: str) -> bool:
    """Whether an underlying's name stands here as a word of its own, and could be nothing else."""
    alone = not (text[at - 1 : at].isalnum() or text[at + len(name) : at + len(name) + 1].isalnum())
    return alone and not _is_terms(name)


def _is_terms(text: str) -> bool:
    """Whether a text is made of known words and figures alone, and so cannot be an underlying's name."""
    at = 0
    while at < len(text):
        token = _token(text, at)
        if token.kind in ("unknown", "name") and text[at] != " ":
            return False
        at = token.end
    return True


def _listed_names(text: str, at: int) -> Iterator[Token]:
    """Names in free text, as after 기초자산. They have one kind of sign between them, and end at a term."""
    between, sign = r" ?[:=]? ?[(\[]? ?", "[,/+]"
    while piece := re.compile(rf"{between}([^,/+;|()\[\]]+)").match(text, at):
        words = piece[1].split()
        # A number may end a name (EURO STOXX 50), but a length of time or a run of strikes begins the terms.
        ends = (i for i, word in enumerate(words) if _begins_terms(word))
        if not (name := " ".join(words[: next(ends, len(words))])) or re.fullmatch(r"\d{1,3}", name):
            return
        at = piece.start(1) + len(name)
        yield Token("name", name, piece.start(1), at)
        if not (following := re.compile(f" ?({sign})").match(text, at)):
            return
        sign = re.escape(following[1])
        between = f" ?{sign} ?"


def _begins_terms(word: str) -> bool:
    if re.match(r"\d+%?-\d", word):
        return True
    return not word.isdigit() and len(word) > 1 and _is_terms(word)
