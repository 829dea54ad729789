"""The days on which an underlying has a close, and those on which a currency's banks are shut."""

import contextlib
import datetime as dt
import functools
import importlib.metadata
import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import platformdirs

from scenarios.support.arrays import DAY, Days
from scenarios.support.dates import as_date
from scenarios.support.errors import InputError, suggestion

# Exchange holidays are built for this span, or as much of it as exchange_calendars knows.
_FIRST_DAY, _LAST_DAY = "1990-01-01", "2049-12-31"
# exchange_calendars records past closures well, but lacks some that the law already fixes: Korea's elections,
# Constitution Day and later substitute days, Hong Kong's second day after Mid-Autumn, Japan's equinoxes after
# 2040. So from this year on, a day is also closed if the holidays package says so.
_STATUTORY_FROM = 2026
_STATUTORY_MARKETS = {"XKRX": "XKRX", "XHKG": "XHKG", "XNYS": "XNYS", "XTKS": "XJPX"}
# The holidays package's country, region and categories that shut the banks of each currency's home centre.
_BANK_CENTRES: dict[str, tuple[str, str | None, tuple[str, ...]]] = {
    "KRW": ("KR", None, ("public", "bank")),
    "USD": ("US", None, ("government",)),
    "EUR": ("XECB", None, ("public",)),  # TARGET
    "JPY": ("JP", None, ("public", "bank")),
    "HKD": ("HK", None, ("public", "optional")),  # the general holidays, which banks keep
    "CNY": ("CN", None, ("public",)),
    "GBP": ("GB", "ENG", ("public",)),
    "AUD": ("AU", "NSW", ("public", "bank")),
}
BANK_CURRENCIES = tuple(_BANK_CENTRES)
_BANK_YEARS = range(1950, 2100)  # as far as the package knows them all


@dataclass(frozen=True)
class Calendar:
    """An exchange's code (`XKRX`), `weekdays` or `all`, less `holidays` and plus `open_days`."""

    name: str = "weekdays"
    _: KW_ONLY
    holidays: tuple[dt.date, ...] = ()
    open_days: tuple[dt.date, ...] = ()

    def __post_init__(self) -> None:
        for name in ("holidays", "open_days"):
            object.__setattr__(self, name, tuple(as_date(name, day) for day in getattr(self, name)))
        if both := set(self.holidays) & set(self.open_days):
            raise InputError(f"{min(both)} is in both holidays and open_days. Keep it in one.")
        if self.name not in ("weekdays", "all"):
            _exchange_closes(self.name)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the exchange's sessions too, since a worker's libraries may know other holidays."""
        if self.name in ("weekdays", "all") or "_sessions" in vars(self):
            return vars(self)
        return vars(self) | {"_sessions": _packed_closes(self.name)}

    def closes(self, first: dt.date, last: dt.date) -> Days:
        """The days with a close from `first` to `last`, both included."""
        days = np.arange(np.datetime64(first, "D"), np.datetime64(last, "D") + DAY)
        if self.name == "weekdays":
            days = days[np.is_busday(days)]
        elif self.name != "all":
            carried = vars(self).get("_sessions")
            known = _unpacked(carried) if carried else _exchange_closes(self.name)
            if days.size and (days[0] < known[0] - 7 * DAY or days[-1] > known[-1] + 7 * DAY):
                raise InputError(
                    f"calendar {self.name} is known from {known[0]} to {known[-1]}, but is needed from "
                    f'{first} to {last}. Use calendar = "weekdays" with a list of holidays.'
                )
            days = known[(known >= np.datetime64(first, "D")) & (known <= np.datetime64(last, "D"))]
        if self.holidays:
            days = days[~np.isin(days, np.array(self.holidays, "datetime64[D]"))]
        if extra := [day for day in self.open_days if first <= day <= last]:
            days = np.union1d(days, np.array(extra, "datetime64[D]"))
        return days


@functools.cache
def bank_holidays(currency: str) -> Days | None:
    """The days, weekends apart, on which a currency's banks are shut. None if they are not known."""
    if currency not in _BANK_CENTRES:
        return None
    return _cached(f"banks-{currency}", lambda: _build_bank_holidays(currency))


def _build_bank_holidays(currency: str) -> Days:
    import holidays

    country, region, categories = _BANK_CENTRES[currency]
    # The Federal Reserve keeps a Sunday's holiday on the Monday, but opens on the Friday before a Saturday's.
    is_fed = currency == "USD"
    shut = holidays.country_holidays(country, region, _BANK_YEARS, observed=not is_fed, categories=categories)
    days = np.array(list(shut), "datetime64[D]")
    return np.unique(days + is_fed * np.is_busday(days, weekmask="Sun") * DAY)


@functools.cache
def _packed_closes(name: str) -> bytes:
    """An exchange's sessions as a bit for each day from `_FIRST_DAY` on."""
    offsets = (_exchange_closes(name) - np.datetime64(_FIRST_DAY)).astype(int)
    return np.packbits(np.bincount(offsets)).tobytes()


@functools.cache
def _unpacked(bits: bytes) -> Days:
    return np.datetime64(_FIRST_DAY) + np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8))) * DAY


@functools.cache
def _exchange_closes(name: str) -> Days:
    if not name.isalnum():
        return _build_exchange_closes(name)
    return _cached(name, lambda: _build_exchange_closes(name))


def _cached(name: str, build: Callable[[], Days]) -> Days:
    """A calendar's days, kept in the user's cache folder, since it can take seconds to import and build."""
    versions = "-".join(map(importlib.metadata.version, ("exchange_calendars", "holidays")))
    path = platformdirs.user_cache_path("els") / f"calendar-{name}-{versions}.npz"
    with contextlib.suppress(Exception), np.load(path) as cached:  # a damaged file is built again
        return cached["closes"]
    closes = build()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, closes=closes)
        partial.replace(path)
    return closes


def _build_exchange_closes(name: str) -> Days:
    import exchange_calendars
    import pandas as pd

    names = exchange_calendars.get_calendar_names()
    if name not in names:
        hint = suggestion(name, ["weekdays", "all", "XKRX", "XHKG", "XNYS", "XEUR", "XTKS", *names])
        raise InputError(f"calendar '{name}' is not an exchange's code, 'weekdays' or 'all'. {hint}")
    try:
        exchange = exchange_calendars.get_calendar(name, start=_FIRST_DAY, end=_LAST_DAY)
    except ValueError:  # its holidays are recorded for a shorter span
        kind = type(exchange_calendars.get_calendar(name))
        first, last = pd.Timestamp(_FIRST_DAY), pd.Timestamp(_LAST_DAY)
        exchange = kind(start=max(first, kind.bound_min() or first), end=min(last, kind.bound_max() or last))
    sessions = exchange.sessions.to_numpy().astype("datetime64[D]")
    return np.setdiff1d(sessions, _statutory_holidays(exchange.name))


def _statutory_holidays(exchange: str) -> Days:
    import holidays

    if exchange not in _STATUTORY_MARKETS:
        return np.array([], "datetime64[D]")
    years = range(_STATUTORY_FROM, int(_LAST_DAY[:4]) + 1)
    closed = holidays.financial_holidays(_STATUTORY_MARKETS[exchange], years=years)
    return np.array(list(closed), "datetime64[D]")
