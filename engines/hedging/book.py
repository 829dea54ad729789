"""The book: its notes' accounts added up, with only the net of their trades done in each underlying."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.account import Account, Brief, Flows, Samples
from engines.hedging.explain import TERMS
from scenarios.arrays import Days, Floats, Ints


@dataclass(frozen=True, eq=False)
class Frame:
    """The book's underlyings and days, and what 1 on each day is worth on the first."""

    names: Sequence[str]
    days: Days
    discount: Floats


@dataclass(frozen=True, eq=False)
class Course:
    """How the book went day by day, on the explained paths."""

    pnl: Floats  # (strategy, day, path), cumulative
    explained: Floats  # (strategy, term, day), the mean
    bought: Floats  # (strategy, day, sample, underlying)
    samples: list[Samples]  # by note, with rows among the book's days


@dataclass(frozen=True, eq=False)
class Batch:
    """A book's results on a batch of paths."""

    by_path: dict[str, Floats]  # (strategy, path)
    by_note: dict[str, Floats]  # (..., note), the mean over the paths; `variance` is the P&L's
    course: Course | None


def net(accounts: Iterable[Account], frame: Frame, brief: Brief, count: int) -> Batch:
    """Add up accounts one at a time. A note's P&L stays as it was when its hedge was closed."""
    strategies, width = len(brief.strategies), count if brief.netted else brief.explained
    change = np.zeros((strategies, len(frame.days), width))
    bought = np.zeros((*change.shape, len(frame.names)))
    explained = np.zeros((strategies, len(TERMS), len(frame.days)))
    alone: dict[str, Floats] = {}
    by_note, samples = [], []
    for account in accounts:
        rows, totals = np.searchsorted(frame.days, account.days), vars(account.totals)
        discounted = account.totals.pnl * frame.discount[rows[account.last_rows]]
        for name, values in (totals | {"discounted_pnl": discounted}).items():
            alone[name] = alone.get(name, 0.0) + values
        means = {name: values.mean(axis=-1) for name, values in (account.figures | totals).items()}
        by_note.append(means | {"variance": account.totals.pnl.var(axis=1)})
        if account.flows:
            _add(
                account.flows, rows, [frame.names.index(name) for name in account.underlyings], change, bought
            )
        if (sample := account.samples) and account.explained is not None:
            explained[:, :, rows] += account.explained / brief.explained
            samples.append(Samples(rows[sample.rows], sample.paths, sample.columns, sample.events))

    costs = np.stack([brief.frictions.cost_of(trades) for trades in bought])
    pnl = np.cumsum(np.subtract(change, costs, out=change), axis=1, out=change)
    by_path = alone | {"netting_saved": np.zeros((strategies, count))}
    if brief.netted:
        saved = alone["costs"] - costs.sum(axis=1)
        by_path = {
            "pnl": alone["pnl"] + saved,
            "costs": costs.sum(axis=1),
            "turnover": np.stack([np.abs(trades).sum(axis=0).sum(axis=1) for trades in bought]),
            "drawdown": np.stack([_drawdown(own) for own in pnl]),
            "discounted_pnl": alone["discounted_pnl"] + saved,
            "netting_saved": saved,
        }
    course = None
    if brief.explained:
        explained[:, TERMS.index("costs")] = -costs[:, :, : brief.explained].mean(axis=2)
        course = Course(
            pnl[:, :, : brief.explained].copy(), explained, bought[:, :, : brief.samples].copy(), samples
        )
    return Batch(
        by_path, {name: np.stack([n[name] for n in by_note], axis=-1) for name in by_note[0]}, course
    )


def _add(flows: Flows, rows: Ints, columns: list[int], change: Floats, bought: Floats) -> None:
    cells = np.repeat(rows * change.shape[2], np.diff(flows.offsets)) + flows.paths
    for s in range(len(change)):
        np.add.at(change[s].reshape(-1), cells, flows.before_costs[s])
        for i, column in enumerate(columns):
            np.add.at(bought[s].reshape(-1)[column :: bought.shape[3]], cells, flows.bought[s, :, i])


def _drawdown(pnl: Floats) -> Floats:
    """By path, the largest fall from an earlier peak, or from the zero that it started at."""
    peak, deepest = np.zeros((2, pnl.shape[1]))
    for day in pnl:
        np.maximum(deepest, np.maximum(peak, day, out=peak) - day, out=deepest)
    return deepest
