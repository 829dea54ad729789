"""Which engine prices a note, and with what settings."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

from engines.interface import CubeEngine, Engine, SamplingEngine
from engines.montecarlo.pricing import MonteCarlo, check_sampling
from engines.notes.note_state import NoteState
from engines.osm.pricing import Osm
from engines.osm.settings import OsmSettings
from engines.pde.pricing import Pde
from scenarios.market.market import Market
from scenarios.support.errors import InputError, some, warn

ENGINES: dict[str, type[Engine]] = {engine.name: engine for engine in (Pde, MonteCarlo, Osm)}  # best first
FINER = 1.5  # the resolution of a check, over that of the price
_STAND_IN_ERROR = 0.015  # the standard error asked of Monte Carlo where it replaces a grid's promised 5 bp
MIN_RESOLUTION, MAX_RESOLUTION = 0.5, 4.0


def cube_engine(resolution: float = 1.0) -> CubeEngine:
    """The engine whose slices are stored by runs and read by backtests."""
    return Pde(resolution)


def sampling_engine(
    paths: int | None = None, seed: int = 0, tolerance: float | None = None
) -> SamplingEngine:
    """The engine that simulates paths. With a `tolerance` on the standard error, `paths` is only a limit."""
    return MonteCarlo(paths, seed, tolerance)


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
    buckets: bool = False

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
        if self.buckets and self.greeks == "none":
            raise InputError("--buckets splits vega and rho, so it needs the Greeks. Leave one out.")
        check_sampling(self.paths, self.seed or 0, self.tolerance)
        self.engines()

    def engines(self) -> dict[str, Engine]:
        """Each engine with its settings, by name."""
        osm = OsmSettings(self.mesh, self.time_step, self.scheme or "implicit", bool(self.dirichlet))
        engines = (
            Pde(self.resolution or 1.0),
            MonteCarlo(self.paths, self.seed or 0, self.tolerance),
            Osm(osm),
        )
        return {engine.name: engine for engine in engines}

    def engine_for(self, note_state: NoteState, days: Sequence[int] = (0,)) -> Engine:
        """The engine that was asked for, or else the best that can take the note, `days` from now.

        An engine that would not be accurate then gives way to the best that is, even if it was asked for.
        """
        note, engines = note_state.note, self.engines()
        able = [name for name, engine in ENGINES.items() if len(note.underlyings) <= engine.most_underlyings]
        if self.engine and self.engine not in able:
            raise InputError(
                f"{note.place}: has {len(note.underlyings)} underlyings, and --engine {self.engine} takes at "
                f"most {ENGINES[self.engine].most_underlyings}. Leave --engine out, or use {able[0]}."
            )
        dates = [note_state.date + dt.timedelta(day) for day in {*days}]
        if (first := engines[self.engine or able[0]]).suits(note_state, dates):
            return first
        if not self.paths and not self.tolerance:
            engines = replace(self, tolerance=_STAND_IN_ERROR).engines()
        return next(engines[name] for name in able if engines[name].suits(note_state, dates))

    def for_prices_alone(self) -> "Settings":
        """These settings, with no Greeks."""
        return replace(self, greeks="none", buckets=False)

    def for_checking(self, note_state: NoteState, tolerance: float) -> dict[str, "Settings"]:
        """The settings that check a note's price: a finer grid, if one suits it, and fresh paths."""
        seed = (self.seed or 0) + self.engine_for(note_state).is_sampled
        wanted = self.tolerance or (None if self.paths else tolerance)
        others = {"monte_carlo": Settings(MonteCarlo.name, "none", None, self.paths, seed, wanted)}
        if Settings().engine_for(note_state).is_sampled:
            return others
        return {"fine_grid": Settings(Pde.name, "none", FINER * (self.resolution or 1))} | others

    def check_buckets(self, market: Market) -> None:
        """Refuse vega buckets with a Hurst exponent: a bump by strike makes a smile, which it rules out."""
        rough = [name for name, underlying in market.underlyings.items() if underlying.hurst != 0.5]
        if self.buckets and rough:
            raise InputError(
                f"--buckets moves vols by strike, which {rough[0]}'s hurst cannot take. Leave one out."
            )

    def warn_of_unused(
        self, note_states: Sequence[NoteState], check: bool = False, days: Sequence[int] = (0,)
    ) -> None:
        """Warn of an option that changes nothing here. A script may give the same ones for every book."""
        chosen = {note_state.note.id: self.engine_for(note_state, days).name for note_state in note_states}
        engines = set(chosen.values())
        if self.engine and (others := [repr(note) for note, name in chosen.items() if name != self.engine]):
            warn(
                f"--engine {self.engine} cannot value the averaged last fixing of {some(others)} well, "
                f"so {' or '.join(sorted(engines - {self.engine}))} does."
            )
        used = {option for name in engines for option in ENGINES[name].options}
        used |= set(MonteCarlo.options if check else ())
        if any(note_state.unknown_past for note_state in note_states):  # which any engine samples
            used |= {"paths", "seed"}
        if self.buckets and (unable := sorted(name for name in engines if not ENGINES[name].makes_cubes)):
            message = f"--buckets takes the PDE, so the notes that {' or '.join(unable)} prices have none."
            warn(message)
        for owner, engine in ENGINES.items():
            for name in engine.options:
                if getattr(self, name) is not None and getattr(self, name) is not False and name not in used:
                    warn(
                        f"--{name.replace('_', '-')} belongs to --engine {owner}, and changes nothing: these "
                        f"notes are priced by {' and '.join(sorted(engines))}."
                    )
