"""A note's price and Greeks by the papers' finite differences."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from engines.interface import Cost, GridEngine, Request
from engines.notes.note_state import NoteState
from engines.osm.settings import MAX_UNDERLYINGS, OsmSettings
from engines.pde.pricing import Pde
from engines.risk.measures import Figures

_DEFAULTS = OsmSettings()
_TIMES_THE_PDE = 20.0  # its rough cost, against the default engine's


@dataclass(frozen=True)
class Osm(GridEngine):
    """Operator splitting on the papers' meshes. It values a note at today's date and levels alone."""

    name, options = "osm", ("mesh", "time_step", "scheme", "dirichlet")
    most_underlyings, runs_scenarios = MAX_UNDERLYINGS, False

    settings: OsmSettings = _DEFAULTS

    def suits(self, note_state: NoteState, dates: Sequence[dt.date]) -> bool:
        return not note_state.schedule.averaged

    def cost(self, request: Request) -> Cost:
        cost = Pde().cost(request)
        return Cost(cost.solves, _TIMES_THE_PDE * cost.seconds)

    def solve(self, request: Request) -> list[Figures]:
        from engines.osm.figures import figures_of  # late, since every command lists the engines

        return figures_of(request, self.settings)


value = Osm.value
