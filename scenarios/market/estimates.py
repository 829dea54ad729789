"""Vols, correlations and Hurst exponents from past closes."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from scenarios.market.calendars import Calendar
from scenarios.market.correlations import nearest_correlation
from scenarios.market.curves import Curve
from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import MAX_VOL, MIN_VOL, Market, Underlying
from scenarios.shocks.sticky import redated
from scenarios.shocks.vol_shocks import with_level
from scenarios.support.arrays import DAY, Days, Floats
from scenarios.support.errors import InputError

FEWEST_CLOSES = 10
FEWEST_CLOSES_FOR_HURST = 100
_HURST_LAGS = 15
_OVERLAP = 3  # the days in each of the overlapping returns that give a correlation
_LARGEST_CORRELATION = 0.999


def estimate_market(
    history: History,
    names: Sequence[str],
    date: dt.date,
    window_days: int,
    like: Market | None = None,
    *,
    hurst: bool = False,
) -> Market:
    """The market of `names` on `date`, from the closes of the `window_days` calendar days up to it.

    No later close is used. All that history cannot show comes from `like`; without it, rates and dividends
    are zero. Hurst exponents are estimated if `hurst`, and either way the vols are those with which the
    model's variance from one close to the next is the history's.
    """
    spots = history.last_closes(names, np.array([date], "datetime64[D]"))[0]
    fewest = FEWEST_CLOSES_FOR_HURST if hurst else FEWEST_CLOSES
    series = {name: _window(history, name, date, window_days, fewest) for name in names}
    basis, step_days = (like.days_in_year, like.hurst_step_days) if like else (365, None)
    underlyings = {}
    for name, spot in zip(names, spots, strict=True):
        days, logs = series[name]
        before = (
            like.underlying(name)
            if like
            else Underlying(1.0, Curve.of(MIN_VOL), dividend=0.0, calendar=_calendar(days))
        )
        years = (days[-1] - days[0]).astype(int) / basis
        exponent = hurst_exponent(logs) if hurst and np.ptp(logs) else before.hurst
        vol = _vol(logs, years, exponent, step_days / basis if step_days else None)
        if not (MIN_VOL <= vol <= MAX_VOL and 0.05 <= exponent <= 0.95):
            shown = f"a vol of {vol:.1%}" + (f" with hurst {exponent:.2f}" if hurst else "")
            raise InputError(
                f"{history.source}: {name} has {shown} from {days[0]} to {days[-1]}, which the model cannot "
                "take. Look for a split or a stale close, or choose another window."
            )
        if like:  # keep the smile's shape, centred on the new spot and scaled to the new vol
            before = with_level(redated(like, date, {name: spot}), name, vol)
        underlyings[name] = replace(
            before, spot=float(spot), vol=before.vol and Curve.of(vol), hurst=exponent
        )

    matrix = _correlations(series, history.source)
    matrix = possible_correlations(matrix, np.array([underlyings[name].hurst for name in names]))
    pairs = {(a, b): float(matrix[i, j]) for (i, a), (j, b) in combinations(enumerate(names), 2)}
    if like:
        return replace(like, date=date, underlyings=underlyings, correlations=pairs)
    return Market(date, Curve.of(0.0), underlyings, correlations=pairs)


def _window(history: History, name: str, date: dt.date, window_days: int, fewest: int) -> tuple[Days, Floats]:
    """The days in the window, and the logs of their closes."""
    days, last = history.days_of(name), np.datetime64(date, "D")
    if (available := int((last - days[0]).astype(int))) < window_days - LONGEST_CLOSURE_DAYS:
        raise InputError(
            f"{history.source} has {name} from {days[0]}, which is {available} days before {date}, not "
            f"{window_days}. Give a longer history or a shorter window."
        )
    inside = slice(np.searchsorted(days, last - window_days * DAY), np.searchsorted(days, last, side="right"))
    if len(days[inside]) < fewest:
        raise InputError(
            f"{history.source} has {len(days[inside])} closes of {name} in the {window_days} days to {date}, "
            f"and at least {fewest} are needed. Give a longer window."
        )
    return days[inside], np.log(history.closes[name][inside])


def _calendar(days: Days) -> Calendar:
    return Calendar("all" if np.mean(~np.is_busday(days)) > 0.2 else "weekdays")


def _vol(logs: Floats, years: float, hurst: float, step_years: float | None) -> float:
    """The σ that gives the realised variance: σ²·Δt^2H a return, or Wu's rate 2H·Δt^(2H-1)·σ²."""
    returns = np.diff(logs)
    if step_years is None:
        return float(np.sqrt(np.mean(returns**2) / (years / len(returns)) ** (2 * hurst)))
    return float(np.sqrt(np.sum(returns**2) / years / (2 * hurst * step_years ** (2 * hurst - 1))))


def hurst_exponent(logs: Floats) -> float:
    """The generalised exponent for q = 2: the mean squared move over τ closes grows as τ^2H."""
    lags = np.arange(1, _HURST_LAGS + 1)
    moments = np.array([np.mean((logs[lag:] - logs[:-lag]) ** 2) for lag in lags])
    return float(np.polyfit(np.log(lags), np.log(np.maximum(moments, 1e-300)), 1)[0] / 2)


def _correlations(series: dict[str, tuple[Days, Floats]], source: str) -> Floats:
    """The correlation matrix, with each pair taken over the days on which both closed."""
    matrix = np.eye(len(series))
    for (i, first), (j, second) in combinations(enumerate(series), 2):
        common, *rows = np.intersect1d(series[first][0], series[second][0], True, return_indices=True)
        logs = np.stack([series[first][1][rows[0]], series[second][1][rows[1]]], axis=1)
        if len(common) < FEWEST_CLOSES or not np.ptp(logs, axis=0).all():
            raise InputError(
                f"{source}: {first} and {second} move together on too few days of the window for a "
                f"correlation ({len(common)} closes in common). Give a longer window."
            )
        matrix[i, j] = matrix[j, i] = _correlation(logs)
    return matrix


def _correlation(logs: Floats) -> float:
    """The correlation of two series of log closes, corrected for markets that close at different hours.

    The gap between the hours hides the same amount of covariance from a return of any length. So the
    covariance of overlapping three-day returns, less that of daily returns, is free of that bias.
    """
    # Holding the ends flat lets every daily return count equally among the longer ones.
    padded = np.pad(logs, ((_OVERLAP - 1, _OVERLAP - 1), (0, 0)), mode="edge")
    longer, daily = padded[_OVERLAP:] - padded[:-_OVERLAP], np.diff(logs, axis=0)
    overlapping = longer.T @ longer
    covariance = overlapping - daily.T @ daily
    if (np.diag(covariance) < np.diag(overlapping) / 4).any():  # closes that zigzag leave too little of it
        covariance = overlapping
    value = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    return float(np.clip(value, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))


def possible_correlations(matrix: Floats, hurst: Floats) -> Floats:
    """The nearest correlations that the model can take.

    With unequal Hurst exponents, the model's noises must be more correlated than the returns, by `gain`.
    """
    gain = (hurst[:, None] + hurst) / (2 * np.sqrt(np.outer(hurst, hurst)))
    return nearest_correlation(matrix * gain, lowest_eigenvalue=1e-3) / gain
