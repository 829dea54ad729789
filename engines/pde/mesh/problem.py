"""The note, the market and the wanted days from which a sweep's meshes and steps are planned."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from engines.notes.schedule import Schedule
from engines.pde.mesh.regime import strongest_correlations
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import warn

# What `resolution = 1` means on one to four axes: small grids can afford more, and four are held to 3 bp.
_FINENESS = (1.5, 1.3, 1.0, 0.8)


@dataclass(frozen=True)
class Problem:
    """A sweep's bumps share it, and so their meshes. Days count from the start of the `dynamics`."""

    schedule: Schedule
    dynamics: Dynamics  # unbumped
    wanted: tuple[int, ...]  # the days on which the value is read, rising, and all before maturity
    focus: tuple[float, ...] | None  # the levels around which the earliest day's mesh is refined
    resolution: float
    is_quiet: bool = False  # it is laid out only to be costed, and so gives no warning

    @property
    def fineness(self) -> float:
        """The factor on the numbers of knots and of time steps."""
        return self.resolution * _FINENESS[len(self.closes) - 1]

    @cached_property
    def days(self) -> list[int]:
        """The day of each fixing. Throughout the engine, `e` is an index into them."""
        return [self.dynamics.day(date) for date in self.schedule.dates]

    @cached_property
    def closes(self) -> list[Ints]:
        """By underlying: the days on which it has a close."""
        return [(days - np.datetime64(self.dynamics.start, "D")).astype(int) for days in self.schedule.closes]

    @cached_property
    def period(self) -> int:
        """The fewest days between two observations."""
        dates = (self.schedule.strike_date, *self.schedule.observation_dates)
        return min((later - earlier).days for earlier, later in pairwise(dates))

    @cached_property
    def correlations(self) -> Floats:
        """Each pair's strongest over the sweep, with a diagonal of zero."""
        totals = self.dynamics.covariance[self.wanted[0] : self.days[-1] + 1]
        return strongest_correlations(totals, self.warn_of_accuracy)

    def warn_of_accuracy(self, reason: str) -> None:
        """Tell the user to check the PDE's figures."""
        if not self.is_quiet:
            advice = "See `els price --check`, or use --engine mc."
            warn(f"{reason}, so the PDE may be off by some basis points. {advice}")
