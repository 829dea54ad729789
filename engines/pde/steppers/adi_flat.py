"""ADI and exponential steps under flat vols, on any number of axes. `adi_kernels` has the two schemes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from engines.pde.space.basis import Basis, along_axes
from engines.pde.steppers.adi_kernels import Steps, march, packed, scratch
from engines.pde.steppers.stepper import StepOptions, Stepper
from engines.pde.steppers.timeline import Timeline, over_steps
from scenarios.support.arrays import Bools, Floats

_STIFF = 8.0  # the decay, as an exponent a step, from which a mode is stiff


class FlatAdi(Stepper):
    """Steps whose matrices never change: only the drifts and covariances that multiply them do."""

    def __init__(self, bases: Sequence[Basis], barrier: float | None, options: StepOptions) -> None:
        super().__init__(bases, barrier, options)
        self._cuts = [basis.projection(basis, barrier) for basis in bases if barrier is not None]
        self._axes = (
            np.array([basis.size for basis in bases]),
            packed([basis.curvatures for basis in bases], np.float64),
            packed(self._cuts, options.dtype) if self._cuts else np.empty((0, 0), options.dtype),
        )
        # An exponential step is all but exact on one axis with no smile, or with a higher degree.
        self._is_exact = (len(bases) == 1 and not options.smile) or options.degree > 2

    def step_back(self, modes: Floats, timeline: Timeline, history: Floats | None = None) -> None:
        """Where the timeline allows, the leading error is found from steps twice as long (Richardson).

        That error reaches several basis points where underlyings tie near a strike.
        """
        times, cut, _, exponential, extrapolated_from = timeline
        count, error = timeline.steps, None
        if count >= extrapolated_from and count % 2 == 0 and not (self._is_exact and count <= exponential):
            error, long_exponential = modes.copy(), (exponential + 1) // 2
            long_steps = self._steps(times[::2].copy(), long_exponential)
            self._take(error, long_steps, cut, range(long_exponential))
        self._take(modes, self._steps(times, exponential), cut, range(exponential), history)
        if error is not None:
            error -= modes
            if count == 2:  # one ADI step flips a stiff mode and two do not, so its "error" would grow
                error *= self._without_stiff_modes(long_steps.totals[0])
            error /= 3
            modes -= error

    def step_forward(self, adjoint: Floats, timeline: Timeline, history: Floats) -> None:
        """The adjoint equation takes these very steps, in reverse order and with each matrix transposed."""
        count, (totals, groups, matrices) = timeline.steps, self._steps(timeline.times, timeline.exponential)
        transposed = np.empty_like(matrices)
        for i, basis in enumerate(self.bases):
            squares = matrices[:, :, i, : basis.size**2].reshape(-1, basis.size, basis.size)
            transposed[:, :, i, : basis.size**2] = squares.transpose(0, 2, 1).reshape(*matrices.shape[:2], -1)
        reversed_steps = Steps(totals[::-1].copy(), groups[::-1].copy(), transposed)
        # Going forward a cut follows its step, so it leads the next, and the first time's is made last.
        cut, kept = timeline.cut[count:0:-1].copy(), np.empty_like(history)
        cut[0] = False
        self._take(adjoint, reversed_steps, cut, range(count - timeline.exponential, count), kept)
        history[:] = kept[::-1, ::-1]
        if timeline.cut[0].any():
            cuts = zip(self._cuts, timeline.cut[0], strict=True)
            adjoint[...] = along_axes([m if is_cut else np.eye(len(m)) for m, is_cut in cuts], adjoint)

    def _steps(self, times: Floats, exponential: int) -> Steps:
        """The steps between falling `times`, of which the first `exponential` are so."""
        return Steps(over_steps(self._options.totals, times), np.zeros(len(times) - 1, int), self._slopes)

    def _take(
        self, modes: Floats, steps: Steps, cut: Bools, exponential: range, history: Floats | None = None
    ) -> None:
        kept = np.empty((0, 2, 0), modes.dtype) if history is None else history
        scheme = exponential.start, exponential.stop, self._options.degree
        march(modes.ravel(), *self._axes, scratch(modes), *steps, cut, *scheme, kept)

    def _without_stiff_modes(self, totals: Floats) -> Floats:
        """By mode: a factor that falls from 1 to 0 as the mode grows stiff over a step of these `totals`."""
        count, dtype = len(self.bases), self._options.dtype
        factors = np.ones((), dtype)
        for i, basis in enumerate(self.bases):
            stiffness = totals.item(count + i * (count + 1)) / (2 * _STIFF) * basis.curvatures
            factors = factors[..., None] / (1 + stiffness**2).astype(dtype)
        return factors

    @cached_property
    def _slopes(self) -> Floats:
        holds_ends = self._options.degree > 2
        slopes = [b.holding_ends(b.derivative) if holds_ends else b.derivative for b in self.bases]
        return packed(slopes, self._options.dtype)[None, None]
