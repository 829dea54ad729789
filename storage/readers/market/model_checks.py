"""Checks of a model table's columns, over the days that a backtest hedges."""

from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd

from engines.hedging.marks.model_table import parameter_of
from scenarios.market.curves import Curve
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market
from scenarios.market.underlyings import MAX_RATE, MAX_VOL, MIN_VOL
from scenarios.market.units import YIELDS, percent_doubt, usual_rates
from scenarios.support.arrays import Days, Floats
from scenarios.support.errors import InputError, warn
from storage.readers.market.surface_checks import market_vol, owner_doubt
from storage.readers.tabular import series

# For each field, how it moves, and the range that a market takes.
_FIELDS = {
    "rate": (series.RATES, -MAX_RATE, MAX_RATE),
    "dividend": (series.RATES, -MAX_RATE, MAX_RATE),
    "vol": (series.VOLS, MIN_VOL, MAX_VOL),
    "correlation": (series.CORRELATIONS, -1.0, 1.0),
}
# A rate that is this many times the market's, and a point away from it, may be in the other unit.
_OTHER_UNIT, _POINT = 20, 0.01
_LEAST_PERCENT = 0.002  # published rates that never pass this are more likely decimals


def check_model_table(
    table: pd.DataFrame,
    market: Market,
    currency: str | None,
    history: History,
    names: Collection[str],
    hedged: Days,
) -> None:
    """Check the units and the moves of the columns that apply to `names`, from the first day `hedged` on."""
    source, quiet = table.attrs["source"], {}
    for heading, column in table.items():
        field, *underlyings = parameter_of(str(heading), market)
        days, values = _in_force(column, hedged)
        if not days.size or not set(underlyings) <= set(names):
            continue
        measure, low, high = _FIELDS[field]
        name = table.attrs["rate"] if field == "rate" and table.attrs["rate"] else str(heading)
        says_percent, stated = name in table.attrs["in_percent"], _stated(market, field, underlyings)
        remedy = f"If the whole column is in percent, head it '{name} (%)'."
        is_valid = (low <= values) & (values <= high)
        if is_valid.mean() < 0.5:
            at, fits = int(is_valid.argmin()), low <= np.median(values) / 100 <= high and not says_percent
            raise InputError(
                f"{source}, {days[at]}: {': '.join([*underlyings[:1], field])} = {values[at]:g} is out of "
                f"range, which is {low:g} to {high:g}. {remedy if fits else 'Check its units.'}"
            )
        days, values = days[is_valid], values[is_valid]  # the model refuses the others, if it needs them
        series.warn_of_gaps(source, name, days, measure)
        if measure is series.RATES and not says_percent:
            usual = usual_rates(currency) if field == "rate" else YIELDS
            if doubt := _percent_doubt(days, values, usual, stated, market):
                warn(f"{source}: {name} {doubt} {remedy} If it is right, write it with a % sign.")
                continue
        elif name == table.attrs["rate"] and column.abs().max() < _LEAST_PERCENT < stated - _POINT / 2:
            warn(
                f"{source}: {name} is read in percent, and never passes {100 * column.abs().max():.3g}%, but "
                f"the market's rate is {100 * stated:.3g}%. If it holds decimals, head it rate."
            )
            continue
        elif field == "vol" and (doubt := owner_doubt(underlyings[0], days, values, history)):
            warn(f"{source}: {doubt}")
            continue
        if not series.warn_of_moves(source, name, days, values, measure):
            quiet[name] = pd.Series(values, days)
        if stated:  # 0 stands for a figure that nobody gave
            series.compare_with_market(source, name, days, values, measure, market, stated)
    _warn_of_exchanges(source, quiet)


def _warn_of_exchanges(source: str, columns: dict[str, pd.Series]) -> None:
    """Warn of two columns that change places, as when later rows are pasted in another order."""
    for one, other in combinations(columns, 2):
        pair = pd.concat([columns[one], columns[other]], axis=1, join="inner")
        days, values = pair.index.to_numpy().astype("datetime64[D]"), pair.to_numpy().T
        if at := series.first_exchange(days, values):
            warn(
                f"{source}: {one} and {other} change places on {days[at]}, from {values[0, at - 1]:.6g} and "
                f"{values[1, at - 1]:.6g} to {values[0, at]:.6g} and {values[1, at]:.6g}. Check the order of "
                "the columns from that row on."
            )
            return


def warn_if_ended(table: pd.DataFrame, market: Market, names: Collection[str], alive: Days) -> None:
    """Warn of a daily or weekly column that stops well before the last day on which a note was `alive`."""
    last = np.nanmax(alive).astype("datetime64[D]")
    for heading, column in table.items():
        days = column.dropna().index.to_numpy().astype("datetime64[D]")
        is_used = set(parameter_of(str(heading), market)[1:]) <= set(names)
        if is_used and series.is_regular(days) and (last - days[-1]).astype(int) > LONGEST_CLOSURE_DAYS:
            warn(
                f"{table.attrs['source']}: {heading} stops on {days[-1]}, and its last value is kept until "
                f"{last}. Add the later rows, or give --to."
            )


def _in_force(column: pd.Series, hedged: Days) -> tuple[Days, Floats]:
    """The days and values of a column that hold on the days `hedged`, with a neighbour on each side."""
    column = column.dropna()
    days = column.index.to_numpy().astype("datetime64[D]")
    first, last = np.searchsorted(days, [hedged.min(), hedged.max()], "right")
    rows = slice(max(first - 2, 0), last + 1)
    return days[rows], column.to_numpy()[rows]


def _stated(market: Market, field: str, names: list[str]) -> float:
    """The market's figure for a parameter, at one year; 0 if it has none."""
    if field == "correlation":
        return market.correlations.get((names[0], names[1]), 0.0)
    if field == "vol":
        return market_vol(market, names[0])
    curve = market.rate if field == "rate" else Curve.of(market.underlyings[names[0]].dividend)
    return curve.accumulated(np.ones(1), market.days_in_year).item()


def _percent_doubt(
    days: Days, values: Floats, usual: tuple[float, float], stated: float, market: Market
) -> str | None:
    """A warning's sentences, if rates or yields are too large for decimals, or for the market's figure."""
    for at in sorted({int(values.argmin()), int(values.argmax())}):
        if doubt := percent_doubt(values[at], usual):
            return f"is {values[at]:g} on {days[at]}. {doubt}"
    latest = series.latest_by(days, market.date)
    if latest is not None and stated and abs(values[latest]) > max(_OTHER_UNIT * abs(stated), _POINT):
        return f"is {values[latest]:g} on {days[latest]}, but the market has {stated:g}."
    return None
