"""Which engine prices a note, and with what settings."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from engines.montecarlo.pricing import check_sampling
from engines.notes.position import Position
from engines.notes.terms import Note
from engines.osm.settings import OsmSettings
from engines.pde.sweep import MAX_UNDERLYINGS
from scenarios.errors import InputError, InputWarning

ENGINES = ("pde", "mc", "osm")
MIN_RESOLUTION, MAX_RESOLUTION = 0.5, 4.0


@dataclass(frozen=True)
class Settings:
    """The options of `pipeline.price`, which describes them. None is an option that was not given."""

    engine: str | None = None
    greeks: str = "all"
    resolution: float | None = None
    paths: int | None = None
    seed: int | None = None
    tolerance: float | None = None
    mesh: str | None = None
    time_step: float | None = None
    scheme: str | None = None
    dirichlet: bool | None = None

    def __post_init__(self) -> None:
        if self.engine not in (None, *ENGINES):
            raise InputError(f"--engine '{self.engine}' is not known. Use pde, mc or osm.")
        if self.greeks not in ("all", "none"):
            raise InputError(f"--greeks '{self.greeks}' is not known. Use all or none.")
        if self.resolution is not None and not MIN_RESOLUTION <= self.resolution <= MAX_RESOLUTION:
            raise InputError(
                f"--resolution {self.resolution:g} is out of range. Give {MIN_RESOLUTION:g} to "
                f"{MAX_RESOLUTION:g}; the default is 1."
            )
        check_sampling(self.paths, self.seed or 0, self.tolerance)
        self.osm()

    def osm(self) -> OsmSettings:
        """The settings of the `osm` engine."""
        return OsmSettings(self.mesh, self.time_step, self.scheme or "implicit", bool(self.dirichlet))

    def engine_for(self, note: Note) -> str:
        """The engine that was asked for, or else the PDE where a grid can hold the note."""
        fits = len(note.underlyings) <= MAX_UNDERLYINGS
        if not fits and self.engine not in (None, "mc"):
            raise InputError(
                f"{note.place}: has {len(note.underlyings)} underlyings, and --engine {self.engine} takes at "
                f"most {MAX_UNDERLYINGS}. Leave --engine out, or use mc."
            )
        return self.engine or ("pde" if fits else "mc")

    def warn_of_unused(self, positions: Sequence[Position], check: bool = False) -> None:
        """Warn of an option that changes nothing here. A script may give the same ones for every book."""
        engines = {self.engine_for(position.note) for position in positions}
        used = engines | {"mc"} if check else engines
        owners = {"resolution": "pde", "tolerance": "mc"}
        owners |= dict.fromkeys(("mesh", "time_step", "scheme", "dirichlet"), "osm")
        if not any(position.unknown_past for position in positions):  # which any engine samples
            owners |= dict.fromkeys(("paths", "seed"), "mc")
        for name, owner in owners.items():
            if getattr(self, name) is not None and getattr(self, name) is not False and owner not in used:
                warnings.warn(
                    f"--{name.replace('_', '-')} belongs to --engine {owner}, and changes nothing: these "
                    f"notes are priced by {' and '.join(sorted(engines))}.",
                    InputWarning,
                    stacklevel=2,
                )
