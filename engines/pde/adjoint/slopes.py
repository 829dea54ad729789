"""The slopes of one price in the ingredients of its dynamics, gathered from the adjoint's steps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from engines.pde.adjoint.entries import on_entry
from engines.pde.adjoint.forward import Batch, Paid
from engines.pde.adjoint.operators import Operators
from engines.pde.adjoint.products import over_spans
from engines.pde.adjoint.quadrature import NODES, Quadrature, at_points, to_nodes
from engines.pde.space.variances import variances
from scenarios.models.dynamics import Dynamics
from scenarios.support.arrays import Floats

# Short steps are gathered as one *span*. It lasts at most this share of the time since the market date, a day
# more than the time to a fixing, and this many days.
_SHARED_TIME, _LONGEST_SPAN = 0.15, 14.0


@dataclass(frozen=True, eq=False)
class Slopes:
    """A price's derivatives. One by span is with respect to the total over that span. Spans may overlap."""

    spans: Floats  # (span, later day and earlier day)
    variance: Floats  # (span, axis, node), per unit of log variance, in which a move is more nearly linear
    drift: Floats  # (span, axis)
    quanto: Floats  # (axis,)
    correlation: Floats  # (axis, axis), above the diagonal
    discount: Floats  # (day,), in the running total


def slopes_of(
    events: Iterable[Batch | Paid], dynamics: Dynamics, today: int, pay_days: Mapping[int, int], jumps: Floats
) -> Slopes:
    """The slopes from what `carry_forward` yields.

    `pay_days` maps each fixing's day to its payment's. A change of local vol may jump on the days `jumps`.
    """
    discount, gathered = np.zeros(len(dynamics.discount)), []
    for event in events:
        if isinstance(event, Batch):
            fixing = min(day for day in pay_days if day >= event.timeline.times[0])
            gathered.append(_gather(event, _span_starts(event.timeline.times, fixing, jumps), dynamics))
        elif event.day in pay_days:
            discount[pay_days[event.day]] -= event.value
            discount[today] += event.value
    spans, variance, drift, quanto, correlation = map(np.concatenate, zip(*gathered, strict=True))
    return Slopes(spans, variance, drift, quanto.sum(axis=0), np.triu(correlation.sum(axis=0), 1), discount)


def _gather(batch: Batch, starts: list[int], dynamics: Dynamics) -> tuple[Floats, ...]:
    """The fields of `Slopes` but the last, each by span, for one batch of steps."""
    record, edges = batch.record, batch.timeline.times[starts]
    bases, count = record.expansion.bases, len(record.targets)
    centres = dynamics.centres_at((edges[:-1] + edges[1:]) / 2).T.copy()
    root_years = np.sqrt((edges[:-1] - edges[1:]) / dynamics.days_in_year)
    axes = [Operators(basis, dynamics, i, edges) for i, basis in enumerate(bases)]
    in_modes = [b.to_splines.T @ axes[i].sloped @ b.to_splines for i, b in enumerate(bases) if count > 1]

    shape = (len(root_years), count)
    variance, correlation = np.empty((*shape, len(NODES))), np.zeros((*shape, count))
    drift, quanto = np.empty((2, *shape))
    means = over_spans(batch, starts, in_modes, [axis.decays for axis in axes])
    for i, (axis, products) in enumerate(zip(axes, means, strict=True)):
        modes = bases[i].to_splines
        in_splines = modes @ products[:, i] @ modes.T
        drift[:, i] = np.einsum("sab,ab->s", in_splines, axis.drift)
        quanto[:, i] = root_years * np.einsum("sab,sab->s", in_splines, axis.sloped)
        # A rise in the log of variance adds the diffusion, and half of each term that the vol multiplies.
        by_vol = dynamics.quanto[i] * root_years[:, None, None] * in_splines
        if count > 1:
            others = dynamics.correlation[i] * (np.arange(count) != i)
            by_vol += modes @ np.einsum("sjab,j->sab", products, others) @ modes.T
            correlation[:, i] = np.einsum("sab,sjab->sj", in_modes[i], products)
        added = in_splines @ axis.diffusion.transpose(0, 2, 1)
        if by_vol.any():
            added += by_vol @ axis.sloped.transpose(0, 2, 1) / 2
        variance[:, i] = _by_node(batch, i, added @ (modes @ modes.T), centres[i])
        if record.shifts:  # a moved barrier goes down with the vol, and saves the paths that flow through it
            middle = np.array([record.barrier - record.shifts[i] / 2])
            flows = axis.flows(in_splines)[:, None] * variances(dynamics, i, edges, middle)
            variance[:, i] += to_nodes(record.shifts[i] / 4 * flows, middle, centres[i])
    return np.column_stack([edges[:-1], edges[1:]]), variance, drift, quanto, correlation


def _by_node(batch: Batch, axis: int, added: Floats, centres: Floats) -> Floats:
    """By (span, node): the adjoint times the terms that variance adds to the equation.

    `added` holds that product by (span, adjoint's spline, term's spline). The terms are projected on the
    splines, which suits them: σ²·∂² of the true solution is smooth even where ∂² is not.
    """
    record, basis = batch.record, batch.record.expansion.bases[axis]
    cuts = [*(source.lows for source in record.sources), *(lows for _, lows in record.jumps)]
    drop = record.targets[axis].knots[0] - basis.knots[0]
    points = Quadrature(basis, centres[0], [lows[axis] - drop for lows in cuts])
    densities = points.lengths * at_points(points.tests, added, points.values)
    if batch.is_first:
        densities[0] += on_entry(record, batch.adjoints[0, 0].reshape(record.entered.shape), axis, points)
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
