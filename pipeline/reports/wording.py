"""Figures, dates and lists as a page writes them."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.reports.page import Headline
from scenarios.support.errors import InputWarning

MISSING = "–"
_UNITS = ((1e9, "bn", "billions"), (1e6, "m", "millions"))
_MOST_NAMED = 8


@dataclass(frozen=True)
class Money:
    """The one unit of all the amounts on a page: `size` of the currency, such as a million."""

    size: float
    symbol: str
    name: str
    decimals: int
    currency: str

    @classmethod
    def of(cls, notionals: Any, currency: str | None = None) -> "Money":
        """The largest unit in which the median note is at least 100, with decimals for 1 bp of the book."""
        gross, typical = float(np.abs(notionals).sum()), float(np.median(np.abs(notionals)))
        size, symbol, name = next((unit for unit in _UNITS if typical >= 100 * unit[0]), (1.0, "", ""))
        decimals = int(np.clip(5 - np.log10(max(gross / size, 1)) // 1, 0, 4))
        name = f"{currency or ''} {name}".strip() or "the notes' currency"
        return cls(size, symbol, name, decimals, currency or "")

    def scaled(self, amounts: Any) -> np.ndarray:
        """Amounts of currency in this unit."""
        return np.asarray(amounts, float) / self.size

    def text(self, amount: Any) -> str:
        """An amount for a sentence."""
        return f"{number(float(amount) / self.size, self.decimals)}\N{NO-BREAK SPACE}{self.symbol}".strip()

    def cells(self, amounts: Any) -> list[str]:
        """Amounts for a table."""
        return numbers(self.scaled(amounts), self.decimals)

    def headline(self, name: str, amount: Any, remark: str) -> Headline:
        """An amount to lead with."""
        return Headline(name, self.cells([amount])[0], f"{self.symbol} {self.currency}".strip(), remark)


def number(value: float, decimals: int = 2) -> str:
    """A figure as text, or a dash if it is NaN."""
    return MISSING if np.isnan(value) else with_true_minus(f"{value:z,.{decimals}f}")


def with_true_minus(figure: str) -> str:
    """A figure's text with a minus sign in place of the hyphen."""
    return figure.replace("-", "−")


def numbers(values: Any, decimals: int = 2) -> list[str]:
    """A column of figures."""
    return [number(value, decimals) for value in np.asarray(values, float)]


def sentence(text: str) -> str:
    """A message with its first letter as a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 note` or `1,200 notes`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def remarks() -> Iterator[list[str]]:
    """Catch the warnings of a block, as sentences for the page. The list is filled on leaving."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield sentences
    texts = [str(warning.message) for warning in caught if warning.category is InputWarning]
    sentences += map(sentence, dict.fromkeys(texts))


def notices(kinds: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """A sentence for each (description, ids) that has any notes, naming the first few."""
    return [
        f"{kind} ({len(ids):,}): {', '.join(ids[:_MOST_NAMED])}"
        + (", and more under Notes." if len(ids) > _MOST_NAMED else ".")
        for kind, ids in kinds
        if len(ids)
    ]
