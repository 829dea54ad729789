"""Currencies: exchange rates, and the market as a note in one currency sees it."""

from collections.abc import Sequence
from dataclasses import replace

from scenarios.market.market import Market, Quanto
from scenarios.support.errors import InputError, suggestion


def is_foreign(market: Market, currency: str | None) -> bool:
    """Whether it is another currency than the market's. A market that names none has only its own."""
    return market.currency is not None and currency not in (None, market.currency)


def currency_of(market: Market, name: str) -> str | None:
    """An underlying's currency. None is not named: by the market, or for an underlying with a quanto."""
    own = market.underlying(name)
    return own.currency or (None if own.quanto else market.currency)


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
    """The market on which a note in `currency` is priced; None is the market's own. It names no currencies.

    Its rate is that currency's, and an underlying has a quanto just where its currency is another one.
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
    own, rate = market.underlyings[name], market.growth_rate(name)
    if currency_of(market, name) == currency:
        return None
    if currency in own.quanto_in:
        return Quanto(rate, *own.quanto_in[currency])
    if own.quanto:
        return replace(own.quanto, rate=rate)
    is_plain = currency == market.currency and market.rate_of(own.currency) is None
    return None if is_plain else Quanto(rate, 0.0, 0.0)


def quanto_doubt(market: Market, name: str, currency: str | None) -> str | None:
    """What the market leaves open about an underlying's drift in a note of `currency`."""
    if market.currency is None:
        return None
    own, its, currency = market.underlying(name), currency_of(market, name), currency or market.currency
    entry = f"quanto_in = {{ {currency} = {{ fx_vol = ..., fx_correlation = ... }} }}"
    if its == currency:
        return None
    if its and market.rate_of(its) is None:
        return (
            f"{name} is in {its}, whose interest rate the market lacks, so it grows at the {market.currency} "
            f"rate. Give {name} a quanto."
        )
    if currency in own.quanto_in:
        return None
    if not own.quanto:
        remedy = "a quanto" if currency == market.currency else entry
        return f"it is in {currency} and {name} in {its}, but no quanto drift is given. Give {name} {remedy}."
    if market.currency not in (currency, its):
        remedy = entry if its else "its currency"
        return (
            f"it is in {currency}, and takes the quanto of {name}, which is meant for notes in "
            f"{market.currency}. Give {name} {remedy}."
        )
    return None


def rate_conflicts(market: Market) -> list[str]:
    """A remark for each `quanto.rate` that is not the rate that the market has for its currency."""
    remarks = []
    for name, own in market.underlyings.items():
        if own.quanto and own.currency and own.quanto.rate != market.rate_of(own.currency):
            remarks.append(
                f"{market.source or 'the market'}: quanto.rate of {name} is not {own.currency}'s rate under "
                f"{market.rate_key(own.currency)}, which is the one used. Make them equal."
            )
    return remarks
