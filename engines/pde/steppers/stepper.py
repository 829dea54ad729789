"""A run of time steps on one set of bases: back in time for a value, and forward for its adjoint."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from engines.pde.space.basis import Basis
from engines.pde.steppers.adi import Steps, packed, take_steps
from engines.pde.steppers.timeline import over_steps
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Bools, Floats

# A mode is stiff if it decays at this rate a step.
_STIFF = 8.0


def totals_of(dynamics: Dynamics, jumps: Floats | float = 0.0) -> Floats:
    """By day: the running drifts, covariances and discount in one row, as `Stepper.march` reads a step's.

    `jumps` is the part of the drift that the steps are not to take.
    """
    return np.column_stack(
        [dynamics.drift - jumps, dynamics.covariance.reshape(len(dynamics.drift), -1), dynamics.discount]
    )


class Stepper:
    """Carries modes back in time on one set of bases. `barrier` is the log level at which cuts fall.

    `degree` is that of an exponential step's series in the coupling, and its cost in couplings.
    """

    def __init__(
        self, bases: Sequence[Basis], dtype: np.dtype, barrier: float | None = None, degree: int = 2
    ) -> None:
        self.bases, self._dtype, self._degree = bases, dtype, degree
        self._curvatures = packed([basis.curvatures for basis in bases], np.dtype(float))
        self._cuts: Floats = np.empty((0, 0), dtype)
        if barrier is not None:
            self._cuts = packed([basis.projection(basis, barrier) for basis in bases], dtype)

    def steps(self, totals: Floats, times: Floats) -> Floats:
        """The steps between falling `times`: the growth of the running `totals` over each."""
        return over_steps(totals, times)

    def march(
        self,
        modes: Floats,
        steps: Floats,
        cut: Bools,
        exponential: int,
        first: int,
        last: int,
        history: Floats | None = None,
    ) -> None:
        """Take `steps[first:last]` in place, each after a cut along the axes that `cut` marks.

        Steps before number `exponential` are exponential. `history` is as for `take_steps`.
        """
        own, kept = self._built(steps[first:last], exponential - first), _after(history, first)
        self._take(modes, own, cut[first:], range(exponential - first), kept)

    def march_forward(
        self, dual: Floats, steps: Floats, cut: Bools, exponential: int, history: Floats
    ) -> None:
        """Take all the steps in place, last first and transposed, which is `march` for the adjoint equation.

        `history` gets the weights on the modes that `march` puts in its own.
        """
        count, (totals, groups, matrices) = len(steps), self._built(steps, exponential)
        transposed = np.empty_like(matrices)
        for i, basis in enumerate(self.bases):
            own = matrices[:, :, i, : basis.size**2].reshape(-1, basis.size, basis.size)
            transposed[:, :, i, : basis.size**2] = own.transpose(0, 2, 1).reshape(*matrices.shape[:2], -1)
        backwards = Steps(totals[::-1].copy(), groups[::-1].copy(), transposed)
        cuts, kept = np.concatenate([cut[:1], cut[1:count][::-1]]), np.empty_like(history)
        self._take(dual, backwards, cuts, range(count - exponential, count), kept)
        history[:] = kept[::-1, ::-1]

    def extrapolate(
        self,
        modes: Floats,
        steps: Floats,
        cut: Bools,
        exponential: int,
        first: int,
        last: int,
        history: Floats | None = None,
    ) -> None:
        """`march` over an even number of steps with no cut, less its leading error (Richardson).

        That error reaches several basis points where underlyings tie near a strike.
        """
        error, count, damped = modes.copy(), modes.ndim, (exponential - first + 1) // 2
        pairs = self._built(self._paired(steps[first:last]), damped)
        self._take(error, pairs, cut, range(damped))
        self.march(modes, steps, cut, exponential, first, last, history)
        error -= modes
        if len(pairs.totals) == 1:  # one ADI step flips a stiff mode and two do not, so those would grow
            shares = np.ones((), modes.dtype)
            for i, basis in enumerate(self.bases):
                rates = pairs.totals.item(count + i * (count + 1)) / (2 * _STIFF) * basis.curvatures
                shares = shares[..., None] / (1 + rates**2).astype(modes.dtype)
            error *= shares
        error /= 3
        modes -= error

    def _take(
        self, modes: Floats, steps: Steps, cut: Bools, exponential: range, history: Floats | None = None
    ) -> None:
        take_steps(modes, self._curvatures, self._cuts, steps, cut, exponential, self._degree, history)

    def _built(self, steps: Floats, exponential: int) -> Steps:
        """The steps as the kernel reads them."""
        return Steps(steps, np.zeros(len(steps), int), self._slopes)

    def _paired(self, steps: Floats) -> Floats:
        return steps[::2] + steps[1::2]

    @cached_property
    def _slopes(self) -> Floats:
        held = self._degree > 2
        slopes = [basis.holding_ends(basis.derivative) if held else basis.derivative for basis in self.bases]
        return packed(slopes, self._dtype)[None, None]


def _after(history: Floats | None, first: int) -> Floats | None:
    return None if history is None else history[first:]
