"""A note's figures under the names that users see, and a book's totals."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engines.valuation import Valuation
from scenarios.arrays import Floats

GREEKS = ("delta", "gamma", "vega", "rho", "theta", "correlation")
BOOK_UNITS = (
    "currency, from the desk's side; cash delta is the exposure, cash gamma its change for a 1% move; vega, "
    "rho and correlation are per 0.01, theta per calendar day"
)


@dataclass(frozen=True, eq=False)
class Quote:
    """One note on `date` at `levels`, from the holder's side and per 100 of face.

    A note that has ended has an `end_date`, and its payout as its price. `extras` are further figures by
    their public names; an array among them runs over the underlyings.
    """

    id: str
    underlyings: tuple[str, ...]
    notional: float
    date: dt.date
    levels: Floats
    valuation: Valuation
    end_date: dt.date | None = None
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def weight(self) -> float:
        """The desk's currency for each point of price. What ended on an earlier day is off the book."""
        return 0.0 if self.end_date and self.end_date < self.date else -self.notional / 100

    @property
    def figures(self) -> dict[str, Any]:
        """All that applies to this note, by name. Arrays have an axis of underlyings, or two."""
        figures: dict[str, Any] = {"status": "ended" if self.end_date else "live"}
        figures |= {name: getattr(self.valuation, name) for name in ("price", "stderr", *GREEKS)}
        if self.end_date:
            figures |= {"end_date": self.end_date, "payout": self.valuation.price}
        else:
            figures["level"] = self.levels
        return {name: value for name, value in (figures | self.extras).items() if value is not None}


def underlyings_of(quotes: Sequence[Quote]) -> list[str]:
    """Every underlying, in the order of first use."""
    return list(dict.fromkeys(name for quote in quotes for name in quote.underlyings))


def book_totals(quotes: Sequence[Quote]) -> dict[str, Any]:
    """The book's `value`, and the cash form of each Greek that all its live notes have, by `underlyings_of`.

    A point of level is another move of the spot for each note, so deltas are added up as exposures.
    """
    names, live = underlyings_of(quotes), [quote for quote in quotes if not quote.end_date]
    totals: dict[str, Any] = {"value": sum(quote.weight * quote.valuation.price for quote in quotes) + 0.0}
    for greek in GREEKS:
        figures = [getattr(quote.valuation, greek) for quote in live]
        if not figures or any(figure is None for figure in figures):
            continue
        total = np.zeros((len(names),) * np.ndim(figures[0]))
        for quote, figure in zip(live, figures, strict=True):
            levels, axes = quote.levels, [names.index(name) for name in quote.underlyings]
            scale = {"delta": levels, "gamma": np.outer(levels, levels) / 100}.get(greek, 1.0)
            total[np.ix_(*[axes] * total.ndim)] += quote.weight * scale * figure
        totals[f"cash_{greek}"] = total[()]
    return totals
