"""ADI and exponential steps under local vol, on several axes or under a strong drift.

A basis holds one slab's local variance as a weight in its mass matrix, so its modes still uncouple diffusion
along the axis. The difference from a step's variance is explicit, with the drift, in one matrix an axis.
A cross term is still a product of one matrix along each of its two axes, each weighted by that axis's vol.
"""

import math

import numpy as np

from engines.pde.space.splines import DEGREE, ORDER
from engines.pde.space.variances import variances
from engines.pde.steppers.adi_flat import FlatAdi
from engines.pde.steppers.adi_kernels import Steps
from engines.pde.steppers.timeline import over_steps
from scenarios.support.arrays import Floats, Ints, kernel, subroutine

# An exponential step is stable while the explicit variance is at most this many times the implicit one.
_MOST_EXPLICIT = 1.5
_NEGLIGIBLE = 1e-11  # a term between far-apart modes, whose products would be slow denormals


class LocalVolAdi(FlatAdi):
    """The flat stepper's schemes, with new matrices for each group of steps."""

    def _steps(self, times: Floats, exponential: int) -> Steps:
        """Steps between cuts are short, so several share one set of matrices. Others each get a set."""
        options, dynamics, size = self._options, self._options.smile, max(basis.size for basis in self.bases)
        assert dynamics
        starts = np.arange(len(times)) if self._barrier is None else options.groups(times)
        edges = times[starts]
        rows = over_steps(options.totals, edges)
        carry = _carry(rows, edges, dynamics.quanto / math.sqrt(dynamics.days_in_year))
        matrices = np.zeros((len(rows), 2, len(self.bases), size * size), options.dtype)
        exponential_groups = int(starts.searchsorted(exponential, "right")) - 1
        for i, basis in enumerate(self.bases):
            at_cut = -1 if self._barrier is None else int(basis.points.searchsorted(self._barrier))
            mesh = basis.knots, basis.samples, basis.lengths, basis.weights, basis.to_splines
            variance = variances(dynamics, i, edges, basis.points)
            _fill(matrices, rows, i, *mesh, variance, carry, exponential_groups, at_cut)
            if options.degree > 2:
                self._hold_ends(matrices[:, :, i, : basis.size**2], i)
        return Steps(*_by_step(rows, times, starts), matrices)

    def _hold_ends(self, matrices: Floats, axis: int) -> None:
        basis, square = self.bases[axis], matrices.reshape(-1, *[self.bases[axis].size] * 2)
        order = (0, 2, 1) if axis == len(self.bases) - 1 else (0, 1, 2)
        matrices[:] = basis.holding_ends(square.transpose(order)).transpose(order).reshape(matrices.shape)


@kernel
def _carry(rows: Floats, edges: Floats, quanto: Floats) -> Floats:
    """By (group, axis): its forward's growth, and the quanto's drift for each unit of standard deviation.

    The matrices will hold the drifts and the vols. So this also changes the groups' `rows` of totals, in
    place, into the factors that are left: ones for the drifts, and correlations for the covariances.
    """
    count = len(quanto)
    carry, deviations = np.empty((len(rows), count, 2)), np.empty(count)
    for group, row in enumerate(rows):
        for i in range(count):
            deviations[i] = np.sqrt(max(row[count + i * (count + 1)], 1e-300))
            pull = carry[group, i, 1] = quanto[i] * np.sqrt(edges[group] - edges[group + 1])
            carry[group, i, 0], row[i] = row[i] + deviations[i] * (deviations[i] / 2 - pull), 1.0
        for k in range(count * count):
            row[count + k] /= deviations[k // count] * deviations[k % count]
    return carry


@kernel
def _by_step(rows: Floats, times: Floats, starts: Ints) -> tuple[Floats, Ints]:
    """By step: its group's row, scaled to the step's share of the group's time; and the group's number."""
    totals, groups = np.empty((len(times) - 1, rows.shape[1])), np.empty(len(times) - 1, np.int64)
    for group in range(len(rows)):
        for step in range(starts[group], starts[group + 1]):
            share = (times[step] - times[step + 1]) / (times[starts[group]] - times[starts[group + 1]])
            groups[step] = group
            for k in range(rows.shape[1]):
                totals[step, k] = share * rows[group, k]
    return totals, groups


@kernel
def _fill(
    matrices: Floats,
    rows: Floats,
    axis: int,
    knots: Floats,
    samples: Floats,
    lengths: Floats,
    weight: Floats,
    modes: Floats,
    variance: Floats,
    carry: Floats,
    exponential_groups: int,
    at_cut: int,
) -> None:
    """Write one axis's `matrices` for `Steps`, and put its implicit variance in the groups' `rows`.

    `variance` is by (group, Gauss point) of the axis's basis. `at_cut` is the point at the barrier, or -1.
    """
    (splines, size), points, count = modes.shape, len(weight), matrices.shape[2]
    in_splines, halves = np.zeros((2, splines, splines)), np.empty((2, splines, size))
    in_modes, trials = np.empty((size, size)), np.empty((points, 2, ORDER))
    for group, local in enumerate(variance):
        least, most = np.inf, 0.0
        for q in range(points):
            least, most = min(least, weight[q] * local[q]), max(most, weight[q] * local[q])
        # ADI is stable if no diffusion is explicit. An exponential step is best with none at a fresh jump.
        best = (least + most) / 2 if at_cut < 0 else weight[at_cut] * local[at_cut]
        implicit = max(best, most / _MOST_EXPLICIT) if group < exponential_groups else most
        rows[group, count + axis * (count + 1)] = implicit
        for q in range(points):
            vol, measure = np.sqrt(local[q]), lengths[q] * weight[q]
            drift = measure * (carry[group, axis, 0] + carry[group, axis, 1] * vol - 0.5 * local[q])
            diffusion = 0.5 * (measure * local[q] - lengths[q] * implicit)
            for j in range(ORDER):
                trials[q, 0, j] = measure * vol * samples[q, 1, j]
                trials[q, 1, j] = drift * samples[q, 1, j] + diffusion * samples[q, 2, j]
        _integrate(samples.ravel(), trials.ravel(), in_splines)
        # No flux through either end, where only the end spline is not zero.
        for end, next_in, q, width in ((0, 1, 0, knots[1] - knots[0]), (-1, -2, -1, knots[-1] - knots[-2])):
            flux = 0.5 * (weight[q] * local[q] - implicit) * DEGREE / width
            in_splines[1, end, end] -= flux
            in_splines[1, end, next_in] += flux
        np.dot(in_splines.reshape(-1, splines), modes, halves.reshape(-1, size))
        for kind in range(2):
            if axis == count - 1:
                np.dot(halves[kind].T, modes, in_modes)
            else:
                np.dot(modes.T, halves[kind], in_modes)
            flat, target = in_modes.ravel(), matrices[group, kind, axis]
            for k in range(len(flat)):
                target[k] = flat[k] if abs(flat[k]) > _NEGLIGIBLE else 0.0


@subroutine
def _integrate(samples: Floats, trials: Floats, matrices: Floats) -> None:
    """Fill `matrices` by (kind, i, j) with spline i times trial function j, summed over the Gauss points."""
    splines, flat = matrices.shape[1], matrices.ravel()
    for k in range(len(flat)):
        flat[k] = 0.0
    for e in range(splines - DEGREE):
        for i in range(ORDER):
            for j in range(ORDER):
                first = second = 0.0
                for q in range(ORDER):
                    value = samples[np.uintp((e * ORDER + q) * 3 * ORDER + i)]
                    at = (e * ORDER + q) * 2 * ORDER + j
                    first += value * trials[np.uintp(at)]
                    second += value * trials[np.uintp(at + ORDER)]
                at = (e + i) * splines + e + j
                flat[np.uintp(at)] += first
                flat[np.uintp(at + splines * splines)] += second
