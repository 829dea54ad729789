"""Short notes and simulated histories for the tests of hedging."""

import numpy as np
import pandas as pd

from engines.notes.terms import Period
from tests.support import NAMES, TODAY, make_note


def short_note(count=1, **terms):
    """Six months, 100-95-90/80KI, so that every kind of ending is common."""
    return make_note(count, **{"period": Period(2), "strikes": (100, 95, 90), "barrier": 80} | terms)


def random_prices(count=1, seed=0, vol=0.25, drift=-0.3, before=0, days=160):
    """Simulated weekday closes of A, B, ... that are 100 on TODAY."""
    index = pd.bdate_range(pd.Timestamp(TODAY) - pd.offsets.BDay(before), periods=before + days)
    moves = np.random.default_rng(seed).normal(drift / 261, vol / 261**0.5, (len(index), count))
    logs = moves.cumsum(axis=0)
    return pd.DataFrame(100 * np.exp(logs - logs[before]), index, list(NAMES[:count])).round(2)


def prices_through(count=1, days=160, **knots):
    """Weekday closes on straight lines through knots such as `d20=75`, the 20th weekday after TODAY."""
    points = {0: 100.0} | {int(key[1:]): level for key, level in knots.items()}
    line = np.interp(np.arange(days), list(points), list(points.values()))
    return pd.DataFrame(dict.fromkeys(NAMES[:count], line), pd.bdate_range(TODAY, periods=days))


def statistic(result, name, strategy=0):
    """A simulated statistic and its standard error."""
    chosen = result[["summary", "summary_stderr"]].sel(statistic=name).isel(strategy=strategy)
    return float(chosen["summary"]), float(chosen["summary_stderr"])
