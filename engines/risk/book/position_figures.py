"""Holdings under every scenario, ladder and past day: the desk's figures, in the market's currency."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engines.instruments.listed import listed_prices
from engines.instruments.positions import Position
from engines.risk.book.cash import PNL_MEASURES, converted
from engines.risk.measures import BUCKETED, GREEKS, MEASURES, STICKY_DELTAS, Figures, bumps_of
from engines.risk.note.ladders import LADDER_MOVES
from scenarios.market.currencies import fx_rate, in_currency, is_foreign
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import Shocks, dividends_earned
from scenarios.shocks.vol_changes import VolChanges
from scenarios.support.arrays import Floats
from scenarios.support.errors import located

_STEP = 0.001  # of the spot, for delta and gamma
_OWN = "a unit, in the position's own currency"
_PRICES = ("price", "price_down", "price_up")
_BY_SCENARIO = ("scenario", "position")
# The dimensions and the unit of each figure.
HOLDING_MEASURES: dict[str, tuple[tuple[str, ...], str]] = {
    "price": (_BY_SCENARIO, _OWN),
    "price_down": (_BY_SCENARIO, f"{_OWN}, after a further fall by the future's margin"),
    "price_up": (_BY_SCENARIO, f"{_OWN}, after a further rise by the future's margin"),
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

Moves = Callable[[str], tuple[Floats, Floats]]  # of a name: by scenario, and by past day


@dataclass(frozen=True)
class Stresses:
    """`spots` gives an underlying's relative moves, and `rates` a currency's exchange rates."""

    scenarios: Sequence[Scenario]
    spots: Moves
    rates: Callable[[str | None], tuple[Floats, Floats]]
    vol_changes: Mapping[str, VolChanges] = field(default_factory=dict)

    @classmethod
    def none(cls, market: Market) -> "Stresses":
        """Today's market alone."""
        no_days = np.empty(0)
        return cls(
            [Scenario()],
            lambda _: (np.zeros(1), no_days),
            lambda c: (np.array([fx_rate(market, c)]), no_days),
        )


def holding_figures(
    holdings: Sequence[Position], market: Market, stresses: Stresses, measures: Sequence[str]
) -> Figures:
    """Those of `HOLDING_MEASURES` that go with the notes' `measures`, with the dimensions listed there.

    A future is settled every day, so its value is its gain from today's price.
    """
    greeks = [name for name in GREEKS if name in measures and name != "correlation"]
    groups: dict[tuple[bool, str], list[int]] = {}
    for number, holding in enumerate(holdings):
        groups.setdefault((holding.kind == "fx", holding.underlying), []).append(number)
    found: Figures = {}
    for (is_cash, _), numbers in groups.items():
        own = [holdings[number] for number in numbers]
        rates, day_rates = stresses.rates(own[0].currency)
        if is_cash:
            per_unit = _of_cash(greeks, len(own), len(rates), len(day_rates))
        else:
            with located(own[0].place):
                per_unit = _of_listed(own, market, stresses, greeks)
        for column, (number, holding) in enumerate(zip(numbers, own, strict=True)):
            figures = {name: values[..., column] for name, values in per_unit.items()}
            cash = {name: holding.units * x for name, x in figures.items() if name not in _PRICES}
            if is_foreign(market, holding.currency):
                cash = converted(cash, rates, day_rates)
            for name, values in ({"cash_fx": 0.0 * rates} | figures | cash).items():
                if name not in found:
                    found[name] = np.empty((len(holdings), *values.shape))
                found[name][number] = values + 0.0  # no negative zeros
    return {
        name: np.moveaxis(found[name], 0, dims.index("position"))
        for name, (dims, _) in HOLDING_MEASURES.items()
        if name in found
    }


def _zeros(greeks: Sequence[str], count: int, scenarios: int) -> Figures:
    figures: Figures = {name: np.zeros((scenarios, count)) for name in _PRICES}
    for measure in (MEASURES[name] for name in greeks):
        figures[measure.cash_name] = np.zeros((scenarios, *measure.shape(1)[measure.rank :], count))
    return figures


def _of_cash(greeks: Sequence[str], count: int, scenarios: int, days: int) -> Figures:
    ones, rungs = np.ones((scenarios, count)), np.zeros((len(LADDER_MOVES), count))
    return (
        _zeros(greeks, count, scenarios)
        | dict.fromkeys((*_PRICES, "value"), ones)
        | {
            "pnl": 0 * ones,
            "ladder_pnl": rungs,
            "ladder_cash_delta": rungs,
            "day_pnl": np.zeros((days, count)),
        }
    )


def _of_listed(
    holdings: Sequence[Position], market: Market, stresses: Stresses, greeks: Sequence[str]
) -> Figures:
    """For one unit of each holding on one underlying, which is the last axis."""
    name, scenarios = holdings[0].underlying, stresses.scenarios
    # `listed_prices` moves the smile with the spot itself, so that scenarios of the spot share a market.
    plain = replace(in_currency(market, None), sticky=None)
    shocks, rule = Shocks.of(plain, scenarios, [name]), market.sticky_rule
    (moves, day_moves), days = stresses.spots(name), np.array([scenario.days for scenario in scenarios])
    figures = _zeros(greeks, len(holdings), len(scenarios))
    for number, passed in set(zip(shocks.market_of.tolist(), days.tolist(), strict=True)):
        rows = np.flatnonzero((shocks.market_of == number) & (days == passed))
        wanted = [greek for greek in greeks if not number or greek not in BUCKETED]
        found = _at(holdings, shocks.markets[number], 1 + moves[rows], passed, rule, wanted)
        for figure, values in figures.items():
            values[rows] = found.get(figure, np.nan)
    base, today = shocks.markets[0], figures["price"][0]
    ladder = _at(holdings, base, 1 + LADDER_MOVES, 0, rule, ["delta"])
    past = (
        listed_prices(holdings, base, 1 + day_moves, rule=rule, stands=True)
        if len(day_moves)
        else today[:0, None]
    )
    if name in stresses.vol_changes and any(holding.is_option for holding in holdings):
        past = today + _past_changes(holdings, base, stresses.vol_changes[name], day_moves)
    # A share is paid what the spot drops on an ex-date, and a future's price has never held it.
    earned = plain.underlyings[name].spot * (1 + moves) * dividends_earned(plain, scenarios, name)
    is_future = np.array([holding.kind == "future" for holding in holdings])
    income = np.outer(earned, [holding.expiry is None for holding in holdings])
    figures |= {price: figures[price] + income * is_future for price in _PRICES}
    worth = figures["price"] + income * ~is_future
    return figures | {
        "value": worth - today * is_future,
        "pnl": worth - today,
        "ladder_pnl": ladder["price"] - today,
        "ladder_cash_delta": ladder["cash_delta"],
        "day_pnl": past - today,
    }


def _past_changes(holdings: Sequence[Position], market: Market, vols: VolChanges, moves: Floats) -> Floats:
    """By (past day, holding): the change in price under that day's spot and vols."""
    ((name, own),) = market.underlyings.items()

    def prices(day: int | None, ratio: float) -> Floats:
        quoted = replace(
            market, underlyings={name: replace(own, vol=None, ssvi=None, surface=vols.after(day))}
        )
        return listed_prices(holdings, quoted, np.array([ratio]), rule="moneyness", stands=True)[0]

    return np.array([prices(day, 1 + move) for day, move in enumerate(moves.tolist())]) - prices(None, 1.0)


def _at(
    holdings: Sequence[Position], market: Market, ratios: Floats, days: int, rule: str, greeks: Sequence[str]
) -> Mapping[str, Floats]:
    """Prices and Greeks by (ratio, ..., holding). What has expired has no Greeks."""
    ((name, own),) = market.underlyings.items()
    margin = (own.future and own.future.margin) or 0.0
    is_live = np.array([not h.expiry or (h.expiry - market.date).days > days for h in holdings])

    def prices(sizes: Sequence[float], under: Market = market, rule: str = rule, days: int = days) -> Floats:
        found = listed_prices(holdings, under, np.outer(sizes, ratios).ravel(), days, rule=rule)
        return found.reshape(len(sizes), len(ratios), -1)

    price, down, up, low, high = prices([1, 1 - _STEP, 1 + _STEP, 1 - margin, 1 + margin])
    found = {"delta": (up - down) / (2 * _STEP), "gamma": (up - 2 * price + down) / _STEP**2 / 100}
    found["gamma"] *= [holding.is_option for holding in holdings]  # the others' is rounding alone
    for greek in {*greeks} & {*STICKY_DELTAS}:
        below, above = prices([1 - _STEP, 1 + _STEP], rule=greek.removeprefix("delta_"))
        found[greek] = (above - below) / (2 * _STEP)
    if "theta" in greeks:  # as a note's, it leaves out a dated dividend's drop
        drop = np.exp(np.diff(market.drops(name, np.array([days, days + 1]) / market.days_in_year))[0])
        found["theta"] = (prices([drop], days=days + 1)[0] - price) * [bool(h.expiry) for h in holdings]
    bumped = [greek for greek in greeks if greek not in found]
    found |= {
        greek: np.zeros((len(ratios), *MEASURES[greek].shape(1)[MEASURES[greek].rank :], len(holdings)))
        for greek in bumped
    }
    if not any(holding.is_option for holding in holdings):
        bumped = [greek for greek in bumped if not greek.startswith("vega")]
    for bump in bumps_of(market, [name], bumped):
        bucket = bump.axes[MEASURES[bump.greek].rank :]
        found[bump.greek][:, *bucket] = bump.weight * (prices([1], bump.up)[0] - prices([1], bump.down)[0])
    scanned = {"price_down": np.where(is_live, low, price), "price_up": np.where(is_live, high, price)}
    return {"price": price, **scanned} | {MEASURES[g].cash_name: found[g] * is_live for g in greeks}
