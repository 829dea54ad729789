"""The book, the market and the price history, checked against each other before anything is computed."""

from collections.abc import Sequence

from engines.notes.checks import closes, currencies, dates, months, past
from engines.notes.checks.findings import Findings
from engines.notes.terms import Note
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.errors import InputNotice


def reconciled(
    notes: Sequence[Note], market: Market | None, history: History | None, reissued: bool = False
) -> list[Note]:
    """The notes as they are to be valued, with a warning for each way in which the inputs disagree.

    Uneven `dates` get their `months`, and `initial` counts shares as the spots do. The history must have
    had the market's splits taken out. Of notes that are to be `reissued`, only the terms matter.
    """
    findings, notices = Findings(), Findings(InputNotice)
    notes = [months.with_months(note, findings) for note in notes]
    if market:
        currencies.check_currencies(notes, market, findings)
    if market and not reissued:
        notes = [closes.after_splits(note, market, history, findings) for note in notes]
    if market and history:
        names = dict.fromkeys(name for note in notes for name in note.underlyings)
        for name in filter(lambda name: name in history.days and name in market.underlyings, names):
            if reissued:
                dates.check_sessions(name, market, history)
            else:
                closes.check_spot(name, market, history)
    if not reissued:
        for note in notes:
            closes.check_note(note, market, history, findings, notices)
            if market and history:
                past.check_stated_past(note, market, history, findings)
        dates.check_fixings(notes, market, history, findings, notices)
    findings.warn()
    notices.warn()
    return notes
