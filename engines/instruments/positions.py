"""The desk's positions: the shares, futures, options and currency that it holds against its notes."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from engines.instruments.contracts import multiplier_of
from scenarios.market.currencies import currency_of, fx_rate
from scenarios.market.market import Market
from scenarios.market.splits import is_old_strike
from scenarios.support.errors import InputError, located, some, warn

KINDS = ("share", "future", "call", "put", "fx")
MAX_YEARS = 15
_FARTHEST_STRIKE = 20  # times the spot, or the spot over it
# The strikes that desks quote in percent of the spot. As prices, they are suspect from `_FARTHEST_PERCENT`
# times the spot or the spot over it, which spares a put at a knock-in barrier of 45 or 50.
_PERCENT_STRIKES = {"put": (30, 110), "call": (70, 130)}
_FARTHEST_PERCENT = 2.25
_MOST_CONTRACTS = 1_000_000  # more than the open interest of most index futures


@dataclass(frozen=True)
class Position:
    """One row of a positions file. `quantity` is negative if sold, and for `fx` the underlying is a currency.

    A future with no expiry moves as the spot does. `trade_price` is what the change in quantity since the
    last run was traded at. `source` names the file and row in errors.
    """

    id: str
    kind: str
    underlying: str
    quantity: float
    expiry: dt.date | None = None
    strike: float | None = None
    multiplier: float | None = None
    currency: str | None = None
    trade_price: float | None = None
    tags: Mapping[str, str] = field(default_factory=dict, hash=False)
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        with located(self.place):
            if self.kind not in KINDS:
                raise InputError(f"kind: '{self.kind}' is not known. Use {', '.join(KINDS)}.")
            if not abs(self.quantity) < 1e18:
                raise InputError(f"quantity {self.quantity:g} is out of range. Give the number held.")
            for name in ("strike", "multiplier", "trade_price"):
                if (value := getattr(self, name)) is not None and not 0 < value < 1e15:
                    raise InputError(f"{name} {value:g} is out of range. Give one above zero.")
            for name, applies in (
                ("expiry", self.is_option or self.kind == "future"),
                ("strike", self.is_option),
            ):
                if self.is_option and getattr(self, name) is None:
                    raise InputError(f"{name} is empty, and a {self.kind} needs one. Fill it in.")
                if not applies and getattr(self, name) is not None:
                    remedy = "Give a forward as a row for each currency" if self.kind == "fx" else "Clear it"
                    raise InputError(f"{name} does not apply to the kind {self.kind}. {remedy}.")

    @property
    def place(self) -> str:
        """The position as errors and warnings name it."""
        return f"{self.source + ', ' if self.source else ''}position '{self.id}'"

    @property
    def underlyings(self) -> tuple[str]:
        """The underlying in a tuple, so that positions can be grouped with notes."""
        return (self.underlying,)

    @property
    def is_option(self) -> bool:
        """Whether it is a call or a put."""
        return self.kind in ("call", "put")

    @property
    def units(self) -> float:
        """The units of the underlying that the position is on: quantity × multiplier."""
        return self.quantity * (self.multiplier or 1.0)


def held_in(positions: Sequence[Position], market: Market) -> list[Position]:
    """The positions that have not expired, checked against the market and completed from it."""
    expired = [p for p in positions if p.expiry and p.expiry < market.date]
    _warn_of(expired, f"expired before {market.date}, and is left out. Take it out of the file.")
    live = [p for p in positions if not p.expiry or p.expiry >= market.date]
    held = [_completed(p, market) for p in live]
    _warn_of(
        [p for p in live if p.is_option and p.multiplier is None],
        "has no multiplier, so it takes the future's, or else 1. Fill it in.",
    )
    futures = [p for p in held if p.kind == "future"]
    _warn_of(
        [p for p in futures if multiplier_of(market, p.underlying) not in (None, p.multiplier)],
        "has another multiplier than the market's future. Its own is used, and orders are in the market's.",
    )
    _warn_of(
        [p for p in held if not p.currency and p.kind != "fx" and market.underlyings[p.underlying].quanto],
        "is on a quanto's underlying, but the market names no currency, so it is not converted. Give the "
        "market currency and [fx].",
    )
    unsplit = [p for p in held if p.strike and is_old_strike(p.strike, market, p.underlying)]
    _warn_of(
        unsplit,
        "has a strike that looks to be from before its underlying's split. It is used as it stands. Give the "
        "strike, and the quantity or multiplier, as the exchange has adjusted them.",
    )
    options = [p for p in held if p.is_option and p not in unsplit]
    _warn_of(
        [p for p in options if _has_odd_strike(p, market.underlyings[p.underlying].spot)],
        "has a strike that is far from the spot. A strike is a price, and not a percentage.",
    )
    _warn_of(
        [p for p in held if p.kind not in ("share", "fx") and _is_too_many(p)],
        "has so large a quantity that it may be in money or in units of the underlying. Give the number of "
        "contracts.",
    )
    _warn_of(
        _dated_by_month(live),
        "expires on the first of a month, which is how a spreadsheet shows a contract month such as Dec-26. "
        "If it is one, give its last trading day.",
    )
    return held


def _has_odd_strike(option: Position, spot: float) -> bool:
    """Whether the strike is very far from the spot, or rather far and like a round percentage."""
    strike, (low, high) = option.strike or spot, _PERCENT_STRIKES[option.kind]
    is_like_percent = low <= strike <= high and strike % 0.5 == 0 and not 75 <= spot <= 133
    return max(strike / spot, spot / strike) > (_FARTHEST_PERCENT if is_like_percent else _FARTHEST_STRIKE)


def _is_too_many(contracts: Position) -> bool:
    """Whether the quantity passes any likely holding, or is a multiple of a multiplier such as 250,000."""
    count, size = abs(contracts.quantity), contracts.multiplier or 1.0
    return (count > _MOST_CONTRACTS and size >= 50) or (count >= size >= 50_000 and count % size == 0)


def _dated_by_month(positions: Sequence[Position]) -> list[Position]:
    """The positions with an expiry, if all are on the first of a month. One option may be, by chance."""
    dated = {position: position.expiry for position in positions if position.expiry}
    is_chance = len(set(dated.values())) == 1 and all(position.is_option for position in dated)
    return [] if is_chance or any(expiry.day != 1 for expiry in dated.values()) else list(dated)


def _warn_of(positions: Sequence[Position], text: str) -> None:
    if positions:
        others = some([repr(position.id) for position in positions[1:]], 5)
        warn(f"{positions[0].place}: {text}" + (f" Likewise {others}." if others else ""))


def _completed(position: Position, market: Market) -> Position:
    """The position with its currency and multiplier filled in from the market."""
    with located(position.place):
        if position.expiry and (position.expiry - market.date).days > 366 * MAX_YEARS:
            raise InputError(f"expiry {position.expiry} is over {MAX_YEARS} years away. Check the year.")
        currency, multiplier = _currency(position, market), position.multiplier
        fx_rate(market, currency)  # refuses a currency that has no exchange rate
        if multiplier is None and (position.is_option or position.kind == "future"):
            multiplier = multiplier_of(market, position.underlying)
            if multiplier is None and not position.is_option:
                raise InputError(
                    f"multiplier is empty. Fill it in, or give {position.underlying} a future in the market."
                )
    underlying = str(currency) if position.kind == "fx" else position.underlying
    return replace(position, underlying=underlying, currency=currency, multiplier=multiplier or 1.0)


def _currency(position: Position, market: Market) -> str | None:
    """The currency of the underlying's price, or the one that an `fx` row names, as USD or as USD/KRW."""
    where, name = market.source or "the market", position.underlying
    if position.kind == "fx":
        if market.currency is None:
            raise InputError(f"it is currency, but {where} names none. Give it currency and [fx].")
        pair = "".join(filter(str.isalpha, name.upper()))
        currency: str | None = pair[:3] if pair[3:] == market.currency else pair
        if len(str(currency)) != 3:
            raise InputError(
                f"underlying: '{name}' is not a currency. Give the three letters of the one held."
            )
    else:
        currency = currency_of(market, name)
        if market.currency and not currency:
            raise InputError(f"{name} has a quanto, so it is foreign. Give it its currency in {where}.")
    if position.currency not in (None, currency):
        raise InputError(
            f"currency is {position.currency}, but {where} has {name} in {currency or 'none'}. Mend one."
        )
    return currency
