"""How a fit follows a small move of its quotes, without fitting again.

A fit sets the gradient F(parameters, quotes) of its cost to zero. So a function of the local vol, with
slopes g in the parameters, moves by -μ·δF, where the multipliers μ solve H·μ = g and H is F's derivative.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from scenarios.smiles.fit import FittedSmile, Problem, penalty_weight, targets_of
from scenarios.smiles.slabs import Slabs
from scenarios.support.arrays import Floats

# The gradient bends sharply and is noisy, so it takes central differences. A quote's own error does not.
_PARAMETER_STEP, _QUOTE_STEP, _STEP = 1e-4, 1e-5, 1e-7
_UNSETTLED = 1e-5  # a fit has not converged if one more round would change a vol by this much
_LOOSEST = 1e6  # the largest ratio of the multipliers to their effect on the quotes that is not rounding
_MOST_ROUNDS, _SOLVED = 20, 3e-4


class UnsettledError(ArithmeticError):
    """The fit is short of a minimum, or its quotes pin none down. Only fitting again tells how it moves."""


@lru_cache(maxsize=16)
def linear_fit(smile: FittedSmile, k: bytes) -> "LinearFit":
    """The linearised fit, shared by all the notes that read a smile at these log moneynesses."""
    return LinearFit(smile, np.frombuffer(k))


class LinearFit:
    """A fit at its minimum. Functions of its local vol are given by their slopes in log vol, by (slab, k)."""

    def __init__(self, smile: FittedSmile, k: Floats) -> None:
        self._smile, self._k, self._problem = smile, k, Problem(smile.slabs, *smile.quotes)
        self.log_vols, self._loadings = smile.slabs.on_nodes(k)(smile.parameters)
        self._errors, self._slopes = self._problem.errors(smile.parameters)
        self._gradient = self._gradient_of(self._problem, smile.parameters)
        curvature = self._slopes.T @ self._slopes + penalty_weight(self._errors) * self._problem.penalty
        self._factors = cho_factor(curvature + 1e-12 * np.eye(len(curvature)), check_finite=False)
        self._moves: dict[bytes, tuple[Floats, Floats]] = {}

    def multipliers(self, by_log_vol: Floats) -> Floats:
        """The multipliers μ for a function of local vol, by conjugate gradients.

        The Gauss-Newton matrix is H without the terms in the fit's misses, and serves as preconditioner.
        """
        parameters, slabs = self._smile.parameters, self._smile.slabs
        if self._gradient @ self._solved(self._gradient) > _UNSETTLED**2:
            raise UnsettledError
        residual = np.einsum("pk,kp->p", by_log_vol.repeat(slabs.pieces + 1, axis=0), self._loadings)
        multipliers, direction = np.zeros_like(residual), self._solved(residual)
        first = size = residual @ direction
        for _ in range(_MOST_ROUNDS):
            if size <= _SOLVED**2 * first:
                if np.linalg.norm(multipliers) > _LOOSEST * np.linalg.norm(self._slopes @ multipliers):
                    break
                return multipliers
            step = _PARAMETER_STEP / np.abs(direction).max()
            up, down = (self._gradient_of(self._problem, parameters + s * direction) for s in (step, -step))
            bent = (up - down) / (2 * step)
            if (curvature := direction @ bent) <= 0:
                break
            multipliers, residual = (
                multipliers + size / curvature * direction,
                residual - size / curvature * bent,
            )
            solved = self._solved(residual)
            direction, size = solved + residual @ solved / size * direction, residual @ solved
        raise UnsettledError

    def change(self, by_log_vol: Floats, multipliers: Floats, move: Floats) -> float:
        """The function's change under a `move` of the quotes, which the knots and the wings follow."""
        if (key := move.tobytes()) not in self._moves:
            step = _QUOTE_STEP / np.abs(move).max()
            up, down = (self._at(self._smile.quotes + side * move) for side in (step, -step))
            self._moves[key] = (up[0] - down[0]) / (2 * step), (up[1] - down[1]) / (2 * step)
        log_vols, gradient = self._moves[key]
        return float(np.vdot(by_log_vol, log_vols) - multipliers @ gradient)

    def by_quote(self, multipliers: Floats) -> Floats:
        """The function's slope in each quote's vol, with the slabs' knots held."""
        (years, k, vols), errors = self._smile.quotes, self._errors
        targets, scales = targets_of(years, k, vols)
        new_targets, new_scales = targets_of(years, k, vols + _STEP)
        rescaled = np.divide(new_scales - scales, scales, out=np.zeros_like(scales), where=scales > 0)
        moved = (rescaled * errors - new_scales * (new_targets - targets)) / _STEP
        # The penalty's weight depends on the errors through the sum of their squares.
        by_squares = (
            (penalty_weight(errors * (1 + _STEP)) - penalty_weight(errors))
            / _STEP
            / (errors @ errors + 1e-300)
        )
        pull = by_squares * (multipliers @ self._problem.penalty @ self._smile.parameters)
        return -(self._slopes @ multipliers) * (moved + errors * rescaled / _STEP) - pull * errors * moved

    def _at(self, quotes: Floats) -> tuple[Floats, Floats]:
        """The log vols and the cost's gradient that the same parameters have under other quotes."""
        (years, k, vols), parameters = quotes, self._smile.parameters
        slabs = Slabs.of(years, k, vols, self._smile.slabs.wing)
        log_vols = slabs.log_vol(parameters, np.arange(len(slabs.ends))[:, None], self._k)
        return log_vols, self._gradient_of(Problem(slabs, years, k, vols), parameters)

    def _solved(self, right: Floats) -> Floats:
        return cho_solve(self._factors, right, check_finite=False)

    @staticmethod
    def _gradient_of(problem: Problem, parameters: Floats) -> Floats:
        errors, slopes = problem.errors(parameters)
        return errors @ slopes + penalty_weight(errors) * (problem.penalty @ parameters)
