"""The result of a backtest's first stage: a note along a batch of paths, with its marks and Greeks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from engines.hedging.marks.marks import Marks
from engines.hedging.paths.path_table import HedgedNote, PathTable
from scenarios.support.arrays import Floats


class Targets(NamedTuple):
    """The positions that a strategy wants, per 100 of face, for some of the entries of a path table."""

    holdings: Floats  # (entry, underlying), in the unit of delta
    puts: Floats | None  # (entry, underlying, tenor, strike), if the strategy trades any


@dataclass(frozen=True, eq=False)
class MarkedNote:
    """A note's levels, states, values and Greeks on each day of each path. Hedging only reads them."""

    table: PathTable
    marks: Marks
    decided: Mapping[str, Targets] = field(default_factory=dict)  # by strategy, from `decide_ahead`

    @property
    def nbytes(self) -> int:
        """The memory that the note's arrays take."""
        return _bytes_in(self)


def _bytes_in(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, list | tuple):
        return sum(map(_bytes_in, value))
    if isinstance(value, Mapping):
        return sum(map(_bytes_in, value.values()))
    is_walked = is_dataclass(value) and not isinstance(value, HedgedNote)  # the terms and calendars are small
    return _bytes_in(vars(value)) if is_walked else 0
