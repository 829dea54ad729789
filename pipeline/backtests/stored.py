"""A stored run's slices in place of a sweep."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.models import starting_model
from engines.hedging.paths.path_table import HedgedNote
from engines.notes.note_state import forward_fixings
from engines.pde.slices.slices import Slice
from engines.risk.note.reading import dated, origin_of
from scenarios.market.currencies import in_currency
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.bumps import restricted
from scenarios.support.errors import InputError
from storage.runs.run import Run
from storage.stores.location import Location


@dataclass(frozen=True, eq=False)
class _Slices:
    """A note's slices in a stored run. A worker opens the run itself."""

    location: Location
    hedged: HedgedNote
    model: Market

    def __call__(self, dates: Sequence[dt.date]) -> Iterator[Slice]:
        return Run(self.location).slices(self.hedged.note, self.hedged.schedule, self.model, dates)


def slices_in(
    location: Location, hedged_notes: Sequence[HedgedNote], market: Market, over_history: bool
) -> list[_Slices]:
    """Each note's source of slices, once the run is shown to hold all its days under the same model."""
    run = Run(location)
    today, sources = run.market.date, []
    for hedged in hedged_notes:
        note, schedule, note_market = (
            hedged.note,
            hedged.schedule,
            restricted(market, hedged.note.underlyings),
        )
        model = starting_model(market, hedged) if over_history else note_market
        dates = [date for date in hedged.days.tolist() if date < schedule.maturity]
        run.slices(note, schedule, note_market, dates)  # refuses other terms or parameters, or a missing day
        entry = run._entry(note.id)
        is_forward = entry.is_forward(today)
        for origin in {origin_of(note.strike_date, today, date, is_forward) for date in dates}:
            run_market = restricted(in_currency(run.market, note.currency), note.underlyings)
            theirs = dated(run_market, origin, note, entry.initial)
            if not _agree(model, theirs, hedged, is_forward):
                raise InputError(
                    f"{location}, note '{note.id}': {_difference(model, theirs)}. Leave out --from-run, or "
                    "use flat parameters."
                )
        sources.append(_Slices(location, hedged, note_market))
    return sources


def _difference(ours: Market, theirs: Market) -> str:
    if ours.date == theirs.date:
        return "the run's smiles and dividends were marked at other spots than the backtest's"
    return f"the run's curves start on {theirs.date}, but the backtest's on {ours.date}"


def _agree(first: Market, second: Market, hedged: HedgedNote, is_forward: bool) -> bool:
    """Whether two markets, which may differ in date, give the same dynamics on the days that both cover."""
    until, names = hedged.schedule.maturity, hedged.note.underlyings
    days = (until - max(first.date, second.date)).days + 2
    forwards = (
        forward_fixings(hedged.note, second) if is_forward or hedged.initial is None else hedged.initial
    )
    laws = [
        dynamics_of(first, names, until, forwards if hedged.initial is None else hedged.initial),
        dynamics_of(second, names, until, forwards),
    ]
    for name in ("drift", "covariance", "discount"):
        ours, theirs = (np.diff(getattr(law, name)[-days:], axis=0) for law in laws)
        if np.abs(ours - theirs).max() > 1e-12:
            return False
    pairs = zip(laws[0].local_vols, laws[1].local_vols, strict=True)
    return all(first.date == second.date and np.allclose(a.centre, b.centre) for a, b in pairs if a and b)
