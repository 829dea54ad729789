"""Implied vols as a desk quotes them: by expiry, and by strike or moneyness."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.market.curves import TENOR_YEAR_DAYS, tenor_text, tenor_years
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError, located

MAX_QUOTES, MAX_EXPIRIES = 10_000, 200
LOWEST_QUOTE, HIGHEST_QUOTE = 0.005, 5.0
SHORTEST, LONGEST = 1 / 1000, 50.0  # years
STEEPEST_WING = 3.0


@dataclass(frozen=True)
class Surface:
    """Implied vols, as decimals. Entry i of `years`, of `vols` and of `strikes` or `moneyness` is one quote.

    `years` may be tenors such as `6m`. `strikes` are prices, and `moneyness` is strike over spot, like 0.9;
    give one of the two. Below each expiry's lowest strike, local vol goes on rising as it did at that strike,
    times `wing`: 0 holds it level. `source` names the file in messages. `days_in_year` are the days in one
    of `years`: 365 for tenors, and otherwise by default those of the market's day count.
    """

    years: tuple[float, ...]
    vols: tuple[float, ...]
    _: KW_ONLY
    strikes: tuple[float, ...] | None = None
    moneyness: tuple[float, ...] | None = None
    wing: float = 1.0
    source: str = field(default="", compare=False)
    days_in_year: int | None = field(default=None, compare=False)

    if TYPE_CHECKING:  # the constructor takes more types than the fields keep

        def __init__(
            self,
            years: Iterable[float | str],
            vols: Iterable[float],
            *,
            strikes: Iterable[float] | None = ...,
            moneyness: Iterable[float] | None = ...,
            wing: float = ...,
            source: str = ...,
            days_in_year: int | None = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        with located(self.source):
            if (self.strikes is None) == (self.moneyness is None):
                raise InputError("a surface needs either strikes or moneyness. Give one of them.")
            across = "moneyness" if self.strikes is None else "strikes"
            expiries = list(self.years)
            if any(isinstance(expiry, str) for expiry in expiries):
                object.__setattr__(self, "days_in_year", TENOR_YEAR_DAYS)
            years = [tenor_years(expiry) if isinstance(expiry, str) else expiry for expiry in expiries]
            columns = [list(map(float, column)) for column in (years, getattr(self, across), self.vols)]
            if len({len(column) for column in columns}) > 1 or not years:
                raise InputError(f"a surface needs one entry of years, {across} and vols for each quote.")
            quotes = sorted(zip(*columns, strict=True))
            for key, column in zip(("years", across, "vols"), zip(*quotes, strict=True), strict=True):
                object.__setattr__(self, key, column)
            self._check(quotes)

    def _check(self, quotes: list[tuple[float, ...]]) -> None:
        if len(quotes) > MAX_QUOTES or len(set(self.years)) > MAX_EXPIRIES:
            raise InputError(
                f"has {len(quotes):,} quotes at {len(set(self.years))} expiries; the limits are "
                f"{MAX_QUOTES:,} and {MAX_EXPIRIES}. Thin it."
            )
        if not 0 <= self.wing <= STEEPEST_WING:
            raise InputError(f"wing = {self.wing:g} is out of range. Give 0 (level) to {STEEPEST_WING:g}.")
        for i, (years, strike, vol) in enumerate(quotes):
            if not SHORTEST <= years <= LONGEST:
                raise InputError(f"an expiry of {years:g} years is out of range. Give a day to 50 years.")
            if not 0 < strike < (math.inf if self.strikes else 20):
                raise InputError(f"{self.label(i)} has no possible strike. As moneyness, 90% is 0.9.")
            if not LOWEST_QUOTE <= vol <= HIGHEST_QUOTE:
                raise InputError(
                    f"the vol at {self.label(i)} is {vol:g}. Give a decimal from {LOWEST_QUOTE:g} to "
                    f"{HIGHEST_QUOTE:g}."
                )
            if i and quotes[i - 1][:2] == (years, strike):
                raise InputError(f"{self.label(i)} is quoted twice. Keep one.")

    def __repr__(self) -> str:
        return f"Surface({len(self.vols)} quotes at {len(set(self.years))} expiries, wing={self.wing:g})"

    @cached_property
    def keys_by_file(self) -> dict[Path, dict[str, Any]]:
        """The market file's keys for the file that was read, so that its other days are read alike.

        It is no field, since a store holds the quotes and needs no file.
        """
        return {}

    def counted_in(self, days_in_year: int) -> "Surface":
        """The surface with its expiries in years of so many days."""
        if self.days_in_year is None or self.days_in_year == days_in_year:
            return self
        years = tuple(expiry * self.days_in_year / days_in_year for expiry in self.years)
        return replace(self, years=years, days_in_year=days_in_year)

    def label(self, quote: int) -> str:
        """A quote as messages name it, such as `6m 90%` or `41d 3400`."""
        strike = f"{self.strikes[quote]:g}" if self.strikes else f"{100 * (self.moneyness or ())[quote]:.4g}%"
        return f"{tenor_text(self.years[quote])} {strike}"

    def over_spot(self, spot: float) -> Floats:
        """Each quote's strike over the spot."""
        return np.array(self.strikes) / spot if self.strikes else np.array(self.moneyness)
