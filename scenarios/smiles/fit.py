"""A local vol whose options come as near to the quotes as a smooth one can.

Any positive local vol gives prices that are free of arbitrage, so the fit needs no constraint. It is least
squares on the vols, with a penalty on bends, by Levenberg and Marquardt's method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtri

from scenarios.smiles.black import implied_deviation, option_value, value_per_deviation
from scenarios.smiles.dupire import Mesh
from scenarios.smiles.slabs import Slabs
from scenarios.support.arrays import Floats

WORTHLESS = 1e-7  # of the forward. A quote on an option that is worth less fades out of the fit.
# The weights of the smoothness penalty. Each is the error in one vol that costs as much as one unit of
# the roughness named beside it. `slabs` explains slabs and the coordinate u.
_BEND = 1e-4  # the curvature of log vol in u
_TWIST = 2e-4  # the change in its slope from one slab to the next
_LEAP = 5e-4  # the change in its level from one slab to the next
_FLAP = 1.2e-3  # the change in its slopes at the outermost quotes; without it, short wings have several fits
_FLAP_YEARS = 0.5  # the expiry after which that last weight fades
_USUAL_GAP = 0.4  # the usual log ratio of two expiries. Closer slabs are tied more tightly.
_NOISE = 5e-4  # errors above this are taken for noise in the quotes, and the penalty grows with them
_MOST_GROWTH = 400.0  # caps that growth, so that gross arbitrage at one expiry does not spoil the others
_BRIEF = 0.08  # years. A quote that expires then counts half: it says little of a note, and is the noisiest.
_MOST_ROUNDS, _SETTLED = 40, 2e-7
_HORIZON = 30.0  # the years to which implied vols are tabulated


@dataclass(frozen=True, eq=False)
class FittedSmile:
    """The local vol fitted to a surface, and the implied vols that it gives."""

    slabs: Slabs
    parameters: Floats
    quotes: Floats  # three rows: each quote's years, log moneyness and vol
    largest_miss: float  # roughly the worst error in vol, with short expiries counted for less

    @property
    def jumps(self) -> Floats:
        """The years at which local vol jumps, which are the ends of the slabs."""
        return self.slabs.ends[:-1]

    def local_variance(self, years: Floats, k: Floats) -> Floats:
        """The square of local vol, per year."""
        return np.exp(2 * self.slabs.log_vol(self.parameters, self.slabs.slab_at(years), k))

    def implied_vol(self, years: Floats, k: Floats) -> Floats:
        """Black's vol, from a finer mesh than the fit's. It is level in k where options are worth nothing."""
        times, variances, nodes = self._table
        years, k = np.broadcast_arrays(np.clip(years, times[0], times[-1]), k)
        step = np.clip(np.searchsorted(times, years), 1, len(times) - 1)
        share = (years - times[step - 1]) / (times[step] - times[step - 1])
        cell = np.clip(np.searchsorted(nodes, k) - 1, 0, len(nodes) - 2)
        along = np.clip(k, nodes[0], nodes[-1]) - nodes[cell]
        earlier, later = (
            sum(variances[3 - power, cell, at] * along**power for power in range(4))
            for at in (step - 1, step)
        )
        return np.sqrt((earlier + share * (later - earlier)) / years)

    def total_variance(self, years: Floats) -> Floats:
        """The implied variance × time at the forward."""
        times, variances = self._at_forward
        return np.interp(years, times, variances) + np.maximum(years / times[-1] - 1, 0) * variances[-1]

    def _solved(self, fineness: float) -> tuple[Mesh, Floats]:
        """A mesh that goes on past the last expiry, and the options' values by (step, node)."""
        expiries = np.unique(self.quotes[0])
        mesh = Mesh.of(np.append(expiries, max(_HORIZON, 2 * expiries[-1])), fineness)
        log_vols = self.slabs.log_vol(self.parameters, np.arange(len(self.slabs.ends))[:, None], mesh.k)
        return mesh, mesh.all_values(self.slabs.slab_at(mesh.times), log_vols)

    @cached_property
    def _at_forward(self) -> tuple[Floats, Floats]:
        mesh, values = self._solved(fineness=1.0)
        deviations = 2 * ndtri((1 + np.minimum(values[:, len(mesh.k) // 2], 1 - 1e-12)) / 2)
        return np.append(0.0, mesh.times), np.maximum.accumulate(np.append(0.0, deviations**2))

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Times, the cubics in k of total variance by (coefficient, cell, time), and the cells' edges."""
        from scipy.interpolate import CubicSpline

        mesh, values = self._solved(fineness=2.0)
        inner = np.abs(mesh.k) < 4
        nodes, values = mesh.k[inner], values[1:, inner]
        variances = implied_deviation(nodes, np.maximum(values, 1e-300)) ** 2
        middle = len(nodes) // 2
        for row, worth in zip(variances, values > WORTHLESS**1.5, strict=True):
            low = middle + 1 - np.argmin(np.append(worth[middle::-1], False))
            high = middle - 1 + np.argmin(np.append(worth[middle:], False))
            row[:low], row[high:] = row[low], row[high]
        return mesh.times[1:], CubicSpline(nodes, variances.T).c, nodes


class Problem:
    """The errors in vol, and the penalty, as functions of the parameters."""

    def __init__(self, slabs: Slabs, years: Floats, k: Floats, vols: Floats) -> None:
        self._slabs, self._mesh = slabs, Mesh.of(np.unique(years))
        self._readings, self._slab_of = self._mesh.readings(years, k), slabs.slab_at(self._mesh.times)
        self._log_vols = slabs.on_nodes(self._mesh.k)
        self._targets, self._scales = targets_of(years, k, vols)
        self.penalty = _penalty(slabs)

    def errors(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Each quote's error, and its derivatives by (quote, parameter)."""
        log_vols, loadings = self._log_vols(parameters)
        values, slopes = self._mesh.values(
            self._readings, self._slab_of, log_vols, loadings, self._slabs.offsets
        )
        errors = self._scales * (np.arcsinh(values / WORTHLESS) - self._targets)
        return errors, slopes * (self._scales / np.hypot(values, WORTHLESS))[:, None]


def targets_of(years: Floats, k: Floats, vols: Floats) -> tuple[Floats, Floats]:
    """The fit's target for each quote, and the factor that turns a miss of it into an error in vol.

    The target is the log of the option's value, flattened where it is worth nearly nothing.
    """
    deviations = vols * np.sqrt(years)
    values = option_value(k, deviations)
    vegas = value_per_deviation(k, deviations) * np.sqrt(years)
    return np.arcsinh(values / WORTHLESS), values / np.maximum(vegas, 1e-300) * years / (years + _BRIEF)


def penalty_weight(errors: Floats) -> float:
    """The weight of the fit's smoothness penalty, which grows with the noise in the quotes."""
    return 1 + _MOST_GROWTH * np.tanh(np.mean(errors**2) / _NOISE**2 / _MOST_GROWTH)


def fit(years: Floats, k: Floats, vols: Floats, wing: float) -> FittedSmile:
    """The fit to quotes in order of expiry and strike."""
    slabs = Slabs.of(years, k, vols, wing)
    problem = Problem(slabs, years, k, vols)
    parameters, damping = _first_guess(slabs, years, k, vols), 1e-5
    errors, slopes = problem.errors(parameters)
    for _ in range(_MOST_ROUNDS):
        penalty = problem.penalty * penalty_weight(errors)
        cost = errors @ errors + parameters @ penalty @ parameters
        curvature, gradient = slopes.T @ slopes + penalty, slopes.T @ errors + penalty @ parameters
        damped = curvature + damping * np.eye(len(parameters))
        step = -cho_solve(cho_factor(damped, check_finite=False), gradient, check_finite=False)
        tried = parameters + step
        if step @ damped @ step < _SETTLED**2:
            parameters = tried
            break
        new_errors, new_slopes = problem.errors(tried)
        gain = (cost - new_errors @ new_errors - tried @ penalty @ tried) / (
            step @ (damping * step - gradient)
        )
        if gain > 0:
            parameters, errors, slopes = tried, new_errors, new_slopes
        damping = damping / 10 if gain > 0.6 else damping if gain > 0.25 else max(4 * damping, 1e-8)
    return FittedSmile(slabs, parameters, np.array([years, k, vols]), float(np.abs(errors).max()))


def _first_guess(slabs: Slabs, years: Floats, k: Floats, vols: Floats) -> Floats:
    """The parameters to start from.

    For short expiries, implied vol is local vol's harmonic mean (Berestycki, Busca and Florent 2002).
    """
    guesses = []
    for slab, end in enumerate(slabs.ends):
        knots, at_end = slabs.knots(slab), years == end
        implied = np.interp(knots, k[at_end], vols[at_end])
        guesses.append(implied / np.clip(implied * np.gradient(knots / implied, knots), 0.3, 2.0))
    return np.log(np.concatenate(guesses))


def _penalty(slabs: Slabs) -> Floats:
    """The matrix of the quadratic penalty on the parameters."""
    count, offsets = len(slabs.ends), slabs.offsets
    penalty = np.zeros((offsets[-1], offsets[-1]))
    u, step = np.linspace(-3.6, 3.6, 25, retstep=True)
    samples = [slabs.matrix(slab, slabs.deviations[slab] * np.sinh(u)) for slab in range(count)]
    for slab, width in enumerate(slabs.widths):
        block = slice(offsets[slab], offsets[slab + 1])
        bends = _BEND * np.diff(np.eye(slabs.pieces[slab] + 1), 2, axis=0) / width**1.5
        # Where the quotes leave the slope open, as one quote does, it is level.
        tilts = _BEND / 100 * np.diff(np.eye(slabs.pieces[slab] + 1), axis=0) / width**0.5
        penalty[block, block] += bends.T @ bends + tilts.T @ tilts
        if slab:
            both = slice(offsets[slab - 1], offsets[slab + 1])
            change = np.hstack([-samples[slab - 1], samples[slab]])
            flaps = np.hstack([-slabs.end_slopes(slab - 1), slabs.end_slopes(slab)])
            flaps *= _FLAP / np.hypot(1, slabs.ends[slab] / _FLAP_YEARS)
            rows = np.vstack(
                [flaps, _TWIST * np.diff(change, axis=0) / step**0.5, _LEAP * change[len(u) // 2]]
            )
            penalty[both, both] += (
                rows.T @ rows * _USUAL_GAP / np.log(slabs.ends[slab] / slabs.ends[slab - 1])
            )
    return penalty
