"""A dated table of rates, vols, dividends and correlations, as the model over a history."""

import datetime as dt
import functools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engines.hedging.marks.models import Models
from scenarios.market.curves import Curve
from scenarios.market.market import Market
from scenarios.shocks.bumps import restricted
from scenarios.shocks.vol_shocks import with_level
from scenarios.support.errors import InputError, located

if TYPE_CHECKING:
    import pandas as pd


def tabled(market: Market, table: "pd.DataFrame") -> Models:
    """The models that a table gives: the market, with the latest value of each column on each date.

    The table has rising dates, and a parameter of the market in each column.
    """
    source, days = table.attrs["source"], table.index.to_numpy().astype("datetime64[D]")
    keys = [parameter_of(str(heading), market) for heading in table.columns]
    values = table.ffill().to_numpy(float)
    comparable = np.nan_to_num(values, nan=-9.0)  # so that two empty cells are equal
    changed = np.append(True, (comparable[1:] != comparable[:-1]).any(axis=1))

    @functools.cache
    def latest(date: dt.date, names: tuple[str, ...]) -> Market:
        model = replace(restricted(market, names), source="")
        correlations, row = dict(model.correlations), values[days == np.datetime64(date)][0]
        with located(f"{source}, {date}"):
            for (field, *underlyings), heading, value in zip(keys, table.columns, row, strict=True):
                if not set(underlyings) <= set(names):
                    continue
                if np.isnan(value):
                    raise InputError(f"'{heading}' has no value yet. Fill it in, or start later with --from.")
                if field == "correlation":
                    correlations[underlyings[0], underlyings[1]] = float(value)
                else:
                    model = _with_parameter(model, field, underlyings, float(value))
            return replace(model, correlations=correlations)

    return Models(days[changed], latest, source)


def vols_in(table: "pd.DataFrame", market: Market) -> list[str]:
    """The underlyings whose vols a table gives."""
    keys = [parameter_of(str(heading), market) for heading in table.columns]
    return [key[1] for key in keys if key[0] == "vol"]


def parameters_of(market: Market) -> dict[str, tuple[str, ...]]:
    """By the usual heading of each parameter: its field, then the underlyings that it belongs to."""
    names = list(market.underlyings)
    known: dict[str, tuple[str, ...]] = {"rate": ("rate",)}
    for name in names:
        known |= {f"{name} vol": ("vol", name), f"{name} dividend": ("dividend", name)}
        known |= {
            f"{name}/{other}": ("correlation", *sorted((name, other))) for other in names if other != name
        }
    return known


def parameter_of(heading: str, market: Market) -> tuple[str, ...]:
    """A column's field, which is empty if it is no parameter, then its underlyings. A bare name is a vol."""
    known = parameters_of(market)
    forms = known | {name: ("vol", name) for name in market.underlyings}
    forms |= {" ".join(key): key for key in known.values() if len(key) == 2}
    return next((key for form, key in forms.items() if _squeezed(form) == _squeezed(heading)), ("",))


def _squeezed(heading: str) -> str:
    return re.sub(r"[\s_.:-]+", "", heading.casefold())


def _with_parameter(market: Market, field: str, names: Sequence[str], value: float) -> Market:
    if field == "rate":
        return replace(market, rate=Curve.of(value))
    before = market.underlyings[names[0]]
    with located(names[0]):
        after = with_level(market, names[0], value) if field == "vol" else replace(before, dividend=value)
    return replace(market, underlyings={**market.underlyings, names[0]: after})
