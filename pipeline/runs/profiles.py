"""One note of a run over level and time, from its stored solutions and any that a report must add."""

import datetime as dt
from itertools import chain
from typing import NamedTuple

from engines.notes.schedule import with_closes
from engines.risk.measures import Figures
from engines.risk.note.entry import Entry
from engines.risk.note.profiles import profiles_from, solutions_on
from engines.settings import Settings
from pipeline.reports.charts import thinned
from pipeline.runs.coverage import stored_dates
from scenarios.market.currencies import in_currency
from scenarios.support.arrays import Floats
from storage.runs.questions import solved_in
from storage.runs.run import Run

_MOST_DATES = 160


class Profiles(NamedTuple):
    """The results of `profiles_from`. `solved` says that the run had one date, and the others were added."""

    dates: list[dt.date]
    levels: Floats
    figures: dict[str, Figures]
    solved: bool


def profiles_of(run: Run, entry: Entry) -> Profiles:
    """The holder's figures per 100 of face, in the base scenario. The note must have a cube."""
    market, added = in_currency(run.market, entry.terms.currency), []
    stored: list[dt.date] = run.cube(entry.terms.id)["date"].to_numpy().astype("datetime64[D]").tolist()
    if len(stored) == 1 and entry.status == "live":
        schedule = with_closes(entry.schedule(), market)
        later = _thinned(stored_dates("key", schedule, market.date, None)[1:])
        engine = Settings(resolution=run.attributes["settings"]["resolution"]).engines()[entry.engine]
        added = solutions_on(later, entry.note_state(schedule, market.date), market, engine)
    kept = {*_thinned(stored)} | ({market.date} & {*stored})
    read = map(solved_in(run._record(entry), entry, market.date).solution_on, kept)
    return Profiles(*profiles_from(chain(read, added), entry, market), solved=bool(added))


def _thinned(dates: list[dt.date]) -> list[dt.date]:
    return [dates[index] for index in thinned(len(dates), _MOST_DATES)]
