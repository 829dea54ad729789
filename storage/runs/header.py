"""All that is known of a run before any solve."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.instruments.positions import Position
from engines.risk.note.entry import Entry
from scenarios.market.currencies import fx_rate, is_foreign
from scenarios.market.curves import TENOR_YEAR_DAYS
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import dividends_earned
from scenarios.shocks.vol_changes import VolChanges
from scenarios.support.arrays import Days, Floats
from storage.runs.inputs import digest, entry_json, market_json, position_json, scenario_json
from storage.stores.packed import PackedList


@dataclass(frozen=True, eq=False)
class Header:
    """A run's resolved inputs. Moves are relative, and run over `underlyings`, the notes' and the hedges'."""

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
    measures: Sequence[str]  # the figures that `book` holds
    currencies: Sequence[str]  # the foreign currencies of the notes and hedges
    fx_moves: Floats  # (the scenarios and then the past days, currency)
    holdings: Sequence[Position]
    vol_changes: Mapping[str, VolChanges]  # on the past days, of the underlyings with a history of surfaces

    @property
    def scenario_names(self) -> list[str]:
        """The scenarios' names, `base` first."""
        return [scenario.name for scenario in self.scenarios]

    @property
    def scenario_dates(self) -> list[dt.date]:
        """The date on which each scenario values the book."""
        return [self.market.date + dt.timedelta(scenario.days) for scenario in self.scenarios]

    @functools.cached_property
    def hedge_returns(self) -> Floats:
        """The return on a delta hedge, by (scenario, underlying): the spot's move, plus dated dividends."""
        earned = [dividends_earned(self.market, self.scenarios, name) for name in self.underlyings]
        return self.spot_moves + (1 + self.spot_moves) * np.transpose(earned)

    @functools.cached_property
    def inputs(self) -> dict[str, Any]:
        """The inputs as JSON. Long series appear as hashes; the closes are in the group `prices`."""
        scenarios = [scenario_json(scenario, self.market.day_count) for scenario in self.scenarios]
        for document, moves in zip(scenarios, self.spot_moves.tolist(), strict=True):
            if document["stretch"]:
                document["resolved_spot"] = dict(zip(self.underlyings, moves, strict=True))
        series = self.closes.values()
        optional: dict[str, Any] = {}
        if self.currencies:
            optional["fx_moves"] = digest(self.fx_moves)
        if "vega_buckets" in self.measures and self.market.days_in_year != TENOR_YEAR_DAYS:
            # A run whose buckets lie a day count's years apart must not be resumed with these.
            optional["bucket_year_days"] = TENOR_YEAR_DAYS
        if self.holdings:
            optional["positions"] = [position_json(position) for position in self.holdings]
        if self.vol_changes:
            optional["surfaces"] = {name: digest(vols.changes) for name, vols in self.vol_changes.items()}
        return optional | {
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
        """A hash of all the inputs. Runs with equal fingerprints write the same store."""
        return digest(self.input_digests)

    @property
    def closes(self) -> dict[str, tuple[Days, Floats]]:
        """The days and closes of those of the run's underlyings that have a history."""
        history = self.history
        if history is None:
            return {}
        names = [name for name in self.underlyings if name in history.days]
        return {name: (history.days[name].astype("datetime64[D]"), history.closes[name]) for name in names}

    def levels(self, entry: Entry) -> Floats:
        """A note's levels in percent of its initial fixings, by (scenario, the note's underlying)."""
        return entry.levels_at(self.spots(entry.terms.underlyings), self.market.date)

    def spots(self, names: Sequence[str]) -> Floats:
        """The shocked spots of the underlyings `names`, by (scenario, underlying)."""
        spots = np.array([self.market.underlyings[name].spot for name in names])
        return spots * (1 + self.spot_moves[:, self.columns(names)])

    def fx_rates(self, currency: str | None) -> tuple[Floats, Floats]:
        """Units of the market's currency for one of `currency`: by scenario, and by past day."""
        rates = np.full(len(self.fx_moves), fx_rate(self.market, currency))
        if currency and is_foreign(self.market, currency):
            rates *= 1 + self.fx_moves[:, self.currencies.index(currency)]
        return rates[: len(self.scenarios)], rates[len(self.scenarios) :]

    def fx_table(self, currencies: Sequence[str | None]) -> Floats:
        """The exchange rates of `fx_rates`, by (scenario, item of `currencies`)."""
        rates = {code: self.fx_rates(code)[0] for code in set(currencies)}
        return np.stack([rates[code] for code in currencies], axis=1)

    def columns(self, names: Sequence[str]) -> np.ndarray:
        """The index of each of `names` in the run's `underlyings`."""
        return np.array([self.underlyings.index(name) for name in names])
