"""One note's orders on every day, logged on a worker so that the book can net them in another process."""

from dataclasses import dataclass

from engines.hedging.ledger import booking
from engines.hedging.ledger.book import BookLedger
from engines.hedging.ledger.ledger import NetOrders, Record
from engines.hedging.paths.path_table import PathTable
from engines.hedging.settings import BookDays, Frictions, PathCounts
from scenarios.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class LoggedNote:
    """A note hedged alone under one strategy: its orders, and its closed ledger."""

    columns: Ints  # the places of its underlyings among the book's
    paths: dict[int, Ints]  # by the book's day, the paths on which its hedge is open
    orders: dict[int, NetOrders]  # by the book's day, on those paths and underlyings alone
    closed: tuple[Ints, Floats, Record]  # the arguments of `BookLedger.add_note`

    def enter_in(self, book: BookLedger) -> None:
        """Add the orders to the book's. After its last note, the book trades every day."""
        for day, orders in self.orders.items():
            net = book.orders(day)
            booking.add_orders(self.paths[day], self.columns, *orders[:3], *net[:3])
            net.futures[..., self.columns] += orders.futures
        book.add_note(*self.closed)
        if not book.notes_to_come:
            for day in range(len(book.days.dates)):
                book.trade(day)


class OrderLog(BookLedger):
    """Stands in for the book in the day loop of one note, and keeps the orders instead of trading them."""

    logged: LoggedNote  # set when the note's ledger has closed

    def __init__(self, days: BookDays, frictions: Frictions, counts: PathCounts, table: PathTable) -> None:
        super().__init__(days, frictions, counts, notes=1, is_netted=True)
        self._columns = frictions.columns_of(table.hedged.note.underlyings)
        book_days = days.rows_of(table.days).tolist()
        self._open_paths = {day: table.paths[table.on(row)] for row, day in enumerate(book_days)}
        self._orders: dict[int, NetOrders] = {}

    def trade(self, day: int) -> None:
        if day in self._open_paths:
            bought, before_costs, fees, futures = self._waiting.pop(day)
            paths, columns = self._open_paths[day], self._columns
            bought = bought.take(paths, axis=0).take(columns, axis=1)
            self._orders[day] = NetOrders(bought, before_costs[paths], fees[paths], futures[..., columns])

    def add_note(self, last_days: Ints, totals: Floats, record: Record) -> None:
        self.logged = LoggedNote(self._columns, self._open_paths, self._orders, (last_days, totals, record))
