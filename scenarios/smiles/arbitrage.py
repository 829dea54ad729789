"""Quotes that no model can meet. The tests need only that a call is convex and falls with its strike."""

from itertools import pairwise

import numpy as np

from scenarios.smiles.black import option_value, value_per_deviation
from scenarios.support.arrays import Bools, Floats

_ROUNDING = 1e-4  # a hundredth of a vol point
_NOTHING = 1e-9  # a value too small to count, as a share of the forward


def arbitrage_in(years: Floats, k: Floats, vols: Floats) -> dict[str, Bools]:
    """For each kind of arbitrage, which quotes hold it. Quotes are in order of expiry and strike.

    A `butterfly` is a call that is worth more than the line between its neighbours, or than the call below.
    A `calendar` is worth more than the next expiry's at its moneyness, or less than the one before.
    """
    deviations, strikes = vols * np.sqrt(years), np.exp(k)
    calls = option_value(k, deviations) + np.maximum(1 - strikes, 0)
    slack = _ROUNDING * value_per_deviation(k, deviations) * np.sqrt(years) + _NOTHING
    butterfly, calendar = np.zeros(len(k), bool), np.zeros(len(k), bool)
    expiries = [years == expiry for expiry in np.unique(years)]
    for quotes in expiries:
        x, y = _closed(strikes[quotes], calls[quotes])
        chords = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        butterfly[quotes] = calls[quotes] - slack[quotes] > np.minimum(chords, y[:-2])
    for earlier, later in pairwise(expiries):
        most = np.interp(strikes[earlier], *_closed(strikes[later], calls[later]))
        calendar[earlier] |= calls[earlier] - slack[earlier] > most
        sound = earlier & ~butterfly & ~calendar
        if sound.any():
            least = _least(strikes[later], strikes[sound], calls[sound])
            calendar[later] |= calls[later] + slack[later] < least
    return {"butterfly": butterfly, "calendar": calendar}


def _closed(strikes: Floats, calls: Floats) -> tuple[Floats, Floats]:
    """The calls with two more: one struck at zero, which is the forward, and a far one worth the last."""
    return np.concatenate([[0.0], strikes, [1e9]]), np.concatenate([[1.0], calls, calls[-1:]])


def _least(at: Floats, strikes: Floats, calls: Floats) -> Floats:
    """The least that a convex curve through the calls can be: its neighbouring chords, carried on."""
    x, y = np.append(0.0, strikes), np.append(1.0, calls)
    slopes = np.diff(y) / np.diff(x)
    left = np.searchsorted(x, at, "right") - 1
    right = np.minimum(left + 1, len(x) - 1)
    from_left = y[left] + np.append(-1.0, slopes)[left] * (at - x[left])
    from_right = y[right] + np.append(slopes, 0.0)[right] * (at - x[right])
    return np.maximum(from_left, np.where(right > left, from_right, 0.0))
