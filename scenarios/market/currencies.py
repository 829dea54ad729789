"""Currencies: exchange rates, and the market as a note in one currency sees it."""

from collections.abc import Sequence
from dataclasses import replace

from scenarios.market.market import Market, Quanto
from scenarios.support.errors import InputError, suggestion


def is_foreign(market: Market, currency: str | None) -> bool:
    """Whether `currency` differs from the market's. In a market that names no currency, none does."""
    return market.currency is not None and currency not in (None, market.currency)


def currency_of(market: Market, name: str) -> str | None:
    """An underlying's currency. It is None if the market names none, or if only a quanto implies one."""
    underlying = market.underlying(name)
    return underlying.currency or (None if underlying.quanto else market.currency)


def fx_rate(market: Market, currency: str | None) -> float:
    """The market's currency for one unit of `currency`."""
    if currency is None or not is_foreign(market, currency):
        return 1.0
    if currency not in market.fx:
        raise InputError(
            f"{market.source or 'the market'} has no exchange rate of {currency}. Add {currency} = ... under "
            f"[fx], as {market.currency} for one unit. {suggestion(currency, market.fx)}"
        )
    return market.fx[currency]


def in_currency(market: Market, currency: str | None, names: Sequence[str] | None = None) -> Market:
    """The market as a note in `currency` sees it, with the underlyings `names` or else all of them.

    Its rate is that currency's, and each underlying in another currency has a quanto. It names no currencies
    itself. A `currency` of None means the market's.
    """
    if market.currency is None:
        return market
    currency = currency or market.currency
    if (rate := market.rate_of(currency)) is None:
        raise InputError(
            f"{market.source or 'the market'} has no interest rate of {currency}. Add {currency} = ... under "
            f'[rates], or give an underlying currency = "{currency}" and a quanto.'
        )
    underlyings = {
        name: replace(
            market.underlying(name), quanto=_quanto(market, name, currency), currency=None, quanto_in={}
        )
        for name in names or market.underlyings
    }
    pairs = {pair: value for pair, value in market.correlations.items() if set(pair) <= set(underlyings)}
    return replace(
        market, rate=rate, underlyings=underlyings, correlations=pairs, currency=None, fx={}, rates={}
    )


def _quanto(market: Market, name: str, currency: str) -> Quanto | None:
    underlying, rate = market.underlyings[name], market.growth_rate(name)
    if currency_of(market, name) == currency:
        return None
    if currency in underlying.quanto_in:
        return Quanto(rate, *underlying.quanto_in[currency])
    if underlying.quanto:
        return replace(underlying.quanto, rate=rate)
    is_plain = currency == market.currency and market.rate_of(underlying.currency) is None
    return None if is_plain else Quanto(rate, 0.0, 0.0)


def quanto_doubt(market: Market, name: str, currency: str | None) -> str | None:
    """A warning's text, if the market leaves an underlying's drift in doubt for a note in `currency`."""
    if market.currency is None:
        return None
    underlying, quoted_in, currency = (
        market.underlying(name),
        currency_of(market, name),
        currency or market.currency,
    )
    entry = f"quanto_in = {{ {currency} = {{ fx_vol = ..., fx_correlation = ... }} }}"
    if quoted_in == currency:
        return None
    if quoted_in and market.rate_of(quoted_in) is None:
        return (
            f"{name} is in {quoted_in}, whose interest rate the market lacks, so it grows at the "
            f"{market.currency} rate. Give {name} a quanto."
        )
    if currency in underlying.quanto_in:
        return None
    if not underlying.quanto:
        remedy = "a quanto" if currency == market.currency else entry
        return (
            f"it is in {currency} and {name} in {quoted_in}, but no quanto drift is given. "
            f"Give {name} {remedy}."
        )
    if market.currency not in (currency, quoted_in):
        remedy = entry if quoted_in else "its currency"
        return (
            f"it is in {currency}, and takes the quanto of {name}, which is meant for notes in "
            f"{market.currency}. Give {name} {remedy}."
        )
    return None


def rate_conflicts(market: Market) -> list[str]:
    """A remark for each `quanto.rate` that is not the rate that the market has for its currency."""
    remarks = []
    for name, underlying in market.underlyings.items():
        if (
            underlying.quanto
            and underlying.currency
            and underlying.quanto.rate != market.rate_of(underlying.currency)
        ):
            remarks.append(
                f"{market.source or 'the market'}: quanto.rate of {name} is not {underlying.currency}'s rate "
                f"under {market.rate_key(underlying.currency)}, which is the one used. Make them equal."
            )
    return remarks
