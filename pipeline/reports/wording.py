"""Figures, dates and lists as a page writes them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.reports.page import Headline

_UNITS = ((1e9, "bn", "billions of "), (1e6, "m", "millions of "))
_MOST_NAMED = 8


@dataclass(frozen=True)
class Money:
    """The one unit of all the amounts on a page."""

    size: float
    symbol: str
    name: str
    decimals: int

    @classmethod
    def of(cls, notionals: Any) -> "Money":
        """The largest unit of which a typical note is hundreds, with decimals for a basis point."""
        gross, typical = float(np.abs(notionals).sum()), float(np.median(np.abs(notionals)))
        size, symbol, name = next((unit for unit in _UNITS if typical >= 100 * unit[0]), (1.0, "", ""))
        return cls(
            size, symbol, f"{name}currency", int(np.clip(5 - np.log10(max(gross / size, 1)) // 1, 0, 4))
        )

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
        return Headline(name, self.cells([amount])[0], self.symbol, remark)


def number(value: float, decimals: int = 2) -> str:
    """With a true minus sign, and a dash for what is not there."""
    return "–" if np.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def numbers(values: Any, decimals: int = 2) -> list[str]:
    """A column of figures."""
    return [number(value, decimals) for value in np.asarray(values, float)]


def days(dates: Any) -> list[str]:
    """ISO dates, and a dash for none."""
    return pd.DatetimeIndex(np.asarray(dates)).strftime("%Y-%m-%d").fillna("–").tolist()


def counted(count: int, noun: str) -> str:
    """Such as `1 note` and `1,200 notes`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def notices(kinds: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """A sentence for each kind of note that there is. The table of notes has the names that do not fit."""
    return [
        f"{kind} ({len(ids):,}): {', '.join(ids[:_MOST_NAMED])}"
        + (", and more under Notes." if len(ids) > _MOST_NAMED else ".")
        for kind, ids in kinds
        if len(ids)
    ]
