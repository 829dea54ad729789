"""Scenarios as one note meets them: moves taken from history, and correlations kept possible."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from scenarios.market.correlations import nearest_correlation
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.shocks.scenario import KEYS, Scenario, move_of, pair_move, shocked_in_part
from scenarios.shocks.sticky import smiles_moved
from scenarios.support.arrays import DAY, Days, Floats, Ints
from scenarios.support.errors import InputError, located


@dataclass(frozen=True, eq=False)
class Shocks:
    """The distinct markets that a run's scenarios lead to, on one set of underlyings.

    Each market needs a solve. One solve covers every date and spot, so scenarios that differ only in those
    share a market, unless the market's `sticky` rule moves the local vols with the spot.
    """

    markets: tuple[Market, ...]  # at today's spots; the first is the base
    market_of: Ints  # (scenario,)
    repaired: tuple[int, ...]  # the scenarios whose correlations were repaired

    @classmethod
    def of(
        cls,
        market: Market,
        scenarios: Sequence[Scenario],
        names: Sequence[str],
        history: History | None = None,
    ) -> "Shocks":
        """The shocks of `scenarios`, whose first is the base. `history` serves those with `from` and `to`."""
        by_moves: dict[str, tuple[int, bool]] = {}
        markets: list[Market] = []
        chosen = []
        for scenario in scenarios:
            key = repr([getattr(scenario, move) for move in KEYS if move != "spot"])
            spots = None
            if market.sticky_rule != "local" and _may_smile(market, scenario, names):
                spots = spot_moves(scenario, names, history)
                key += repr(spots.tolist())
            if key not in by_moves:
                moved, repaired = parameters_under(market, scenario, names, spots)
                if moved not in markets:
                    markets.append(moved)
                by_moves[key] = markets.index(moved), repaired
            chosen.append(by_moves[key])
        repairs = tuple(index for index, (_, repaired) in enumerate(chosen) if repaired)
        return cls(tuple(markets), np.array([index for index, _ in chosen]), repairs)


def _may_smile(market: Market, scenario: Scenario, names: Sequence[str]) -> bool:
    return bool(scenario.skew or scenario.vol_strikes or any(market.underlying(n).has_smile for n in names))


def parameters_under(
    market: Market, scenario: Scenario, names: Sequence[str], spots: Floats | None = None
) -> tuple[Market, bool]:
    """The market of `names` after every move but the spots', and whether its correlations needed repair.

    If the relative moves `spots` are given, the local vols follow them by the `sticky` rule.
    """
    moved = shocked_in_part(restricted(market, names), replace(scenario, spot=0.0, correlation=0.0))
    if spots is not None:
        moved = smiles_moved(moved, dict(zip(names, spots.tolist(), strict=True)))
    # All notes see one matrix if the market gives a whole one. Otherwise each note's is repaired apart.
    is_whole = len(market.correlations) == math.comb(len(market.underlyings), 2)
    among = sorted(market.underlyings if is_whole else names)
    pairs = list(combinations(enumerate(among), 2))
    matrix = market.correlation_matrix(among)
    for (i, first), (j, second) in pairs:
        matrix[i, j] = matrix[j, i] = matrix[i, j] + pair_move(scenario.correlation, (first, second))
    nearest = np.clip(nearest_correlation(matrix), -1.0, 1.0)
    correlations = {(a, b): float(nearest[i, j]) for (i, a), (j, b) in pairs if a in names and b in names}
    return replace(moved, correlations=correlations), bool(np.abs(nearest - matrix).max() > 1e-12)


def spot_moves(scenario: Scenario, names: Sequence[str], history: History | None) -> Floats:
    """The relative move of each spot: the scenario's own, compounded with its stretch of history."""
    moves = np.array([move_of(scenario.spot, name) for name in names], float)
    if scenario.stretch is None:
        return moves
    with located(scenario.place):
        if history is None:
            raise InputError("from and to take their moves from a price history. Give --prices.")
        _check_covered(history, names, scenario.stretch[1])
        before, after = history.last_closes(names, np.array(scenario.stretch, "datetime64[D]"))
    return (1 + moves) * after / before - 1


def dividends_earned(market: Market, scenarios: Sequence[Scenario], name: str) -> Floats:
    """By scenario: the dated dividends that go ex in its `days`, as a share of the spot at their end."""
    ex_days, fractions = market.dividend_fractions(name)
    is_passed = np.array([scenario.days for scenario in scenarios])[:, None] >= ex_days
    kept = 1 - np.array([move_of(scenario.dividend_cut, name) for scenario in scenarios])[:, None]
    return 1 / (1 - is_passed * kept * fractions).prod(axis=1) - 1


def fx_moves(scenario: Scenario, codes: Sequence[str], history: History | None) -> Floats:
    """The relative move of each exchange rate. A stretch of history moves the rates that it has."""
    moves = np.array([move_of(scenario.fx, code) for code in codes], float)
    if scenario.stretch is None or history is None:
        return moves
    with located(scenario.place):
        changes = _fx_changes(history, codes, np.array(scenario.stretch, "datetime64[D]"))[0]
    return (1 + moves) * (1 + changes) - 1


def _fx_changes(history: History, codes: Sequence[str], days: Days) -> Floats:
    rates = np.ones((len(days), len(codes)))
    if known := [i for i, code in enumerate(codes) if code in history.days]:
        rates[:, known] = history.last_closes([codes[i] for i in known], days)
    return rates[1:] / rates[:-1] - 1


def _check_covered(history: History, names: Sequence[str], date: dt.date) -> None:
    """Refuse a history that ends before `date`. One market may be shut that day, but not all."""
    last = max(history.days_of(name)[-1] for name in names)
    if np.busday_count(last + DAY, np.datetime64(date, "D") + DAY) > 0:
        raise InputError(f"{history.source} ends on {last}, before to = {date}. Give a longer history.")


def daily_moves(
    history: History, names: Sequence[str], until: dt.date, count: int, codes: Sequence[str] = ()
) -> tuple[Days, Floats]:
    """The last `count` days up to `until` on which any of `names` closed, and the moves by (day, name).

    The moves of the exchange rates `codes` are further columns, after the underlyings'.
    """
    first = max(history.days_of(name)[0] for name in names).item()
    days = history.trading_days(names, first, until)[-count - 1 :]
    if len(days) <= count:
        raise InputError(
            f"--var-days {count} needs {count + 1} days of closes up to {until}, but {history.source} has "
            f"{len(days)}. Give a longer history, or fewer days."
        )
    if (until - days[-1].item()).days > LONGEST_CLOSURE_DAYS:
        raise InputError(f"--var-days: {history.source} stops on {days[-1]}. Bring it up to {until}.")
    closes = history.last_closes(names, days)
    return days[1:], np.hstack([closes[1:] / closes[:-1] - 1, _fx_changes(history, codes, days)])
