"""What a change of model adds to a note's value over a history, split by cause."""

from dataclasses import dataclass, replace

import numpy as np

from engines.hedging.marks.deltas import SSR_OF_RULE
from engines.hedging.marks.periods import PeriodSolver
from engines.hedging.marks.vol_buckets import VOL_STEP, Stairs, raised
from scenarios.market.curves import Curve
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.shocks.scenario import Scenario, shocked
from scenarios.smiles.marked import quotes_of, smile_of
from scenarios.support.arrays import Floats, Ints

CAUSES = ("remarking", "vega", "skew", "rho", "dividend")
_SSR_OF_LOCAL_VOL = 2.0  # at the money, it moves implied vol by twice the skew (Derman, Kani and Zou 1996)


@dataclass(frozen=True)
class Handover:
    """The old model's value on the new one's first day, the changes that are known, and who gets the rest."""

    value: float
    changes: dict[str, float]
    rest: str

    def by_cause(self, new_value: float) -> Floats:
        """The whole change, in the order of `CAUSES`."""
        changes = np.array([self.changes.get(cause, 0.0) for cause in CAUSES])
        changes[CAUSES.index(self.rest)] += new_value - self.value - changes.sum()
        return changes


def handover_of(solver: PeriodSolver, value: float, by_cause: bool) -> Handover:
    """The rate, the yields and the correlations are changed in turn, and the note priced again after each.

    Without a smile, what is left is vega. With one, vega is from the vols at the money, and the rest is skew.
    """
    old, new = solver.period.market, solver.period.following
    if not by_cause or new is None:
        return Handover(value, {}, "remarking")
    yields = {
        name: replace(u, dividend=new.underlyings[name].dividend) for name, u in old.underlyings.items()
    }
    steps = {"rho": {"rate": new.rate}, "dividend": {"underlyings": yields}}
    changes, market, reached = {}, old, value
    for cause, fields in (steps | {"remarking": {"correlations": new.correlations}}).items():
        if (changed := replace(market, **fields)) != market:  # type: ignore[arg-type]
            dynamics = solver.dynamics_of(changed)
            changes[cause] = _value(solver, dynamics, dynamics) - reached
            market, reached = changed, reached + changes[cause]
    if solver.dynamics.has_smile:
        return Handover(value, changes | {"vega": _vega_gain(solver, value, market, new)}, "skew")
    has_new_vols = any(u.vol != new.underlyings[name].vol for name, u in old.underlyings.items())
    return Handover(value, changes, "vega" if has_new_vols else "remarking")


def _value(solver: PeriodSolver, dynamics: Dynamics, like: Dynamics | None = None) -> float:
    ((_, read),) = solver.read(dynamics, [solver.rows.stop], like=like)
    return float(read.price[0])


def _vega_gain(solver: PeriodSolver, value: float, carried: Market, new: Market) -> float:
    """To first order, the gain from the move of the vols at the money beyond what the sticky rule expects.

    Local vol is raised at all strikes, by the move of the forward vol from each observation to the next.
    `carried` has the old vols on the new rates and yields, so that a move of the forward is not one of vol.
    """
    old, schedule, today = (
        solver.period.market,
        solver.table.hedged.schedule,
        solver.table.days[solver.rows.stop].item(),
    )
    before, ssr = solver.dynamics, SSR_OF_RULE[old.sticky_rule]
    days = np.array([(date - today).days for date in schedule.observation_dates if date > today])
    names, moves = schedule.underlyings, np.zeros((len(schedule.underlyings), len(days)))
    for i, name in enumerate(names):
        k = np.log(new.underlyings[name].spot / old.underlyings[name].marked_spot)
        k *= _SSR_OF_LOCAL_VOL if ssr is None else ssr
        moves[i] = _forward_vols(new, name, days, 0.0) - _forward_vols(carried, name, days, k)
    if not moves.any():
        return 0.0
    scale = VOL_STEP / np.abs(moves).max()
    flat = {
        name: scale * own.mean()
        for name, own, vol in zip(names, moves, before.local_vols, strict=True)
        if not vol
    }
    moved = solver.dynamics_of(shocked(old, Scenario(vol=flat))) if flat else before
    ends = tuple((before.day(today) + days[:-1]) / before.days_in_year)
    for i, own in enumerate(moves):
        moved = raised(moved, i, Stairs(ends, tuple(scale * own))) if names[i] not in flat else moved
    return (_value(solver, moved) - value) / scale


def _forward_vols(market: Market, name: str, days: Ints, k: float) -> Floats:
    """From each of those tenors to the next, by the implied vols at log moneyness k.

    A surface's are read off its quotes, since the next day's is fitted by another task.
    """
    own, years = market.underlying(name), days / market.days_in_year
    if own.surface:
        quoted, strikes, vols = quotes_of(market, name)
        expiries = np.unique(quoted)
        at_k = np.array([np.interp(k, strikes[quoted == each], vols[quoted == each]) for each in expiries])
        inside = years.clip(expiries[0], expiries[-1])
        totals = np.interp(inside, expiries, at_k**2 * expiries) * years / inside
    elif smile := smile_of(market, name):
        totals = smile.implied_vol(years, np.full(len(years), k)) ** 2 * years
    else:
        totals = Curve.of(own.vol or 0.0).accumulated(years, market.days_in_year, power=2)
    return np.sqrt(np.diff(totals, prepend=0.0).clip(0) / np.diff(years, prepend=0.0))
