"""Share splits: closes and fixings brought to one number of shares, and jumps that look like a split."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace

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
_RECENT = dt.timedelta(92)  # after longer, the spot may have moved far from a strike that is right
_USUAL_STRIKES = (0.35, 1.5)  # of the options that hedge a note, over the spot


def adjusted(history: History, market: Market) -> History:
    """The history per share after its last split. A split that the vendor has adjusted for is left."""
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
    return replace(history, closes=closes)


def _shows(fall: float, ratio: float, place: str) -> bool:
    """Whether the closes on either side of an ex-date still have the split in them."""
    shown = nearest(fall, (1.0, ratio)) == ratio
    if max(abs(math.log(fall)), abs(math.log(fall / ratio))) < _ORDINARY_MOVE:
        warn(
            f"{place} moves by {1 / fall - 1:.1%}, which leaves it open whether its split of {ratio:g} is "
            f"in the closes. They count as {'un' * shown}adjusted. If that is wrong, mend the closes and "
            "initial, and drop the split."
        )
    return shown


def shares_for_one(splits: Splits, then: dt.date, today: dt.date) -> float:
    """The number of shares `today` for one share `then`, which may be the later day."""
    since = math.prod(ratio for date, ratio in splits if then < date <= today)
    return since / math.prod(ratio for date, ratio in splits if today < date <= then)


def divisors(splits: Splits, first: dt.date, last: dt.date, today: dt.date) -> tuple[float, ...]:
    """The divisors that put a price on `today`'s shares from those of any day from `first` to `last`."""
    days = [first, *(date for date, _ in splits if first < date <= last)]
    return tuple(dict.fromkeys(shares_for_one(splits, day, today) for day in days))


def divisor_to_match(fixing: float, close: float, splits: Splits, since: dt.date) -> float:
    """The divisor that puts a fixing on its close's shares. Each counts those of some day from `since` on."""
    days = [since, *(date for date, _ in splits if date > since)]
    return nearest(fixing / close, [x for day in days for x in divisors(splits, since, dt.date.max, day)])


def nearest(ratio: float, options: Sequence[float]) -> float:
    """The option that differs from `ratio` by the least factor."""
    return min(options, key=lambda option: abs(math.log(ratio / option)))


def looks_like_split(fall: float) -> bool:
    """Whether a fall by this ratio is too large for a day's move, and near to that of a usual split."""
    ratio = max(fall, 1 / fall)
    move = abs(math.log(ratio / nearest(ratio, _USUAL_RATIOS)))
    return ratio > SUSPICIOUS_RATIO and move < 2 * _ORDINARY_MOVE


def is_old_strike(strike: float, market: Market, name: str) -> bool:
    """Whether an option's strike is far from the spot, and suits the shares from before a recent split."""
    underlying = market.underlyings[name]
    moneyness = strike / underlying.spot
    options = divisors(underlying.splits, market.date - _RECENT, market.date, market.date)
    return not _USUAL_STRIKES[0] <= moneyness <= _USUAL_STRIKES[1] and nearest(moneyness, options) != 1


def split_advice(date: object, fall: float) -> str:
    """A sentence that offers the split which would explain a fall by the ratio `fall` on that date."""
    ratio = nearest(fall, [*_USUAL_RATIOS, *(1 / usual for usual in _USUAL_RATIOS)])
    return f"If that is a split, give the underlying splits = {{ {date} = {ratio:.6g} }} in the market file."
