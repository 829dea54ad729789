"""Figures, dates and lists as a page writes them."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.reports.page import Headline
from scenarios.support.errors import InputWarning

_UNITS = ((1e9, "bn", "billions"), (1e6, "m", "millions"))
_MOST_NAMED = 8


@dataclass(frozen=True)
class Money:
    """The one unit of all the amounts on a page."""

    size: float
    symbol: str
    name: str
    decimals: int
    currency: str

    @classmethod
    def of(cls, notionals: Any, currency: str | None = None) -> "Money":
        """The largest unit of which a typical note is hundreds, with decimals for a basis point."""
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
    """With a true minus sign, and a dash for what is not there."""
    return "–" if np.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def numbers(values: Any, decimals: int = 2) -> list[str]:
    """A column of figures."""
    return [number(value, decimals) for value in np.asarray(values, float)]


def percents(fractions: Any, sign: str = "") -> list[str]:
    """A column of fractions as percentages. With `sign` of +, a rise shows its sign too."""
    return ["–" if np.isnan(x) else f"{x:{sign}z.1%}".replace("-", "−") for x in np.asarray(fractions, float)]


def days(dates: Any) -> list[str]:
    """ISO dates, and a dash for none."""
    return pd.DatetimeIndex(np.asarray(dates)).strftime("%Y-%m-%d").fillna("–").tolist()


def counted(count: int, noun: str) -> str:
    """Such as `1 note` and `1,200 notes`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def remarks() -> Iterator[list[str]]:
    """What the tables warn of meanwhile, as sentences for the page. The list is filled on leaving."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield sentences
    texts = [str(each.message) for each in caught if each.category is InputWarning]
    sentences += [f"{text[0].upper()}{text[1:]}" for text in dict.fromkeys(texts)]


def notices(kinds: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """A sentence for each kind of note that there is. The table of notes has the names that do not fit."""
    return [
        f"{kind} ({len(ids):,}): {', '.join(ids[:_MOST_NAMED])}"
        + (", and more under Notes." if len(ids) > _MOST_NAMED else ".")
        for kind, ids in kinds
        if len(ids)
    ]
