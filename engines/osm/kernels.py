"""The steps of the scheme, for any number of axes. Values are flat arrays in C order.

Along one axis an array is seen as (outer, node, inner), so a loop over `inner` takes many lines at once.
"""

import numpy as np

from scenarios.support.arrays import Bools, Floats, Ints, kernel

_LINES_AT_ONCE = 16  # along the last axis, where lines are not side by side in memory


@kernel
def march(
    values: Floats,
    shape: Ints,
    stencils: Floats,
    shares: Floats,
    covariance: Floats,
    growth: Floats,
    interest: Floats,
    implicitness: Floats,
    cleared: Ints,
    holding: Bools,
    held: Bools,
    held_value: float,
) -> None:
    """Take the steps in turn, in place. Each solves along every axis (Kim 2016, equations 4 to 6).

    `covariance`, `growth` and `interest` are each step's totals, and `implicitness` is 1, or 1/2 for
    Crank–Nicolson. The solve along axis a takes `shares[a]` of the cross terms and of the interest.
    Before step k, the first `cleared[k, a]` nodes of axis a become zero. If `holding[k]`, the nodes
    in `held` are a Dirichlet boundary at `held_value`.
    """
    count = len(shape)
    slopes = np.empty((count - 1, values.size))
    rows = np.empty((3, stencils.shape[3]))
    for k in range(len(interest)):
        for a in range(count):
            if cleared[k, a]:
                _clear(_along(values, shape, a), cleared[k, a])
        for a in range(count):
            if shares[a]:
                _add_cross_terms(values, slopes, shape, stencils, covariance[k], shares[a])
            for band in range(3):
                for i in range(shape[a]):
                    diffusion = 0.5 * covariance[k, a, a] * stencils[a, 1, band, i]
                    rows[band, i] = diffusion + growth[k, a] * stencils[a, 0, band, i]
            for i in range(shape[a]):
                rows[1, i] -= shares[a] * interest[k]
            if implicitness[k] < 1:
                _add_explicit(values, rows, 1 - implicitness[k])
            _factorise(rows, shape[a], implicitness[k])
            lines = _along(values, shape, a)
            if holding[k]:
                _solve_held(lines, rows, held.reshape(lines.shape), held_value)
            elif a == count - 1:
                _solve_last(values.reshape((-1, shape[a])), rows)
            else:
                _solve(lines, rows)


@kernel
def _along(values: Floats, shape: Ints, axis: int) -> Floats:
    """The values as (outer, node, inner), where the nodes are those of `axis`."""
    outer = 1
    for a in range(axis):
        outer *= shape[a]
    return values.reshape((outer, shape[axis], -1))


@kernel
def _clear(lines: Floats, nodes: int) -> None:
    for o in range(lines.shape[0]):
        for i in range(nodes):
            for m in range(lines.shape[2]):
                lines[o, i, m] = 0.0


@kernel
def _add_cross_terms(
    values: Floats, slopes: Floats, shape: Ints, stencils: Floats, covariance: Floats, share: float
) -> None:
    """Add `share` of Σ cov_ab·x_a·x_b·u_ab. The four-point stencil is one central slope after another."""
    for b in range(1, len(shape)):
        _slope(_along(values, shape, b), _along(slopes[b - 1], shape, b), stencils[b, 2, 2])
    for b in range(1, len(shape)):
        for a in range(b):
            source, target = _along(slopes[b - 1], shape, a), _along(values, shape, a)
            _add_slope(source, target, stencils[a, 2, 2], share * covariance[a, b])


@kernel
def _slope(source: Floats, target: Floats, weights: Floats) -> None:
    outer, n, inner = source.shape
    if inner == 1:
        lines, out = source.reshape((outer, n)), target.reshape((outer, n))
        for o in range(outer):
            out[o, 0] = 0.0
            for i in range(n - 2):
                out[o, i + 1] = weights[i + 1] * (lines[o, i + 2] - lines[o, i])
            out[o, n - 1] = weights[n - 1] * (lines[o, n - 1] - lines[o, n - 2])
        return
    for o in range(outer):
        for i in range(n):
            below, above, weight = max(i - 1, 0), min(i + 1, n - 1), weights[i]
            for m in range(inner):
                target[o, i, m] = weight * (source[o, above, m] - source[o, below, m])


@kernel
def _add_slope(source: Floats, target: Floats, weights: Floats, scale: float) -> None:
    outer, n, inner = source.shape
    for o in range(outer):
        for i in range(1, n):
            below, above, weight = i - 1, min(i + 1, n - 1), scale * weights[i]
            for m in range(inner):
                target[o, i, m] += weight * (source[o, above, m] - source[o, below, m])


@kernel
def _add_explicit(line: Floats, rows: Floats, weight: float) -> None:
    """The explicit part of a Crank–Nicolson step, on a mesh of one axis."""
    below = 0.0
    for i in range(len(line)):
        here, above = line[i], line[min(i + 1, len(line) - 1)]
        line[i] += weight * (rows[0, i] * below + rows[1, i] * here + rows[2, i] * above)
        below = here


@kernel
def _factorise(rows: Floats, n: int, weight: float) -> None:
    """Turn the bands of L into Thomas's factors of I - weight·L, which all lines of the axis share.

    Then y[i] = rows[1, i]·f[i] + rows[0, i]·y[i-1] going up, and u[i] = y[i] + rows[2, i]·u[i+1] going down.
    """
    previous = 0.0
    for i in range(n):
        inverse = 1.0 / (1.0 - weight * (rows[1, i] + rows[0, i] * previous))
        previous = weight * rows[2, i] * inverse
        rows[0, i], rows[1, i], rows[2, i] = weight * rows[0, i] * inverse, inverse, previous


@kernel
def _eliminate(block: Floats, factors: Floats) -> None:
    for m in range(block.shape[1]):
        block[0, m] *= factors[1, 0]
    for i in range(1, block.shape[0]):
        row, below, carry, scale = block[i], block[i - 1], factors[0, i], factors[1, i]
        for m in range(len(row)):
            row[m] = scale * row[m] + carry * below[m]


@kernel
def _solve(lines: Floats, factors: Floats) -> None:
    """Solve each line's tridiagonal system in place, from the factors of `_factorise`."""
    for o in range(lines.shape[0]):
        _eliminate(lines[o], factors)
        for i in range(lines.shape[1] - 2, -1, -1):
            row, above, carry = lines[o, i], lines[o, i + 1], factors[2, i]
            for m in range(len(row)):
                row[m] += carry * above[m]


@kernel
def _solve_last(lines: Floats, factors: Floats) -> None:
    """Solve along the last axis, with `lines` by (line, node)."""
    n = lines.shape[1]
    for first in range(0, len(lines), _LINES_AT_ONCE):
        block = lines[first : first + _LINES_AT_ONCE]
        for m in range(len(block)):
            block[m, 0] *= factors[1, 0]
        for i in range(n - 1):
            carry, scale = factors[0, i + 1], factors[1, i + 1]
            for m in range(len(block)):
                block[m, i + 1] = scale * block[m, i + 1] + carry * block[m, i]
        for i in range(n - 2, -1, -1):
            carry = factors[2, i]
            for m in range(len(block)):
                block[m, i] += carry * block[m, i + 1]


@kernel
def _solve_held(lines: Floats, factors: Floats, held: Bools, value: float) -> None:
    """Solve with the `held` nodes, which are the last of their lines, at `value` (Nam 2025, equation 11)."""
    outer, n, inner = lines.shape
    for o in range(outer):
        _eliminate(lines[o], factors)
        for i in range(n - 1, -1, -1):
            for m in range(inner):
                free = lines[o, i, m] + factors[2, i] * lines[o, min(i + 1, n - 1), m]
                lines[o, i, m] = value if held[o, i, m] else free
