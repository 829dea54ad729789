"""What the model expects from each close to the next: interest, growth, dividends and variance."""

from dataclasses import dataclass

import numpy as np

from engines.hedging.paths.path_table import PathTable
from scenarios.market.market import Market
from scenarios.models.dynamics import Dynamics
from scenarios.models.stepping import local_vol_ratios
from scenarios.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Carry:
    """By day. The totals are over the step to the next day, in logs, at the vols at the forward."""

    lag_discount: Floats  # what 1 fixed that day is worth, being paid later
    interest: Floats
    discount: Floats  # interest and the funding spread
    growth: Floats  # (day, underlying): the expected growth of the price, dated dividends apart
    drops: Floats  # (day, underlying): what those add to it
    quanto: Floats  # (day, underlying): the part of the growth that is in proportion to the vol
    covariance: Floats  # (day, underlying, underlying)
    own_interest: Floats  # (day, underlying), in its own currency
    # The log of a future over the spot, by (day, underlying): that held coming into the day, and going out.
    old_basis: Floats
    basis: Floats


def carry_of(table: PathTable, rows: range, market: Market, dynamics: Dynamics) -> Carry:
    """The carry of some of the table's days."""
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
    quanto = dynamics.quanto * np.sqrt(variance * years[:, None])
    rates = [market.growth_rate(name) for name in schedule.underlyings]
    own = np.column_stack(
        [rate.accumulated(elapsed / market.days_in_year, market.days_in_year) for rate in rates]
    )

    def basis(held: Ints) -> Floats:
        expiries = (table.hedged.future_expiries[held] - np.datetime64(dynamics.start)).astype(int)
        at_expiry = np.take_along_axis(dynamics.log_forward, np.maximum(expiries, elapsed[:-1, None]), axis=0)
        return at_expiry - dynamics.log_forward[elapsed[:-1]]

    today, growth = np.array(rows, int), drift - drops + variance / 2
    bases = basis(np.maximum(today - 1, 0)), basis(today)
    return Carry(
        lag_discount, interest, discount, growth, drops, quanto, covariance, np.diff(own, axis=0), *bases
    )


def vol_ratios(table: PathTable, rows: range, dynamics: Dynamics, paths: int) -> Floats:
    """By (entry of the first `paths` paths, underlying): the next step's `local_vol_ratios`."""
    sizes, elapsed = table.open_paths(paths)[rows], _elapsed(table, rows, dynamics)
    ratios, edges = np.ones((sizes.sum(), table.levels.shape[1]), np.float32), np.append(0, np.cumsum(sizes))
    for k, row in enumerate(rows):
        levels = table.levels[table.on(row)][: sizes[k]]
        ratios[edges[k] : edges[k + 1]] = local_vol_ratios(dynamics, elapsed[k : k + 2], np.log(levels))
    return ratios


def _elapsed(table: PathTable, rows: range, dynamics: Dynamics) -> Ints:
    """The dynamics' days of `rows`, and of the row after them if there is one."""
    days = table.days[np.minimum(np.arange(rows.start, rows.stop + 1), len(table.days) - 1)]
    return (days - np.datetime64(dynamics.start)).astype(int)
