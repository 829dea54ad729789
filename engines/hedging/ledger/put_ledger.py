"""The puts' account. They are financed in the underlying's currency, so only their P&L reaches the ledger."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from engines.hedging.ledger.instruments import Instrument
from engines.hedging.marks.marks import Marks
from engines.hedging.paths.path_table import PathTable
from engines.hedging.strategies.puts import Puts, marks_key
from engines.notes.payoff import FACE
from scenarios.support.arrays import Bools, Days, Floats


class PutTrade(NamedTuple):
    """A trade in a put on a sampled path. Amounts are in currency, and a sale is negative."""

    path: int
    date: dt.date
    underlying: str
    kind: str  # trade, roll (which closes the old put) or settlement
    expiry: dt.date
    strike: float  # in percent of the initial fixing, as is the price
    price: float
    value: float
    units: float
    cost: float


class PutDay(NamedTuple):
    """The puts' figures at one close, by entry and in currency."""

    gain: Floats  # the P&L that their deltas explain, under the market's sticky rule
    rest: Floats  # their other P&L, before costs
    fx: Floats
    costs: Floats
    value: Floats


class PutLedger:
    """A note's puts. Holdings are by (entry, underlying, tenor, strike), in currency per point of price."""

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
        self._least_trade = 1e-12 * abs(table.hedged.note.notional)  # anything smaller is rounding error
        self.trades: list[PutTrade] = []

    def trade(self, row: int, targets: Floats, quanto: Floats) -> PutDay:
        """Book a close. `quanto` is each price's quanto drift to the next one, by (entry, underlying)."""
        table, quote, fx_moves = self._table, self._quotes[row], self._instrument.fx_moves[row]
        levels, (value, delta, drift, last_levels) = table.levels[table.on(row)], self._before
        financed = value * np.exp(self._carry.underlying_interest[row - 1])
        pnl = _total(self._held * quote.former_price) - financed
        gain = delta * (levels - last_levels)
        fx = (pnl * (fx_moves - 1) + drift) * table.hedged.real_fx

        held, order = self._held * fx_moves[:, None, None], self._order * fx_moves[:, None, None]
        self._order = table.hedged.note.notional / FACE * targets
        is_open = table.hedged.is_open[row][:, None, None]
        self._held = np.where(is_open, order if self._next_close else self._order, held)
        former_expiries = self._quotes[max(row - 1, 0)].expiries
        rolled = held * (former_expiries != quote.expiries)[:, :, None]
        bought, half_spread = self._held - held + rolled, self._puts.spread / 2
        roll_costs = half_spread * np.abs(rolled) * quote.former_vega.clip(0)
        trade_costs = half_spread * np.abs(bought) * quote.vega.clip(0)
        self._list_trades(row, -rolled, former_expiries, quote.former_price, roll_costs, "roll")
        self._list_trades(row, bought, quote.expiries, quote.price, trade_costs, "trade")

        per_put = (quote.price, quote.deltas[self._ssr], quote.local_delta)
        value, delta, local_delta = (_total(self._held * figure) for figure in per_put)
        self._before = np.stack([value, delta, local_delta * levels * quanto, levels])
        by_underlying = (gain, pnl - drift - gain, fx, _total(roll_costs + trade_costs), value)
        return PutDay(*(figure.sum(axis=1) for figure in by_underlying))

    def keep(self, going_on: Bools) -> None:
        """Keep only the entries whose paths go on to the next day."""
        self._held, self._order = self._held[going_on], self._order[going_on]
        self._before = self._before[:, going_on]

    def _list_trades(
        self, row: int, bought: Floats, expiries: Days, prices: Floats, costs: Floats, kind: str
    ) -> None:
        """Add the sampled paths' trades to `trades`."""
        table = self._table
        paths, date = table.paths[table.on(row)], table.days[row].item()
        sampled = bought[: np.searchsorted(paths, self._samples)]
        for entry, i, tenor, strike in np.argwhere(np.abs(sampled) > self._least_trade):
            at, path, expiry = (entry, i, tenor, strike), int(paths[entry]), expiries[i, tenor].item()
            units = bought[at] * 100 / (table.initial[path, i] * self._instrument.fx[row, i])
            labels = (table.hedged.note.underlyings[i], kind if expiry > date else "settlement", expiry)
            figures = (self._puts.levels[strike], prices[at], bought[at] * prices[at], units, costs[at])
            self.trades.append(PutTrade(path, date, *labels, *map(float, figures)))


def _total(by_put: Floats) -> Floats:
    """The sum over tenors and strikes."""
    return by_put.sum(axis=(2, 3))
