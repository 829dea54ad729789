"""Each underlying's variance over any days at any log level, from a table of its local vol."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import MIN_LOCAL_VOL, LocalVol
from scenarios.support.arrays import Floats, kernel, subroutine

# The nodes in log moneyness are at scale × sinh(ξ), for evenly spaced ξ. Beyond them local vol is flat.
_SCALE, _SPACING, _EACH_SIDE = 0.01, 0.07, 100
_SINH, _COSH = (f(_SPACING * np.arange(-_EACH_SIDE, _EACH_SIDE + 1)) for f in (np.sinh, np.cosh))
_NODES = _SCALE * _SINH
# Short-dated local vol varies as a power of time, so the table's cells grow by a factor.
_FIRST_CELL, _CELL_GROWTH = 0.002, 1.6
_GAUSS = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
# From a parabola's values at those points to its integral's coefficients of t, t² and t³.
_INTEGRAL = np.linalg.inv(_GAUSS[:, None] ** np.arange(3)) / np.arange(1, 4)[:, None]


class _Table(NamedTuple):
    edges: Floats  # of the cells, in days
    totals: Floats  # (cell, power, node): the variance since day 0, as a cubic in the share of the cell
    centres: Floats  # (day,): the running integral of the forward's log level
    least: float  # variance a day


def variances(dynamics: Dynamics, axis: int, days: ArrayLike, x: ArrayLike) -> Floats:
    """By (span, level): the variance at each log level `x` between each two neighbours of `days`.

    The days may be fractions, and may rise or fall.
    """
    days, x = np.asarray(days, float), np.asarray(x, float)
    if local := dynamics.local_vols[axis]:
        return _look_up(*_table(local), np.ascontiguousarray(days), np.ascontiguousarray(x))
    totals = dynamics.covariance[:, axis, axis]
    return np.abs(np.diff(np.interp(days, np.arange(len(totals)), totals)))[:, None].repeat(len(x), axis=1)


def running_variance(dynamics: Dynamics, axis: int, x: float) -> Floats:
    """By day: the variance since day 0 at one log level."""
    if not dynamics.local_vols[axis]:
        return dynamics.covariance[:, axis, axis]
    return np.append(0.0, np.cumsum(variances(dynamics, axis, np.arange(len(dynamics.discount)), [x])))


def turning_days(dynamics: Dynamics) -> Floats:
    """The days, rising, between which every local vol is smooth in time and changes little."""
    return functools.reduce(np.union1d, [_table(local).edges for local in dynamics.local_vols if local])


@functools.lru_cache(maxsize=16)
def _table(local: LocalVol) -> _Table:
    last = len(local.centre) - 1
    count = math.ceil(math.log(last / _FIRST_CELL, _CELL_GROWTH)) + 1
    edges = np.append(0.0, _FIRST_CELL * _CELL_GROWTH ** np.arange(count))
    edges = np.union1d(edges, local.jumps[local.jumps < edges[-1]])
    lengths = np.diff(edges)[:, None] / local.days_in_year
    years = edges[:-1, None] / local.days_in_year + lengths * _GAUSS
    rates = local.smile.local_variance(years.reshape(-1, 1), _NODES[None]).reshape(*years.shape, -1)
    growth = lengths[:, None] * (_INTEGRAL @ rates)
    whole = growth.sum(axis=1, keepdims=True)
    totals = np.concatenate([np.cumsum(whole, axis=0) - whole, growth], axis=1)
    # A dividend is in the price until the close of its ex-date.
    daily = (local.centre[:-1] + local.centre[1:] - np.diff(local.drops)) / 2
    centres = np.append(0.0, np.cumsum(daily))
    return _Table(edges, totals, centres, MIN_LOCAL_VOL**2 / local.days_in_year)


@subroutine
def _place(edges: Floats, centres: Floats, time: float) -> tuple[int, float, float]:
    """A time's cell, the share of the cell before it, and the running integral of the centre."""
    cell = 0
    while cell < len(edges) - 2 and edges[cell + 1] <= time:
        cell += 1
    day = min(int(time), len(centres) - 2)
    centre = centres[day] + (time - day) * (centres[day + 1] - centres[day])
    return cell, (time - edges[cell]) / (edges[cell + 1] - edges[cell]), centre


@kernel
def _look_up(edges: Floats, totals: Floats, centres: Floats, least: float, days: Floats, x: Floats) -> Floats:
    """Read a `_Table` for `variances`. The forward is held at its mean over a span, and cubics join nodes."""
    variance, nodes = np.empty((len(days) - 1, len(x))), np.empty(len(x), np.uintp)
    at_nodes, (k, shares) = np.empty(len(_NODES)), np.empty((2, len(x)))
    for span in range(len(days) - 1):
        first, last = min(days[span], days[span + 1]), max(days[span], days[span + 1])
        (early, s, low), (late, t, high) = _place(edges, centres, first), _place(edges, centres, last)
        for point in range(len(x)):
            k[point] = min(max((x[point] - (high - low) / (last - first)) / _SCALE, _SINH[1]), _SINH[-2])
            shares[point] = math.sqrt(k[point] * k[point] + 1)
        lowest, highest = len(_NODES), 0
        for point in range(len(x)):
            # The forward moves little from span to span, so a point's last node is the place to start.
            if span:
                node = int(nodes[point])
            else:
                arcsinh = math.log(abs(k[point]) + shares[point]) * np.sign(k[point])
                node = int(arcsinh / _SPACING + _EACH_SIDE)
            node = min(max(node, 1), len(_NODES) - 3)
            while node > 1 and k[point] < _SINH[np.uintp(node)]:
                node -= 1
            while node < len(_NODES) - 3 and k[point] >= _SINH[np.uintp(node + 1)]:
                node += 1
            nodes[point], lowest, highest = node, min(lowest, node), max(highest, node)
            # The sinh of the distance in ξ from the node, which is small enough for a series to invert.
            gap = k[point] * _COSH[np.uintp(node)] - shares[point] * _SINH[np.uintp(node)]
            shares[point] = gap * (1 - gap * gap * (1 / 6 - 0.075 * gap * gap)) / _SPACING
        for n in range(np.uintp(lowest - 1), np.uintp(highest + 3)):
            at_nodes[n] = _total(totals, late, n, t) - _total(totals, early, n, s)
        for point in range(len(x)):
            n, u, one = nodes[point], shares[point], np.uintp(1)
            a, b, c, d = at_nodes[n - one], at_nodes[n], at_nodes[n + one], at_nodes[n + one + one]
            bend = (2 - u) * (a - 2 * b + c) + (1 + u) * (b - 2 * c + d)
            cubic = b + u * (c - b) - u * (1 - u) * bend / 6
            variance[span, point] = max(cubic, 0.5 * min(b, c), least * (last - first))
    return variance


@subroutine
def _total(totals: Floats, cell: int, node: int, t: float) -> float:
    return totals[cell, 0, node] + t * (
        totals[cell, 1, node] + t * (totals[cell, 2, node] + t * totals[cell, 3, node])
    )
