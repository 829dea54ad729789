"""The compiled loops of banded steps, each a rational function close to the exponential.

A matrix between splines is zero beyond DEGREE places from its diagonal. Row r of its *band* holds the rest,
from column r - DEGREE. Bands are flat arrays, which the compiler vectorises better.
"""

import math

import numpy as np

from engines.pde.space.splines import DEGREE, ORDER
from scenarios.support.arrays import Bools, Floats, Ints, kernel, subroutine

# A step mixes the results of six implicit Euler steps, each of this fraction of its length.
_FRACTION, _STAGES = 0.17, 6
_WIDTH = 2 * DEGREE + 1
_RUN = 64  # an element touches 56 neighbouring places of a flat band; zeros pad them to whole vectors


def _mix() -> Floats:
    """The stages' weights, which match exp(-z) to second order at zero, and to 0.0013 for z above it."""
    stages, z = np.arange(1, _STAGES + 1), np.geomspace(0.01, 1e4, 200)
    series = [[math.comb(i + n - 1, n) * _FRACTION**n * math.factorial(n) for i in stages] for n in range(3)]
    rows = np.vstack([1e7 * np.array(series), (1 + _FRACTION * z[:, None]) ** -stages])
    return np.linalg.lstsq(rows, np.append([1e7] * 3, np.exp(-z)), rcond=None)[0]


_MIX = _mix()


@kernel
def band_of(matrix: Floats) -> Floats:
    """A matrix between splines as a band."""
    band = np.zeros((len(matrix), _WIDTH))
    for row in range(len(matrix)):
        for column in range(max(row - DEGREE, 0), min(row + ORDER, len(matrix))):
            band[row, column - row + DEGREE] = matrix[row, column]
    return band.ravel()


@kernel
def products_of(samples: Floats, lengths: Floats) -> Floats:
    """By (Gauss point, kind, place in a band): the point's terms of ∫Bi·Bj and of ∫Bi·Bj'."""
    products = np.zeros((len(lengths), 2, _RUN))
    for q in range(len(lengths)):
        for kind in range(2):
            for i in range(ORDER):
                for j in range(ORDER):
                    products[q, kind, i * _WIDTH + j - i] = (
                        lengths[q] * samples[q, 0, i] * samples[q, kind, j]
                    )
    return products.ravel()


@subroutine
def _add_element(band: Floats, e: int, products: Floats, kind: int, weights: Floats, q: int) -> None:
    """Add to element e of a flat band the weighted products of six points, from number q."""
    at, to = (2 * q + kind) * _RUN, e * _WIDTH + DEGREE
    six = weights[q], weights[q + 1], weights[q + 2], weights[q + 3], weights[q + 4], weights[q + 5]
    for k in range(_RUN):
        total = 0.0
        for point, weight in enumerate(six):
            total += weight * products[np.uintp(at + 2 * _RUN * point + k)]
        band[np.uintp(to + k)] += total


@subroutine
def _factorise(
    band: Floats, first: int, count: int, mass: Floats, length: float, drift: Floats, stiffness: Floats
) -> None:
    """Fill `band` with the LU factors of an implicit Euler step's matrix, each row over its pivot."""
    for k in range(len(stiffness)):
        band[k] = mass[k] + length * (0.5 * stiffness[k] - drift[k])
    for row in range(first, count):
        at = row * _WIDTH + DEGREE
        inverse = band[np.uintp(at)] = 1 / band[np.uintp(at)]
        for k in range(1, ORDER):
            band[np.uintp(at + k)] *= inverse
            band[np.uintp(at - k)] *= inverse
        a, b, c = band[np.uintp(at + 1)], band[np.uintp(at + 2)], band[np.uintp(at + 3)]
        d, e = band[np.uintp(at + 4)], band[np.uintp(at + 5)]
        for below in range(at + _WIDTH - 1, at + ORDER * (_WIDTH - 1), _WIDTH - 1):
            factor = band[np.uintp(below)]
            for k, above in enumerate((a, b, c, d, e), 1):
                band[np.uintp(below + k)] -= factor * above


@subroutine
def _row(band: Floats, row: int, x: Floats) -> float:
    """A row of a flat band times `x`, which has DEGREE zeros at either end like every vector here."""
    total = 0.0
    for k in range(_WIDTH):
        total += band[np.uintp(row * _WIDTH + k)] * x[np.uintp(row + k)]
    return total


@subroutine
def _solve(factors: Floats, first: int, count: int, band: Floats, x: Floats, solved: Floats) -> None:
    """Solve the factorised system for the right side `band` × `x`. Five results stay in registers."""
    a = b = c = d = e = 0.0
    for row in range(first, count):
        at = row * _WIDTH
        known = factors[np.uintp(at)] * a + factors[np.uintp(at + 1)] * b + factors[np.uintp(at + 2)] * c
        known = factors[np.uintp(at + 5)] * _row(band, row, x) - known - factors[np.uintp(at + 3)] * d
        a, b, c, d, e = b, c, d, e, known - factors[np.uintp(at + 4)] * e
        solved[np.uintp(row + DEGREE)] = e
    a = b = c = d = e = 0.0
    for row in range(count - 1, first - 1, -1):
        at = row * _WIDTH + 2 * DEGREE
        known = factors[np.uintp(at)] * a + factors[np.uintp(at - 1)] * b + factors[np.uintp(at - 2)] * c
        known = solved[np.uintp(row + DEGREE)] - known - factors[np.uintp(at - 3)] * d
        a, b, c, d, e = b, c, d, e, known - factors[np.uintp(at - 4)] * e
        solved[np.uintp(row + DEGREE)] = e


@kernel
def march(
    splines: Floats,
    products: Floats,
    stiffness: Floats,
    cut_element: int,
    variance: Floats,
    totals: Floats,
    quanto: float,
    times: Floats,
    starts: Ints,
    cut: Bools,
    forward: bool,
    history: Floats,
) -> None:
    """Take the steps between falling `times` in place. A group runs from one of `starts` to the next.

    `variance` is by (group, Gauss point), and `totals` by group. Going `forward` the steps are transposed,
    and `splines` and `history` hold weights on the splines.
    """
    count, size = len(stiffness) // _WIDTH, len(splines)
    first, groups = count - size, len(starts) - 1
    bands, vectors = np.zeros((6, (count + DEGREE) * _WIDTH)), np.zeros((4, count + 2 * DEGREE))
    mass, cut_mass, drift, factors, mass_factors, identity = bands
    u, stage, before, kept = vectors
    weights, offset = np.empty((2, variance.shape[1])), DEGREE + first
    for row in range(count):
        identity[row * _WIDTH + DEGREE] = 1.0
    for k in range(size):
        u[offset + k] = splines[k]
    for group in range(groups - 1, -1, -1) if forward else range(0, groups, 1):
        # With v the group's variance and b its drift, the equation is u_t / v = u'' / 2 + u' · b / v.
        days = times[starts[group]] - times[starts[group + 1]]
        pull = quanto * np.sqrt(days)
        growth = totals[group, 0] + totals[group, 1] / 2 - pull * np.sqrt(totals[group, 1])
        for q in range(variance.shape[1]):
            weights[0, q] = 1 / variance[group, q]
            weights[1, q] = growth * weights[0, q] + pull * np.sqrt(weights[0, q]) - 0.5
        _assemble(mass, cut_mass, drift, products, weights, count - DEGREE, cut_element)
        if forward:
            _transpose(drift, count)
        elif len(history):
            _factorise(mass_factors, first, count, mass, 0.0, drift, stiffness)

        factorised, low, high = 0.0, starts[group], starts[group + 1]
        for step in range(high - 1, low - 1, -1) if forward else range(low, high, 1):
            share, entering = (times[step] - times[step + 1]) / days, cut_mass if cut[step] else mass
            if share != factorised:
                _factorise(factors, first, count, mass, share * _FRACTION, drift, stiffness)
                factorised = share
            if len(history) and not forward:
                _solve(mass_factors, first, count, entering, u, kept)
            _keep(history, step, int(forward), u if forward else kept, offset)
            _solve(factors, first, count, identity if forward else entering, u, stage)
            discount = np.exp(-share * totals[group, 2])
            for k in range(len(u)):
                u[k] = discount * _MIX[0] * stage[k]
            for number in range(1, _STAGES):
                before, stage, weight = stage, before, discount * _MIX[number]
                _solve(factors, first, count, mass, before, stage)
                for k in range(len(u)):
                    u[k] += weight * stage[k]
            if forward:
                for row in range(first, count):
                    kept[row + DEGREE], stage[row + DEGREE] = _row(mass, row, u), _row(entering, row, u)
                u, stage = stage, u
            _keep(history, step, int(not forward), kept if forward else u, offset)
    for k in range(size):
        splines[k] = u[offset + k]


@subroutine
def _transpose(band: Floats, count: int) -> None:
    for row in range(count):
        for k in range(1, ORDER):
            above, below = row * _WIDTH + DEGREE + k, (row + k) * _WIDTH + DEGREE - k
            band[above], band[below] = band[below], band[above]


@subroutine
def _assemble(
    mass: Floats, cut_mass: Floats, drift: Floats, products: Floats, weights: Floats, elements: int, cut: int
) -> None:
    """Fill a group's bands. `cut_mass` is that above a barrier in element `cut`, whose points come last."""
    for k in range(len(mass)):
        mass[k] = drift[k] = 0.0
    for e in range(elements - 1, -1, -1):
        if e == cut:
            for k in range(len(mass)):
                cut_mass[k] = mass[k]
            _add_element(cut_mass, e, products, 0, weights[0], elements * ORDER)
        _add_element(mass, e, products, 0, weights[0], e * ORDER)
        _add_element(drift, e, products, 1, weights[1], e * ORDER)


@subroutine
def _keep(history: Floats, step: int, end: int, x: Floats, first: int) -> None:
    for k in range(history.shape[2] if len(history) else 0):
        history[step, end, k] = x[first + k]
