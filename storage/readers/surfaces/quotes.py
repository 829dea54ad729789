"""A file's quotes as arrays, and the surface that one day's quotes make."""

from dataclasses import dataclass, fields, replace

import numpy as np

from scenarios.market.curves import tenor_text
from scenarios.smiles.surface import Surface
from scenarios.support.arrays import Bools, Floats, Ints
from scenarios.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Quotes:
    """A file's quotes, as arrays with an entry for each. A figure that the file lacks is NaN."""

    source: str
    unit: str  # of the strikes: price, moneyness or forward
    rows: Floats
    days: Floats  # ordinals of the dates on which they were quoted
    years: Floats
    strikes: Floats
    vols: Floats
    forwards: Floats
    rates: Floats
    spots: Floats

    @property
    def spot(self) -> float | None:
        """The spot at which the file says that they were quoted."""
        return float(np.nanmedian(self.spots)) if np.isfinite(self.spots).any() else None

    def kept(self, which: Ints | Bools) -> "Quotes":
        """The quotes at these indices, or under this mask."""
        return replace(self, **{field.name: getattr(self, field.name)[which] for field in fields(self)[2:]})

    def surface(self, wing: float = 1.0) -> Surface:
        """One day's quotes as a surface."""
        if self.unit == "forward":
            raise InputError(
                f"{self.source} gives strikes over the forward, which only a market knows. Name it as the "
                "surface in a market file."
            )
        chosen: dict[tuple[float, float], int] = {}
        for i, point in enumerate(zip(self.years.tolist(), self.strikes.tolist(), strict=True)):
            if self.vols[other := chosen.setdefault(point, i)] != self.vols[i]:
                raise InputError(
                    f"{self.source}, rows {self.rows[other]:.0f} and {self.rows[i]:.0f}: "
                    f"{tenor_text(point[0])} at {point[1]:g} has two vols. Keep one. If they are a call's "
                    "and a put's, give a column of C and P, and one headed spot. If they are a bid and "
                    "an ask, put them in one row, under bid vol and ask vol."
                )
        quotes = self.kept(np.array(list(chosen.values())))
        strikes, moneyness = (quotes.strikes, None) if self.unit == "price" else (None, quotes.strikes)
        return Surface(
            quotes.years, quotes.vols, strikes=strikes, moneyness=moneyness, wing=wing, source=self.source
        )
