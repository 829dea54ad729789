"""A mesh's splines in the tables from which `interpolation` reads them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from engines.pde.space.splines import DEGREE, ORDER, polynomials
from scenarios.support.arrays import Floats, Ints, kernel

LANES = 8  # the places in a CPU's vector: the six splines that are alive at a point, and two zeros
_CELLS = 2048  # of equal width, from which the search for an element starts


class MeshTables(NamedTuple):
    """A mesh's elements and their polynomials. The first and last lie beyond the knots, and are flat."""

    bounds: Floats  # (axis, 3): the ends of the cells, and 1 over a cell's width
    cells: Ints  # (axis, cell): the element at its start, or an earlier one
    starts: Floats  # (axis, element), and then infinity
    firsts: Ints  # (axis, element): the first spline that is read
    powers: Floats  # (axis, element, power, derivative 0 to 2, lane), of the distance from the start


@functools.lru_cache(maxsize=16)
def tables_of(packed_knots: tuple[bytes, ...], dtype: np.dtype) -> MeshTables:
    """The tables of a mesh, whose knots come as bytes so that they are cached: one mesh serves many days."""
    axes = [np.frombuffer(axis).copy() for axis in packed_knots]
    shape = (len(axes), max(len(knots) for knots in axes) + 2)
    mesh = MeshTables(
        np.empty((len(axes), 3)),
        np.empty((len(axes), _CELLS), np.uint16),
        np.full(shape, np.inf),
        np.zeros(shape, np.uintp),
        _aligned_zeros((*shape, ORDER, 3, LANES), dtype),
    )
    for i, knots in enumerate(axes):
        _tabulate(knots, polynomials(knots), i == len(axes) - 1, tuple(table[i] for table in mesh))
    return mesh


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size].reshape(shape)


@kernel
def _tabulate(knots: Floats, table: Floats, is_last: bool, rows: tuple) -> None:
    """Fill one axis's `rows` of the `MeshTables`, from its splines' polynomials."""
    bounds, cells, starts, firsts, powers = rows
    above, width = len(knots), (knots[-1] - knots[0]) / (_CELLS - 4)
    bounds[0], bounds[1], bounds[2] = knots[0] - width, knots[-1] + width, 1 / width
    starts[0], starts[above] = bounds[0], np.nextafter(knots[-1], np.inf)
    for e in range(above + 1):
        inner = min(max(e - 1, 0), above - 2)
        # A row's spare lanes must not run off the end of the array, so its last ones are read from earlier.
        first = min(inner, max(above + DEGREE - 1 - LANES, 0)) if is_last else inner
        firsts[e], lane = first, inner - first
        if e in (0, above):
            powers[e, 0, 0, lane + (DEGREE if e else 0)] = 1.0
            continue
        starts[e], scale = knots[inner], 1.0
        for power in range(ORDER):
            for j in range(ORDER):
                coefficient = table[inner, power, j] * scale
                for derivative in range(min(power, 2) + 1):
                    powers[e, power - derivative, derivative, lane + j] = coefficient
                    coefficient *= power - derivative
            scale /= knots[inner + 1] - knots[inner]
    element = 0
    for cell in range(_CELLS):
        while starts[element + 1] < bounds[0] + (cell - 0.001) * width:
            element += 1
        cells[cell] = element
