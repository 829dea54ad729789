"""The hedge account: from a strategy's targets to trades, cash and P&L, in currency from the desk's side."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.hedging.ledger import booking
from engines.hedging.ledger.instruments import instrument_of
from engines.hedging.ledger.put_ledger import PutLedger
from engines.hedging.marks.marks import Marks
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.puts import Puts
from engines.notes.payoff import FACE
from scenarios.support.arrays import Floats, Ints

# What a hedge adds to the explain. `option` is the puts' P&L, less what their deltas add to `delta`.
HEDGE_TERMS = ("delta", "carry", "costs", "option", "fx")


@dataclass(frozen=True, eq=False)
class Frictions:
    """What buying and selling cost, as fractions of the value traded, by underlying."""

    buying: Floats
    selling: Floats
    next_close: bool = False  # an order is filled at the close after the one that it was decided on
    multipliers: Floats | None = None  # the futures', or zero for any amount; None holds the underlyings

    def of(self, columns: Ints) -> "Frictions":
        """The frictions of some of the underlyings."""
        multipliers = None if self.multipliers is None else self.multipliers[columns]
        return Frictions(self.buying[columns], self.selling[columns], self.next_close, multipliers)


@dataclass(frozen=True, eq=False)
class Totals:
    """By (..., path): the final P&L, and what it took."""

    pnl: Floats
    costs: Floats
    turnover: Floats  # the value bought and sold
    drawdown: Floats  # the largest fall of the P&L from an earlier peak


class Kept(NamedTuple):
    """On how many of the first paths a ledger keeps each day's flows, its explain, and all of it."""

    flows: int
    explained: int
    sampled: int


@dataclass(frozen=True, eq=False)
class Record:
    """What a ledger keeps of each day. Entries are those of the paths that `Kept` tells.

    The columns are after that close's trades: `pnl = cash + Σ holding + puts - the note's value and payment`.
    Futures are no part of that sum, and `cash` is before the note's payment of that day.
    """

    before_costs: Floats  # (entry of the flows,): the change in the P&L since the day before
    bought: Floats  # (entry of the flows, underlying), by value; negative for a sale
    fees: (
        Floats  # the part of the costs that does not net across notes: rolls, and the puts' spread; or empty
    )
    explained: Floats  # (hedge term, day), summed over the explained paths
    # The change in the futures' value and their gain, in their own currency. It is empty without futures.
    futures: Floats  # (2, explained entry, underlying)
    sampled: Floats  # (hedge term, sampled entry)
    columns: dict[str, Floats]  # (..., sampled entry)


class Ledger:
    """An account on every path, kept close by close.

    Cash earns the rate. Holdings earn the part of it that the model does not expect from their price, which
    is the dividend yield, and for a quanto also its correction. They earn dated dividends too. The note's
    value earns the funding spread.
    """

    def __init__(
        self, table: PathTable, marks: Marks, frictions: Frictions, kept: Kept, puts: Puts | None
    ) -> None:
        self._table, self._marks, self._frictions, width = table, marks, frictions, table.levels.shape[1]
        hedged, carry = table.hedged, marks.carry
        self._size = hedged.note.notional / FACE
        self.instrument = own = instrument_of(hedged, carry, frictions.multipliers)
        self.puts = puts and PutLedger(table, marks, puts, own, frictions.next_close, kept.sampled)
        self._is_plain = not (puts or frictions.multipliers is not None or np.any(hedged.real_fx))
        interest, discount = np.append(0.0, carry.interest[:-1]), np.append(0.0, carry.discount[:-1])
        rates = [np.expm1(interest), np.exp(discount) - np.exp(interest), carry.lag_discount]
        by_day = [own.yields, own.dividends, own.drift, own.lots, hedged.is_open[: len(interest)]]
        self._rates = np.stack(rates, axis=1)
        self._terms = np.stack(np.broadcast_arrays(*by_day), axis=2)
        self._cost_rates = tuple(zip(frictions.buying.tolist(), frictions.selling.tolist(), strict=True))
        self._has_local_quanto = len(marks.vol_ratios) > 0 and carry.quanto.any()
        offsets = np.stack([table.offsets_of(count) for count in kept], axis=1)
        self._spans = np.stack([offsets[:-1], np.diff(offsets, axis=0)], axis=2)  # (day, kind, start or size)
        flows, explained, sampled = offsets[-1]
        self._flows = np.empty(flows), np.empty((flows, width))
        self._fees = np.zeros(0 if self._is_plain else flows)
        self._futures = np.zeros((2, explained * (frictions.multipliers is not None), width))
        # As `booking.book` fills them; and what puts and exchange rates add, in the rows of `PutDay`.
        self._explained, self._other_explained = np.zeros((2, len(interest), 3))
        self._figures, self._other_figures = np.zeros((2, 5, sampled))
        self._by_underlying = np.empty((2, width, sampled))
        self._totals = np.empty((4, table.count))
        # These have a row for each path whose account is still open.
        self._accounts = np.zeros((table.count, booking.ACCOUNT_FIELDS))
        self._positions = np.zeros((table.count, width, booking.POSITION_FIELDS))
        self._quanto_drifts = np.zeros((table.count, width))  # of the holdings' values
        self._initial = table.initial / 100
        self._accounts[:, booking.CASH] = self._size * marks.value[: table.count]
        self._accounts[:, booking.CASH] += self._size * table.paid[: table.count] * carry.lag_discount[0]

    def trade(self, row: int, targets: Floats, put_targets: Floats | None) -> None:
        """Take a day's targets, by (entry of that day, underlying, ...), and book that close."""
        table, on, marks, positions = self._table, self._table.on(row), self._marks, self._positions
        quanto = marks.carry.quanto[row] * (marks.vol_ratios[on] if self._has_local_quanto else 1.0)
        if not self._is_plain:
            self._book_others(row, put_targets, quanto)
        day = (table.levels[on], marks.value[on], table.paid[on], self._rates[row], self._terms[row])
        state = (self._size, self._frictions.next_close, self._initial, self._accounts, positions)
        record = (self._spans[row], *self._flows, self._explained[row], self._figures, self._by_underlying)
        booking.book(*day, self._cost_rates, targets, *state, *record)
        if self._has_local_quanto or not self._is_plain:
            values = positions[..., booking.HELD] * positions[..., booking.BEFORE]
            self._quanto_drifts = values * quanto
            # The yields have a quanto's correction at the vol at the forward.
            excess = marks.carry.quanto[row] - quanto
            self._accounts[:, booking.ACCRUING] = (values * excess) @ np.ones(values.shape[1])
            if self._frictions.multipliers is not None:
                start, size = self._spans[row, 1]
                self._futures[0, start : start + size] += values[:size] / self.instrument.fx[row]
        if (going_on := table.going_on(row)) is not None:
            self._totals[:, table.paths[on][~going_on]] = self._accounts[~going_on, :4].T
            self._accounts, self._positions = self._accounts[going_on], positions[going_on]
            self._quanto_drifts, self._initial = self._quanto_drifts[going_on], self._initial[going_on]
            if self.puts:
                self.puts.keep(going_on)

    def closed(self) -> tuple[Totals, Record]:
        """What the account shows after the last day."""

        def hedge_terms(own: Floats, others: Floats) -> Floats:
            (gain, carry, costs), (put_gain, option, fx) = own[:3], others[:3]
            return np.stack([gain + put_gain, carry, -costs, option, fx])

        (*_, pnl, cash), (holding, trade), puts = self._figures, self._by_underlying, self._other_figures[-1]
        cash = cash + holding.sum(axis=0) * (self._frictions.multipliers is not None) - puts
        return Totals(*self._totals), Record(
            *self._flows,
            self._fees,
            hedge_terms(self._explained.T, self._other_explained.T),
            self._futures,
            hedge_terms(self._figures, self._other_figures),
            {"cash": cash, "pnl": pnl, "puts": puts, "holding": holding, "trade": trade},
        )

    def _book_others(self, row: int, put_targets: Floats | None, quanto: Floats) -> None:
        """The puts, the rolls, and what real exchange rates make of the day's gains."""
        own, frictions, levels = self.instrument, self._frictions, self._table.levels[self._table.on(row)]
        held, before = self._positions[..., booking.HELD], self._positions[..., booking.BEFORE]
        gains = held * (levels * (1 + own.dividends[row]) - before * (1 + own.growth[row]))
        others = np.zeros((5, len(levels)))  # as in `PutDay`
        if self.puts and put_targets is not None:
            others[:] = self.puts.trade(row, put_targets, quanto)
        if np.any(real_fx := self._table.hedged.real_fx):
            others[2] += ((gains * (own.fx_moves[row] - 1) + self._quanto_drifts) * real_fx).sum(axis=1)
        if own.rolls[row].any():
            rolled = np.abs(held * own.drift[row] * levels) * own.rolls[row]
            others[3] += rolled @ (frictions.buying + frictions.selling)
        self._accounts[:, booking.OTHER], self._accounts[:, booking.FEES] = others[:3].sum(axis=0), others[3]
        (flows, flowing), (explained, count), (sampled, samples) = self._spans[row].tolist()
        self._fees[flows : flows + flowing] = others[3, :flowing]
        self._other_explained[row] = others[:3, :count].sum(axis=1)
        self._other_figures[:, sampled : sampled + samples] = others[:, :samples]
        if frictions.multipliers is not None:
            changes = np.stack([-held[:count] * before[:count], gains[:count]])
            self._futures[:, explained : explained + count] = changes / own.fx[max(row - 1, 0)]
