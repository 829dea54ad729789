"""A smile beside the quotes that it was made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.market.curves import tenor_text
from scenarios.market.market import Market
from scenarios.smiles.arbitrage import arbitrage_in
from scenarios.smiles.black import option_value
from scenarios.smiles.fit import WORTHLESS
from scenarios.smiles.local import Smile
from scenarios.smiles.marked import formula_of, quotes_of, samples_of, smile_of
from scenarios.support.arrays import Bools, Floats
from scenarios.support.errors import some

# A miss worth a warning: in vol points, at an expiry of at least these years.
_BAD_MISS, _LONG_ENOUGH = 1.0, 0.08


@dataclass(frozen=True, eq=False)
class Comparison:
    """One underlying's quotes, in order of expiry and strike. SSVI's are samples of its formula."""

    market: Market
    name: str
    smile: Smile
    years: Floats
    k: Floats
    vols: Floats

    @classmethod
    def of(cls, market: Market, name: str) -> "Comparison | None":
        """The comparison for one underlying, or None if it has no smile."""
        if not (smile := smile_of(market, name)):
            return None
        surface = market.underlying(name).surface
        quotes = quotes_of(market, name) if surface else samples_of(formula_of(market, name))
        return cls(market, name, smile, *quotes)

    @cached_property
    def strikes(self) -> Floats:
        """The quotes' strikes, as prices."""
        return self.forwards(self.years) * np.exp(self.k)

    def forwards(self, years: Floats) -> Floats:
        """The forwards on which the smile is centred, from the spot at which it was marked."""
        return self.market.underlying(self.name).marked_spot * np.exp(
            self.market.log_forward(self.name, years)
        )

    @cached_property
    def errors(self) -> Floats:
        """The model's implied vol less the quote, in vol points. NaN where the option is worth nothing."""
        errors = 100 * (self.smile.implied_vol(self.years, self.k) - self.vols)
        return np.where(option_value(self.k, self.vols * np.sqrt(self.years)) >= WORTHLESS, errors, np.nan)

    def misses(self, among: Bools | None = None) -> tuple[float, float]:
        """The root mean square and the largest of the errors."""
        errors = np.abs(self.errors[np.isfinite(self.errors) & (True if among is None else among)])
        return (float(np.sqrt(np.mean(errors**2))), float(errors.max())) if len(errors) else (0.0, 0.0)

    @cached_property
    def arbitrage(self) -> dict[int, str]:
        """The kind of arbitrage that a quote holds, for those that hold any."""
        kinds = arbitrage_in(self.years, self.k, self.vols)
        held = np.flatnonzero(np.any(list(kinds.values()), axis=0)).tolist()
        return {quote: " and ".join(kind for kind in kinds if kinds[kind][quote]) for quote in held}

    def label(self, quote: int) -> str:
        """A quote's tenor and strike, as messages name it."""
        underlying = self.market.underlying(self.name)
        if underlying.surface:
            return underlying.surface.label(quote)
        return f"{tenor_text(self.years[quote])} {self.strikes[quote] / underlying.spot:.0%}"

    def lowest_strike(self, years: float) -> float:
        """The lowest price that is quoted at that time, between the expiries either side."""
        expiries, firsts = np.unique(self.years, return_index=True)
        return float(np.interp(years, expiries, self.strikes[firsts]))

    def doubts(self) -> list[str]:
        """The warnings about the fit that a user must see before trusting a price."""
        underlying, doubts = self.market.underlying(self.name), []
        if not underlying.surface:
            if self.smile == formula_of(self.market, self.name):
                return []
            worst = self.misses()[1]
            return [f"ssvi holds arbitrage, so a fit that is up to {worst:.2f} vol points from it stands in"]
        if (
            np.isnan(self.errors).all()
            or not self.strikes.min() / 1.15 < underlying.marked_spot < self.strikes.max() * 1.15
        ):
            doubts.append(
                f"the spot, {underlying.marked_spot:g}, lies far from the quoted strikes, "
                f"{self.strikes.min():.6g} to {self.strikes.max():.6g}"
            )
        sizes = np.nan_to_num(np.abs(self.errors))
        if self.arbitrage:
            named = some([self.label(quote) for quote in sorted(self.arbitrage, key=lambda q: -sizes[q])])
            doubts.append(f"quotes hold arbitrage ({named}), and are fitted as nearly as can be")
        worst = int(np.argmax(sizes * (self.years >= _LONG_ENOUGH)))
        if sizes[worst] > _BAD_MISS and self.years[worst] >= _LONG_ENOUGH:
            doubts.append(f"the fit misses {self.label(worst)} by {sizes[worst]:.2f} vol points")
        return doubts
