"""A run's options: the dates, cubes and Greeks to store, and the engine's settings."""

from dataclasses import dataclass
from typing import Any

from engines.risk.measures import BUMPED, STICKY_DELTAS, bumped_in
from engines.settings import ENGINES, Settings, sampling_engine
from scenarios.market.curves import Curve
from scenarios.market.market import Market
from scenarios.support.errors import InputError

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
    book_only: bool = False

    def __post_init__(self) -> None:
        if self.dates not in ("today", "key", "daily"):
            raise InputError(f"--dates '{self.dates}' is not known. Use today, key or daily.")
        if self.bumps not in ("auto", "all", "none"):
            raise InputError(f"--bumps '{self.bumps}' is not known. Use auto, all or none.")
        if self.var_days is not None and not 1 <= self.var_days <= MAX_VAR_DAYS:
            raise InputError(f"--var-days {self.var_days} is out of range. Give 1 to {MAX_VAR_DAYS}.")
        if self.book_only and (self.cubes or self.dates != "today"):
            raise InputError(
                "--book-only stores no cubes, so it goes with neither --dates nor --cubes. Leave one out; "
                "--bumps all gives every Greek in every scenario."
            )
        engine = ENGINES.get(name := self.pricing.engine or "")
        if engine and not engine.runs_scenarios:
            raise InputError(f"--engine {name} is for els price. A run takes pde or mc.")
        if engine and not engine.makes_cubes and self.dates != "today":
            raise InputError(
                f"--engine {name} makes no cubes, so it cannot store --dates {self.dates}. Use pde."
            )

    @property
    def resolution(self) -> float:
        """The fineness of the PDE's mesh, as a multiple of the default."""
        return float(self.pricing.resolution or 1)

    def stored_greeks(self, market: Market) -> tuple[str, ...]:
        """The bumped Greeks to store. With flat vols and yields, the dividend's needs `--bumps all`."""
        underlyings = market.underlyings.values()
        is_plain = not any(u.has_smile or u.dividends or isinstance(u.dividend, Curve) for u in underlyings)
        if is_plain and self.bumps != "all":
            return BUMPED
        return tuple(name for name in bumped_in(market) if name not in STICKY_DELTAS)

    def has_bumps(self, markets: int, has_cube: bool) -> bool:
        """Whether the bumped Greeks are computed in a market, for a note that has `markets` in all."""
        return self.bumps == "all" or (self.bumps == "auto" and (has_cube or markets <= _FEW_MARKETS))

    def has_bumps_on_all_dates(self, count: int) -> bool:
        """Whether the cube of a note on `count` underlyings has the bumped Greeks."""
        return self.bumps == "all" or (self.bumps == "auto" and (self.dates != "daily" or count < 3))

    def as_json(self) -> dict[str, Any]:
        """The settings as the store records them, with the defaults filled in."""
        pricing, flags = self.pricing, {"buckets": self.pricing.buckets, "book_only": self.book_only}
        return {
            "dates": self.dates,
            "bumps": self.bumps,
            "cubes": list(self.cubes),
            "var_days": self.var_days,
            "engine": pricing.engine,
            "resolution": self.resolution,
            **{name: True for name, is_set in flags.items() if is_set},
            "paths": pricing.paths or sampling_engine().default_paths,
            "seed": pricing.seed or 0,
        }
