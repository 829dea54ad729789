"""The parts of a backtest that only a history has: a model that changes over time, and reissues."""

from dataclasses import replace

from engines.hedging.marks.model_table import tabled, vols_in
from engines.hedging.marks.models import Models, SurfaceHistory, fixed, period_starts, reestimated
from engines.hedging.paths.hedged_notes import Window, reissued
from engines.notes.terms import Note
from pipeline.backtests.inputs import Inputs
from pipeline.backtests.options import HistoryOptions
from scenarios.market.history import History
from scenarios.support.arrays import DAY
from scenarios.support.errors import InputError, located, some, warn

MAX_ISSUES = 20_000


def models_of(inputs: Inputs, history: History, past: HistoryOptions) -> Models:
    """The models that mark the notes: the market file's, estimates or a table's, with any daily surfaces."""
    market, table, surfaces, window = inputs.market, inputs.model_table, inputs.surfaces, past.window_days()
    if past.reestimate and window:
        with located("--reestimate"):
            models = reestimated(market, history, past.reestimate, window)
    elif table is None:
        models = fixed(market)
    else:
        models = tabled(market, table)
        if twice := [name for name in vols_in(table, market) if name in surfaces]:
            warn(
                f"{models.source} and --surfaces both give the vols of {some(twice)}. The surfaces are used."
            )
    return replace(models, surfaces={name: SurfaceHistory(name, daily) for name, daily in surfaces.items()})


def issues_of(inputs: Inputs, history: History, models: Models, past: HistoryOptions) -> list[Note]:
    """The notes to hedge: the book's, or under --reissue all their issues.

    Without --from, a note is first issued as soon as the history, the model and the surfaces allow.
    """
    if not past.reissue:
        return inputs.notes
    issues, window = [], past.window_days()
    for note in inputs.notes:
        with located(note.place):
            series = [history.days_of(name) for name in note.underlyings]
        ready = max(days[0] for days in series) + (window or 0) * DAY
        modelled = models.changes[models.changes >= ready][0] if window else models.changes[0]
        quoted = [models.surfaces[name].dates[0] for name in note.underlyings if name in models.surfaces]
        first = inputs.window.first or max([max(ready, modelled).item(), *quoted])
        with located("--reissue"):
            starts = period_starts(past.reissue, first, max(days[-1] for days in series).item())
        issues += reissued(note, history, starts, Window(first, inputs.window.last))
        if len(issues) > MAX_ISSUES:
            raise InputError(
                f"--reissue {past.reissue} makes over {MAX_ISSUES:,} notes, the limit. Give fewer notes, a "
                "longer step, or --from and --to."
            )
    return issues
