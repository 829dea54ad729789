"""The solver's slices in Zarr. A slice is a note's value on one date, as splines in the log levels.

Their shapes differ, so all coefficients lie end to end in one array and all knots in another, with a row of
`index` for each spline or table. docs/store.md describes the rows.
"""

import datetime as dt
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr

from engines.pde.slices.slices import Control, Ridge, Slice, TensorSpline
from engines.pde.slices.solutions import BumpedSlice, Solution
from engines.risk.measures import BUMPED, MEASURES
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError
from storage.stores.groups import GroupWriter

_CHUNK = 2**18  # coefficients: a megabyte
_UNBOUNDED = 2**40  # the length of the coefficients' array until the real one is known
_EPOCH = dt.date(1970, 1, 1)
# The columns of `index`. Quantity 0 is the price, and the others are the bumped Greeks.
_MARKET, _DAY, _QUANTITY, _PART, _START, _KNOTS = range(6)
_COLUMNS = "market, days since 1970, quantity, part, first coefficient; then by axis: first knot, knot count"
# Negative part numbers mark a slice with no parts, and the rows of a ridge correction, where two underlyings
# tie for worst. Of those rows only a control is a spline; the others are tables, kept among the knots.
_NO_PART, _DRIFT, _TERMS, _SHARES, _CONTROL = range(-1, -6, -1)


class SliceWriter:
    """Streams the solutions of a note on `count` underlyings into a group, holding about one chunk."""

    def __init__(self, group: GroupWriter, count: int) -> None:
        self._group, self._count = group, count
        self._array: zarr.Array | None = None
        self._waiting: list[Floats] = []
        self._written = self._length = self._knot_count = 0
        self._knot_starts: dict[bytes, int] = {}
        self._rows: list[list[int]] = []
        self._bumps: list[list[Any]] = []

    def add(self, market: int, solution: Solution) -> None:
        """Store a solution under the market with that number."""
        if solution.bumped:
            self._bumps = [[greek, list(axes)] for greek, axes, _ in solution.bumped]
        day = (solution.price.date - _EPOCH).days
        for quantity, values in enumerate([solution.price, *(bumped.values for bumped in solution.bumped)]):
            key = [market, day, quantity]
            if not values.parts:
                self._add_tables([*key, _NO_PART, 0])
            for number, part in enumerate(values.parts):
                self._add_spline([*key, number], part)
            for ridge in values.ridges:
                self._add_tables([*key, _DRIFT, 0], ridge.drift)
                for terms in ridge.terms:
                    self._add_tables([*key, _TERMS, 0], terms)
                for control in ridge.controls:
                    self._add_tables([*key, _SHARES, control.part], *control.shares)
                    self._add_spline([*key, _CONTROL], control.spline)
            if self._length - self._written >= _CHUNK:
                self._write((self._length - self._written) // _CHUNK * _CHUNK)

    def finish(self) -> dict[str, Any]:
        """Write the last coefficients, the knots and the index. Returns the attributes for a reader."""
        if self._array is None:
            self._group.put("coefficients", ["coefficient"], self._joined())
        else:
            self._write(self._length - self._written)
            self._group.create("coefficients", ["coefficient"], [self._length], np.float32, [_CHUNK])
        self._group.put("knots", ["knot"], np.frombuffer(b"".join(self._knot_starts), float))
        self._group.put("index", ["surface", "field"], np.array(self._rows, np.int64), {"fields": _COLUMNS})
        return {"spline_degree": TensorSpline.degree, "bumps": self._bumps}

    def _add_spline(self, head: list[int], spline: TensorSpline) -> None:
        self._add_tables([*head, self._length], *spline.knots)
        self._waiting.append(spline.coefficients.ravel())
        self._length += spline.coefficients.size

    def _add_tables(self, head: list[int], *tables: Floats) -> None:
        """Add a row to the index: `head`, then each table's start and length, padded to `count` pairs."""
        places = [n for table in tables for n in (self._start_of(table), len(table))]
        self._rows.append([*head, *places, *[0, 0] * (self._count - len(tables))])

    def _start_of(self, knots: Floats) -> int:
        """Where a table starts in the array `knots`. Equal tables are stored once."""
        key = knots.astype(float).tobytes()
        if key not in self._knot_starts:
            self._knot_starts[key] = self._knot_count
            self._knot_count += len(knots)
        return self._knot_starts[key]

    def _joined(self) -> Floats:
        return np.concatenate([np.empty(0, np.float32), *self._waiting], dtype=np.float32)

    def _write(self, size: int) -> None:
        if self._array is None:
            self._array = self._group.create(
                "coefficients", ["coefficient"], [_UNBOUNDED], np.float32, [_CHUNK]
            )
        joined = self._joined()
        self._array[self._written : self._written + size] = joined[:size]
        self._waiting, self._written = [joined[size:]], self._written + size
        self._group.flush_if_large()


class SliceReader:
    """Reads single solutions, touching only the chunks that hold them."""

    def __init__(self, arrays: Any, attributes: Mapping[str, Any]) -> None:
        if attributes["spline_degree"] != TensorSpline.degree:
            raise InputError(
                f"the run holds splines of degree {attributes['spline_degree']}, but this els reads degree "
                f"{TensorSpline.degree}. Use the version that wrote it."
            )
        self._index, self._knots = arrays["index"][...], arrays["knots"][...]
        self._bumps = attributes["bumps"]
        coefficients = arrays["coefficients"]
        self._size = size = coefficients.chunks[0]
        self._chunk = functools.lru_cache(2)(lambda n: coefficients[n * size : (n + 1) * size])

    def dates(self, market: int) -> list[dt.date]:
        """The dates stored under a market, in rising order."""
        days = np.unique(self._index[self._index[:, _MARKET] == market, _DAY])
        return [_EPOCH + dt.timedelta(day) for day in days.tolist()]

    def solution(self, market: int, date: dt.date, *, bumped: bool = True) -> Solution:
        """The solution on a stored date, with its bumped Greeks if they are stored and wanted."""
        index = self._index
        rows = index[(index[:, _MARKET] == market) & (index[:, _DAY] == (date - _EPOCH).days)]
        quantities = rows[:, _QUANTITY].max() + 1 if bumped else 1
        price, *others = (self._slice(date, rows[rows[:, _QUANTITY] == q]) for q in range(quantities))
        pairs = zip(self._bumps, others, strict=False)
        greeks = [BumpedSlice(greek, tuple(axes), values) for (greek, axes), values in pairs]
        # A note on one underlying has no pair to bump, so its Greeks of pairs are known: they are zero.
        underlyings = len(rows[0, _KNOTS:]) // 2
        zeros = [name for name in BUMPED if underlyings < MEASURES[name].rank]
        return Solution(price, greeks, [*zeros, *(bump.greek for bump in greeks)] if greeks else ())

    def _slice(self, date: dt.date, rows: np.ndarray) -> Slice:
        parts, ridges = tuple(self._spline(row) for row in rows if row[_PART] >= 0), []
        for ridge in np.split(rows, np.flatnonzero(rows[:, _PART] == _DRIFT))[1:]:
            terms, shares, splines = (ridge[ridge[:, _PART] == kind] for kind in (_TERMS, _SHARES, _CONTROL))
            controls = tuple(
                Control(int(row[_START]), np.stack(self._tables(row)[:2]), self._spline(spline))
                for row, spline in zip(shares, splines, strict=True)
            )
            ridges.append(
                Ridge(self._tables(ridge[0])[0], tuple(self._tables(row)[0] for row in terms), controls)
            )
        return Slice(date, parts, tuple(ridges))

    def _tables(self, row: np.ndarray) -> tuple[Floats, ...]:
        return tuple(self._knots[start : start + count] for start, count in row[_KNOTS:].reshape(-1, 2))

    def _spline(self, row: np.ndarray) -> TensorSpline:
        knots = self._tables(row)
        shape = [len(axis) + TensorSpline.degree - 1 for axis in knots]
        start = int(row[_START])
        end, size = start + math.prod(shape), self._size
        pieces = [
            self._chunk(n)[max(start - n * size, 0) : end - n * size]
            for n in range(start // size, (end - 1) // size + 1)
        ]
        return TensorSpline(knots, np.concatenate(pieces).reshape(shape))
