"""European puts of one expiry under an underlying's local vol, at every level, by Crank–Nicolson.

The price over its forward, X = e^k, has no drift, so u_t + σ²X²u_XX / 2 = 0 whatever the rates and dividends.
Differences are taken in X, which holds put-call parity exactly. Positions and backtests each bring their
mesh and time steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.smiles.local import MAX_LOCAL_VOL, MIN_LOCAL_VOL, Smile
from scenarios.support.arrays import Floats, kernel

_IMPLICIT_STEPS = 2  # Rannacher's start, which damps the payoff's kink


@dataclass(frozen=True)
class PutGrid:
    """A mesh of `count` nodes in log moneyness k, out to ±`reach`, and densest within `width` of zero."""

    count: int
    width: float
    reach: float

    @cached_property
    def nodes(self) -> Floats:
        """The values of k, evenly spaced in arcsinh(k / width)."""
        return self.width * np.sinh(np.linspace(-1, 1, self.count) * np.arcsinh(self.reach / self.width))

    def local_vols(self, smile: Smile, years: Floats) -> Floats:
        """Local vol by (step, node), at the middle of each time step between the rising `years`."""
        variances = smile.local_variance((years[1:] + years[:-1])[:, None] / 2, self.nodes)
        return np.sqrt(variances).clip(MIN_LOCAL_VOL, MAX_LOCAL_VOL)

    def solve(self, years: Floats, vols: Floats, strikes: Floats, *, every_time: bool) -> Floats:
        """Undiscounted puts that expire at `years[-1]`, by (time, node, strike), on a forward of 1.

        `vols` are by (step, node). Without `every_time`, only the values at `years[0]` are returned.
        """
        prices, variances = np.exp(self.nodes), vols**2 * np.diff(years)[:, None]
        # The payoff is averaged over each node's cell, so that the error is smooth in the strike.
        half, money = np.gradient(prices)[:, None] / 2, strikes - prices[:, None]
        payoffs = np.where(np.abs(money) < half, (money + half) ** 2 / (4 * half), np.maximum(money, 0.0))
        values = np.empty((len(years) if every_time else 2, *payoffs.shape))
        values[len(variances) % len(values)] = payoffs
        _step_back(prices, variances, values)
        return values if every_time else values[:1]

    def read(self, values: Floats, k: Floats) -> Floats:
        """The puts at each k and their slopes in k, by (2, point, strike), from one time's `values`."""
        readings = np.empty((2, len(k), values.shape[1]))
        _interpolate(self.nodes, self.width, values, k, readings)
        return readings


@kernel
def _step_back(prices: Floats, variances: Floats, values: Floats) -> None:
    """Step from the payoff to the first time. Time n is in row n of `values`, modulo the rows that it has.

    A step is one tridiagonal solve, by Thomas's algorithm. The two end nodes keep their payoffs.
    """
    count, steps, upper = len(prices), len(variances), np.zeros(len(prices))
    for step in range(steps - 1, -1, -1):
        weight = 1.0 if step >= steps - _IMPLICIT_STEPS else 0.5
        later, now = values[(step + 1) % len(values)], values[step % len(values)]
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
        # Crank–Nicolson is an implicit half step, extrapolated to the whole.
        for n in range(count):
            for s in range(now.shape[1]):
                now[n, s] = (now[n, s] - (1 - weight) * later[n, s]) / weight


@kernel
def _interpolate(nodes: Floats, width: float, values: Floats, k: Floats, readings: Floats) -> None:
    """Fill `readings` from the parabola through the three nodes nearest each k."""
    last = len(nodes) - 1
    nodes_per_unit = last / (2 * np.arcsinh(nodes[last] / width))
    for p in range(len(k)):
        x = min(max(k[p], nodes[0]), nodes[last])
        n = min(max(round(last / 2 + np.arcsinh(x / width) * nodes_per_unit), 1), last - 1)
        a, b, c = nodes[n - 1], nodes[n], nodes[n + 1]
        for s in range(values.shape[1]):
            first = (values[n, s] - values[n - 1, s]) / (b - a)
            second = ((values[n + 1, s] - values[n, s]) / (c - b) - first) / (c - a)
            readings[0, p, s] = max(values[n - 1, s] + (x - a) * (first + (x - b) * second), 0.0)
            readings[1, p, s] = first + (2 * x - a - b) * second
