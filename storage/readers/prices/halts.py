"""Rows that show a halt in trading: no volume, no open of their own, and the last close repeated."""

import numpy as np

from scenarios.support.arrays import Bools
from storage.readers.prices.layouts import Series


def halted_rows(series: Series) -> Bools:
    """Which rows, in the file's order, show a halt.

    The last row before them must show trading, since an index may never have a volume or an open.
    """
    order = np.argsort(series.days, kind="stable")
    days, closes = series.days[order], series.values[order]
    opens, volumes = series.opens[order], series.volumes[order]
    index = np.arange(days.size)
    # Some vendors give a halted day a close of 0, and some give it the last close as its open.
    last_close = np.append(np.nan, closes[np.maximum.accumulate(np.where(closes > 0, index, 0))][:-1])
    still = (closes == last_close) | (closes == 0)
    still[0] = opens[0] == 0 and (closes[0] == 0 or np.isin(closes[1:2], closes[0]).any())
    no_open = ~(opens > 0)
    idle = still & ~(volumes > 0) & (no_open | (opens == closes))

    # Each row is judged by the last that was not idle, or by the first such where the file begins in a halt.
    traded = np.maximum.accumulate(np.where(idle, np.argmin(idle), index))
    lost_volume = (volumes[traded] > 0) & ((volumes == 0) | (opens > 0))
    lost_open = (opens[traded] > 0) & no_open
    halted = idle & (lost_volume | lost_open) & (days != days[traded])
    return halted[np.argsort(order)]
