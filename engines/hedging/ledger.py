"""The hedge account: from a strategy's targets to trades, cash and P&L, in currency from the desk's side."""

from dataclasses import dataclass

import numpy as np

from engines.hedging.marks import Marks
from engines.hedging.tape import Tape
from engines.notes.payoff import FACE
from scenarios.arrays import Bools, Floats, Ints, kernel


@dataclass(frozen=True, eq=False)
class Frictions:
    """What buying and selling cost, as fractions of the value traded, by underlying."""

    buying: Floats
    selling: Floats
    next_close: bool = False  # an order is filled at the close after the one that it was decided on

    def of(self, columns: Ints) -> "Frictions":
        """The frictions of some of the underlyings."""
        return Frictions(self.buying[columns], self.selling[columns], self.next_close)

    def cost_of(self, bought: Floats) -> Floats:
        """The cost of trades by (..., underlying), given as values that are negative for sales."""
        return np.maximum(bought, 0.0) @ self.buying - np.minimum(bought, 0.0) @ self.selling


@dataclass(frozen=True, eq=False)
class Totals:
    """By (..., path): the final P&L, and what it took."""

    pnl: Floats
    costs: Floats
    turnover: Floats  # the value bought and sold
    drawdown: Floats  # the largest fall of the P&L from an earlier peak


@dataclass(frozen=True, eq=False)
class Daily:
    """By entry, after that close's trades: `pnl = cash + Σ holdings - value of the note and its payment`."""

    pnl: Floats
    cash: Floats  # before the note's payment of that day
    change: Floats  # in the P&L since the day before
    costs: Floats
    carry: Floats  # interest and dividends
    gain: Floats  # on the holdings, from the move of prices
    holdings: Floats  # (entry, underlying), by value
    bought: Floats  # (entry, underlying), by value; negative for a sale


def keep_ledger(
    tape: Tape, marks: Marks, targets: Floats, frictions: Frictions, *, daily: bool
) -> tuple[Totals, Daily]:
    """Run the account. `targets` are by (entry, underlying). Without `daily` those arrays are empty.

    Cash earns the rate. Holdings earn the part of it that the model does not expect from their price, which
    is the dividend, and for a quanto also its correction. The note's value earns the funding spread.
    """
    entries, width = len(targets) * daily, targets.shape[1]
    totals, figures, by_underlying = (
        np.zeros((tape.count, 4)),
        np.empty((6, entries)),
        np.empty((2, entries, width)),
    )
    rates = np.stack([np.expm1(marks.interest), np.exp(marks.discount) - np.exp(marks.interest)], axis=1)
    _run(
        (tape.offsets, tape.paths, tape.levels, tape.paid, tape.opening.is_open),
        (marks.value, marks.lag_discount, rates, marks.interest[:, None] - marks.growth),
        (frictions.buying, frictions.selling, frictions.next_close),
        targets,
        tape.opening.note.notional / FACE,
        totals,
        figures,
        by_underlying,
    )
    return Totals(*totals.T), Daily(*figures, *by_underlying)


@kernel
def _run(
    tape: tuple[Ints, Ints, Floats, Floats, Bools],
    marks: tuple[Floats, Floats, Floats, Floats],
    frictions: tuple[Floats, Floats, bool],
    targets: Floats,
    size: float,
    totals: Floats,
    figures: Floats,
    by_underlying: Floats,
) -> None:
    offsets, paths, levels, paid, is_open = tape
    values, lag_discount, rates, yields = marks
    buying, selling, next_close = frictions
    count, width = len(totals), levels.shape[1]
    cash, peak, last = np.zeros(count), np.zeros(count), np.zeros(count, np.uint64)
    held = np.zeros((count, width))  # currency per point of level
    daily = figures.shape[1] > 0
    for day in range(len(offsets) - 1):
        step = max(day - 1, 0)
        for k in range(np.uint64(offsets[day]), np.uint64(offsets[day + 1])):
            p = np.uint64(paths[k])
            before, last[p] = last[p], k
            payment = size * paid[k] * lag_discount[day]
            owed = size * values[k] + payment
            money = cash[p] if day else owed
            carry = money * rates[step, 0] + size * values[before] * rates[step, 1] if day else 0.0
            gain = costs = turnover = worth = 0.0
            for i in range(width):
                holding = wanted = held[p, i]
                carry += holding * levels[before, i] * yields[step, i]
                gain += holding * (levels[k, i] - levels[before, i])
                if is_open[day, i] and (day or not next_close):
                    wanted = size * targets[before if next_close else k, i]
                bought = (wanted - holding) * levels[k, i]
                costs += max(bought * buying[i], -bought * selling[i])
                turnover += abs(bought)
                money -= bought
                worth += wanted * levels[k, i]
                held[p, i] = wanted
                if daily:
                    by_underlying[0, k, i], by_underlying[1, k, i] = wanted * levels[k, i], bought
            money += carry - costs
            pnl = money + worth - owed
            if daily:
                figures[0, k], figures[1, k], figures[2, k] = pnl, money, pnl - totals[p, 0]
                figures[3, k], figures[4, k], figures[5, k] = costs, carry, gain
            cash[p], peak[p] = money - payment, max(peak[p], pnl)
            totals[p, 0] = pnl
            totals[p, 1] += costs
            totals[p, 2] += turnover
            totals[p, 3] = max(totals[p, 3], peak[p] - pnl)
