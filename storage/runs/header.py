"""All that is known of a run before any solve."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.instruments.positions import Position
from scenarios.market.currencies import fx_rate, is_foreign
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import dividends_earned
from scenarios.shocks.vol_changes import VolChanges
from scenarios.support.arrays import Days, Floats
from storage.runs.inputs import Entry, digest, entry_json, holding_json, market_json, scenario_json
from storage.stores.packed import PackedList


@dataclass(frozen=True, eq=False)
class Header:
    """The inputs, resolved. Moves are relative, and run over `underlyings`: the notes' and the hedges'."""

    entries: Sequence[Entry]
    market: Market
    scenarios: Sequence[Scenario]
    history: History | None
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    underlyings: Sequence[str]
    spot_moves: Floats  # (scenario, underlying)
    repaired: Sequence[str]  # the scenarios whose correlations were repaired
    days: Days  # the past days that VaR replays
    day_moves: Floats  # (day, underlying)
    measures: Sequence[str]  # those of its book
    currencies: Sequence[str]  # the foreign ones that it uses
    fx_moves: Floats  # (scenario and then day, currency)
    holdings: Sequence[Position]
    vol_changes: Mapping[str, VolChanges]  # on the past days, of the underlyings with a history of surfaces

    @property
    def scenario_dates(self) -> list[dt.date]:
        """The date on which each scenario values the book."""
        return [self.market.date + dt.timedelta(scenario.days) for scenario in self.scenarios]

    @functools.cached_property
    def hedge_returns(self) -> Floats:
        """By (scenario, underlying): the spot's move, and the dated dividends that a hedge earns."""
        earned = [dividends_earned(self.market, self.scenarios, name) for name in self.underlyings]
        return self.spot_moves + (1 + self.spot_moves) * np.transpose(earned)

    @functools.cached_property
    def inputs(self) -> dict[str, Any]:
        """As JSON. The closes themselves are in the group `prices`."""
        scenarios = [scenario_json(scenario) for scenario in self.scenarios]
        for document, moves in zip(scenarios, self.spot_moves.tolist(), strict=True):
            if document["stretch"]:
                document["resolved_spot"] = dict(zip(self.underlyings, moves, strict=True))
        series = self.closes.values()
        others: dict[str, Any] = {"fx_moves": digest(self.fx_moves)} if self.currencies else {}
        others |= {"positions": [holding_json(own) for own in self.holdings]} if self.holdings else {}
        changes = {name: digest(own.changes) for name, own in self.vol_changes.items()}
        others |= {"surfaces": changes} if changes else {}
        return others | {
            "notes": PackedList(map(entry_json, self.entries)),
            "market": market_json(self.market),
            "scenarios": scenarios,
            "prices": digest(list(self.closes), *(a for pair in series for a in pair)) if series else None,
            "settings": dict(self.settings),
            "version": self.versions["els"],
        }

    @functools.cached_property
    def input_digests(self) -> dict[str, str]:
        """A hash of each input, to tell a user which one differs."""
        return {name: digest(value) for name, value in self.inputs.items()}

    @functools.cached_property
    def fingerprint(self) -> str:
        """Equal for runs that give the same store."""
        return digest(self.input_digests)

    @property
    def closes(self) -> dict[str, tuple[Days, Floats]]:
        """The history of the book's underlyings."""
        history = self.history
        if history is None:
            return {}
        names = [name for name in self.underlyings if name in history.days]
        return {name: (history.days[name].astype("datetime64[D]"), history.closes[name]) for name in names}

    def levels(self, entry: Entry) -> Floats:
        """A note's, by (scenario, its underlying)."""
        return entry.levels_at(self.spots(entry.terms.underlyings), self.market.date)

    def spots(self, names: Sequence[str]) -> Floats:
        """Those of some underlyings, by (scenario, underlying)."""
        spots = np.array([self.market.underlyings[name].spot for name in names])
        return spots * (1 + self.spot_moves[:, self.columns(names)])

    def fx_rates(self, currency: str | None) -> tuple[Floats, Floats]:
        """The market's currency for one unit of another: by scenario, and after each past day's move."""
        rates = np.full(len(self.fx_moves), fx_rate(self.market, currency))
        if currency and is_foreign(self.market, currency):
            rates *= 1 + self.fx_moves[:, self.currencies.index(currency)]
        return rates[: len(self.scenarios)], rates[len(self.scenarios) :]

    def columns(self, names: Sequence[str]) -> np.ndarray:
        """Where these underlyings are among the book's."""
        return np.array([self.underlyings.index(name) for name in names])
