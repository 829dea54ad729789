"""The slopes of one price in the ingredients of its dynamics, gathered from the adjoint's steps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from engines.pde.adjoint.forward import Paid, Run
from engines.pde.adjoint.products import left_out, over_spans
from engines.pde.adjoint.quadrature import Quadrature, to_nodes
from engines.pde.variances import variances
from scenarios.arrays import Floats
from scenarios.dynamics import Dynamics

# Short steps are gathered as one span, for this share of the time since the market date, up to a week.
_SHARED_TIME, _LONGEST_SPAN = 0.15, 7.0


@dataclass(frozen=True, eq=False)
class Slopes:
    """A price's derivatives. Those by span are in what the whole span adds, and spans may overlap."""

    spans: Floats  # (span, later day and earlier day)
    variance: Floats  # (span, axis, node), at a fixed log moneyness
    drift: Floats  # (span, axis)
    quanto: Floats  # (axis,)
    correlation: Floats  # (axis, axis), above the diagonal
    discount: Floats  # (day,), in the running total


def slopes_of(
    found: Iterable[Run | Paid], dynamics: Dynamics, today: int, pay_days: Mapping[int, int]
) -> Slopes:
    """`pay_days` has the day on which each fixing's day is paid."""
    discount, gathered = np.zeros(len(dynamics.discount)), []
    for each in found:
        if isinstance(each, Run):
            gathered.append(_gather(each, dynamics))
        elif each.day in pay_days:
            discount[pay_days[each.day]] -= each.value
            discount[today] += each.value
    spans, variance, drift, quanto, correlation = map(np.concatenate, zip(*gathered, strict=True))
    return Slopes(spans, variance, drift, quanto.sum(axis=0), np.triu(correlation.sum(axis=0), 1), discount)


def _gather(run: Run, dynamics: Dynamics) -> tuple[Floats, ...]:
    """The fields of `Slopes` but the last, each by span, for one run of steps."""
    record, times = run.record, run.record.stretch.times[run.first : run.first + len(run.values) + 1]
    starts, bases, count = _span_starts(times.tolist()), record.expansion.bases, len(record.targets)
    edges = times[starts]
    centres = dynamics.centres_at((edges[:-1] + edges[1:]) / 2).T.copy()
    root_years = np.sqrt((edges[:-1] - edges[1:]) / dynamics.days_in_year)
    cuts, axes = [*(source.lows for source in record.sources), *(lows for _, lows in record.jumps)], []
    for i, (basis, target) in enumerate(zip(bases, record.targets, strict=True)):
        breaks = [lows[i] + basis.knots[0] - target.knots[0] for lows in cuts]
        axes.append(Quadrature(basis, centres[i, 0], breaks))
    deviations = [np.sqrt(variances(dynamics, i, edges, axis.x) + 1e-30) for i, axis in enumerate(axes)]
    slopes = [axis.slopes(own) for axis, own in zip(axes, deviations, strict=True)]

    variance, drift, pairs = [], np.empty((len(root_years), count)), np.empty((len(root_years), count, count))
    for i, (axis, products) in enumerate(zip(axes, over_spans(run, times, starts, slopes), strict=True)):
        own, factors = products[:, i], np.tile(dynamics.correlation[i], (len(products), 1))
        factors[:, i] = root_years * dynamics.quanto[i]
        densities, drift[:, i] = axis.densities(
            own, np.einsum("sjab,sj->sab", products, factors), deviations[i]
        )
        if not run.first:
            dual = run.duals[0, 0].reshape(record.entered.shape)
            densities[0] -= left_out(record, dual, i, axis) / deviations[i][0] ** 2
        variance.append(to_nodes(densities, axis.x, centres[i]))
        if record.shifts:  # a moved barrier goes down with the vol, and saves the paths that flow through it
            middle = bases[i].knots[:1] + record.shifts[i] / 2
            variance[i] += to_nodes(record.shifts[i] / 4 * axis.flows(own)[:, None], middle, centres[i])
        pairs[:, i] = np.einsum("sab,sjab->sj", slopes[i], products)
    by_span = np.column_stack([edges[:-1], edges[1:]]), np.stack(variance, axis=1), drift
    return *by_span, root_years[:, None] * pairs.diagonal(axis1=1, axis2=2), pairs


def _span_starts(times: list[float]) -> list[int]:
    """The numbers of the falling times at which spans begin, and of the last time."""
    starts = [0]
    for k in range(1, len(times) - 1):
        if times[starts[-1]] - times[k + 1] > min(_SHARED_TIME * times[k + 1], _LONGEST_SPAN):
            starts.append(k)
    return [*starts, len(times) - 1]
