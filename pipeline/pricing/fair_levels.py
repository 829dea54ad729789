"""`--solve-barrier` and `--solve-strikes`: the levels at which a new note is worth a given price."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engines.notes.seasoning import note_state_of
from engines.notes.terms import LOWEST_LEVEL, Note
from engines.risk.note.revaluation import Revaluation
from engines.settings import Settings
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.errors import InputError

PRICES_A_SOLVE = 8  # roughly how many prices a search takes, for planning
_STEP, _TOLERANCE = 5.0, 0.001  # in points of level
_HIGHEST_STRIKE = 150.0


@dataclass(frozen=True, eq=False)
class Search:
    """The search for one note's `fair_barrier` or `fair_strike_shift`, whichever `figure` names."""

    figure: str
    target: float
    note: Note
    market: Market
    history: History | None
    settings: Settings

    def solve(self) -> float:
        """The solution nearest to the note's terms. With a high coupon, two shifts can give one price."""
        from scipy.optimize import brentq

        what, start, low, high, changed = (_barriers if self.figure == "fair_barrier" else _shifts)(self.note)
        prices: dict[float, float] = {}

        def excess(x: float) -> float:
            if x not in prices:
                note_state = note_state_of(changed(x), self.market, self.history)
                valued = Revaluation.today(note_state, self.market, self.settings.for_prices_alone())
                prices[x] = float(valued.finish().figures["price"][0])
            return prices[x] - self.target

        for step in range(math.ceil((high - low) / _STEP) + 1):
            for side in (1, -1):
                near, far = np.clip(start + side * _STEP * np.array([step, step + 1]), low, high).tolist()
                if excess(near) * excess(far) <= 0:
                    return brentq(excess, near, far, xtol=_TOLERANCE) if near != far else near
        raise InputError(
            f"{self.note.place}: no {what} from {low:g} to {high:g} makes it worth {self.target:g}. They "
            f"give {min(prices.values()):.4f} to {max(prices.values()):.4f}. Ask for a price between those, "
            "or change the coupon."
        )


# The term that is searched: its name, the first guess, the least and most, and the note at each value.
_Range = tuple[str, float, float, float, Callable[[float], Note]]


def _barriers(note: Note) -> _Range:
    highest = min(note.strikes[-1], 100.0)
    return "barrier", note.barrier or highest, LOWEST_LEVEL, highest, lambda x: replace(note, barrier=x)


def _shifts(note: Note) -> _Range:
    """The shifts that keep each strike at or above its lizard level, and the last at or above the barrier."""
    floors = [lizard or LOWEST_LEVEL for lizard in note.lizards or (None,) * len(note.strikes)]
    floors[-1] = max(floors[-1], note.barrier or 0.0)
    low, high = max(np.subtract(floors, note.strikes)), max(_HIGHEST_STRIKE - max(note.strikes), 0.0)
    shifted = functools.partial(_shifted, note, floors)
    return "shift of the strikes", 0.0, float(low), high, shifted


def _shifted(note: Note, floors: list[float], shift: float) -> Note:
    return replace(note, strikes=tuple(np.maximum(np.add(note.strikes, shift), floors).tolist()))
