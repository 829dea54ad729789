"""The book's account under one strategy. Only the net of the notes' orders is traded in each underlying."""

from dataclasses import dataclass

import numpy as np

from engines.hedging.ledger import booking
from engines.hedging.ledger.ledger import TOTALS, NetOrders, Record
from engines.hedging.settings import BookDays, Frictions, PathCounts
from scenarios.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class HedgedBook:
    """One strategy's results on a batch of paths, in currency from the desk's side."""

    by_path: dict[str, Floats]  # (path,): the book's final figures
    by_note: dict[str, Floats]  # (note,): the means of each note hedged alone, and the `variance` of its P&L
    pnl: Floats  # (day, explained path), cumulative
    costs: Floats  # (day, explained path)
    bought: Floats  # (day, sampled path, underlying): the net trades, by value
    # The futures' value and their day's gain, in the underlying's currency. It has no paths without futures.
    futures: Floats  # (2, day, explained path, underlying)
    records: list[Record]  # by note; empty in a batch that has no explained paths


class BookLedger:
    """The book's account on every path of a batch, kept close by close.

    The book's P&L is the notes' P&L plus the costs that netting saves. Neither that saving nor the P&L of a
    note that has ended earns interest.
    """

    def __init__(
        self, days: BookDays, frictions: Frictions, counts: PathCounts, notes: int, is_netted: bool = False
    ) -> None:
        self.days, self.counts, self.notes_to_come = days, counts, notes
        self._frictions, self._is_netted = frictions, is_netted or notes > 1
        # A lone note's totals are the book's, so then only the paths that are kept by day are followed here.
        self._paths = counts.total if self._is_netted else counts.explained
        self._waiting: dict[int, NetOrders] = {}
        self._accounts = np.zeros((self._paths, booking.RUNNING_FIELDS))
        length, width = len(days.dates), len(frictions.underlyings)
        self._pnl, self._costs = np.zeros((2, length, counts.explained))
        self._bought = np.zeros((length, counts.sampled, width))
        self._futures = np.zeros((2, length, counts.explained * (frictions.multipliers is not None), width))
        self._alone: dict[str, Floats] = {n: np.zeros(counts.total) for n in (*TOTALS, "discounted_pnl")}
        self._by_note: dict[str, list[float]] = {name: [] for name in (*TOTALS, "variance")}
        self._records: list[Record] = []

    def orders(self, day: int) -> NetOrders:
        """The sums that the notes' ledgers add to on a day. They are kept until the book trades that day."""
        if day not in self._waiting:
            bought = np.zeros((self._paths, len(self._frictions.underlyings)))
            before_costs, fees = np.zeros(self._paths), np.zeros(self._paths)
            self._waiting[day] = NetOrders(bought, before_costs, fees, self._futures[:, day])
        return self._waiting[day]

    def trade(self, day: int) -> None:
        """Trade a day's net orders, once every note's are in, and pay their costs.

        The book trades exactly the sum of the notes' orders, so it needs no holdings. A rule that departs
        from that sum would also have to carry the difference, and book its gains.
        """
        bought, before_costs, fees, _ = self.orders(day)
        del self._waiting[day]
        rates, kept = (self._frictions.buying, self._frictions.selling), (self._pnl[day], self._costs[day])
        booking.book_net(bought, before_costs, fees, *rates, self._accounts, *kept)
        self._bought[day] = bought[: self.counts.sampled]

    def add_note(self, last_days: Ints, totals: Floats, record: Record) -> None:
        """Take in the closed ledger of a note hedged alone.

        `last_days` has the book's day on which each path's hedge closed, and `totals` are its `TOTALS` by
        (figure, path).
        """
        figures = dict(zip(TOTALS, totals, strict=True))
        for name, by_path in figures.items():
            self._alone[name] += by_path
            self._by_note[name].append(by_path.mean())
        self._alone["discounted_pnl"] += figures["pnl"] * self.days.discount[last_days]
        self._by_note["variance"].append(figures["pnl"].var())
        if self.counts.explained:
            self._records.append(record)
        self.notes_to_come -= 1

    def closed(self) -> HedgedBook:
        """The results, once every note has been hedged."""
        by_path = {**self._alone, "netting_saved": np.zeros(self.counts.total)}
        if self._is_netted:
            netted = dict(zip(TOTALS, self._accounts.T, strict=False))
            saved = self._alone["costs"] - netted["costs"]
            by_path |= {name: netted[name].copy() for name in ("costs", "turnover", "drawdown")}
            by_path |= {name: self._alone[name] + saved for name in ("pnl", "discounted_pnl")}
            by_path["netting_saved"] = saved
        by_note = {name: np.array(values) for name, values in self._by_note.items()}
        futures = np.stack([self._futures[0].cumsum(axis=0), self._futures[1]])
        return HedgedBook(by_path, by_note, self._pnl, self._costs, self._bought, futures, self._records)
