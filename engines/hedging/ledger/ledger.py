"""One note's hedge account: from a strategy's targets to trades, cash and P&L, from the desk's side."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.hedging.ledger import booking
from engines.hedging.ledger.instruments import instrument_of
from engines.hedging.ledger.put_ledger import PutDay, PutLedger, PutTrade
from engines.hedging.marked_note import MarkedNote, Targets
from engines.hedging.settings import Frictions, PathCounts
from engines.hedging.strategies.puts import Puts
from engines.notes.payoff import FACE
from scenarios.support.arrays import Floats

# The terms that a hedge adds to the explain. `option` is the puts' P&L, less their part of `delta`.
HEDGE_TERMS = ("delta", "carry", "costs", "option", "fx")
# An account's final figures, in the order of `booking`'s fields. Turnover is the value bought and sold.
TOTALS = ("pnl", "costs", "turnover", "drawdown")
_GAIN, _OPTION, _FX, _COSTS, _PUTS_VALUE = range(len(PutDay._fields))


class NetOrders(NamedTuple):
    """One day's sums over the notes, in currency. Each note's ledger adds its part."""

    bought: Floats  # (path, underlying), by value; negative for a sale
    before_costs: Floats  # (path,): the day's P&L
    fees: Floats  # (path,): the costs that do not net across notes, of rolls and of the puts' spread
    # The change in the futures' value, and their gain, in the underlying's currency.
    futures: Floats  # (2, explained path, underlying)


@dataclass(frozen=True, eq=False)
class Record:
    """A note's hedge day by day on the first paths, in currency.

    The columns are after that close's trades: `pnl = cash + Σ holding + puts - the note's value and payment`.
    Futures are no part of that sum, and `cash` is before the note's payment of that day.
    """

    explained_terms: Floats  # (hedge term, day), summed over the explained paths
    sampled_terms: Floats  # (hedge term, sampled entry)
    columns: dict[str, Floats]  # (..., sampled entry)
    put_trades: list[PutTrade]


class Ledger:
    """The account of a note hedged alone, on every path, kept close by close.

    Cash earns the rate. Holdings earn the part of the rate that the model does not expect from their price,
    which is the dividend yield, and for a quanto also its correction. They earn dated dividends too. The
    note's value earns the funding spread.
    """

    def __init__(self, note: MarkedNote, frictions: Frictions, counts: PathCounts, puts: Puts | None) -> None:
        """Open the account with the note's first price in cash. `frictions` are the whole book's."""
        table, marks, hedged, carry = note.table, note.marks, note.table.hedged, note.marks.carry
        names, days, width = hedged.note.underlyings, len(table.days), table.levels.shape[1]
        self._table, self._marks, self._size, self._row = table, marks, hedged.note.notional / FACE, 0
        self._book_columns, self._frictions = frictions.columns_of(names), frictions.of(names)
        self._instrument = instrument = instrument_of(hedged, carry, self._frictions.multipliers)
        self._puts = puts and PutLedger(table, marks, puts, instrument, frictions.next_close, counts.sampled)
        self._has_futures = frictions.multipliers is not None
        self._has_extras = bool(puts or self._has_futures or np.any(hedged.real_fx))
        self._has_local_quanto = len(marks.vol_ratios) > 0 and carry.quanto.any()

        # By day, as `booking.book_note` reads them. Interest is over the step to that day.
        interest, discount = np.append(0.0, carry.interest[:-1]), np.append(0.0, carry.discount[:-1])
        funding = np.exp(discount) - np.exp(interest)
        self._rates = np.stack([np.expm1(interest), funding, carry.lag_discount], axis=1)
        terms = [instrument.yields, instrument.dividends, instrument.drift, instrument.lots]
        self._terms = np.stack(np.broadcast_arrays(*terms, hedged.is_open[:days]), axis=2)
        buying, selling = self._frictions.buying.tolist(), self._frictions.selling.tolist()
        self._cost_rates = tuple(zip(buying, selling, strict=True))
        sampled = table.offsets_of(counts.sampled)
        self._spans = np.stack([table.open_paths(counts.explained), sampled[:-1], np.diff(sampled)], axis=1)

        # The record, as that kernel fills it; and the extras' part of it, in the rows of `PutDay`.
        self._explained, self._extras_explained = np.zeros((2, days, 3))
        self._figures, self._extras_figures = np.zeros((2, 5, sampled[-1]))
        self._by_underlying = np.empty((2, width, sampled[-1]))
        self.totals = np.empty((len(TOTALS), table.count))  # filled in as each path's account closes

        # These have a row for each path whose account is still open.
        self._accounts = np.zeros((table.count, booking.ACCOUNT_FIELDS))
        self._positions = np.zeros((table.count, width, booking.POSITION_FIELDS))
        self._quanto_drifts = np.zeros((table.count, width))  # of the holdings' values
        self._initial: Floats = table.initial / 100
        self._accounts[:, booking.CASH] = self._size * marks.value[: table.count]
        self._accounts[:, booking.CASH] += self._size * table.paid[: table.count] * carry.lag_discount[0]

    def trade(self, targets: Targets, net: NetOrders) -> None:
        """Book the note's next close, trading to `targets`, and add its orders and P&L to `net`."""
        row, table, marks, positions = self._row, self._table, self._marks, self._positions
        on = table.on(row)
        quanto = marks.carry.quanto[row]
        if self._has_local_quanto:
            quanto = quanto * marks.vol_ratios[on]
        if self._has_extras:
            self._book_extras(targets.puts, quanto, net)
        if self._has_futures:
            last_values = positions[..., booking.HELD] * positions[..., booking.BEFORE]
        today = (table.paths[on], table.levels[on], marks.value[on], table.paid[on], targets.holdings)
        terms = (self._rates[row], self._terms[row], self._cost_rates, self._size, self._frictions.next_close)
        book = (self._book_columns, net.bought, net.before_costs, net.fees)
        record = (self._spans[row], self._explained[row], self._figures, self._by_underlying)
        booking.book_note(*today, *terms, self._initial, self._accounts, positions, *book, *record)
        if self._has_local_quanto or self._has_extras:
            values = positions[..., booking.HELD] * positions[..., booking.BEFORE]
            self._quanto_drifts = values * quanto
            # The yields take a quanto's correction at the forward's vol. This accrues the gap to local vol.
            excess = marks.carry.quanto[row] - quanto
            self._accounts[:, booking.ACCRUING] = (values * excess) @ np.ones(values.shape[1])
            if self._has_futures:
                fx = self._instrument.fx
                self._add_explained(net.futures[0], values / fx[row] - last_values / fx[max(row - 1, 0)])
        if (going_on := table.going_on(row)) is not None:
            self.totals[:, table.paths[on][~going_on]] = self._accounts[~going_on, : len(TOTALS)].T
            self._accounts, self._positions = self._accounts[going_on], positions[going_on]
            self._quanto_drifts, self._initial = self._quanto_drifts[going_on], self._initial[going_on]
            if self._puts:
                self._puts.keep(going_on)
        self._row += 1

    def record(self) -> Record:
        """The day-by-day record, after the last close."""

        def hedge_terms(figures: Floats, extras: Floats) -> Floats:
            gain, carry, costs = figures[:3]
            return np.stack([gain + extras[_GAIN], carry, -costs, extras[_OPTION], extras[_FX]])

        (*_, pnl, cash), (holding, trade) = self._figures, self._by_underlying
        puts = self._extras_figures[_PUTS_VALUE]
        # The kernel pays for futures as if they were shares, and counts the puts as cash.
        cash = cash + holding.sum(axis=0) * self._has_futures - puts
        return Record(
            hedge_terms(self._explained.T, self._extras_explained.T),
            hedge_terms(self._figures, self._extras_figures),
            {"cash": cash, "pnl": pnl, "puts": puts, "holding": holding, "trade": trade},
            self._puts.trades if self._puts else [],
        )

    def _book_extras(self, put_targets: Floats | None, quanto: Floats, net: NetOrders) -> None:
        """Book the puts, the futures' rolls and gains, and the effect of real exchange rates on the gains."""
        row, instrument, frictions = self._row, self._instrument, self._frictions
        levels = self._table.levels[self._table.on(row)]
        held, before = self._positions[..., booking.HELD], self._positions[..., booking.BEFORE]
        gains = held * (levels * (1 + instrument.dividends[row]) - before * (1 + instrument.growth[row]))
        extras = np.zeros((len(PutDay._fields), len(levels)))
        if self._puts and put_targets is not None:
            extras[:] = self._puts.trade(row, put_targets, quanto)
        if np.any(real_fx := self._table.hedged.real_fx):
            fx_gains = gains * (instrument.fx_moves[row] - 1) + self._quanto_drifts
            extras[_FX] += (fx_gains * real_fx).sum(axis=1)
        if instrument.rolls[row].any():
            rolled = np.abs(held * instrument.drift[row] * levels) * instrument.rolls[row]
            extras[_COSTS] += rolled @ (frictions.buying + frictions.selling)
        self._accounts[:, booking.OTHER] = extras[:_COSTS].sum(axis=0)
        self._accounts[:, booking.FEES] = extras[_COSTS]
        explained, first_sample, samples = self._spans[row].tolist()
        self._extras_explained[row] = extras[:_COSTS, :explained].sum(axis=1)
        self._extras_figures[:, first_sample : first_sample + samples] = extras[:, :samples]
        if self._has_futures:
            self._add_explained(net.futures[1], gains / instrument.fx[max(row - 1, 0)])

    def _add_explained(self, sums: Floats, amounts: Floats) -> None:
        """Add today's `amounts` on the explained paths to the book's `sums`."""
        count = self._spans[self._row, 0]
        paths = self._table.paths[self._table.on(self._row)][:count]
        sums[paths[:, None], self._book_columns] += amounts[:count]
