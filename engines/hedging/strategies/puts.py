"""European puts as a strategy asks for them and sees them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from scenarios.market.curves import tenor_years
from scenarios.support.arrays import Days, Floats
from scenarios.support.errors import InputError

_MOST = 6  # the limit on tenors, and on strikes, since each pair takes a solve


@dataclass(frozen=True)
class Puts:
    """The puts that a strategy may trade on each underlying: one for each of `tenors` and `strikes`.

    Strikes are in percent of the initial fixing. Either may be text, like `"6m/1y"`. A put is rolled once
    `roll` of its tenor is left; with 0 it is settled at expiry. A trade pays half of `spread`, in vol points.
    Vega by bucket is computed `every` so many trading days, and on each roll and observation date.
    """

    tenors: Sequence[str] | str = ("6m", "1y", "3y")
    strikes: Sequence[float] | str = (60.0, 75.0, 90.0)
    every: int = 5
    roll: float = 0.5
    spread: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "tenors", tuple(map(str, _listed(self.tenors))))
        try:
            object.__setattr__(self, "strikes", tuple(map(float, _listed(self.strikes))))
        except ValueError:
            raise InputError(f"cannot read strikes = {self.strikes}. Write them like 60/75/90.") from None
        for name, values, low, high, span in (
            ("tenors", self.years, 0.08, 10, "from 1m to 10y"),
            ("strikes", self.levels, 10, 200, "from 10 to 200 percent of the initial fixing"),
        ):
            rising = all(a < b for a, b in pairwise(values))
            if not (rising and 1 <= len(values) <= _MOST and low <= values[0] and values[-1] <= high):
                raise InputError(f"give 1 to {_MOST} {name} in rising order, {span}.")
        if self.every < 1 or self.every % 1:
            raise InputError(f"every = {self.every:g} is not a number of days. Give 1 or more.")
        if not 0 <= self.roll <= 0.9:
            raise InputError(f"roll = {self.roll:g} is out of range. Give 0 to 0.9 of the tenor.")
        if not 0 <= self.spread < math.inf:
            raise InputError(f"spread = {self.spread:g} is out of range. Give 0 or more vol points.")

    @property
    def years(self) -> list[float]:
        """The tenors in years."""
        return [tenor_years(tenor) for tenor in self.tenors]

    @property
    def levels(self) -> list[float]:
        """The strikes as numbers."""
        return [float(strike) for strike in self.strikes]


def marks_key(puts: Puts) -> Puts:
    """The key of these puts in `Marks.puts`. Puts that differ only in their spread share their marks."""
    return replace(puts, spread=0.0)


def _listed(values: Sequence[object] | str | float) -> Sequence[Any]:
    if isinstance(values, str):
        return values.split("/")
    return values if isinstance(values, Sequence) else [values]


@dataclass(frozen=True, eq=False)
class PutsToday:
    """The puts at one close. Figures are by (path, underlying, tenor, strike), in points of level.

    A quantity of 1 is a put on the notional's worth of the underlying at its initial fixing. A *bucket* is
    the local vol between one tenor and the tenor before, around one strike. Vegas by bucket are computed only
    on some days (see `Puts`), and are None on the others.
    """

    expiries: Days  # (underlying, tenor)
    price: Floats
    delta: Floats  # under the strategy's rule
    vega: Floats  # per vol point
    held: Floats  # the last target; on the day of a roll it passes to the new put
    note_buckets: Floats | None  # (path, underlying, bucket), the buckets in order of tenor and then strike
    buckets: Floats | None  # (path, underlying, tenor, strike, bucket)
