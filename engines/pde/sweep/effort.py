"""How many time steps a sweep takes, and of which kind. The factors are measured on random notes."""

import math
from bisect import bisect_right

import numpy as np

from engines.notes.payoff import Watch
from engines.pde.mesh.problem import Problem
from scenarios.support.arrays import Floats, Ints

# Steps in an interval: one that is passed through, one that is read, and one of exponential steps.
_PASSING_STEPS, _READING_STEPS, _EXPONENTIAL_STEPS = 8, 16, 10
# Above this correlation one exponential step a close is too crude where two barriers meet; ADI takes several.
_LOOSE_COUPLING, _ADI_STEPS_A_CLOSE = 0.6, 4
_BEFORE_READING = 6  # days
_WITH_SLABS = 0.85  # of the steps on a large grid, since each slab rounds its steps up to an even number
_SMOOTH_SHARE = 0.15  # of the steps, for a function that has no jump at the fixing

# From this drift a period, in standard deviations, every step is exponential and of the fourth degree. They
# are stable with this many to the square of that drift.
_DRIFTING, _STABLE_STEPS = 1.5, 1.4
_FRESH_JUMP = 28  # days

# The `halvings` of long steps in an interval that is passed through, that is read, and that is read and last.
# The last has the largest jump and the fewest knots above it, and waves err at the ends of a mesh.
_PASSING_HALVINGS, _READING_HALVINGS, _LAST_HALVINGS = (2, 1), (3, 3), (5, 2)
_LAST_OF_CUTS = 130  # days of a watch, in which its part is too large at the barrier for waves


class Effort:
    """The numbers of steps for one problem. `drift` is the running total that the steps must carry."""

    def __init__(self, problem: Problem, drift: Floats) -> None:
        days, wanted, resolution = problem.days, problem.wanted, problem.fineness
        dynamics, correlations, period = problem.dynamics, problem.correlations, problem.period
        self._days, self._wanted, self._resolution = days, wanted, resolution
        self._correlation, self._count = float(np.abs(correlations).max()), len(correlations)
        first, last = wanted[0], days[-1]
        variance = (dynamics.covariance[last] - dynamics.covariance[first]).diagonal()
        # By underlying: a period's drift in standard deviations, which is a Péclet number.
        peclets = np.abs(drift[last] - drift[first]) / np.sqrt(variance / min(period / (last - first), 1.0))
        # Drift and cross terms are explicit, so strong ones take more steps.
        aligned = (0.48 / max(1 - self._correlation, 0.03)) ** 0.75
        opposed = 1 - 1.5 * float(correlations.min())
        self._factor = resolution * max(1.0, 2 * float(peclets.max()), aligned, opposed)
        if dynamics.has_smile and self._count > 2:
            self._factor *= _WITH_SLABS
        self.degree = 4 if peclets.max() > _DRIFTING else 2  # of an exponential step
        self._stable_steps = _STABLE_STEPS * float(peclets @ peclets) / period
        self.is_banded = self._count == 1 and self.degree == 2 and dynamics.has_smile
        self._has_waves = self._count > 2 and self.degree == 2 and not dynamics.has_smile
        self._steps_a_close: dict[Watch, Ints] = {}

    def is_exponential(self, near: bool) -> bool:
        """Whether all of a stretch's steps are exponential. It may be `near` a wanted day or a jump."""
        return self.degree > 2 or (near and self._correlation <= _LOOSE_COUPLING)

    def steps(
        self, watch: Watch | None, e: int, stop: int, last_stop: int, near: bool, smooth: bool
    ) -> float:
        """How many steps lead from fixing `e` back to the next `stop`. The stretch runs to `last_stop`."""
        if self.degree > 2:
            for_stability = self._stable_steps * (self._days[e] - last_stop)
            return max(_EXPONENTIAL_STEPS * self._factor / 2, for_stability)
        steps = _EXPONENTIAL_STEPS if self.is_exponential(near) else self._adi_steps(watch, e, stop)
        return steps * self._factor * (_SMOOTH_SHARE if smooth and e < len(self._days) - 1 else 1.0)

    def _adi_steps(self, watch: Watch | None, e: int, stop: int) -> float:
        """The ADI steps of an interval: more just after a wanted day, since later errors average out."""
        wanted = self._wanted[bisect_right(self._wanted, stop) - 1]
        if stop == wanted:
            # Gamma beside a fresh jump, or on a true barrier, shows any mode that is left undamped.
            sharp = self._days[e] - stop <= _FRESH_JUMP or (watch and watch.continuous)
            corner = watch and watch.continuous and self._count > 1 and e == watch.until
            return _READING_STEPS * (5 if corner else 2 if sharp else 1)
        spread = min((stop - wanted) / (self._days[e] - stop), 1.0)
        return _PASSING_STEPS + (1.25 * _READING_STEPS - _PASSING_STEPS) * (1 - spread) ** 2

    def halvings(self, watch: Watch | None, e: int, stop: int, smooth: bool) -> tuple[int, int] | None:
        """How `Timeline.halved` splits a stretch into long steps, from fixing `e` back to the next `stop`.

        None where ADI is cheaper than waves at equal accuracy, as it is on the small grids of two axes.
        """
        wanted, end = self._wanted[bisect_right(self._wanted, stop) - 1], self._days[e]
        is_read, is_last = stop - wanted < (end - stop) / 2, e == len(self._days) - 1
        if not self._has_waves:
            return None
        if watch and not smooth and self._days[watch.until] - wanted <= _LAST_OF_CUTS:
            return None
        # Late in a note, a part that is cut takes exponential steps. The knocked-in part must take the same,
        # for their errors to cancel.
        is_late = is_last or self._days[-1] - wanted <= _LAST_OF_CUTS
        if is_read and is_late and self._correlation <= _LOOSE_COUPLING:
            return None
        even, first = (_LAST_HALVINGS if is_last else _READING_HALVINGS) if is_read else _PASSING_HALVINGS
        if smooth and not is_last:
            even, first = 1, 0
        return even + round(math.log2(self._resolution)), first

    def steps_a_close(self, watch: Watch) -> Ints:
        """By day: the fewest steps from the next close back to it.

        Where two barriers meet, the error of the last closes before a reading grows with the correlation, and
        as the watch runs out. The errors below are in basis points.
        """
        if watch not in self._steps_a_close:
            days, wanted = np.arange(self._days[-1] + 1), np.array(self._wanted)
            read_on = wanted[np.maximum(wanted.searchsorted(days, "right") - 1, 0)]
            is_near = days - read_on <= _BEFORE_READING
            left = np.maximum(self._days[watch.until] - read_on, 7)
            if self._correlation <= _LOOSE_COUPLING:
                least = np.maximum(140 * (self._correlation / 0.55) ** 3.5 * is_near / left, 1.0) ** 0.75
            else:
                errors = 35 / max(1 - self._correlation, 0.05) / left
                least = _ADI_STEPS_A_CLOSE * np.sqrt(np.maximum(errors * is_near, 1.0))
                least *= max(self._resolution, 1.0)
                least[~is_near & (errors < 0.25)] /= 2  # the closes that follow smooth a small error away
            self._steps_a_close[watch] = least.round().astype(int)
        return self._steps_a_close[watch]
