"""The markets and spots, under every scenario, that the notes on one set of underlyings share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engines.notes.note_state import NoteState
from engines.notes.schedule import with_closes
from engines.notes.terms import Note
from engines.risk.measures import BUCKETED, bumps_of
from engines.risk.note.entry import Entry
from engines.risk.note.revaluation import Revaluation
from pipeline.runs.settings import RunSettings
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import Shocks
from scenarios.shocks.vol_changes import VolChanges
from scenarios.support.arrays import Floats, Ints
from scenarios.support.errors import located
from storage.runs.header import Header


class Exposure(NamedTuple):
    """The terms that decide which markets a note is valued in. Notes with equal exposures share a basket."""

    underlyings: tuple[str, ...]
    currency: str | None
    is_struck_later: bool

    @classmethod
    def of(cls, note: Note, market: Market) -> "Exposure":
        """The exposure of a note on the market's date."""
        return cls(note.underlyings, note.currency, note.strike_date > market.date)


@dataclass(frozen=True, eq=False)
class Basket:
    """The inputs that a worker needs besides a note's entry. They are few, since each task carries them."""

    settings: RunSettings
    shocks: Shocks
    spots: Floats  # (scenario, underlying)
    days: Ints  # (scenario,): the calendar days by which each moves the date
    day_moves: Floats  # (past day, underlying)
    cubes: dict[str, int]  # the scenarios with a cube, and their numbers
    greeks: tuple[str, ...]  # the bumped Greeks that slices and cubes may hold
    history: History | None  # the days of the history alone, which daily cubes must include
    vol_changes: dict[str, VolChanges]

    @classmethod
    def of(
        cls,
        header: Header,
        names: tuple[str, ...],
        shocks: Shocks,
        settings: RunSettings,
        cubes: dict[str, int],
    ) -> "Basket":
        """The part of a run that bears on the underlyings `names`."""
        history = header.history if settings.dates == "daily" else None
        return cls(
            settings,
            shocks,
            header.spots(names),
            np.array([scenario.days for scenario in header.scenarios]),
            header.day_moves[:, header.columns(names)],
            cubes,
            settings.stored_greeks(header.market),
            history and History({name: history.days[name] for name in names if name in history.days}, {}),
            {name: header.vol_changes[name] for name in names if name in header.vol_changes},
        )

    def note_state(self, entry: Entry) -> NoteState:
        """A note's state with its full schedule. The daily closes are too many to keep in every entry."""
        market = self.shocks.markets[0]
        return entry.note_state(with_closes(entry.schedule(), market), market.date)

    def revaluation(self, entry: Entry) -> Revaluation:
        """The revaluation of a note under every scenario."""
        settings, shocks, with_cubes = self.settings, self.shocks, list(self.cubes.values())
        count, cube_markets = len(shocks.markets), shocks.market_of[with_cubes]
        bumped = [self.greeks if settings.has_bumps(count, n in cube_markets) else () for n in range(count)]
        if settings.pricing.buckets:  # under today's market alone
            bumped[0] += BUCKETED
        return Revaluation(
            self.note_state(entry),
            settings.pricing,
            shocks,
            entry.levels_at(self.spots, shocks.markets[0].date),
            self.days,
            bumped,
            with_cubes,
            self.day_moves,
            vol_changes=self.vol_changes,
            keeps_greeks=not entry.book_only,
        )


def shocks_of(
    market: Market, scenarios: Sequence[Scenario], exposure: Exposure, history: History | None
) -> Shocks:
    """The shocked markets of an exposure.

    Each is tried out here, so that an impossible one is reported as bad input and not as a failed note.
    """
    names, market = exposure.underlyings, in_currency(market, exposure.currency)
    if exposure.is_struck_later:  # the note will start at the money wherever the spots go, so its smile stays
        market = replace(market, sticky=None)
    shocks = Shocks.of(market, scenarios, names, history)
    for number, moved in enumerate(shocks.markets):
        with located(scenarios[int(np.argmax(shocks.market_of == number))].place if number else ""):
            dynamics_of(moved, names, moved.date)
    bumps_of(market, names)
    return shocks
