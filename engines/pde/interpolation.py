"""A tensor-product spline and its first two derivatives at many scattered points.

The splines alive at a point lie side by side along the last axis, so they are handled as one vector of
eight lanes. LLVM does not find that by itself; it does split such vectors to fit any processor.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from engines.pde.splines import DEGREE, ORDER, polynomials
from engines.valuation import GridGreeks
from scenarios.arrays import Bools, Floats, kernel

_instruction: Any = intrinsic  # a caller does not pass an intrinsic's first argument, as its type claims
_LANES = 8


def add_at_points(
    knots: Sequence[Floats], coefficients: Floats, x: Floats, chosen: Bools, sums: GridGreeks
) -> None:
    """Add the spline and its derivatives in `x`, by (point, axis), to `sums` at the chosen points.

    `sums.gamma` may cover only the first points.
    """
    dtype: Any = coefficients.dtype if len(knots) > 2 else np.dtype(float)  # the solver's own precision
    packed = tuple(np.asarray(axis, float).tobytes() for axis in knots)
    starts, inverse_widths, tables = _tables(packed, dtype)
    outputs = (x, chosen, sums.price, sums.delta, sums.gamma)
    if len(knots) == 1:
        _add_on_a_line(starts, inverse_widths, tables, np.asarray(coefficients, float), *outputs)
        return
    padded = np.empty(coefficients.size + _LANES, dtype)  # the last row's spare lanes read past its end
    padded[:-_LANES], padded[-_LANES:] = coefficients.ravel(), 0.0
    _add_at_points(coefficients.shape, starts, inverse_widths, tables, padded, *outputs)


@functools.lru_cache(maxsize=16)
def _tables(packed_knots: tuple[bytes, ...], dtype: np.dtype) -> tuple[Floats, Floats, Floats]:
    """By (axis, element): its start, 1 over its width, and its polynomials. One mesh serves many days."""
    knots = [np.frombuffer(axis).copy() for axis in packed_knots]
    elements = max(len(axis) for axis in knots) - 1
    starts = np.full((len(knots), elements + _LANES), np.inf)  # so that counting them finds the element
    widths, tables = np.ones((len(knots), elements)), np.zeros((len(knots), elements, ORDER, _LANES))
    for i, axis in enumerate(knots):
        starts[i, : len(axis) - 1], widths[i, : len(axis) - 1] = axis[:-1], axis[1:] - axis[:-1]
        tables[i, : len(axis) - 1, :, :ORDER] = polynomials(axis)
    return starts, 1 / widths, tables.ravel().astype(dtype)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.dtype].get_value_type(), _LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    vector = context.get_value_type(_Lanes(signature.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())


def _shuffled(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), order))


def _repeated(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, _LANES), None)
    return _shuffled(builder, builder.insert_element(empty, number, ir.IntType(32)(0)), [0] * _LANES)


@_instruction
def _load(_: Any, array: Any, index: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), code


@_instruction
def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Lanes(array.dtype)), code


@_instruction
def _zeros_like(_: Any, array: Any) -> Any:
    lanes = _Lanes(array.dtype)
    return lanes(array), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@_instruction
def _plus(_: Any, total: Any, weight: Any, vector: Any) -> Any:
    """total + weight × vector."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_repeated(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract", "nsz"])

    return total(total, total.dtype, total), code


@_instruction
def _dot(_: Any, first: Any, second: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.fmul(*arguments)
        for distance in (4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, [k ^ distance for k in range(_LANES)]))
        lane = builder.extract_element(total, ir.IntType(32)(0))
        return context.cast(builder, lane, first.dtype, types.float64)

    return types.float64(first, first), code


@_instruction
def _count_up_to(_: Any, vector: Any, limit: Any) -> Any:
    """How many lanes are at most `limit`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.fcmp_ordered("<=", arguments[0], _repeated(builder, arguments[1]))
        return builder.zext(builder.ctpop(builder.bitcast(mask, ir.IntType(_LANES))), ir.IntType(64))

    return types.int64(vector, vector.dtype), code


@kernel
def _add_on_a_line(
    starts: Floats,
    inverse_widths: Floats,
    tables: Floats,
    coefficients: Floats,
    x: Floats,
    chosen: Bools,
    price: Floats,
    delta: Floats,
    gamma: Floats,
) -> None:
    """On one axis the splines can be added up first, into one polynomial for each element."""
    elements = len(coefficients) - DEGREE
    summed = np.zeros((elements, ORDER))
    for e in range(elements):
        for power in range(ORDER):
            for j in range(ORDER):
                summed[e, power] += tables[(e * ORDER + power) * _LANES + j] * coefficients[e + j]
    for point in range(len(x)):
        e, level = 0, x[point, 0]
        for k in range(1, elements, _LANES):
            e += _count_up_to(_load(starts, k), level)
        at = np.uintp(e)
        unclamped = (level - starts[0, at]) * inverse_widths[0, at]
        t = min(max(unclamped, 0.0), 1.0)
        value = slope = bend = 0.0
        for power in range(DEGREE, -1, -1):
            bend, slope, value = bend * t + slope, slope * t + value, value * t + summed[at, power]
        scale = inverse_widths[0, at] * (chosen[point] & (t == unclamped))  # no branch to mispredict
        price[point] += value * chosen[point]
        delta[point, 0] += slope * scale
        if point < len(gamma):
            gamma[point, 0, 0] += 2.0 * bend * scale * scale


@kernel
def _add_at_points(
    shape: tuple[int, ...],
    starts: Floats,
    inverse_widths: Floats,
    tables: Floats,
    coefficients: Floats,
    x: Floats,
    chosen: Bools,
    price: Floats,
    delta: Floats,
    gamma: Floats,
) -> None:
    """The axes are the last of four slots a, b, c, d; a name such as `bc` is differentiated along those.

    `shape` is a tuple, so each dimension compiles to its own loops and the empty slots fold away.
    """
    count, elements = len(shape), inverse_widths.shape[1]
    empty = 4 - count
    step_c = shape[count - 1]
    step_b = step_c * shape[count - 2]
    step_a = step_b * shape[max(count - 3, 0)]
    zero = _zeros_like(coefficients)
    weights = np.zeros((4, 3, _LANES), coefficients.dtype)  # by (slot, derivative, spline)
    weights[:, 0, 0] = 1.0
    for point in range(len(x)):
        if not chosen[point]:
            continue
        corner, with_gamma = 0, point < len(gamma)
        for i in range(count):
            e, level = 0, x[point, i]
            for k in range(1, shape[i] - DEGREE, _LANES):
                e += _count_up_to(_load(starts, i * starts.shape[1] + k), level)
            corner = corner * shape[i] + e
            unclamped = (level - starts[i, np.uintp(e)]) * inverse_widths[i, np.uintp(e)]
            t = min(max(unclamped, 0.0), 1.0)
            scale = inverse_widths[i, np.uintp(e)] if t == unclamped else 0.0
            value, slope, bend = zero, zero, zero
            for power in range(DEGREE, -1, -1):
                bend, slope = _plus(slope, t, bend), _plus(value, t, slope)
                value = _plus(_load(tables, ((i * elements + e) * ORDER + power) * _LANES), t, value)
            slot = (empty + i) * 3 * _LANES
            _store(weights, slot, value)
            _store(weights, slot + _LANES, _plus(zero, scale, slope))
            _store(weights, slot + 2 * _LANES, _plus(zero, 2.0 * scale * scale, bend))

        v = a = b = c = aa = ab = ac = bb = bc = cc = zero
        for ia in range(ORDER if count > 3 else 1):
            v2 = b2 = c2 = bb2 = bc2 = cc2 = zero
            for ib in range(ORDER if count > 2 else 1):
                v1 = c1 = cc1 = zero
                for ic in range(ORDER):
                    row = _load(coefficients, corner + ia * step_a + ib * step_b + ic * step_c)
                    v1 = _plus(v1, weights[2, 0, ic], row)
                    c1 = _plus(c1, weights[2, 1, ic], row)
                for ic in range(ORDER if with_gamma else 0):
                    row = _load(coefficients, corner + ia * step_a + ib * step_b + ic * step_c)
                    cc1 = _plus(cc1, weights[2, 2, ic], row)
                w, w1, w2 = weights[1, 0, ib], weights[1, 1, ib], weights[1, 2, ib]
                v2, b2, c2 = _plus(v2, w, v1), _plus(b2, w1, v1), _plus(c2, w, c1)
                if with_gamma:
                    bb2, bc2, cc2 = _plus(bb2, w2, v1), _plus(bc2, w1, c1), _plus(cc2, w, cc1)
            w, w1, w2 = weights[0, 0, ia], weights[0, 1, ia], weights[0, 2, ia]
            v, b, c = _plus(v, w, v2), _plus(b, w, b2), _plus(c, w, c2)
            bb, bc, cc = _plus(bb, w, bb2), _plus(bc, w, bc2), _plus(cc, w, cc2)
            a, ab, ac, aa = _plus(a, w1, v2), _plus(ab, w1, b2), _plus(ac, w1, c2), _plus(aa, w2, v2)

        d0, d1, d2 = _load(weights, 9 * _LANES), _load(weights, 10 * _LANES), _load(weights, 11 * _LANES)
        price[point] += _dot(v, d0)
        firsts = (_dot(a, d0), _dot(b, d0), _dot(c, d0), _dot(v, d1))
        for i in range(count):
            delta[point, i] += firsts[empty + i]
        if with_gamma:
            seconds = (
                (_dot(aa, d0), _dot(ab, d0), _dot(ac, d0), _dot(a, d1)),
                (0.0, _dot(bb, d0), _dot(bc, d0), _dot(b, d1)),
                (0.0, 0.0, _dot(cc, d0), _dot(c, d1)),
                (0.0, 0.0, 0.0, _dot(v, d2)),
            )
            for i in range(count):
                for j in range(count):
                    gamma[point, i, j] += seconds[empty + min(i, j)][empty + max(i, j)]
