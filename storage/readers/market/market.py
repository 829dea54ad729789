"""The market file, read and written."""

# ruff: noqa: RUF012 (pydantic copies mutable defaults)

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from scenarios.market.calendars import Calendar
from scenarios.market.curves import Curve
from scenarios.market.market import MIN_VOL, Market, Quanto, Underlying
from scenarios.market.underlyings import Future
from scenarios.market.units import warn_of_units
from scenarios.smiles.ssvi import Ssvi
from scenarios.support.errors import InputError, located, suggestion
from storage.readers.market.market_surfaces import SurfaceTable, dividends_of, surface_entries, with_surface
from storage.readers.market.toml import Date, Number, NumberOrTable, Shape, key_text, read_toml, value_text
from storage.readers.tabular.dates import parse_date
from storage.readers.tabular.text import FilePath, plain, quoted


class _QuantoIn(Shape):
    fx_vol: Number
    fx_correlation: Number


class _Quanto(_QuantoIn):
    rate: NumberOrTable


class _Future(Shape):
    multiplier: Number
    margin: Number | None = None


class _Ssvi(Shape):
    rho: Number
    eta: Number
    gamma: Number


class _Underlying(Shape):
    spot: Number
    vol: NumberOrTable | None = None
    surface: Annotated[
        SurfaceTable | None,
        BeforeValidator(lambda entry: {"file": entry} if isinstance(entry, str) else entry),
    ] = None
    ssvi: _Ssvi | None = None
    anchor: Number | None = None
    dividend: NumberOrTable = 0.0
    dividends: Any = {}
    splits: dict[str, Number] = {}
    calendar: str = "weekdays"
    holidays: list[Date] = []
    open_days: list[Date] = []
    quanto: _Quanto | None = None
    hurst: Number = 0.5
    currency: str | None = None
    future: _Future | None = None
    quanto_in: dict[str, _QuantoIn] = {}

    @classmethod
    def advice(cls, key: str, value: Any, known: list[str]) -> str:
        if key in _Market.model_fields:
            return "It belongs at the top of the file, above the first [table]."
        if key in SurfaceTable.model_fields and key not in ("vols", "file"):
            return f'It belongs in the surface table: surface = {{ file = "...", {key} = ... }}.'
        if isinstance(value, dict) and "spot" in value:
            return 'Put a name with a dot in quotes, like [underlyings."005930.KS"].'
        return suggestion(key, known)


class _Market(Shape):
    date: Date
    rate: NumberOrTable
    day_count: str = "ACT/365"
    funding_spread: Number = 0.0
    hurst_step_days: Number | None = None
    sticky: str | None = None
    currency: str | None = None
    fx: dict[str, Number] = {}
    rates: dict[str, NumberOrTable] = {}
    underlyings: dict[str, _Underlying]
    correlations: dict[str, Number] = {}


def read_market(path: FilePath) -> Market:
    """Read a market file (TOML). Rates, vols and dividends are decimals: 0.25 is 25%."""
    file, source = read_toml(path, _Market), str(path)
    folder = Path(path).parent
    with located(source):
        if not file.underlyings:
            raise InputError("has no underlyings. Add a table like [underlyings.KOSPI200].")
        underlyings = {name: _underlying(name, entry, folder) for name, entry in file.underlyings.items()}
        pairs: dict[tuple[str, str], float] = {}
        for key, value in file.correlations.items():
            if pairs.setdefault(_pair(key, underlyings), value) != value:
                raise InputError(f"correlations.{key_text(key)} is given twice. Keep one.")
        rate = _curve("rate", file.rate)
        rates = {code: _curve(f"rates.{code}", quotes) for code, quotes in file.rates.items()}
    day_count = file.day_count.strip().upper()
    market = Market(
        file.date,
        rate,
        underlyings,
        correlations=pairs,
        day_count=day_count,
        funding_spread=file.funding_spread,
        hurst_step_days=file.hurst_step_days,
        source=source,
        sticky=file.sticky and plain(file.sticky).lower(),
        currency=file.currency,
        fx=file.fx,
        rates=rates,
    )
    warn_of_units(market)
    for name, entry in file.underlyings.items():
        if entry.surface:
            with located(source), located(f"underlyings.{key_text(name)}.surface"):
                has_dividends = bool({"dividend", "dividends"} & entry.model_fields_set)
                underlying = with_surface(market, name, entry.surface, folder, has_dividends)
            market = replace(market, underlyings={**market.underlyings, name: underlying})
    return market


def _curve(key: str, quotes: float | dict[str, float]) -> Curve:
    with located(key):
        return Curve.of(quotes)


def _underlying(name: str, entry: _Underlying, folder: Path) -> Underlying:
    """An underlying from its table. A flat vol stands in for a surface, which needs the market's forwards."""
    if entry.vol is None and not entry.surface:
        raise InputError(f"underlyings.{key_text(name)}.vol is missing. Add it, or a surface.")
    with located(f"underlyings.{key_text(name)}"):
        if entry.surface and (entry.vol is not None or entry.ssvi):
            raise InputError("surface takes the place of vol and ssvi. Keep the surface, or those.")
        code = plain(entry.calendar)
        code = code.lower() if code.lower() in ("weekdays", "all") else code.upper()
        calendar = Calendar(code, holidays=tuple(entry.holidays), open_days=tuple(entry.open_days))
        quanto = None
        if table := entry.quanto:
            quanto = Quanto(_curve("quanto.rate", table.rate), table.fx_vol, table.fx_correlation)
        return Underlying(
            entry.spot,
            _curve("vol", MIN_VOL if entry.vol is None else entry.vol),
            dividend=_curve("dividend", entry.dividend)
            if isinstance(entry.dividend, dict)
            else entry.dividend,
            # Amounts from across a split cannot be compared with the spot.
            dividends=dividends_of(
                entry.dividends, folder, name, None if entry.splits else entry.spot, entry.currency
            ),
            splits=[(parse_date(day), ratio) for day, ratio in entry.splits.items()],
            ssvi=Ssvi(**dict(entry.ssvi)) if entry.ssvi else None,
            anchor=entry.anchor,
            calendar=calendar,
            quanto=quanto,
            hurst=entry.hurst,
            currency=entry.currency,
            future=Future(**dict(entry.future)) if entry.future else None,
            quanto_in={code: (fx.fx_vol, fx.fx_correlation) for code, fx in entry.quanto_in.items()},
        )


def _pair(key: str, names: Collection[str]) -> tuple[str, str]:
    """The two names in `A/B`. A name may contain a slash, so a split into known names is preferred."""
    splits = [(key[:at].strip(), key[at + 1 :].strip()) for at, c in enumerate(key[:500]) if c == "/"]
    if not splits:
        raise InputError(
            f'correlations: {quoted(key)} is not a pair. Write one like "KOSPI200/HSCEI" = 0.45.'
        )
    return max(splits, key=lambda pair: sum(name in names for name in pair))


def market_toml(market: Market, comments: Mapping[str, str] | None = None) -> str:
    """A market as the text of a file, which `read_market` reads back equal.

    `comments` go after the keys that they are given for, such as `rate` or `dividend`.
    """

    def lines(entries: Mapping[str, Any]) -> list[str]:
        remarks = {key: f"  # {comment}" for key, comment in (comments or {}).items()}
        return [
            f"{key_text(key)} = {value_text(value)}{remarks.get(key, '')}"
            for key, value in entries.items()
            if value is not None
        ]

    top = {
        "date": market.date,
        "rate": _quotes(market.rate),
        "day_count": market.day_count,
        "funding_spread": market.funding_spread or None,
        "hurst_step_days": market.hurst_step_days,
        "sticky": market.sticky,
        "currency": market.currency,
    }
    text = lines(top)
    for table, entries in {
        "fx": market.fx,
        "rates": {c: _quotes(r) for c, r in market.rates.items()},
    }.items():
        text += ["", f"[{table}]", *lines(entries)] if entries else []
    for name, underlying in market.underlyings.items():
        text += ["", f"[underlyings.{key_text(name)}]", *lines(_entries(underlying))]
    if market.correlations:
        text += ["", "[correlations]", *lines({"/".join(k): v for k, v in market.correlations.items()})]
    return "\n".join(text) + "\n"


def _entries(underlying: Underlying) -> dict[str, Any]:
    calendar, quanto, future = underlying.calendar, underlying.quanto, underlying.future
    others = {code: {"fx_vol": v, "fx_correlation": c} for code, (v, c) in underlying.quanto_in.items()}
    return {
        "spot": underlying.spot,
        "vol": underlying.vol and _quotes(underlying.vol),
        "surface": underlying.surface and surface_entries(underlying.surface),
        "ssvi": underlying.ssvi and vars(underlying.ssvi),
        "anchor": underlying.anchor,
        "dividend": _quotes(Curve.of(underlying.dividend)),
        "dividends": {str(date): amount for date, amount in underlying.dividends} or None,
        "splits": {str(date): ratio for date, ratio in underlying.splits} or None,
        "calendar": calendar.name,
        "holidays": calendar.holidays or None,
        "open_days": calendar.open_days or None,
        "quanto": vars(quanto) | {"rate": _quotes(quanto.rate)} if quanto else None,
        "hurst": None if underlying.hurst == 0.5 else underlying.hurst,
        "currency": underlying.currency,
        "future": future and {key: value for key, value in vars(future).items() if value is not None},
        "quanto_in": others or None,
    }


def _quotes(curve: Curve) -> float | dict[str, float]:
    """A curve as the file has it: one number if it was given so, or else a table by tenor."""
    if curve == Curve.of(curve.quotes[0]):
        return curve.quotes[0]
    return dict(zip(curve.tenors, curve.quotes, strict=True))
