"""Dupire's forward equation: the value of every European option under a local vol, in one sweep.

The option that is out of the money solves U_t = σ²/2 · (U_kk − U_k + δ(k)), from U = 0. On nodes at
k = scale × sinh(ξ), V = U / √(e^k · dk/dξ) has no first derivative in its equation, so Numerov's scheme
applies: fourth order, and still tridiagonal. Quotes three deviations out need that order.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scenarios.support.arrays import Floats, Ints, kernel, subroutine

_WIDEST = 8.0  # in k, either way
_STENCIL = np.arange(-2, 4)
# A step mixes four implicit Euler steps of this fraction of its length. That is of fourth order, and damps
# every fast mode (Hairer and Wanner, Solving ODEs II, section IV.6).
_FRACTION = 0.2204284102592123
_MIX = np.linalg.solve(
    [[math.comb(i + n - 1, n) * _FRACTION**n for i in range(1, 5)] for n in range(4)],
    [1 / math.factorial(n) for n in range(4)],
)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and time steps. They depend on the expiries alone, so that a fit moves smoothly with its vols."""

    scale: float
    spacing: float  # in ξ
    k: Floats
    times: Floats  # the end of each step, with every expiry among them

    @classmethod
    def of(cls, expiries: Floats, fineness: float = 1.0) -> "Mesh":
        """A mesh for rising `expiries`, in years."""
        scale, spacing = 0.1 * math.sqrt(expiries[0]), 0.09 / fineness
        half = math.ceil(math.asinh(_WIDEST / scale) / spacing)
        times = [expiries[0] * np.linspace(0, 1, round(6 * fineness) + 1)[1:] ** 2]
        for earlier, later in pairwise(expiries):
            count = math.ceil(fineness * math.log(later / earlier) / 0.36)
            times.append(np.geomspace(earlier, later, count + 1)[1:])
        return cls(
            scale, spacing, scale * np.sinh(np.arange(-half, half + 1) * spacing), np.concatenate(times)
        )

    def readings(self, years: Floats, k: Floats) -> "Readings":
        """The weights that interpolate options from the mesh's nodes. `years` must be in rising order."""
        at = np.arcsinh(k / self.scale) / self.spacing + len(self.k) // 2
        below = np.clip(np.floor(at).astype(int), 2, len(self.k) - 4)
        nodes = below[:, None] + _STENCIL
        weights = np.ones(nodes.shape)
        for other in _STENCIL:  # Lagrange's polynomials
            apart = _STENCIL - other
            weights *= np.where(apart, (at - below - other)[:, None] / np.where(apart, apart, 1), 1.0)
        # Nodes across the forward hold the other kind of option, which put-call parity turns into this one.
        across = (self.k[nodes] < 0) != (k < 0)[:, None]
        parity = (weights * across * np.abs(np.expm1(self.k[nodes]))).sum(axis=1)
        firsts = np.searchsorted(years, np.append(0.0, self.times), "right")
        return Readings(firsts, nodes[:, 0].copy(), weights * self._gauge[nodes], parity)

    def all_values(self, slab_of: Ints, log_vols: Floats) -> Floats:
        """The options' values by (step, node). The arguments are as for `values`."""
        steps, count = len(self.times), len(self.k)
        nodes = np.tile(np.arange(count), steps)
        readings = Readings(np.arange(steps + 1) * count, nodes, self._gauge[nodes, None], np.zeros(1))
        nothing = np.zeros((count, 0)), np.zeros(len(log_vols) + 1, int)
        return self.values(readings, slab_of, log_vols, *nothing)[0].reshape(steps, count)

    @property
    def _gauge(self) -> Floats:
        """The ratio U / V at each node."""
        return np.sqrt(np.exp(self.k) * np.hypot(self.k, self.scale))

    def values(
        self, readings: "Readings", slab_of: Ints, log_vols: Floats, loadings: Floats, offsets: Ints
    ) -> tuple[Floats, Floats]:
        """The options' values, and their derivatives by (option, parameter).

        Step s has the local vols `exp(log_vols[slab_of[s]])`. Slab j owns parameters `offsets[j]` up to
        `offsets[j + 1]`, and `loadings[node, parameter]` is the derivative of its log vol.
        """
        stretch = np.hypot(self.k, self.scale)  # dk/dξ
        potential = stretch**2 / 4 + 0.75 * (self.k / stretch) ** 2 - 0.5
        values, slopes = _sweep(
            2 * stretch**2 * np.exp(-2 * log_vols) * self.spacing**2,
            potential * self.spacing**2,
            self.spacing * math.sqrt(self.scale),
            np.diff(self.times, prepend=0.0) * _FRACTION,
            _MIX,
            slab_of,
            loadings,
            offsets,
            readings.firsts,
            readings.nodes,
            readings.weights,
        )
        return values + readings.parity, slopes


@dataclass(frozen=True, eq=False)
class Readings:
    """Options as weights on a mesh's nodes. Those from `firsts[s]` to `firsts[s + 1]` expire at step s."""

    firsts: Ints
    nodes: Ints  # the first of each option's stencil
    weights: Floats
    parity: Floats


@subroutine
def _implicit_step(
    mass: Floats, band: Floats, pivots: Floats, given: Floats, solved: Floats, width: int
) -> None:
    """Solve for the first `width` columns, whose right side is Numerov's mean of `mass × given`."""
    count = len(mass)
    for i in range(1, count - 1):
        below, here, above = mass[i - 1] / 12, mass[i] * 10 / 12, mass[i + 1] / 12
        lower, pivot = band[i - 1], pivots[i]
        for p in range(width):
            right = below * given[i - 1, p] + here * given[i, p] + above * given[i + 1, p]
            solved[i, p] = (right - lower * solved[i - 1, p]) * pivot
    for i in range(count - 2, 0, -1):
        upper = band[i + 1] * pivots[i]
        for p in range(width):
            solved[i, p] -= upper * solved[i + 1, p]


@kernel
def _sweep(
    inertia: Floats,
    potential: Floats,
    kink: float,
    lengths: Floats,
    mix: Floats,
    slab_of: Ints,
    loadings: Floats,
    offsets: Ints,
    firsts: Ints,
    nodes: Ints,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """March V forward in time, with its derivatives `dv` in the parameters, and read the options off it."""
    count, total = loadings.shape
    middle = count // 2
    values, slopes = np.zeros(len(nodes)), np.zeros((len(nodes), total))
    mass, band, pivots, source = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    v, stage, after = np.zeros(count), np.zeros(count), np.zeros(count)
    dv, d_stage, d_after = np.zeros((count, total)), np.zeros((count, total)), np.zeros((count, total))
    source[middle] = kink * (1 + potential[middle] / 12)
    v[middle] = kink / 12  # the part of the payoff's kink that sampling at the nodes misses
    for step in range(len(lengths)):
        slab = slab_of[step]
        slab_start, width = offsets[slab], offsets[slab + 1]
        for i in range(count):
            mass[i] = inertia[slab, i] / lengths[step]
            band[i] = (mass[i] + potential[i]) / 12 - 1
            stage[i], v[i] = v[i], 0.0
            for p in range(width):
                d_stage[i, p], dv[i, p] = dv[i, p], 0.0
        for i in range(1, count - 1):
            pivots[i] = 1 / (10 * band[i] + 12 - band[i - 1] * band[i] * pivots[i - 1])
        for share in mix:
            for i in range(1, count - 1):
                right = mass[i - 1] * stage[i - 1] + 10 * mass[i] * stage[i] + mass[i + 1] * stage[i + 1]
                after[i] = (right / 12 + source[i] - band[i - 1] * after[i - 1]) * pivots[i]
            for i in range(count - 2, 0, -1):
                after[i] -= band[i + 1] * pivots[i] * after[i + 1]
            for i in range(count):
                for p in range(slab_start, width):
                    d_stage[i, p] += 2 * (after[i] - stage[i]) * loadings[i, p]
            _implicit_step(mass, band, pivots, d_stage, d_after, width)
            d_stage, d_after = d_after, d_stage
            for i in range(count):
                stage[i] = after[i]
                v[i] += share * after[i]
                for p in range(width):
                    dv[i, p] += share * d_stage[i, p]
        for option in range(firsts[step], firsts[step + 1]):
            for j in range(weights.shape[1]):
                i, weight = nodes[option] + j, weights[option, j]
                values[option] += weight * v[i]
                for p in range(width):
                    slopes[option, p] += weight * dv[i, p]
    return values, slopes
