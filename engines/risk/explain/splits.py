"""The splits that lie between two runs."""

import datetime as dt
import math

import numpy as np

from scenarios.market.history import LONGEST_CLOSURE_DAYS, History
from scenarios.market.market import Market, Underlying
from scenarios.market.splits import SUSPICIOUS_RATIO, looks_like_split, nearest, shares_for_one, split_advice
from scenarios.support.errors import warn


def split_ratios(before: Market, after: Market, history: History | None) -> dict[str, float]:
    """The later market's shares for one of the earlier's, where they differ. `history` is the later run's.

    Either market may have the split. One that the earlier spot was already adjusted for does not count.
    """
    ratios, is_soon = {}, 0 < (after.date - before.date).days <= LONGEST_CLOSURE_DAYS
    for name in filter(after.underlyings.__contains__, before.underlyings):
        old, new = before.underlyings[name], after.underlyings[name]
        # The later market comes first, since a split that was announced may have been put off.
        ratio, fall = shares_for_one(new.splits or old.splits, before.date, after.date), old.spot / new.spot
        move = f"{name} goes from {old.spot:.10g} to {new.spot:.10g} between the runs"
        if ratio == 1:
            if is_soon and looks_like_split(fall):
                warn(f"{move}, which counts as a move. {split_advice(after.date, fall)}")
        elif history and name in history.days and np.datetime64(before.date) in history.days[name]:
            ratio = nearest(old.spot / history.close_on(name, before.date), (ratio, 1.0))
        elif is_soon and abs(math.log(ratio)) > math.log(SUSPICIOUS_RATIO) and nearest(fall, (ratio, 1)) == 1:
            warn(
                f"{move}, which does not show its split of {ratio:g}, so both are taken to count the same "
                "shares. Check the later spot, and that the split is new shares for one old."
            )
            ratio = 1.0
        if ratio != 1:
            ratios[name] = ratio
            _check_dividends(name, old, new, ratio, after.date)
    return ratios


def _check_dividends(name: str, old: Underlying, new: Underlying, ratio: float, today: dt.date) -> None:
    """Warn of a coming dividend that a split has left as it was."""
    if kept := [(date, x) for date, x in new.dividends if date > today and x and (date, x) in old.dividends]:
        date, amount = kept[0]
        warn(
            f"{name} has split by {ratio:g} between the runs, but its dividend of {date} is {amount:g} in "
            f"both, which counts as a change. Make it {amount / ratio:g} in the later market, or "
            f"{amount * ratio:g} in the earlier."
        )
