"""The puts' account. They are financed in their own currency, so only their P&L reaches the ledger."""

import datetime as dt
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from engines.hedging.ledger.instruments import Instrument
from engines.hedging.marks.marks import Marks
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.puts import Puts
from engines.notes.payoff import FACE
from scenarios.support.arrays import Bools, Floats


class PutTrade(NamedTuple):
    """`kind` is trade, roll (of the old put) or settlement. Amounts are in currency; a sale is negative."""

    path: int
    date: dt.date
    underlying: str
    kind: str
    expiry: dt.date
    strike: float  # in percent of the initial fixing, as is the price
    price: float
    value: float
    units: float
    cost: float


class PutDay(NamedTuple):
    """By entry, in currency."""

    gain: Floats  # by the puts' deltas, under the market's sticky rule
    rest: Floats  # their other P&L, before costs
    fx: Floats
    costs: Floats
    value: Floats


class PutLedger:
    """Quantities are by (entry, underlying, tenor, strike), in currency per point of the put's price."""

    def __init__(
        self,
        table: PathTable,
        marks: Marks,
        puts: Puts,
        instrument: Instrument,
        next_close: bool,
        samples: int,
    ) -> None:
        self._table, self._carry, self._instrument = table, marks.carry, instrument
        self._quotes, self._ssr = marks.puts[marks_key(puts)], next(iter(marks.deltas)).ssr
        self._puts, self._next_close, self._samples = puts, next_close, samples
        self._held, self._order = np.zeros((2, *self._quotes[0].price.shape))
        # By (entry, underlying), at the last close: the puts' value, delta and quanto drift, and the level.
        self._before = np.zeros((4, *self._held.shape[:2]))
        self.trades: list[PutTrade] = []

    def trade(self, row: int, targets: Floats, quanto: Floats) -> PutDay:
        """Book a close. `quanto` is the price's drift to the next one, by (entry, underlying)."""
        table, quote, moves = self._table, self._quotes[row], self._instrument.fx_moves[row]
        levels, (value, delta, drift, before) = table.levels[table.on(row)], self._before
        own = _total(self._held * quote.former_price) - value * np.exp(self._carry.own_interest[row - 1])
        gain = delta * (levels - before)
        fx = (own * (moves - 1) + drift) * table.hedged.real_fx

        held, order = (each * moves[:, None, None] for each in (self._held, self._order))
        self._order = table.hedged.note.notional / FACE * targets
        is_open = table.hedged.is_open[row][:, None, None]
        self._held = np.where(is_open, order if self._next_close else self._order, held)
        former = self._quotes[max(row - 1, 0)].expiries
        closed = held * (former != quote.expiries)[:, :, None]
        bought, half = self._held - held + closed, self._puts.spread / 2
        fees = half * np.abs(closed) * quote.former_vega.clip(0), half * np.abs(bought) * quote.vega.clip(0)
        self._list(row, -closed, former, quote.former_price, fees[0], "roll")
        self._list(row, bought, quote.expiries, quote.price, fees[1], "trade")

        value, delta, local = (
            _total(self._held * x) for x in (quote.price, quote.deltas[self._ssr], quote.local_delta)
        )
        self._before = np.stack([value, delta, local * levels * quanto, levels])
        return PutDay(
            *(each.sum(axis=1) for each in (gain, own - drift - gain, fx, _total(sum(fees)), value))
        )

    def keep(self, going_on: Bools) -> None:
        """Drop the other entries."""
        self._held, self._order = self._held[going_on], self._order[going_on]
        self._before = self._before[:, going_on]

    def _list(
        self, row: int, bought: Floats, expiries: np.ndarray, prices: Floats, fees: Floats, kind: str
    ) -> None:
        table = self._table
        paths, date = table.paths[table.on(row)], table.days[row].item()
        for at in map(
            tuple, np.argwhere(np.abs(bought[: np.searchsorted(paths, self._samples)]) > self._dust)
        ):
            path, i, expiry = int(paths[at[0]]), at[1], expiries[at[1:3]].item()
            units = bought[at] * 100 / (table.initial[path, i] * self._instrument.fx[row, i])
            what = (table.hedged.note.underlyings[i], kind if expiry > date else "settlement", expiry)
            figures = (self._puts.levels[at[3]], prices[at], bought[at] * prices[at], units, fees[at])
            self.trades.append(PutTrade(path, date, *what, *map(float, figures)))

    @property
    def _dust(self) -> float:
        """A trade below this is rounding."""
        return 1e-12 * abs(self._table.hedged.note.notional)


def marks_key(puts: Puts) -> Puts:
    """Strategies whose puts differ only in their spread share their marks."""
    return replace(puts, spread=0.0)


def _total(by_put: Any) -> Floats:
    return by_put.sum(axis=(2, 3))
