"""A dated series as it was read, and the checks that do not depend on what it measures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from scenarios.market.history import LONGEST_CLOSURE_DAYS
from scenarios.support.arrays import Bools, Days, Floats, Ints
from scenarios.support.errors import InputError, warn

# Vendors keep closes in single precision, so the same value may differ by this fraction between files.
_SAME_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class DatedSeries:
    """Values by day in the file's order, each with its row's number. `name` is empty if the file has none."""

    name: str
    source: str
    rows: Ints
    days: Days
    values: Floats

    def kept(self, which: Bools) -> Self:
        """The series with only these rows."""
        arrays: dict[str, Any] = {key: v[which] for key, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


def merged(parts: Sequence[DatedSeries]) -> tuple[Days, Floats]:
    """The rising days and the values of a series given in parts. A day may come twice with the same value."""
    days, values = np.concatenate([p.days for p in parts]), np.concatenate([p.values for p in parts])
    order = np.argsort(days, kind="stable")
    days, values = days[order], values[order]
    again = days[1:] == days[:-1]
    if (clash := again & ~np.isclose(values[1:], values[:-1], _SAME_VALUE, 0)).any():
        places = [f"{part.source}, row {row}" for part in parts for row in part.rows]
        at = int(np.argmax(clash))
        raise InputError(
            f"{places[order[at + 1]]}: {parts[0].name} is {values[at + 1]:.10g} on {days[at]}, but "
            f"{values[at]:.10g} in {places[order[at]]}. Keep one close a day."
        )
    first = np.append(True, ~again)
    return days[first], values[first]


def warn_of_gaps(source: str, name: str, days: Days) -> None:
    """Warn of the latest gap in rising days that is longer than any closure of an exchange."""
    gaps = np.flatnonzero(np.diff(days).astype(int) > LONGEST_CLOSURE_DAYS)
    if gaps.size:
        at, more = gaps[-1], f" (one of {gaps.size} such gaps)" if gaps.size > 1 else ""
        warn(f"{source}: {name} has no close between {days[at]} and {days[at + 1]}{more}.")
