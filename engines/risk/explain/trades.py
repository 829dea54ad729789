"""The gain on what was traded between two runs, and checks that the later positions make sense of it."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engines.instruments.listed import listed_prices
from engines.instruments.positions import Position
from scenarios.market.currencies import fx_rate, in_currency
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.shocks.bumps import restricted
from scenarios.support.errors import warn

_STRIKE_ROUNDING = 0.005  # an exchange rounds the strikes that it adjusts for a split
_FX_VOL = 0.15
_MONTH = dt.timedelta(30)  # the tenor of the vol that says how far a spot may have gone


@dataclass(frozen=True)
class Trades:
    """Two runs' positions and markets. The earlier ones count the new shares, after splits of `ratios`."""

    earlier: Sequence[Position]
    later: Sequence[Position]
    before: Market
    after: Market
    ratios: Mapping[str, float]

    def gain(self, position: Position, price: float) -> float:
        """The gain on the change in a later position's quantity, from its `trade_price` to its `price`."""
        namesake = next((p for p in self.earlier if p.id == position.id), None)
        if namesake:
            self._check_restated(namesake, position)
        is_held = namesake is not None and self._is_same_contract(namesake, position)
        bought = position.units - (namesake.units if namesake and is_held else 0.0)
        if position.trade_price is None or abs(bought) <= 1e-12 * abs(position.units):
            return 0.0
        if not is_held:
            self._check_renamed(position)
        rate = fx_rate(self.after, position.currency)
        if position.kind == "fx":
            return bought * (rate - self._paid(position, position.trade_price, rate))
        return bought * rate * (price - self._paid(position, position.trade_price, price))

    def _is_same_contract(self, old: Position, new: Position) -> bool:
        slack = _STRIKE_ROUNDING if old.underlying in self.ratios else 1e-9
        is_alike = (old.kind, old.underlying, old.expiry) == (new.kind, new.underlying, new.expiry)
        return is_alike and math.isclose(old.strike or 0.0, new.strike or 0.0, rel_tol=slack)

    def _check_restated(self, old: Position, new: Position) -> None:
        """Warn of a position that a split has left as it was, or nearly so."""
        ratio = self.ratios.get(new.underlying, 1.0)
        if ratio == 1 or (old.kind, old.underlying, old.expiry) != (new.kind, new.underlying, new.expiry):
            return
        split = f"{new.place}: {new.underlying} has split by {ratio:g} since the earlier run, but"
        if old.strike and new.strike and math.isclose(new.strike, old.strike * ratio):
            warn(f"{split} the strike is still {new.strike:.10g}. Make it {old.strike:.10g}, and run again.")
        elif new.units * old.units > 0 and abs(math.log(new.units * ratio / old.units, ratio)) < 1 / 3:
            warn(
                f"{split} quantity × multiplier is {new.units:.10g}, where the earlier holding has become "
                f"{old.units:.10g}. The gap counts as a trade. If it is none, count the new shares."
            )

    def _check_renamed(self, new: Position) -> None:
        """Warn if a position that counts as all new may be an earlier one under another id."""
        for old in self.earlier:
            is_gone = not any(p.id == old.id and self._is_same_contract(old, p) for p in self.later)
            if old.units and self._is_same_contract(old, new) and is_gone:
                warn(
                    f"{new.place}: all of it counts as traded at its trade_price, but '{old.id}' held the "
                    "same contract in the earlier run, and has gone. If it was renamed, give it the id "
                    f"'{old.id}' again. If '{old.id}' was closed, keep its row, with a quantity of 0."
                )
                return

    def _paid(self, position: Position, given: float, mark: float) -> float:
        """A trade's price per new share. One that no market between the runs would have given warns."""
        low, high = self._price_range(position, mark)
        ratio = self.ratios.get(position.underlying, 1.0)
        # A trade from before a split was at the old shares' price.
        possible = [price for price in {given, given / ratio} if low <= price <= high]
        spans_close = np.busday_count(self.before.date, self.after.date) > 1
        place = f"{position.place}: trade_price is {given:.10g}"
        if len(possible) == 1:
            return possible[0]
        if not possible:
            warn(
                f"{place}, but its price in the later run is {mark:.6g}, and the gap counts as P&L. Give "
                "what the change in quantity was traded at, in the same units as that price."
            )
        elif spans_close:
            warn(
                f"{place}, which is taken to be from after the split of {position.underlying}. For a trade "
                f"before it, give {given / ratio:.10g}, or explain up to the ex-date and from it apart."
            )
        return given

    def _price_range(self, position: Position, mark: float) -> tuple[float, float]:
        """Generous bounds on a position's prices between the runs, from the two spots and the vol."""
        name, root_years = (
            position.underlying,
            math.sqrt(max((self.after.date - self.before.date).days, 1) / 365),
        )
        if position.kind == "fx":
            earlier, reach = self.before.fx.get(name, mark), math.exp(0.03 + 4 * _FX_VOL * root_years)
            return min(earlier, mark) / reach, max(earlier, mark) * reach
        market = restricted(in_currency(self.after, None, [name]), [name])
        underlying = market.underlyings[name]
        month = dynamics_of(market, [name], market.date + _MONTH).covariance[_MONTH.days, 0, 0]
        deviation = math.sqrt(month * 365 / _MONTH.days) * root_years
        back = self.before.underlyings.get(name, underlying).spot / underlying.spot
        reach = math.exp(0.01 + 2 * deviation if position.is_option else 0.05 + 4 * deviation)
        moves = np.array([min(back, 1.0) / reach, max(back, 1.0) * reach])
        prices = listed_prices([position], market, moves, rule="moneyness")
        if not position.is_option or not position.expiry:
            return prices.min(), prices.max()
        # The vol moves too, and far from the money a flat vol misses most of an option's price.
        scale = underlying.spot * math.sqrt(max((position.expiry - self.before.date).days, 1) / 365)
        return prices.min() / 2 - 0.003 * scale, 2 * prices.max() + (
            0.004 if market.has_smile else 0.015
        ) * scale
