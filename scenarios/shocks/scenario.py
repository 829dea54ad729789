"""Scenarios: pure functions from a market to a market."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

from scenarios.market.curves import Curve, is_tenor
from scenarios.market.market import Market, Quanto, Underlying
from scenarios.market.underlyings import currency_code
from scenarios.shocks.sticky import spots_moved
from scenarios.shocks.vol_shocks import vols_moved
from scenarios.smiles.moves import VolMove
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, located, suggestion

Move = float | Mapping[str, float]
ByTenor = Mapping[str, float]


@dataclass(frozen=True)
class Scenario:
    """A move of the market. Each move is one number, or a table by underlying.

    `spot` is relative, and follows the market's `sticky` rule; `vol`, `rate`, `dividend`, `correlation` and
    `hurst` are added. A table of correlations is keyed by a pair (`"A/B"`) or by an underlying, which moves
    all its pairs. A table of rates moves the rate at which those underlyings grow, and not the discount rate.
    `days` calendar days pass. `stretch` takes the spot moves between two dates of a price history.

    `vol_by_tenor`, which may also be a table of such tables by underlying, and `rate_by_tenor` are added.
    `vol_strikes` confines `vol` and `vol_by_tenor` to strikes between two percentages of the spot.
    `relative_vol` scales implied vols by 1 + itself. `skew` is the vol added at 90% of the forward, and none
    is added at the forward. `dividend_cut` is the share of yield and dated dividends that goes.
    `funding_spread`, one number, and a quanto's `quanto_rate`, `fx_vol` and `fx_correlation` are added.
    `fx` is the relative rise of every other currency against the market's, or a table by currency.
    """

    name: str = "base"
    _: KW_ONLY
    spot: Move = 0.0
    vol: Move = 0.0
    rate: Move = 0.0
    dividend: Move = 0.0
    correlation: Move = 0.0
    hurst: Move = 0.0
    days: int = 0
    stretch: tuple[dt.date, dt.date] | None = None
    source: str = field(default="", compare=False)
    vol_by_tenor: ByTenor | Mapping[str, ByTenor] | None = None
    vol_strikes: tuple[float, float] | None = None
    relative_vol: Move = 0.0
    skew: Move = 0.0
    rate_by_tenor: ByTenor | None = None
    dividend_cut: Move = 0.0
    funding_spread: float = 0.0
    quanto_rate: Move = 0.0
    fx_vol: Move = 0.0
    fx_correlation: Move = 0.0
    fx: Move = 0.0

    def __post_init__(self) -> None:
        with located(self.place):
            if isinstance(self.fx, Mapping):
                object.__setattr__(self, "fx", {currency_code("fx", code): x for code, x in self.fx.items()})
            for key in (*MOVES, "fx"):
                move = getattr(self, key)
                for value in move.values() if isinstance(move, Mapping) else [move]:
                    _check_move(key, value)
            if isinstance(self.funding_spread, Mapping):
                raise InputError("funding_spread is the issuer's, not an underlying's. Give one number.")
            _check_move("funding_spread", self.funding_spread)
            for table in self._vol_tables().values():
                _check_by_tenor("vol", table)
            if self.rate_by_tenor is not None:
                _check_by_tenor("rate", self.rate_by_tenor)
            if self.vol_strikes is not None:
                self._check_strikes(tuple(self.vol_strikes))
            if not 0 <= self.days <= 3660:
                raise InputError(f"days = {self.days} is out of range. Give 0 to 3660 calendar days.")
            if self.stretch:
                first, last = self.stretch
                object.__setattr__(self, "stretch", (as_date("from", first), as_date("to", last)))
            if self.stretch and self.stretch[0] >= self.stretch[1]:
                raise InputError(f"from = {self.stretch[0]} must be before to = {self.stretch[1]}.")

    def _check_strikes(self, band: tuple[float, ...]) -> None:
        if len(band) != 2 or not 0 <= band[0] < band[1] <= 1000 or band[1] < 5:
            raise InputError("vol_strikes needs two percentages of the spot, the lower first, like [0, 70].")
        if not (self.vol or self.vol_by_tenor):
            raise InputError("vol_strikes says where vol or vol_by_tenor applies. Give one, or remove it.")
        object.__setattr__(self, "vol_strikes", band)

    def _vol_tables(self) -> dict[str | None, ByTenor]:
        """`vol_by_tenor` by underlying. None stands for all of them."""
        tables: Mapping = {} if self.vol_by_tenor is None else self.vol_by_tenor
        if isinstance(tables, Mapping) and all(isinstance(entry, Mapping) for entry in tables.values()):
            return dict(tables)
        return {None: tables}

    @property
    def place(self) -> str:
        """The scenario's file and name, as an error names them."""
        return f"{self.source + ', ' if self.source else ''}scenario '{self.name}'"


# The moves that may be tables by underlying, and the size beyond which each must be a mistake.
_LARGEST_MOVE = {
    "spot": 4.0,
    "vol": 1.5,
    "rate": 0.2,
    "dividend": 0.2,
    "correlation": 2.0,
    "hurst": 0.9,
    "relative_vol": 4.0,
    "skew": 0.2,
    "dividend_cut": 1.0,
    "quanto_rate": 0.2,
    "fx_vol": 1.0,
    "fx_correlation": 2.0,
}
MOVES = tuple(_LARGEST_MOVE)
_QUANTO_MOVES = ("quanto_rate", "fx_vol", "fx_correlation")
# Every key that changes a market.
KEYS = (*MOVES, "vol_by_tenor", "vol_strikes", "rate_by_tenor", "funding_spread", "fx")


def _check_move(key: str, value: float) -> None:
    wipes_out = key in ("spot", "relative_vol", "fx") and value <= -1
    largest = _LARGEST_MOVE.get("spot" if key == "fx" else key, 0.2)
    if not math.isfinite(value) or abs(value) > largest or wipes_out:
        raise InputError(
            f"{key} = {value:g} is out of range. Moves are decimals: {value:g}% is written {value / 100:g}."
        )


def _check_by_tenor(key: str, table: ByTenor) -> None:
    with located(f"{key}_by_tenor"):
        if not isinstance(table, Mapping) or any(isinstance(entry, Mapping) for entry in table.values()):
            raise InputError("give a move for each tenor, like { 3m = 0.02, 3y = 0.01 }.")
        for value in Curve.of(table).quotes:
            _check_move(key, value)


def move_of(move: Move, name: str) -> float:
    """The part of a move that falls on one underlying."""
    return move.get(name, 0.0) if isinstance(move, Mapping) else move


def shocked(market: Market, scenario: Scenario) -> Market:
    """The market after the scenario's moves. Its date stays: time passes along the same forward curves."""
    with located(scenario.place):
        check_names(market, scenario)
        return shocked_in_part(market, scenario)


def shocked_in_part(market: Market, scenario: Scenario) -> Market:
    """The market after the scenario's moves. Moves of underlyings that it lacks are passed over."""
    with located(scenario.place):
        underlyings = {}
        for name in market.underlyings:
            with located(name):
                underlyings[name] = _underlying_under(market, name, scenario)
        rate = market.rate if isinstance(scenario.rate, Mapping) else market.rate.shifted(scenario.rate)
        if scenario.rate_by_tenor:
            rate = rate.plus(Curve.of(scenario.rate_by_tenor), market.days_in_year)
        correlations = {
            pair: value + pair_move(scenario.correlation, pair) for pair, value in market.correlations.items()
        }
        moved = replace(
            market,
            rate=rate,
            underlyings=underlyings,
            correlations=correlations,
            funding_spread=market.funding_spread + scenario.funding_spread,
            fx={code: price * (1 + move_of(scenario.fx, code)) for code, price in market.fx.items()},
        )
        return spots_moved(moved, {name: move_of(scenario.spot, name) for name in underlyings})


def _underlying_under(market: Market, name: str, scenario: Scenario) -> Underlying:
    """One underlying after every move but its spot's."""
    moves = {key: move_of(getattr(scenario, key), name) for key in MOVES}
    tables = scenario._vol_tables()
    band = scenario.vol_strikes and (scenario.vol_strikes[0] / 100, scenario.vol_strikes[1] / 100)
    added = Curve.of(tables.get(name) or tables.get(None) or 0.0).shifted(moves["vol"])
    before = vols_moved(market, name, VolMove(added, band, moves["relative_vol"], moves["skew"]))

    # A move of one underlying's rate changes its growth alone, so it is taken out of its dividend yield.
    kept, growth = 1 - moves["dividend_cut"], moves["rate"] if isinstance(scenario.rate, Mapping) else 0.0
    dividend = Curve.of(before.dividend).scaled(kept).shifted(moves["dividend"]).shifted(-growth)
    quanto = before.quanto and Quanto(
        before.quanto.rate.shifted(moves["quanto_rate"]),
        before.quanto.fx_vol + moves["fx_vol"],
        before.quanto.fx_correlation + moves["fx_correlation"],
    )
    return replace(
        before,
        dividend=dividend if isinstance(before.dividend, Curve) else dividend.quotes[0],
        dividends=tuple((date, amount * kept) for date, amount in before.dividends),
        quanto=quanto,
        hurst=before.hurst + moves["hurst"],
    )


def pair_move(move: Move, pair: tuple[str, str]) -> float:
    """The part of a move of correlations that falls on one pair."""
    if not isinstance(move, Mapping):
        return move
    first, second = pair
    return sum(move.get(key, 0.0) for key in (first, second, f"{first}/{second}", f"{second}/{first}"))


def check_names(market: Market, scenario: Scenario) -> None:
    """Refuse a table of moves that names something the market lacks."""
    for code in scenario.fx if isinstance(scenario.fx, Mapping) else ():
        if code not in market.fx:
            raise InputError(f"fx: '{code}' is not under the market's [fx]. {suggestion(code, market.fx)}")
    pairs = [f"{a}/{b}" for pair in market.correlations for a, b in (pair, pair[::-1])]
    tables = {key: getattr(scenario, key) for key in MOVES} | {"vol_by_tenor": scenario._vol_tables()}
    for key, move in tables.items():
        known = [*market.underlyings, *(pairs if key == "correlation" else [])]
        for name in [name for name in move if name is not None] if isinstance(move, Mapping) else ():
            if name not in known:
                by_tenor = key in ("vol", "rate") and is_tenor(name)
                hint = f"For tenors, the key is {key}_by_tenor." if by_tenor else suggestion(name, known)
                raise InputError(f"{key}: '{name}' is not in the market. {hint}")
            if key in _QUANTO_MOVES and not (market.currency or market.underlyings[name].quanto):
                raise InputError(f"{key}: '{name}' has no quanto in the market. Add one, or remove the move.")
