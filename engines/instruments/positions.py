"""What the desk holds against its notes. Users call these positions; a `Position` is where a note stands."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from scenarios.market.currencies import currency_of, fx_rate
from scenarios.market.market import Market
from scenarios.support.errors import InputError, located, some, warn

KINDS = ("share", "future", "call", "put", "fx")
MAX_YEARS = 15
_FARTHEST_STRIKE = 20  # times the spot, or the spot over it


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
        """How errors name it."""
        return f"{self.source + ', ' if self.source else ''}position '{self.id}'"

    @property
    def underlyings(self) -> tuple[str]:
        """As a note's."""
        return (self.underlying,)

    @property
    def is_option(self) -> bool:
        """Whether it is a call or a put."""
        return self.kind in ("call", "put")

    @property
    def units(self) -> float:
        """How many of the underlying it is on."""
        return self.quantity * (self.multiplier or 1.0)


def held_in(holdings: Sequence[Position], market: Market) -> list[Position]:
    """Those that have not expired, checked against the market, which gives currencies and multipliers."""
    expired = [own for own in holdings if own.expiry and own.expiry < market.date]
    _remark(expired, f"expired before {market.date}, and is left out. Take it out of the file.")
    live = [own for own in holdings if not own.expiry or own.expiry >= market.date]
    found = [_resolved(own, market) for own in live]
    listed = {name: own.future.multiplier for name, own in market.underlyings.items() if own.future}
    _remark(
        [own for own in live if own.is_option and own.multiplier is None],
        "has no multiplier, so it takes the future's, or else 1. Fill it in.",
    )
    _remark(
        [o for o in found if o.kind == "future" and o.multiplier != listed.get(o.underlying, o.multiplier)],
        "has another multiplier than the market's future. Its own is used, and orders are in the market's.",
    )
    _remark(
        [o for o in found if not o.currency and o.kind != "fx" and market.underlyings[o.underlying].quanto],
        "is on a quanto's underlying, but the market names no currency, so it is not converted. Give the "
        "market currency and [fx].",
    )
    _remark(
        [own for own in found if own.strike and _is_far(own.strike, market.underlyings[own.underlying].spot)],
        "has a strike that is far from the spot. A strike is a price, and not a percentage.",
    )
    return found


def _is_far(strike: float, spot: float) -> bool:
    return abs(math.log(strike / spot)) > math.log(_FARTHEST_STRIKE)


def _remark(holdings: Sequence[Position], text: str) -> None:
    if holdings:
        others = some([repr(own.id) for own in holdings[1:]], 5)
        warn(f"{holdings[0].place}: {text}" + f" Likewise {others}." * bool(others))


def _resolved(holding: Position, market: Market) -> Position:
    with located(holding.place):
        if holding.expiry and (holding.expiry - market.date).days > 366 * MAX_YEARS:
            raise InputError(f"expiry {holding.expiry} is over {MAX_YEARS} years away. Check the year.")
        currency, multiplier = _currency(holding, market), holding.multiplier
        fx_rate(market, currency)
        if multiplier is None and (holding.is_option or holding.kind == "future"):
            future = market.underlying(holding.underlying).future
            if not future and not holding.is_option:
                raise InputError(
                    f"multiplier is empty. Fill it in, or give {holding.underlying} a future in the market."
                )
            multiplier = future.multiplier if future else None
    underlying = str(currency) if holding.kind == "fx" else holding.underlying
    return replace(holding, underlying=underlying, currency=currency, multiplier=multiplier or 1.0)


def _currency(holding: Position, market: Market) -> str | None:
    where, name = market.source or "the market", holding.underlying
    if holding.kind == "fx":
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
    if holding.currency not in (None, currency):
        raise InputError(
            f"currency is {holding.currency}, but {where} has {name} in {currency or 'none'}. Mend one."
        )
    return currency
