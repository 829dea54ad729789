"""What only a backtest over a history has: a model that changes, and reissues."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from engines.hedging.marks import models
from engines.hedging.marks.model_table import tabled, vols_in
from engines.hedging.paths.hedged_notes import Window, reissued
from engines.notes.terms import Note
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.arrays import DAY
from scenarios.support.errors import InputError, located, some, warn
from storage.readers.market.market_history import DailySurfaces

DEFAULT_WINDOW_DAYS = 365
MAX_ISSUES = 20_000


def window_days(window: int | None, reestimate: str | None) -> int | None:
    """The days that re-estimation looks back; None without it."""
    if window is not None and not 14 <= window <= 36_500:
        raise InputError(f"--window {window} is out of range. Give 14 to 36,500 calendar days.")
    return (window or DEFAULT_WINDOW_DAYS) if reestimate else None


def models_of(
    market: Market,
    history: History,
    reestimate: str | None,
    window: int | None,
    table: pd.DataFrame | None,
    surfaces: Mapping[str, DailySurfaces],
) -> models.Models:
    """The model that the flags ask for."""
    if reestimate and window:
        with located("--reestimate"):
            model = models.reestimated(market, history, reestimate, window)
    elif table is None:
        model = models.fixed(market)
    else:
        model = tabled(market, table)
        if twice := [name for name in vols_in(table, market) if name in surfaces]:
            warn(f"{model.source} and --surfaces both give the vols of {some(twice)}. The surfaces are used.")
    return replace(model, surfaces={name: models.SurfaceHistory(name, own) for name, own in surfaces.items()})


def issues_of(
    notes: Sequence[Note],
    history: History,
    frequency: str,
    span: Window,
    model: models.Models,
    window: int | None,
) -> list[Note]:
    """Without --from, a note is first sold as soon as the history and the model allow."""
    issues = []
    for note in notes:
        with located(note.place):
            days = [history.days_of(name) for name in note.underlyings]
        ready = max(own[0] for own in days) + (window or 0) * DAY
        modelled = model.changes[model.changes >= ready][0] if window else model.changes[0]
        quoted = [model.surfaces[name].dates[0] for name in note.underlyings if name in model.surfaces]
        first = span.first or max([max(ready, modelled).item(), *quoted])
        with located("--reissue"):
            starts = models.period_starts(frequency, first, max(own[-1] for own in days).item())
        issues += reissued(note, history, starts, Window(first, span.last))
        if len(issues) > MAX_ISSUES:
            raise InputError(
                f"--reissue {frequency} makes over {MAX_ISSUES:,} notes, the limit. Give fewer notes, a "
                "longer step, or --from and --to."
            )
    return issues
