"""The run of strikes in a structure text.

ladder = step (separator step)*          with one kind of separator throughout
step   = level suffix*
suffix = (L85) | (6m) | (6,12개월) | (1~3차) | x3
"""

import re
from dataclasses import dataclass, field

from scenarios.support.errors import InputError
from storage.readers.book.structures.terms import Terms
from storage.readers.book.structures.tokens import Tokens

_SEPARATORS = ("dash", "slash", "comma", "arrow", "")
_LIZARD_SUFFIX = "open (l|lizard)? colon? level l? shut"
_MONTHS_SUFFIX = "open ((number|span) comma)* span shut"


@dataclass
class Step:
    """A strike with its suffixes, from token `first` up to `stop`. It stands for `repeats` observations.

    `months` and `rounds` are those observations' months and numbers, where they are written, and `months_at`
    is the token at which the months begin.
    """

    strike: float
    first: int
    stop: int
    lizard: float | None = None
    months: list[float] = field(default_factory=list)
    months_at: int = 0
    rounds: list[int] = field(default_factory=list)
    repeats: int = 1


def rounds_of(written: str) -> list[int]:
    """The observations that `2`, `1,2` or `1~3` name, counted from 1."""
    ranges = re.findall(r"(\d+)(?: ?~ ?(\d+))?", written)
    return [k for first, last in ranges for k in range(int(first), int(last or first) + 1)]


def step_at(tokens: Tokens, at: int) -> Step | None:
    """The step that begins at this token, if one does."""
    if not (level := tokens.at(at, "level")):
        return None
    step = Step(level.levels[0], at, level.stop)
    while True:
        if step.lizard is None and (suffix := tokens.at(step.stop, _LIZARD_SUFFIX)):
            step.lizard = suffix.levels[0]
        elif not step.months and (suffix := tokens.at(step.stop, _MONTHS_SUFFIX)):
            step.months = [
                t.value[0] * t.value[1] if t.kind == "span" else t.value for t in suffix.tokens[1::2]
            ]
            step.repeats, step.months_at = len(step.months), suffix.first
        elif step.repeats == 1 and (suffix := tokens.at(step.stop, "open rounds shut")):
            step.rounds = rounds_of(suffix.values("rounds")[0])
            step.repeats = len(step.rounds)
        elif (suffix := tokens.at(step.stop, "(times|star) number")) and suffix.levels[0] in range(2, 37):
            step.repeats *= int(suffix.levels[0])
        else:
            return step
        step.stop = suffix.stop


def runs_in(tokens: Tokens) -> list[list[Step]]:
    """Every longest run of steps, for each kind of separator."""
    steps = {phrase.first: step_at(tokens, phrase.first) for phrase in tokens.find("level")}
    runs = []
    for separator in _SEPARATORS:
        stop = 0
        for first, step in steps.items():
            run = []
            while step and first >= stop:
                run.append(step)
                gap = tokens.at(step.stop, separator)
                step = steps.get(gap.stop) if gap else None
            if run:
                runs.append(run)
                stop = run[-1].stop
    return runs


def longest_run(tokens: Tokens) -> list[Step]:
    """The run that is the strikes."""
    if not (runs := runs_in(tokens)):
        raise InputError("has no strikes. Write them like 90-90-85-85-80-75/50KI.")
    return max(runs, key=lambda steps: (len(steps), steps[-1].stop - steps[0].first))


def take_strikes(tokens: Tokens, terms: Terms) -> None:
    """Take the longest run of steps, and a bare level beside it if nothing else gives the barrier."""
    run = longest_run(tokens)
    first, last = run[0].first, run[-1]
    if last.months and not any(
        step.months for step in run[:-1]
    ):  # then it is the whole note's tenor or period
        last.stop = last.months_at
        last.months, last.repeats = [], 1
    tokens.take(first, last.stop)
    strikes: list[float] = []
    for step in run:
        if step.rounds and step.rounds != list(range(len(strikes) + 1, len(strikes) + step.repeats + 1)):
            raise InputError(f"the strike {step.strike:g} is numbered out of turn. Write each strike out.")
        strikes += [step.strike] * step.repeats
    terms.say("strikes", tuple(strikes))
    terms.say("lizards", tuple(step.lizard for step in run for _ in range(step.repeats)))
    if any(step.months for step in run):
        if not all(step.months for step in run[:-1]):
            raise InputError("some strikes have their month and some do not. Give each one, like 95(3m).")
        terms.say("step_months", tuple(month for step in run for month in step.months))
    if "barrier" not in terms.values:
        _take_bare_barrier(tokens, terms, first, last)


def _take_bare_barrier(tokens: Tokens, terms: Terms, first: int, last: Step) -> None:
    """Take a barrier with no word: `35%-(90,85,80)%`, one broker's form, or with a warning `90-85-80/35`."""
    before = tokens.at(first - 3, "percent dash open") if first >= 3 else None
    phrase = before or tokens.at(last.stop, "shut? slash level (?!protected|principal)")
    if phrase and phrase.levels[0] < last.strike:
        tokens.take(phrase.first, phrase.stop)
        terms.say("barrier", phrase.levels[0])
        if not before:
            terms.doubts.append(
                "a bare level after the strikes is taken for the knock-in. Write it like /50KI."
            )
