"""Ways to hedge. A strategy sees one day, and says how much of each underlying to hold."""

import datetime as dt
import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engines.hedging.marks.deltas import DeltaKind
from engines.hedging.strategies.puts import Puts, PutsToday
from engines.notes.terms import Note
from engines.risk.sticky_delta import SSR_OF_RULE
from scenarios.support.arrays import Bools, Floats, Ints
from scenarios.support.errors import InputError, suggestion

# How far apart, in log tenor and log strike, the moves of two buckets have a correlation of 1/e.
_TENOR_REACH, _STRIKE_REACH = 2.0, 1.0
_PENALTY = 0.02  # holding one put counts as this much unmatched vega at a year


@dataclass(frozen=True, eq=False)
class Today:
    """One note at one close, on the paths that are still going. The arrays are read-only.

    Figures are per 100 of face of an issued note, whatever the notional's size and sign. Holdings are in
    the unit of delta: 0.4 gains 0.4 when that underlying's level rises by a point.
    """

    note: Note
    date: dt.date
    day: int  # trading days since the hedge began
    days_to_observation: int  # calendar days to the next one after today; 0 if there is none
    cost: Floats  # (underlying,): a trade's cost over its value, the mean of buying and selling
    paths: Ints  # (path,): labels that stay with the paths, for a strategy that remembers
    levels: Floats  # (path, underlying)
    knocked_in: Bools  # (path,)
    price: Floats  # (path,), after today's payment
    delta: Floats  # (path, underlying), under the strategy's `sticky` rule, or else the market's
    gamma: Floats | None  # (path, underlying, underlying), if the strategy has `uses_gamma = True`
    held: Floats  # (path, underlying): the last target; an order waits until its market has a close
    puts: PutsToday | None = None  # if the strategy has the attribute `puts`


class Strategy(Protocol):
    """Any function or object that takes `Today` and returns the holdings wanted, by (path, underlying).

    A strategy may have these attributes. `uses_gamma = True` asks for `today.gamma`. `barrier_shift = x`
    gives `today.delta` for a knock-in barrier x points lower, and `sticky` or `ssr` sets the delta's rule
    under a smile. With `puts = Puts(...)` the strategy sees `today.puts`, and returns the holdings and the
    quantities of puts.

    A strategy sees one note's days in a row. An object is copied afresh for each note and batch of paths.
    """

    def __call__(self, today: Today, /) -> Floats | tuple[Floats, Floats]: ...


@dataclass(frozen=True, kw_only=True)
class _OnDelta:
    """The choice of delta under a smile: by a `sticky` rule, or by a skew stickiness ratio `ssr`."""

    sticky: str | None = None
    ssr: float | None = None


@dataclass(frozen=True)
class Unhedged:
    """Hold nothing."""

    def __call__(self, today: Today) -> Floats:
        return np.zeros_like(today.held)


@dataclass(frozen=True)
class Delta(_OnDelta):
    """Trade to delta on the first day, and then every so many trading days."""

    every: int = 1

    def __post_init__(self) -> None:
        if self.every < 1 or self.every % 1:
            raise InputError(f"every = {self.every:g} is not a number of days. Give 1 or more.")

    def __call__(self, today: Today) -> Floats:
        return today.held if today.day % self.every else today.delta


@dataclass(frozen=True)
class Band(_OnDelta):
    """Trade only as far as needed to be within `width` of delta."""

    width: float = 0.05

    def __post_init__(self) -> None:
        _check_size("width", self.width)

    def __call__(self, today: Today) -> Floats:
        return _within(today, self.width)


@dataclass(frozen=True)
class WhalleyWilmott(_OnDelta):
    """A band of (3 × cost × level × gamma² / (2 × aversion))^⅓ either side of each delta.

    The width is Whalley and Wilmott's (1997), for each underlying separately and without the discount factor.
    `aversion` is the absolute risk aversion, per unit of P&L on 100 of face.
    """

    aversion: float = 1.0
    uses_gamma = True

    def __post_init__(self) -> None:
        if not 0 < self.aversion < math.inf:
            raise InputError(f"aversion = {self.aversion:g} is out of range. Give a number above 0.")

    def __call__(self, today: Today) -> Floats:
        assert today.gamma is not None
        gamma = np.diagonal(today.gamma, axis1=1, axis2=2)
        return _within(today, np.cbrt(1.5 * today.cost * today.levels * gamma**2 / self.aversion))


@dataclass(frozen=True)
class Cap(_OnDelta):
    """Hold delta, but never more than `delta` of any underlying, long or short."""

    delta: float = 1.5

    def __post_init__(self) -> None:
        _check_size("delta", self.delta)

    def __call__(self, today: Today) -> Floats:
        return np.clip(today.delta, -self.delta, self.delta)


@dataclass(frozen=True)
class Shift(_OnDelta):
    """Until the note knocks in, hold the delta that it would have with a barrier `barrier` points lower."""

    barrier: float = 2.0

    def __post_init__(self) -> None:
        _check_size("barrier", self.barrier)

    @property
    def barrier_shift(self) -> float:
        return self.barrier

    def __call__(self, today: Today) -> Floats:
        return today.delta


@dataclass(frozen=True)
class Vega(_OnDelta):
    """Hold puts against `share` of the note's vega by bucket, and hedge the delta of both each day.

    The other parameters are those of `Puts`. The quantities minimise the variance of the unmatched vega,
    plus a ridge penalty on their size, which prevents large opposite positions in similar puts.
    """

    tenors: str = "/".join(Puts.tenors)
    strikes: str = "/".join(f"{strike:g}" for strike in Puts().levels)
    share: float = 1.0
    every: int = Puts.every
    roll: float = Puts.roll
    spread: float = Puts.spread

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 2:
            raise InputError(f"share = {self.share:g} is out of range. Give 0 to 2; 1 is the whole vega.")
        _ = self.puts  # building them checks the other parameters

    @functools.cached_property
    def puts(self) -> Puts:
        return Puts(self.tenors, self.strikes, self.every, self.roll, self.spread)

    def __call__(self, today: Today) -> tuple[Floats, Floats]:
        assert today.puts is not None
        wanted = today.puts.held
        if today.puts.buckets is not None and today.puts.note_buckets is not None:
            vegas = today.puts.buckets.reshape(*wanted.shape[:2], -1, len(self._covariance)).astype(float)
            weighted = vegas @ self._covariance
            normal = weighted @ vegas.swapaxes(2, 3) + _PENALTY**2 * np.eye(vegas.shape[2])
            matched = np.linalg.solve(normal, weighted @ today.puts.note_buckets[..., None])
            wanted = self.share * matched.reshape(wanted.shape)
        return today.delta - (wanted * today.puts.delta).sum(axis=(2, 3)), wanted

    @functools.cached_property
    def _covariance(self) -> Floats:
        """The assumed covariance of the buckets' vols: variance 1 / tenor, and less correlation far apart."""
        years, strikes = np.array(self.puts.years), np.log(self.puts.levels)
        by_tenor = np.exp(-np.abs(np.subtract.outer(*[np.log(years)] * 2)) / _TENOR_REACH)
        by_strike = np.exp(-np.abs(np.subtract.outer(strikes, strikes)) / _STRIKE_REACH)
        return np.kron(by_tenor / np.sqrt(np.outer(years, years)), by_strike)


STRATEGIES: dict[str, type] = {
    "none": Unhedged,
    "delta": Delta,
    "band": Band,
    "ww": WhalleyWilmott,
    "cap": Cap,
    "shift": Shift,
    "vega": Vega,
}


def is_built_in(strategy: Strategy) -> bool:
    """Whether a strategy is one of `STRATEGIES`, which keep no state from one call to the next."""
    return type(strategy) in STRATEGIES.values()


def uses_gamma(strategy: Strategy) -> bool:
    """Whether a strategy asks for gamma."""
    return bool(getattr(strategy, "uses_gamma", False))


def barrier_shift(strategy: object) -> float:
    """How many points lower the barrier is for the delta that a strategy sees."""
    return float(getattr(strategy, "barrier_shift", 0.0))


def delta_kind(strategy: object, rule: str) -> DeltaKind:
    """The delta that a strategy sees, in a market whose sticky rule is `rule`."""
    sticky, ssr = getattr(strategy, "sticky", None), getattr(strategy, "ssr", None)
    shift = barrier_shift(strategy)
    if not isinstance(sticky, str):
        sticky = None  # an older strategy may mean something else by these names
    if sticky and isinstance(ssr, int | float):
        raise InputError("sticky and ssr both set the delta. Give one.")
    if isinstance(ssr, int | float):
        if not -1 <= ssr <= 4:
            raise InputError(f"ssr = {ssr:g} is out of range. Give -1 to 4; sticky strikes are 1.")
        return DeltaKind(float(ssr), shift)
    if sticky and sticky not in SSR_OF_RULE:
        raise InputError(f"sticky = '{sticky}' is not a rule. {suggestion(sticky, SSR_OF_RULE)}")
    return DeltaKind(SSR_OF_RULE[sticky or rule], shift)


def puts_of(strategy: Strategy) -> Puts | None:
    """The puts that a strategy trades."""
    puts = getattr(strategy, "puts", None)
    return puts if isinstance(puts, Puts) else None


def _within(today: Today, width: float | Floats) -> Floats:
    """The holdings nearest to the present ones that are within `width` of delta."""
    return np.minimum(np.maximum(today.held, today.delta - width), today.delta + width)


def _check_size(name: str, value: float) -> None:
    if not 0 <= value < math.inf:
        raise InputError(f"{name} = {value:g} is out of range. Give 0 or more.")
