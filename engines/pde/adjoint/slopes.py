"""The slopes of one price in the ingredients of its dynamics, gathered from the adjoint's steps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from engines.pde.adjoint.entries import on_entry
from engines.pde.adjoint.forward import Paid, Run
from engines.pde.adjoint.operators import Operators
from engines.pde.adjoint.products import over_spans
from engines.pde.adjoint.quadrature import NODES, Quadrature, at_points, to_nodes
from engines.pde.space.variances import variances
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

# Short steps are gathered as one span. It lasts at most this share of the time since the market date, a day
# more than the time to a fixing, and this many days.
_SHARED_TIME, _LONGEST_SPAN = 0.15, 14.0


@dataclass(frozen=True, eq=False)
class Slopes:
    """A price's derivatives. Those by span are in what the whole span adds, and spans may overlap."""

    spans: Floats  # (span, later day and earlier day)
    variance: Floats  # (span, axis, node), in its log, which a move bends less than the variance itself
    drift: Floats  # (span, axis)
    quanto: Floats  # (axis,)
    correlation: Floats  # (axis, axis), above the diagonal
    discount: Floats  # (day,), in the running total


def slopes_of(
    found: Iterable[Run | Paid], dynamics: Dynamics, today: int, pay_days: Mapping[int, int], jumps: Floats
) -> Slopes:
    """`pay_days` has the day on which each fixing's day is paid. Changes of local vol may jump at `jumps`."""
    discount, gathered = np.zeros(len(dynamics.discount)), []
    for each in found:
        if isinstance(each, Run):
            times = each.record.stretch.times[each.first : each.first + len(each.values) + 1]
            fixing = min(day for day in pay_days if day >= times[0])
            gathered.append(_gather(each, times, _span_starts(times, fixing, jumps), dynamics))
        elif each.day in pay_days:
            discount[pay_days[each.day]] -= each.value
            discount[today] += each.value
    spans, variance, drift, quanto, correlation = map(np.concatenate, zip(*gathered, strict=True))
    return Slopes(spans, variance, drift, quanto.sum(axis=0), np.triu(correlation.sum(axis=0), 1), discount)


def _gather(run: Run, times: Floats, starts: list[int], dynamics: Dynamics) -> tuple[Floats, ...]:
    """The fields of `Slopes` but the last, each by span, for one run of steps."""
    record, edges = run.record, times[starts]
    bases, count = record.expansion.bases, len(record.targets)
    centres = dynamics.centres_at((edges[:-1] + edges[1:]) / 2).T.copy()
    root_years = np.sqrt((edges[:-1] - edges[1:]) / dynamics.days_in_year)
    axes = [Operators(basis, dynamics, i, edges) for i, basis in enumerate(bases)]
    in_modes = [
        b.to_splines.T @ own.sloped @ b.to_splines for b, own in zip(bases, axes, strict=True) if count > 1
    ]

    shape = (len(root_years), count)
    variance, correlation = np.empty((*shape, len(NODES))), np.zeros((*shape, count))
    drift, quanto = np.empty((2, *shape))
    means = over_spans(run, times, starts, in_modes, [axis.decays for axis in axes])
    for i, (axis, products) in enumerate(zip(axes, means, strict=True)):
        modes = bases[i].to_splines
        own = modes @ products[:, i] @ modes.T
        drift[:, i] = np.einsum("sab,ab->s", own, axis.drift)
        quanto[:, i] = root_years * np.einsum("sab,sab->s", own, axis.sloped)
        # A rise in the log of variance adds the diffusion, and half of each term that the vol multiplies.
        by_vol = dynamics.quanto[i] * root_years[:, None, None] * own
        if count > 1:
            others = dynamics.correlation[i] * (np.arange(count) != i)
            by_vol += modes @ np.einsum("sjab,j->sab", products, others) @ modes.T
            correlation[:, i] = np.einsum("sab,sjab->sj", in_modes[i], products)
        added = own @ axis.diffusion.transpose(0, 2, 1)
        if by_vol.any():
            added += by_vol @ axis.sloped.transpose(0, 2, 1) / 2
        variance[:, i] = _by_node(run, i, added @ (modes @ modes.T), centres[i])
        if record.shifts:  # a moved barrier goes down with the vol, and saves the paths that flow through it
            middle = np.array([record.barrier - record.shifts[i] / 2])
            flows = axis.flows(own)[:, None] * variances(dynamics, i, edges, middle)
            variance[:, i] += to_nodes(record.shifts[i] / 4 * flows, middle, centres[i])
    return np.column_stack([edges[:-1], edges[1:]]), variance, drift, quanto, correlation


def _by_node(run: Run, axis: int, added: Floats, centres: Floats) -> Floats:
    """By (span, node): the adjoint times what is added, given by (span, spline of each).

    What is added has been projected on the splines. σ²·∂² of the true solution is smooth where ∂² is not.
    """
    record, basis = run.record, run.record.expansion.bases[axis]
    cuts = [*(source.lows for source in record.sources), *(lows for _, lows in record.jumps)]
    drop = record.targets[axis].knots[0] - basis.knots[0]
    points = Quadrature(basis, centres[0], [lows[axis] - drop for lows in cuts])
    densities = points.lengths * at_points(points.tests, added, points.values)
    if not run.first:
        densities[0] += on_entry(record, run.duals[0, 0].reshape(record.entered.shape), axis, points)
    return to_nodes(densities, points.x, centres)


def _span_starts(times: Floats, fixing: int, jumps: Floats) -> list[int]:
    """The numbers of the falling times at which spans begin, and of the last time."""
    starts, days, cells = [0], times.tolist(), jumps.searchsorted(times).tolist()
    for k in range(1, len(days) - 1):
        later, earlier = days[starts[-1]], days[k + 1]
        longest = min(_SHARED_TIME * earlier, fixing - later + 1, _LONGEST_SPAN)
        if later - earlier > longest or cells[starts[-1]] != cells[k + 1]:
            starts.append(k)
    return [*starts, len(days) - 1]
