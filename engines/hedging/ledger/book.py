"""The book: its notes' accounts added up, with only the net of their trades done in each underlying."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engines.hedging.ledger.account import Account, Flows, HedgeSettings, Samples
from engines.hedging.ledger.explain import TERMS
from scenarios.support.arrays import Days, Floats, Ints, kernel


@dataclass(frozen=True, eq=False)
class BookAxes:
    """The book's underlyings and days, and what 1 on each day is worth on the first."""

    names: Sequence[str]
    days: Days
    discount: Floats


@dataclass(frozen=True, eq=False)
class BookByDay:
    """The book's P&L, explain and trades by day, on the explained paths."""

    pnl: Floats  # (strategy, day, path), cumulative
    explained: Floats  # (strategy, term, day), the mean
    bought: Floats  # (strategy, day, sample, underlying)
    samples: list[Samples]  # by note, with rows among the book's days
    # The futures' value and their day's gain, each by (strategy, day, path, underlying) in its own currency.
    futures: Floats | None


@dataclass(frozen=True, eq=False)
class Batch:
    """A book's results on a batch of paths."""

    by_path: dict[str, Floats]  # (strategy, path)
    by_note: dict[str, Floats]  # (..., note), the mean over the paths; `variance` is the P&L's
    by_day: BookByDay | None


def net(accounts: Iterable[Account], axes: BookAxes, settings: HedgeSettings, count: int) -> Batch:
    """Add up accounts one at a time. A note's P&L stays as it was when its hedge was closed."""
    strategies, width = len(settings.strategies), count if settings.netted else settings.explained
    change = np.zeros((strategies, len(axes.days), width))
    bought = np.zeros((*change.shape, len(axes.names)))
    explained = np.zeros((strategies, len(TERMS), len(axes.days)))
    fees, has_futures = np.zeros(change.shape), settings.frictions.multipliers is not None
    futures = np.zeros((2, strategies, len(axes.days), settings.explained * has_futures, len(axes.names)))
    alone: dict[str, Floats] = {}
    by_note, samples = [], []
    for account in accounts:
        rows, totals = np.searchsorted(axes.days, account.days), vars(account.totals)
        discounted = account.totals.pnl * axes.discount[rows[account.last_rows]]
        for name, values in (totals | {"discounted_pnl": discounted}).items():
            alone[name] = alone.get(name, 0.0) + values
        means = {name: values.mean(axis=-1) for name, values in (account.figures | totals).items()}
        by_note.append(means | {"variance": account.totals.pnl.var(axis=1)})
        if account.flows:
            columns = np.array([axes.names.index(name) for name in account.underlyings])
            _add(account.flows, rows, columns, change, bought, fees, futures)
        if (sample := account.samples) and account.explained is not None:
            explained[:, :, rows] += account.explained / settings.explained
            samples.append(replace(sample, rows=rows[sample.rows]))

    costs, turnover = fees, _add_costs(bought, settings.frictions.buying, settings.frictions.selling, fees)
    pnl = np.cumsum(np.subtract(change, costs, out=change), axis=1, out=change)
    by_path = alone | {"netting_saved": np.zeros((strategies, count))}
    if settings.netted:
        saved = alone["costs"] - costs.sum(axis=1)
        by_path = {
            "pnl": alone["pnl"] + saved,
            "costs": costs.sum(axis=1),
            "turnover": turnover,
            "drawdown": np.stack([_drawdown(own) for own in pnl]),
            "discounted_pnl": alone["discounted_pnl"] + saved,
            "netting_saved": saved,
        }
    by_day = None
    if settings.explained:
        explained[:, TERMS.index("costs")] = -costs[:, :, : settings.explained].mean(axis=2)
        np.cumsum(futures[0], axis=1, out=futures[0])
        sampled = bought[:, :, : settings.samples].copy()
        by_day = BookByDay(
            pnl[:, :, : settings.explained].copy(),
            explained,
            sampled,
            samples,
            futures if has_futures else None,
        )
    return Batch(
        by_path, {name: np.stack([n[name] for n in by_note], axis=-1) for name in by_note[0]}, by_day
    )


def _add(
    flows: Flows,
    rows: Ints,
    columns: Ints,
    change: Floats,
    bought: Floats,
    fees: Floats,
    futures: Floats,
) -> None:
    where, first = (flows.offsets, flows.paths, rows), np.zeros(1, int)
    for s in range(len(change)):
        _scatter(flows.before_costs[s][:, None], *where, first, change[s, :, :, None])
        _scatter(flows.bought[s], *where, columns, bought[s])
    for s, own in flows.fees.items():
        _scatter(own[:, None], *where, first, fees[s, :, :, None])
    for s, own in enumerate(flows.futures):
        explained = flows.paths < futures.shape[3]
        days, paths = np.repeat(rows, np.diff(flows.offsets))[explained], flows.paths[explained]
        futures[:, s][:, days[:, None], paths[:, None], columns] += own


@kernel
def _scatter(amounts: Floats, offsets: Ints, paths: Ints, rows: Ints, columns: Ints, sums: Floats) -> None:
    """Add a note's `amounts`, by (entry, column), to the book's `sums`, by (day, path, column)."""
    for day, row in enumerate(rows):
        for entry in range(offsets[day], offsets[day + 1]):
            for i in range(len(columns)):
                sums[row, paths[entry], columns[i]] += amounts[entry, i]


@kernel
def _add_costs(bought: Floats, buying: Floats, selling: Floats, costs: Floats) -> Floats:
    """Add the cost of the book's trades to `costs`. Returns the turnover, by (strategy, path)."""
    turnover = np.zeros((costs.shape[0], costs.shape[2]))
    for s, day in np.ndindex(costs.shape[:2]):
        for i in range(len(buying)):
            for path in range(costs.shape[2]):
                own = bought[s, day, path, i]
                costs[s, day, path] += max(own * buying[i], -own * selling[i])
                turnover[s, path] += abs(own)
    return turnover


def _drawdown(pnl: Floats) -> Floats:
    """By path, the largest fall from an earlier peak, or from the zero that it started at."""
    peak, deepest = np.zeros((2, pnl.shape[1]))
    for day in pnl:
        np.maximum(deepest, np.maximum(peak, day, out=peak) - day, out=deepest)
    return deepest
