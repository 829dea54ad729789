"""The model's expectations from each close to the next: interest, growth, dividends and variance."""

from dataclasses import dataclass

import numpy as np

from engines.hedging.paths.path_table import PathTable
from engines.instruments.contracts import interest_to, log_basis
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.models.stepping import local_vol_ratios
from scenarios.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Carry:
    """The model's totals over the step from each day to the next, in logs, at the vols at the forward."""

    lag_discount: Floats  # (day,): the worth of 1 that is fixed that day and paid later; not a log
    interest: Floats  # (day,), in the note's currency
    discount: Floats  # (day,): interest and the funding spread
    growth: Floats  # (day, underlying): the expected growth of the price, dated dividends apart
    drops: Floats  # (day, underlying): what dated dividends add to that, which is negative
    quanto: Floats  # (day, underlying): the quanto's part of the growth, which is in proportion to the vol
    covariance: Floats  # (day, underlying, underlying)
    underlying_interest: Floats  # (day, underlying), in the underlying's currency
    old_basis: Floats  # (day, underlying): ln(future / spot) at the close, of the future held into that day
    basis: Floats  # the same of the future held out of that day, which differs at a roll


def carry_of(table: PathTable, rows: range, market: Market, dynamics: Dynamics) -> Carry:
    """The carry of the table's days `rows`, from the running totals of the dynamics."""
    schedule, elapsed = table.hedged.schedule, _elapsed(table, rows, dynamics)
    lag_discount = np.ones(len(rows))
    for fixed, paid in zip(schedule.dates, schedule.pay_dates, strict=True):
        if paid > fixed >= market.date:
            lag_discount[table.days[rows] == np.datetime64(fixed)] = dynamics.discount_factor(fixed, paid)
    discount, drift, drops, covariance = (
        np.diff(totals[elapsed], axis=0)
        for totals in (dynamics.discount, dynamics.drift, dynamics.drops, dynamics.covariance)
    )
    years, variance = np.diff(elapsed) / market.days_in_year, np.diagonal(covariance, axis1=1, axis2=2)
    interest = discount - market.funding_spread * np.diff(elapsed) / market.days_in_year
    growth, quanto = drift - drops + variance / 2, dynamics.quanto * np.sqrt(variance * years[:, None])
    abroad = np.column_stack([np.diff(interest_to(market, name, elapsed)) for name in schedule.underlyings])
    today = np.array(rows, int)
    expiries = table.hedged.future_expiries[np.stack([np.maximum(today - 1, 0), today])]
    bases = log_basis(dynamics, elapsed[:-1, None], (expiries - np.datetime64(dynamics.start)).astype(int))
    return Carry(lag_discount, interest, discount, growth, drops, quanto, covariance, abroad, *bases)


def vol_ratios(table: PathTable, rows: range, dynamics: Dynamics, paths: int) -> Floats:
    """The next step's local vol over the forward's vol, by (entry of the first `paths` paths, underlying)."""
    sizes, elapsed = table.open_paths(paths)[rows], _elapsed(table, rows, dynamics)
    ratios, edges = np.ones((sizes.sum(), table.levels.shape[1]), np.float32), np.append(0, np.cumsum(sizes))
    for k, row in enumerate(rows):
        levels = table.levels[table.on(row)][: sizes[k]]
        ratios[edges[k] : edges[k + 1]] = local_vol_ratios(dynamics, elapsed[k : k + 2], np.log(levels))
    return ratios


def _elapsed(table: PathTable, rows: range, dynamics: Dynamics) -> Ints:
    """Calendar days from the dynamics' start to each of `rows`, and to the next row if there is one."""
    days = table.days[np.minimum(np.arange(rows.start, rows.stop + 1), len(table.days) - 1)]
    return (days - np.datetime64(dynamics.start)).astype(int)
