"""The change in a note's value when a backtest's model changes, split by cause."""

from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.periods import PeriodSolver
from engines.hedging.marks.vol_buckets import VOL_STEP, Stairs, raised
from engines.risk.explain.markets import input_steps, values_along
from engines.risk.sticky_delta import SSR_OF_RULE
from scenarios.market.curves import Curve
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.shocks.scenario import Scenario, shocked
from scenarios.smiles.marked import quotes_of, smile_of
from scenarios.support.arrays import Floats, Ints

CAUSES = ("remarking", "vega", "skew", "rho", "dividend")
# The inputs that are changed one by one, in this order, and the cause under which each is counted.
_CAUSE_OF_INPUT = {"rate": "rho", "dividend": "dividend", "correlation": "remarking"}
_SSR_OF_LOCAL_VOL = 2.0  # at the money, it moves implied vol by twice the skew (Derman, Kani and Zou 1996)


@dataclass(frozen=True)
class Handover:
    """The old model's side of a change of model, which is found before the new one is solved."""

    value: float  # under the old model, on the new one's first day
    changes: dict[str, float]  # by cause
    rest: str  # the cause that takes what those leave of the whole change

    def by_cause(self, new_value: float) -> Floats:
        """The whole change up to the new model's value, in the order of `CAUSES`."""
        changes = np.array([self.changes.get(cause, 0.0) for cause in CAUSES])
        changes[CAUSES.index(self.rest)] += new_value - self.value - changes.sum()
        return changes


def handover_of(solver: PeriodSolver, value: float, by_cause: bool) -> Handover:
    """The handover from a period's model, under which the note is worth `value`, to the next.

    With `by_cause`, the note is priced again after each of the rate, the yields and the correlations. Without
    a smile, what is left is vega. With one, vega is from the vols at the money, and the rest is skew.
    """
    old, new = solver.period.market, solver.period.following
    if not by_cause or new is None:
        return Handover(value, {}, "remarking")

    def value_in(market: Market) -> float:
        dynamics = solver.dynamics_of(market)
        return _value(solver, dynamics, like=dynamics)

    steps = input_steps(old, new, _CAUSE_OF_INPUT)
    values = values_along(steps, old, value, value_in)
    changes = dict(zip(_CAUSE_OF_INPUT.values(), np.diff(values).tolist(), strict=True))
    if solver.dynamics.has_smile:
        changes["vega"] = _vega_gain(solver, value, steps["correlation"], new)
        return Handover(value, changes, "skew")
    has_new_vols = any(u.vol != new.underlyings[name].vol for name, u in old.underlyings.items())
    return Handover(value, changes, "vega" if has_new_vols else "remarking")


def _value(solver: PeriodSolver, dynamics: Dynamics, like: Dynamics | None = None) -> float:
    """The note's value on the day after the period. Models change only over a history, which is one path."""
    ((_, greeks),) = solver.read(dynamics, [solver.rows.stop], like=like)
    return float(greeks.price[0])


def _vega_gain(solver: PeriodSolver, value: float, carried: Market, new: Market) -> float:
    """To first order, the gain from the move of the vols at the money beyond what the sticky rule expects.

    Local vol is raised at all strikes, by the move of the forward vol from each observation to the next.
    `carried` has the old vols on the new rates and yields, so that a move of the forward is not one of vol.
    """
    old, schedule = solver.period.market, solver.table.hedged.schedule
    today = solver.table.days[solver.rows.stop].item()
    before, ssr = solver.dynamics, SSR_OF_RULE[old.sticky_rule]
    days = np.array([(date - today).days for date in schedule.observation_dates if date > today])
    names, moves = schedule.underlyings, np.zeros((len(schedule.underlyings), len(days)))
    for i, name in enumerate(names):
        k = np.log(new.underlyings[name].spot / old.underlyings[name].marked_spot)
        k *= _SSR_OF_LOCAL_VOL if ssr is None else ssr
        moves[i] = _forward_vols(new, name, days, 0.0) - _forward_vols(carried, name, days, k)
    if not moves.any():
        return 0.0
    scale = VOL_STEP / np.abs(moves).max()  # shrinks the move, so that only its first order shows
    flat = {name: scale * moves[i].mean() for i, name in enumerate(names) if not before.local_vols[i]}
    moved = solver.dynamics_of(shocked(old, Scenario(vol=flat))) if flat else before
    ends = tuple((before.day(today) + days[:-1]) / before.days_in_year)
    for i, name in enumerate(names):
        if name not in flat:
            moved = raised(moved, i, Stairs(ends, tuple(scale * moves[i])))
    return (_value(solver, moved) - value) / scale


def _forward_vols(market: Market, name: str, days: Ints, k: float) -> Floats:
    """The forward vols up to each of `days` from the one before, by the implied vols at log moneyness k.

    A surface's vols are read off its quotes, since the next day's surface is fitted by another task.
    """
    underlying, years = market.underlying(name), days / market.days_in_year
    if underlying.surface:
        quoted, strikes, vols = quotes_of(market, name)
        expiries = np.unique(quoted)
        at_k = np.array([np.interp(k, strikes[quoted == t], vols[quoted == t]) for t in expiries])
        inside = years.clip(expiries[0], expiries[-1])
        totals = np.interp(inside, expiries, at_k**2 * expiries) * years / inside
    elif smile := smile_of(market, name):
        totals = smile.implied_vol(years, np.full(len(years), k)) ** 2 * years
    else:
        totals = Curve.of(underlying.vol or 0.0).accumulated(years, market.days_in_year, power=2)
    return np.sqrt(np.diff(totals, prepend=0.0).clip(0) / np.diff(years, prepend=0.0))
