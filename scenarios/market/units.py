"""Whether figures are of their usual size, or look like another unit: yen per 100, or a rate in percent."""

import math
import re
from typing import NamedTuple

from scenarios.market.currencies import currency_of
from scenarios.market.curves import Curve, tenor_years
from scenarios.market.market import Market
from scenarios.support.errors import warn


class _Currency(NamedTuple):
    """A currency since 2000, in round figures: its units for a dollar, and its highest interest rate."""

    fewest: float
    most: float
    highest_rate: float


_CURRENCIES = {
    "AUD": _Currency(0.9, 2.1, 0.09),
    "BRL": _Currency(1.5, 6.5, 0.5),
    "CAD": _Currency(0.9, 1.65, 0.08),
    "CHF": _Currency(0.7, 1.85, 0.05),
    "CNH": _Currency(6, 8.3, 0.15),
    "CNY": _Currency(6, 8.3, 0.08),
    "DKK": _Currency(4.6, 9.1, 0.08),
    "EUR": _Currency(0.62, 1.22, 0.07),
    "GBP": _Currency(0.47, 0.97, 0.08),
    "HKD": _Currency(7.7, 7.9, 0.09),
    "IDR": _Currency(7000, 18000, 0.25),
    "INR": _Currency(39, 95, 0.14),
    "JPY": _Currency(75, 165, 0.045),
    "KRW": _Currency(900, 1600, 0.11),
    "MXN": _Currency(9, 26, 0.25),
    "MYR": _Currency(2.9, 4.8, 0.08),
    "NOK": _Currency(4.9, 12, 0.09),
    "NZD": _Currency(1.1, 2.6, 0.1),
    "PHP": _Currency(40, 62, 0.2),
    "PLN": _Currency(2, 5.1, 0.22),
    "RUB": _Currency(23, 140, 0.5),
    "SEK": _Currency(5.8, 11.5, 0.07),
    "SGD": _Currency(1.2, 1.9, 0.06),
    "THB": _Currency(28, 46, 0.08),
    "TRY": _Currency(0.5, 60, 0.5),
    "TWD": _Currency(27, 36, 0.07),
    "USD": _Currency(1, 1, 0.08),
    "VND": _Currency(14000, 27000, 0.25),
    "ZAR": _Currency(5.6, 20, 0.16),
}
_FIRST_YEAR = 2000
_FX_SLACK = 1.5  # how far beyond its past range an exchange rate may go, as a factor
_HIGHEST_RATE = 0.1  # where no currency is named
_LOWEST_RATE = -0.02  # the franc's, the lowest of all, went to about -1%
# The usual ranges of the figures that do not depend on a currency.
YIELDS, SPREADS, _FX_VOLS = (-0.08, 0.12), (-0.03, 0.06), (0.0, 0.45)


class _Listed(NamedTuple):
    """An index's futures: a pattern for its names, their currency, and their multipliers."""

    names: str
    currency: str
    multipliers: tuple[float, ...]


# The main contract's multiplier is first. The rest are of minis, other exchanges and earlier years.
_FUTURES = (
    _Listed("kospi200|코스피200", "KRW", (250_000, 50_000, 500_000, 100_000)),
    _Listed("hscei", "HKD", (50, 10)),
    _Listed("nikkei(225)?|nky|n225", "JPY", (1000, 100, 10, 500, 50)),
    _Listed("eurostoxx50|sx5e", "EUR", (10,)),
    _Listed("sp500|spx", "USD", (50, 5, 250, 100)),
)


def fx_doubt(code: str, home: str | None, price: float) -> str | None:
    """A warning's last sentences, if `price` is far from the usual units of `home` for one of `code`."""
    if code not in _CURRENCIES or home not in _CURRENCIES:
        return None
    foreign, domestic = _CURRENCIES[code], _CURRENCIES[home]
    low, high = domestic.fewest / foreign.most, domestic.most / foreign.fewest
    readings = {
        "": price,
        "upside down": 1 / price,
        f"the price of 100 {code}": price / 100,
        f"the price of 1,000 {code}": price / 1000,
        f"the {code} for 100 {home}": 100 / price,
    }
    usual = [name for name, value in readings.items() if low / _FX_SLACK <= value <= high * _FX_SLACK]
    if "" in usual:
        return None
    remedies = [f"If it is {name}, write {readings[name]:.6g}." for name in usual]
    remedy = " ".join(remedies) or f"Give the {home} for one {code}."
    return f"One {code} is usually worth {float(f'{low:.3g}'):g} to {float(f'{high:.3g}'):g} {home}. {remedy}"


def usual_rates(currency: str | None) -> tuple[float, float]:
    """The range of a currency's interest rates. One that is not known here may have any high rate."""
    if currency is None:
        return _LOWEST_RATE, _HIGHEST_RATE
    return _LOWEST_RATE, _CURRENCIES[currency].highest_rate if currency in _CURRENCIES else math.inf


def percent_doubt(value: float, usual: tuple[float, float]) -> str | None:
    """A warning's last sentences, if a decimal is outside its `usual` range and so may be a percentage."""
    if usual[0] <= value <= usual[1]:
        return None
    return (
        f"That is {100 * value:g}% a year, which is unusual. If it means {value:g}%, write {value / 100:g}."
    )


def warn_of_units(market: Market) -> None:
    """Point out each exchange rate, interest rate, yield, spread and multiplier that is of an odd size."""
    if market.date.year < _FIRST_YEAR:
        return
    for code, price in market.fx.items():
        _warn(market, f"fx.{code}", price, fx_doubt(code, market.currency, price))
    _check_rate(market, "rate", market.rate, market.currency)
    for code, rate in market.rates.items():
        _check_rate(market, f"rates.{code}", rate, code)
    _warn(market, "funding_spread", market.funding_spread, percent_doubt(market.funding_spread, SPREADS))
    for name, underlying in market.underlyings.items():
        key = f"underlyings.{name}"
        yields = Curve.of(underlying.dividend)
        for tenor, quote in zip(yields.tenors, yields.quotes, strict=True):
            # A tenor under a year may hold a whole year's dividends.
            share = 1.0 if yields.is_flat else min(tenor_years(tenor), 1.0)
            if doubt := percent_doubt(quote, (YIELDS[0] / share, YIELDS[1] / share)):
                _warn(market, f"{key}.dividend" + f".{tenor}" * (not yields.is_flat), quote, doubt)
                break
        fx_vols = {f"quanto_in.{code}": fx_vol for code, (fx_vol, _) in underlying.quanto_in.items()}
        if quanto := underlying.quanto:
            _check_rate(market, f"{key}.quanto.rate", quanto.rate, underlying.currency)
            fx_vols["quanto"] = quanto.fx_vol
        for table, fx_vol in fx_vols.items():
            _warn(market, f"{key}.{table}.fx_vol", fx_vol, percent_doubt(fx_vol, _FX_VOLS))
        if future := underlying.future:
            doubt = _multiplier_doubt(name, currency_of(market, name), future.multiplier)
            _warn(market, f"{key}.future.multiplier", future.multiplier, doubt)


def _check_rate(market: Market, key: str, rate: Curve, currency: str | None) -> None:
    for tenor, quote in zip(rate.tenors, rate.quotes, strict=True):
        if doubt := percent_doubt(quote, usual_rates(currency)):
            if currency is None and quote > 0:
                doubt += ' If rates are that high in its currency, name it, like currency = "BRL".'
            _warn(market, key if rate.is_flat else f"{key}.{tenor}", quote, doubt)
            return


def _multiplier_doubt(name: str, currency: str | None, multiplier: float) -> str | None:
    """A warning's last sentences, if a well-known index has no future of this size."""
    letters = re.sub(r"[\W_]", "", name).lower().removesuffix("index")
    for listed in _FUTURES:
        # With no currency named, a foreign future's multiplier may have been converted to won.
        is_known = re.fullmatch(listed.names, letters) and listed.currency == (currency or "KRW")
        if is_known and multiplier not in (1, *listed.multipliers):  # 1 counts in units of the index
            return (
                f"No listed future on {name} has that size. Give the {listed.currency} that a point pays: "
                f"{listed.multipliers[0]:g} for the main contract."
            )
    return None


def _warn(market: Market, key: str, value: float, doubt: str | None) -> None:
    if doubt:
        warn(f"{market.source or 'the market'}: {key} = {value:.10g}. {doubt}")
