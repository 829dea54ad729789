"""The desk's positions under every scenario, ladder and past day: prices, cash Greeks and P&L."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engines.instruments.contracts import margin_rate_of
from engines.instruments.listed import listed_prices
from engines.instruments.positions import Position
from engines.risk.book.cash import PNL_MEASURES, converted
from engines.risk.measures import BUCKETED, GREEKS, MEASURES, STICKY_DELTAS, Figures, bumps_of
from engines.risk.note.ladders import LADDER_MOVES
from scenarios.market.currencies import fx_rate, in_currency, is_foreign
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import Shocks, dividends_earned
from scenarios.shocks.vol_changes import VolChanges, market_after
from scenarios.support.arrays import Floats
from scenarios.support.errors import located

_STEP = 0.001  # the relative move of the spot in the central differences of delta and gamma
_PRICE_UNIT = "a unit, in the position's own currency"
_PRICES = ("price", "price_down", "price_up")
_BY_SCENARIO = ("scenario", "position")
# The dimensions and the unit of each figure.
POSITION_MEASURES: dict[str, tuple[tuple[str, ...], str]] = {
    "price": (_BY_SCENARIO, _PRICE_UNIT),
    "price_down": (_BY_SCENARIO, f"{_PRICE_UNIT}, after a further fall by the future's margin"),
    "price_up": (_BY_SCENARIO, f"{_PRICE_UNIT}, after a further rise by the future's margin"),
    **{
        m.cash_name: ((*_BY_SCENARIO, *m.buckets), m.cash_unit)
        for m in MEASURES.values()
        if m.cash_unit and m.name != "correlation"
    },
    "cash_fx": (_BY_SCENARIO, PNL_MEASURES["cash_fx"][1].replace("note", "position")),
    "pnl": (_BY_SCENARIO, "currency"),
    "ladder_pnl": (("position", "move"), "currency"),
    "ladder_cash_delta": (("position", "move"), "currency of the underlying"),
    "day_pnl": (("day", "position"), PNL_MEASURES["day_pnl"][1]),
}


@dataclass(frozen=True)
class Stresses:
    """The scenarios and VaR's past days. `spots` and `rates` each give an array for either."""

    scenarios: Sequence[Scenario]
    spots: Callable[[str], tuple[Floats, Floats]]  # an underlying's relative moves
    rates: Callable[[str | None], tuple[Floats, Floats]]  # a currency's exchange rates
    vol_changes: Mapping[str, VolChanges] = field(default_factory=dict)

    @classmethod
    def none(cls, market: Market) -> "Stresses":
        """Today's market alone."""
        no_days = np.empty(0)
        return cls(
            [Scenario()],
            lambda _: (np.zeros(1), no_days),
            lambda currency: (np.array([fx_rate(market, currency)]), no_days),
        )


def position_figures(
    positions: Sequence[Position], market: Market, stresses: Stresses, measures: Sequence[str]
) -> Figures:
    """The positions' figures, as `POSITION_MEASURES` lists them, with the Greeks that are among `measures`.

    All but the prices are in the market's currency. A future is settled every day, so its value is its gain
    from today's price.
    """
    greeks = [name for name in GREEKS if name in measures and name != "correlation"]
    groups: dict[tuple[bool, str], list[int]] = {}
    for number, position in enumerate(positions):
        groups.setdefault((position.kind == "fx", position.underlying), []).append(number)
    by_position: Figures = {}
    for (is_currency, _), numbers in groups.items():
        group = [positions[number] for number in numbers]
        rates, day_rates = stresses.rates(group[0].currency)
        if is_currency:
            per_unit = _currency_figures(greeks, len(group), len(rates), len(day_rates))
        else:
            with located(group[0].place):
                per_unit = _listed_figures(group, market, stresses, greeks)
        for column, (number, position) in enumerate(zip(numbers, group, strict=True)):
            figures = {name: values[..., column] for name, values in per_unit.items()}
            cash = {name: position.units * values for name, values in figures.items() if name not in _PRICES}
            if is_foreign(market, position.currency):
                cash = converted(cash, rates, day_rates)
            for name, values in ({"cash_fx": 0.0 * rates} | figures | cash).items():
                if name not in by_position:
                    by_position[name] = np.empty((len(positions), *values.shape))
                by_position[name][number] = values + 0.0  # no negative zeros
    return {
        name: np.moveaxis(by_position[name], 0, dims.index("position"))
        for name, (dims, _) in POSITION_MEASURES.items()
        if name in by_position
    }


def _zeros(greeks: Sequence[str], count: int, rows: int) -> Figures:
    """Prices and cash Greeks of zero, by (row, any buckets, position) for `count` positions."""
    figures: Figures = {name: np.zeros((rows, count)) for name in _PRICES}
    for measure in (MEASURES[name] for name in greeks):
        figures[measure.cash_name] = np.zeros((rows, *measure.shape(1)[measure.rank :], count))
    return figures


def _currency_figures(greeks: Sequence[str], count: int, scenarios: int, days: int) -> Figures:
    """The figures of one unit of a currency, in that currency: it is always worth 1."""
    ones, rungs = np.ones((scenarios, count)), np.zeros((len(LADDER_MOVES), count))
    figures = _zeros(greeks, count, scenarios) | dict.fromkeys((*_PRICES, "value"), ones)
    figures |= {"pnl": 0 * ones, "day_pnl": np.zeros((days, count))}
    return figures | {"ladder_pnl": rungs, "ladder_cash_delta": rungs}


def _listed_figures(
    positions: Sequence[Position], market: Market, stresses: Stresses, greeks: Sequence[str]
) -> Figures:
    """The figures of one unit of each position on one underlying, in its currency, by (..., position)."""
    name, scenarios = positions[0].underlying, stresses.scenarios
    # `listed_prices` moves the smile with the spot itself, so that scenarios of the spot share a market.
    plain = replace(in_currency(market, None), sticky=None)
    shocks, rule = Shocks.of(plain, scenarios, [name]), market.sticky_rule
    (moves, day_moves), days = stresses.spots(name), np.array([scenario.days for scenario in scenarios])
    figures = _zeros(greeks, len(positions), len(scenarios))
    for number, passed in set(zip(shocks.market_of.tolist(), days.tolist(), strict=True)):
        rows = np.flatnonzero((shocks.market_of == number) & (days == passed))
        wanted = [greek for greek in greeks if not number or greek not in BUCKETED]  # buckets: base only
        valued = _prices_and_greeks(positions, shocks.markets[number], 1 + moves[rows], passed, rule, wanted)
        for figure, values in figures.items():
            values[rows] = valued.get(figure, np.nan)
    base, today = shocks.markets[0], figures["price"][0]
    ladder = _prices_and_greeks(positions, base, 1 + LADDER_MOVES, 0, rule, ["delta"])
    if name in stresses.vol_changes and any(position.is_option for position in positions):
        day_pnl = _day_pnl_with_vols(positions, base, stresses.vol_changes, day_moves)
    elif len(day_moves):
        day_pnl = listed_prices(positions, base, 1 + day_moves, rule=rule, after_close=True) - today
    else:
        day_pnl = np.empty((0, len(positions)))
    # A share is paid what the spot drops on an ex-date, and a future's price has never held it.
    dividends = plain.underlyings[name].spot * (1 + moves) * dividends_earned(plain, scenarios, name)
    is_future = np.array([position.kind == "future" for position in positions])
    income = np.outer(dividends, [position.expiry is None for position in positions])
    figures |= {price: figures[price] + income * is_future for price in _PRICES}
    worth = figures["price"] + income * ~is_future
    return figures | {
        "value": worth - today * is_future,
        "pnl": worth - today,
        "ladder_pnl": ladder["price"] - today,
        "ladder_cash_delta": ladder["cash_delta"],
        "day_pnl": day_pnl,
    }


def _day_pnl_with_vols(
    positions: Sequence[Position], market: Market, vols: Mapping[str, VolChanges], moves: Floats
) -> Floats:
    """The change in price by (past day, position), under that day's moves of the spot and implied vols."""

    def prices(day: int | None, ratio: float) -> Floats:
        quoted = market_after(market, vols, day, list(market.underlyings), np.zeros(1))
        return listed_prices(positions, quoted, np.array([ratio]), rule="moneyness", after_close=True)[0]

    return np.array([prices(day, 1 + move) for day, move in enumerate(moves.tolist())]) - prices(None, 1.0)


def _prices_and_greeks(
    positions: Sequence[Position], market: Market, ratios: Floats, days: int, rule: str, greeks: Sequence[str]
) -> Figures:
    """A unit's figures by (ratio, ..., position), `days` on, at `ratios` times the one underlying's spot.

    A contract that has expired by then has no Greeks, and is not moved by the margin's scan.
    """
    (name,) = market.underlyings
    margin = margin_rate_of(market, name) or 0.0
    is_live = np.array([not p.expiry or (p.expiry - market.date).days > days for p in positions])

    def prices(bumps: Sequence[float], under: Market = market, rule: str = rule, days: int = days) -> Floats:
        """Prices by (bump, ratio, position), where a bump multiplies the spot further."""
        flat = listed_prices(positions, under, np.outer(bumps, ratios).ravel(), days, rule=rule)
        return flat.reshape(len(bumps), len(ratios), -1)

    price, down, up, low, high = prices([1, 1 - _STEP, 1 + _STEP, 1 - margin, 1 + margin])
    cash = {"cash_delta": (up - down) / (2 * _STEP), "cash_gamma": (up - 2 * price + down) / _STEP**2 / 100}
    cash["cash_gamma"] *= [position.is_option for position in positions]  # the others' is rounding alone
    for greek in {*greeks} & {*STICKY_DELTAS}:
        below, above = prices([1 - _STEP, 1 + _STEP], rule=greek.removeprefix("delta_"))
        cash[f"cash_{greek}"] = (above - below) / (2 * _STEP)
    if "theta" in greeks:  # like a note's theta, it leaves out a dated dividend's drop
        drop = np.exp(np.diff(market.drops(name, np.array([days, days + 1]) / market.days_in_year))[0])
        cash["cash_theta"] = (prices([drop], days=days + 1)[0] - price) * [bool(p.expiry) for p in positions]
    bumped = [greek for greek in greeks if f"cash_{greek}" not in cash]
    cash |= _zeros(bumped, len(positions), len(ratios))
    if not any(position.is_option for position in positions):
        bumped = [greek for greek in bumped if not greek.startswith("vega")]
    for bump in bumps_of(market, [name], bumped):
        bucket, change = bump.axes[MEASURES[bump.greek].rank :], prices([1], bump.up) - prices([1], bump.down)
        cash[f"cash_{bump.greek}"][:, *bucket] = bump.weight * change[0]
    scanned = {"price_down": np.where(is_live, low, price), "price_up": np.where(is_live, high, price)}
    return {"price": price, **scanned} | {f"cash_{g}": cash[f"cash_{g}"] * is_live for g in greeks}
