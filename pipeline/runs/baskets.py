"""What the notes on one set of underlyings share: their markets and spots under every scenario."""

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
    """What decides the markets that a note meets."""

    underlyings: tuple[str, ...]
    currency: str | None
    is_struck_later: bool

    @classmethod
    def of(cls, note: Note, market: Market) -> "Exposure":
        """A note's."""
        return cls(note.underlyings, note.currency, note.strike_date > market.date)


@dataclass(frozen=True, eq=False)
class Basket:
    """All that a worker needs besides a note's entry. It travels with each task, so it holds no more."""

    settings: RunSettings
    shocks: Shocks
    spots: Floats  # (scenario, underlying)
    days: Ints  # (scenario,)
    day_moves: Floats  # (past day, underlying)
    cubes: dict[str, int]  # the scenarios with a cube, and their numbers
    greeks: tuple[str, ...]  # the bumped ones that slices and cubes may hold
    history: History | None  # only for daily cubes, which have its days too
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
        """A note's, with its whole schedule, which is too large to keep for every note of a large book."""
        market = self.shocks.markets[0]
        return entry.note_state(with_closes(entry.schedule(), market), market.date)

    def revaluation(self, entry: Entry) -> Revaluation:
        """A note under every scenario."""
        settings, shocks, with_cubes = self.settings, self.shocks, list(self.cubes.values())
        count, cube_markets = len(shocks.markets), shocks.market_of[with_cubes]
        bumped = [self.greeks * settings.has_bumps(count, number in cube_markets) for number in range(count)]
        bumped[0] += BUCKETED * settings.pricing.buckets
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
    market: Market, scenarios: Sequence[Scenario], own: Exposure, history: History | None
) -> Shocks:
    """Each market is tried out, so that an impossible one is bad input and not a failed note."""
    names, market = own.underlyings, in_currency(market, own.currency)
    if own.is_struck_later:  # it will start at the money wherever the spots go, so its smile stays
        market = replace(market, sticky=None)
    shocks = Shocks.of(market, scenarios, names, history)
    for number, moved in enumerate(shocks.markets):
        with located(scenarios[int(np.argmax(shocks.market_of == number))].place if number else ""):
            dynamics_of(moved, names, moved.date)
    bumps_of(market, names)
    return shocks
