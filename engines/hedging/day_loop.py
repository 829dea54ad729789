"""A backtest's second stage: one strategy takes the book through the days, in order."""

from collections import defaultdict
from collections.abc import Sequence

from engines.hedging.ledger.book import BookLedger
from engines.hedging.ledger.ledger import Ledger
from engines.hedging.marked_note import MarkedNote
from engines.hedging.settings import HedgeSettings
from engines.hedging.strategies.decisions import daily_targets
from engines.hedging.strategies.strategies import puts_of


def hedge_days(notes: Sequence[MarkedNote], strategy: str, settings: HedgeSettings, book: BookLedger) -> None:
    """Hedge `notes` under the strategy of that name, and enter the result in `book`.

    On each day every live note gets its targets, each note's ledger trades to them as if it were hedged
    alone, and the book trades the net of those orders.

    `notes` is the whole book, unless its marks would not fit in memory. Then call this on consecutive groups
    of notes. The earlier groups' orders wait in `book`, which trades each day as the last group passes it.
    The figures are the same however the book is grouped.
    """
    puts = puts_of(settings.strategies[strategy])
    ledgers = [Ledger(note, settings.frictions, book.counts, puts) for note in notes]
    live_on = defaultdict(list)
    for note, ledger in zip(notes, ledgers, strict=True):
        hedge = daily_targets(note, strategy, settings), ledger
        for day in book.days.rows_of(note.table.days).tolist():
            live_on[day].append(hedge)
    is_last_group = len(notes) == book.notes_to_come

    for day in range(len(book.days.dates)):
        targets = [(ledger, next(decisions)) for decisions, ledger in live_on[day]]
        for ledger, target in targets:
            ledger.trade(target, book.orders(day))
        if is_last_group:
            book.trade(day)

    for note, ledger in zip(notes, ledgers, strict=True):
        last_days = book.days.rows_of(note.table.days)[note.table.last_rows]
        book.add_note(last_days, ledger.totals, ledger.record())
