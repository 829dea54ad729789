"""What a run is asked to store, and by which engine."""

from dataclasses import asdict, dataclass
from typing import Any

from engines.montecarlo.pricing import PATHS
from pipeline.pricing.settings import Settings
from scenarios.errors import InputError

MAX_VAR_DAYS = 5000
_FEW_MARKETS = 4  # the base and three more


@dataclass(frozen=True)
class RunSettings:
    """The options of `pipeline.run`, which describes them."""

    dates: str
    bumps: str
    cubes: tuple[str, ...]
    var_days: int | None
    pricing: Settings

    def __post_init__(self) -> None:
        if self.dates not in ("today", "key", "daily"):
            raise InputError(f"--dates '{self.dates}' is not known. Use today, key or daily.")
        if self.bumps not in ("auto", "all", "none"):
            raise InputError(f"--bumps '{self.bumps}' is not known. Use auto, all or none.")
        if self.var_days is not None and not 1 <= self.var_days <= MAX_VAR_DAYS:
            raise InputError(f"--var-days {self.var_days} is out of range. Give 1 to {MAX_VAR_DAYS}.")
        if self.pricing.engine == "osm":
            raise InputError("--engine osm is for els price. A run takes pde or mc.")
        if self.pricing.engine == "mc" and self.dates != "today":
            raise InputError(f"--engine mc makes no cubes, so it cannot store --dates {self.dates}. Use pde.")

    @property
    def resolution(self) -> float:
        """The PDE's fineness."""
        return float(self.pricing.resolution or 1)

    @property
    def paths(self) -> int:
        """Monte Carlo's paths."""
        return self.pricing.paths or PATHS

    @property
    def seed(self) -> int:
        """Monte Carlo's seed."""
        return self.pricing.seed or 0

    def bumps_in_all_scenarios(self, markets: int) -> bool:
        """Whether a note with this many markets has bumped Greeks in each, and not just those with a cube."""
        return self.bumps == "all" or (self.bumps == "auto" and markets <= _FEW_MARKETS)

    def bumps_on_all_dates(self, count: int) -> bool:
        """Whether a note on `count` underlyings has bumped Greeks in its cube, and not just today."""
        return self.bumps == "all" or (self.bumps == "auto" and (self.dates != "daily" or count < 3))

    def as_json(self) -> dict[str, Any]:
        """For the store, with the defaults filled in."""
        own = {name: value for name, value in asdict(self).items() if name != "pricing"}
        engine = {"engine": self.pricing.engine, "resolution": self.resolution}
        return own | {"cubes": list(self.cubes)} | engine | {"paths": self.paths, "seed": self.seed}
