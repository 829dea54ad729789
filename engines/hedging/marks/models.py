"""The model over a history: the market file's, re-estimated from past closes, or on each day's surfaces."""

import datetime as dt
import functools
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from engines.hedging.marks.periods import ModelPeriod
from engines.hedging.paths.hedged_notes import market_on
from engines.hedging.paths.path_table import HedgedNote
from scenarios.market.curves import Curve
from scenarios.market.estimates import estimate_market
from scenarios.market.history import History
from scenarios.market.market import MAX_VOL, Market
from scenarios.shocks.bumps import restricted
from scenarios.shocks.sticky import by_strike, redated
from scenarios.shocks.vol_shocks import with_level
from scenarios.smiles.surface import Surface
from scenarios.support.arrays import DAY, MONTH, Days
from scenarios.support.errors import InputError, located, suggestion

_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
_NEVER = np.datetime64("9999-12-31")


class SurfaceHistory:
    """One underlying's implied surfaces, in order of date."""

    def __init__(self, name: str, surfaces: Mapping[dt.date, Surface]) -> None:
        self.name, self.dates, self._surfaces = name, list(surfaces), list(surfaces.values())

    def on(self, date: dt.date, history: History, rule: str) -> Surface:
        """The last surface up to `date`. One from an earlier day keeps its strikes if `rule` is `strike`."""
        at = bisect_right(self.dates, date) - 1
        if at < 0:
            raise InputError(
                f"its hedge starts on {date}, but the surfaces of {self.name} start on {self.dates[0]}. Give "
                "earlier ones, or --from."
            )
        surface, quoted = self._surfaces[at], self.dates[at]
        if quoted == date or rule != "strike" or surface.strikes:
            return surface
        if quoted < history.days_of(self.name)[0].item():  # there is no close to turn moneyness into strikes
            return surface
        spot = history.last_closes([self.name], np.array([quoted], "datetime64[D]")).item()
        return by_strike(surface, spot)


@dataclass(frozen=True, eq=False)
class Models:
    """The models over a history. `market(date, names)` holds from that one of `changes` to the next."""

    changes: Days
    market: Callable[[dt.date, tuple[str, ...]], Market]  # with the market file's date and spots
    source: str = ""  # names the model in errors
    surfaces: Mapping[str, SurfaceHistory] = field(default_factory=dict)  # these override `market`'s vols

    def is_daily(self, hedged: HedgedNote) -> bool:
        """Whether a note is solved afresh each day."""
        return any(name in self.surfaces for name in hedged.note.underlyings)

    def in_force(self, date: dt.date, hedged: HedgedNote, history: History) -> Market:
        """A note's model on `date`. It is dated on its last change, if that came after `starting_model`."""
        at = np.searchsorted(self.changes, np.datetime64(date), side="right") - 1
        if at < 0:
            raise InputError(
                f"{hedged.note.place}: its hedge starts on {date}, but {self.source} starts on "
                f"{self.changes[0]}. Give earlier rows, or --from."
            )
        change, names = self.changes[at].item(), hedged.note.underlyings
        if self.is_daily(hedged):
            model = market_on(self.market(change, names), names, history, date)
            underlyings = dict(model.underlyings)
            with located(hedged.note.place):
                for name, underlying in model.underlyings.items():
                    if name in self.surfaces:
                        surface = self.surfaces[name].on(date, history, model.sticky_rule)
                        underlyings[name] = replace(underlying, vol=None, ssvi=None, surface=surface)
            return replace(model, underlyings=underlyings)
        model = starting_model(self.market(change, names), hedged)
        if change <= model.date:
            return model
        known_from = max(change, *(history.days_of(name)[0].item() for name in names))
        return replace(market_on(model, names, history, known_from), date=change)


def starting_model(market: Market, hedged: HedgedNote) -> Market:
    """The model with which a hedge over a history starts.

    A note taken over on the market date or later has the market as it is. For any other, the curves and
    smiles run from the strike date and the initial fixings.
    """
    note, market = hedged.note, restricted(market, hedged.note.underlyings)
    if note.strike_date <= market.date <= hedged.days[0].item() or hedged.initial is None:
        return market
    return redated(market, note.strike_date, dict(zip(note.underlyings, hedged.initial, strict=True)))


def period_starts(frequency: str, first: dt.date, last: dt.date) -> Days:
    """The first days of the weeks, months, quarters or years from the one of `first` to that of `last`."""
    if frequency == "weekly":
        monday = np.datetime64(first - dt.timedelta(first.weekday()))
        return np.arange(monday, np.datetime64(last) + DAY, 7 * DAY)
    if frequency not in _MONTHS:
        raise InputError(f"'{frequency}' is not a frequency. {suggestion(frequency, ['weekly', *_MONTHS])}")
    start, step = np.datetime64(first, "M"), _MONTHS[frequency]
    start -= start.astype(int) % step * MONTH
    return np.arange(start, np.datetime64(last, "M") + MONTH, step * MONTH).astype("datetime64[D]")


def fixed(market: Market) -> Models:
    """A model that never changes: the market file's."""
    return Models(np.array(["1900-01-01"], "datetime64[D]"), lambda _, names: restricted(market, names))


def reestimated(market: Market, history: History, frequency: str, window_days: int) -> Models:
    """Vols and correlations from the `window_days` calendar days before each period. Smiles are kept."""
    flat = {  # the estimate replaces these vols, and then sets the level of the market's smiles
        name: replace(underlying, vol=Curve.of(MAX_VOL), ssvi=None, surface=None)
        for name, underlying in market.underlyings.items()
        if underlying.has_smile
    }
    like = replace(market, underlyings={**market.underlyings, **flat})

    @functools.cache
    def estimate(date: dt.date, names: tuple[str, ...]) -> Market:
        with located(f"--reestimate for {date}"):
            past = estimate_market(history, names, date - dt.timedelta(1), window_days, like)
            moved = {name: with_level(market, name, u.vol) for name, u in past.underlyings.items() if u.vol}
            return replace(market, underlyings=moved, correlations=past.correlations)

    return Models(period_starts(frequency, dt.date(1900, 1, 1), dt.date(2200, 1, 1)), estimate)


def model_periods(
    hedged: HedgedNote, models: Models, history: History, last: np.datetime64
) -> list[ModelPeriod]:
    """A note's periods up to the day `last`. A new one starts with each model, and after each observation.

    Most notes end early, and this way the daily slices of their later periods are never solved for.
    """
    schedule, days = hedged.schedule, hedged.days
    calendar = functools.reduce(np.union1d, schedule.closes, days)
    calendar = calendar[(calendar >= days[0]) & (calendar <= np.datetime64(schedule.maturity))]
    inside = models.changes[(models.changes > days[0]) & (models.changes < calendar[-1])]
    # A model starts on the first close from its date on. Beyond the history, the calendar gives the closes.
    known = np.union1d(days, calendar[calendar > days[-1]])
    is_daily = models.is_daily(hedged)
    changes = known if is_daily else known[np.searchsorted(known, inside)]
    cuts = np.union1d(changes, np.array(schedule.observation_dates, "datetime64[D]"))
    edges = [days[0], *cuts[(cuts > days[0]) & (cuts < calendar[-1])], _NEVER]
    markets = [models.in_force(first.astype(dt.date), hedged, history) for first in edges if first <= last]
    # The last period's successor is never solved. Only whether there is one matters, for the meshes' dates.
    successors, periods = [*markets[1:], markets[-1]], []
    for (first, until), market, successor in zip(pairwise(edges), markets, successors, strict=False):
        dates = calendar[(calendar >= first) & (calendar < until)]
        periods.append(ModelPeriod(market, dates, until, successor if until in changes else None, is_daily))
    return periods


def single_period(hedged: HedgedNote, market: Market) -> ModelPeriod:
    """One period for all of a note's days, under the market as it is dated: a simulation's model."""
    days = hedged.days[hedged.days <= np.datetime64(hedged.schedule.maturity)]
    return ModelPeriod(restricted(market, hedged.note.underlyings), days, _NEVER)
