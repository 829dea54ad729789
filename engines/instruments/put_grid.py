"""Puts of one expiry under an underlying's local vol, at every level and on many days, by Crank–Nicolson.

The price over its forward, X = e^k, has no drift, so u_t + σ²X²u_XX / 2 = 0 whatever the rates and dividends.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.smiles.local import LocalVol
from scenarios.support.arrays import Floats, Ints, kernel

_NODES, _WIDTH, _REACH = 241, 0.12, 5.0  # in log moneyness
_LONGEST_STEP = 10  # days
_GRADED = np.array([0.25, 0.5, 1, 2, 4, 8])  # days after the start, and before an expiry
_IMPLICIT_STEPS = 2  # Rannacher's start, which damps the payoff's kink
NODES = _WIDTH * np.sinh(np.linspace(-1, 1, _NODES) * np.arcsinh(_REACH / _WIDTH))


def times_for(days: Ints, expiries: Ints, jumps: Floats) -> Floats:
    """The edges of the time steps, in days, to value puts on `days`."""
    first, last = days[0], max(days[-1], expiries.max())
    every = [
        days,
        expiries,
        jumps,
        _GRADED,
        np.arange(first, last, _LONGEST_STEP),
        *(expiries[:, None] - _GRADED),
    ]
    times = np.unique(np.concatenate(every))
    return times[(times >= first) & (times <= last)]


def vols_on(vol: LocalVol, times: Floats) -> Floats:
    """Local vol by (step, node)."""
    middles = (times[1:] + times[:-1]) / (2 * vol.days_in_year)
    return np.sqrt(vol.smile.local_variance(middles[:, None], NODES))


@dataclass(frozen=True, eq=False)
class PutGrid:
    """Undiscounted puts on a forward of 1."""

    times: Floats
    values: Floats  # (time, node, strike)

    @classmethod
    def solved(cls, times: Floats, variances: Floats, expiry: int, strikes: Floats) -> "PutGrid":
        """`variances` are by (step, node), and `strikes` are over the forward to `expiry`."""
        prices, times = np.exp(NODES), times[times <= expiry]
        # The payoff is averaged over each node's cell, so that the error is smooth in the strike.
        half, money = np.gradient(prices)[:, None] / 2, strikes - prices[:, None]
        values = np.empty((len(times), _NODES, len(strikes)))
        values[-1] = np.where(np.abs(money) < half, (money + half) ** 2 / (4 * half), np.maximum(money, 0.0))
        _march(prices, variances, values)
        return cls(times, values)

    def at(self, day: int, k: Floats) -> tuple[Floats, Floats]:
        """By (point, strike): the values on one of the days, and their slopes in k."""
        found = np.empty((2, len(k), self.values.shape[2]))
        _read(NODES, self.values[np.searchsorted(self.times, day)], k, found)
        return found[0], found[1]


@kernel
def _march(prices: Floats, variances: Floats, values: Floats) -> None:
    """Fill `values` back from its last time. The two end nodes keep their payoffs."""
    count, upper = len(prices), np.zeros(len(prices))
    for step in range(len(values) - 2, -1, -1):
        weight = 1.0 if step >= len(values) - 1 - _IMPLICIT_STEPS else 0.5
        later, now = values[step + 1], values[step]
        now[0], now[-1] = later[0], later[-1]
        for n in range(1, count - 1):
            down, up = prices[n] - prices[n - 1], prices[n + 1] - prices[n]
            pull = weight * variances[step, n] * prices[n] ** 2 / (down + up)
            pivot = 1 / (1 + pull / up + pull / down * (1 - upper[n - 1]))
            upper[n] = pull / up * pivot
            for s in range(now.shape[1]):
                now[n, s] = (later[n, s] + pull / down * now[n - 1, s]) * pivot
        for n in range(count - 2, 0, -1):
            for s in range(now.shape[1]):
                now[n, s] += upper[n] * now[n + 1, s]
        for n in range(count):
            for s in range(now.shape[1]):
                now[n, s] = (now[n, s] - (1 - weight) * later[n, s]) / weight


@kernel
def _read(nodes: Floats, values: Floats, k: Floats, found: Floats) -> None:
    """By the parabola through the three nearest nodes."""
    for p in range(len(k)):
        x = min(max(k[p], nodes[0]), nodes[-1])
        n = min(
            max(round((np.arcsinh(x / _WIDTH) / np.arcsinh(_REACH / _WIDTH) + 1) * (_NODES - 1) / 2), 1),
            _NODES - 2,
        )
        a, b, c = nodes[n - 1], nodes[n], nodes[n + 1]
        for s in range(values.shape[1]):
            first = (values[n, s] - values[n - 1, s]) / (b - a)
            second = ((values[n + 1, s] - values[n, s]) / (c - b) - first) / (c - a)
            found[0, p, s] = max(values[n - 1, s] + (x - a) * (first + (x - b) * second), 0.0)
            found[1, p, s] = first + (2 * x - a - b) * second
