"""Share splits: closes and fixings brought to one number of shares, and jumps that look like a split."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.errors import warn

Splits = Sequence[tuple[dt.date, float]]  # new shares for one old, by ex-date, in rising order

# Beyond the Korean daily limit of 30% down, or the rise that undoes such a fall.
SUSPICIOUS_RATIO = 1 / 0.7
_USUAL_RATIOS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 200, 500, 1000)
# A day's move that could be mistaken for a small split, or hide one, in logs.
_ORDINARY_MOVE = 0.05


def adjusted(history: History, market: Market, to_spots: bool = True) -> History:
    """The history without the market's splits. A split that the vendor has adjusted for is left.

    The closes are per share after the last split, or with `to_spots` per share as the market's spot counts
    them, which differs if a split comes after the market date.
    """
    closes = dict(history.closes)
    for name in closes.keys() & market.underlyings.keys():
        underlying, days = market.underlyings[name], history.days[name]
        for date, ratio in underlying.splits:
            at = int(np.searchsorted(days, np.datetime64(date)))
            if at == 0 or (at == len(days) and date > market.date):
                continue
            fall = closes[name][at - 1] / (closes[name][at] if at < len(days) else underlying.spot)
            if _shows(fall, ratio, f"{history.source}: {name} on {date}"):
                closes[name] = np.concatenate([closes[name][:at] / ratio, closes[name][at:]])
        if (
            to_spots
            and (later := math.prod(ratio for date, ratio in underlying.splits if date > market.date)) != 1
        ):
            near = closes[name][max(int(np.searchsorted(days, np.datetime64(market.date), "right")) - 1, 0)]
            closes[name] = closes[name] * _nearest(underlying.spot / near, (1.0, later))
    return replace(history, closes=closes)


def _shows(fall: float, ratio: float, place: str) -> bool:
    """Whether the closes on either side of an ex-date still have the split in them."""
    shown = _nearest(fall, (1.0, ratio)) == ratio
    if max(abs(math.log(fall)), abs(math.log(fall / ratio))) < _ORDINARY_MOVE:
        warn(
            f"{place} moves by {1 / fall - 1:.1%}, which leaves it open whether its split of {ratio:g} is "
            f"in the closes. They count as {'un' * shown}adjusted. If that is wrong, mend the closes and "
            "initial, and drop the split."
        )
    return shown


def shares_for_one(splits: Splits, struck: dt.date, today: dt.date) -> float:
    """The number of shares today for one share on the strike date."""
    return math.prod(ratio for date, ratio in splits if struck < date <= today)


def divisor_to_match(fixing: float, close: float, splits: Splits, struck: dt.date) -> float:
    """The divisor that puts a fixing on the same shares as its day's close. Either may be adjusted."""
    later = [ratio for date, ratio in splits if date > struck]
    products = [1.0, *accumulate(later, lambda total, ratio: total * ratio)]
    return _nearest(fixing / close, [above / below for above in products for below in products])


def _nearest(ratio: float, options: Sequence[float]) -> float:
    return min(options, key=lambda option: abs(math.log(ratio / option)))


def split_advice(date: object, fall: float) -> str:
    """A sentence that offers the split which would explain a fall by the ratio `fall` on that date."""
    ratio = _nearest(fall, [*_USUAL_RATIOS, *(1 / usual for usual in _USUAL_RATIOS)])
    return f"If that is a split, give the underlying splits = {{ {date} = {ratio:.6g} }} in the market file."
