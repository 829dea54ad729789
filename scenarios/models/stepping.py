"""Paths under local vol, for Monte Carlo and for the `localvol` world.

Each underlying is a scalar equation in its own Brownian motion, so a step of weak order two needs no Lévy
areas: k′ = k + c0 + c1·ξ + c2·ξ², with ξ a standard normal and k = ln(price / forward). c1 and c2 are those
of Platen's explicit scheme (Kloeden and Platen 1992, section 15.1), whose differences span one step's move
and so put up with a rough surface. c0 keeps the forward exact.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import MIN_LOCAL_VOL, LocalVol, Smile
from scenarios.support.arrays import Floats, Ints, kernel

# The c's are tabulated in equal cells of k / (|k| + scale), which covers every k and is finest at the money.
_CELLS, _LEAST_SCALE, _WIDEST = 256, 0.03, 8.0
_BLOCK_DAYS = 64  # tables are built and cached a block at a time, so notes of any length share them
_STEPS_PER_AGE = 8  # a short smile changes as fast as it ages: a step is at most this fraction of its time
_FIRST_DAY_STEPS = 16


@dataclass(frozen=True, eq=False)
class Steps:
    """The time steps from the market date: one a calendar day, and more in the first days."""

    dynamics: Dynamics
    fineness: int = 1  # multiplies their number

    @functools.cached_property
    def times(self) -> Floats:
        """In days: step s runs from `times[s]` to `times[s + 1]`."""
        days = len(self.dynamics.drift) - 1
        times = np.concatenate(
            [_times(block, self.fineness)[:-1] for block in range(days // _BLOCK_DAYS + 1)]
        )
        return times[times <= days]

    def at(self, days: Ints | int) -> Ints:
        """The steps that start on these days."""
        return np.searchsorted(self.times, days)

    @functools.cached_property
    def centres(self) -> Floats:
        """By (time, underlying), what is added to k to give the log level. Dividends drop out at a close."""
        dynamics = self.dynamics
        columns = [vol.centre if vol else dynamics.drift[:, i] for i, vol in enumerate(dynamics.local_vols)]
        smooth = self._between_days(np.column_stack(columns) - dynamics.drops)
        return smooth + dynamics.drops[self.times.astype(int)]

    @functools.cached_property
    def variances(self) -> Floats:
        """By (step, underlying), the variance at the forward."""
        totals = self._between_days(np.diagonal(self.dynamics.covariance, axis1=1, axis2=2))
        return np.maximum(np.diff(totals, axis=0), 0.0)

    @functools.cached_property
    def correlation(self) -> Floats:
        """Between the Brownian motions. Unequal Hurst exponents scale the market's, alike on every day."""
        daily = np.diff(self.dynamics.covariance, axis=0)
        deviations = np.sqrt(np.diagonal(daily, axis1=1, axis2=2).clip(0))
        day = deviations.min(axis=1).argmax()
        if self.dynamics.has_smile or not deviations[day].all():
            return self.dynamics.correlation
        return daily[day] / np.outer(deviations[day], deviations[day])

    def walk(self, i: int, first: int, normals: Floats, k: Floats) -> Floats:
        """Step underlying i from step `first`, with float32 `normals` by (step, path).

        `k` is by (start, path): several starts may share the normals. It is moved in place, and its values
        after each step are returned by (step, start, path).
        """
        trail = np.empty((len(normals), *k.shape), np.float32)
        if self.dynamics.local_vols[i] is None:
            moves = np.sqrt(self.variances[first : first + len(normals), i, None], dtype=np.float32) * normals
            k[:] = np.add(k, np.cumsum(moves, axis=0)[:, None], out=trail)[-1]
            return trail
        done = 0
        while done < len(normals):
            block = int(self.times[first + done]) // _BLOCK_DAYS
            row = first + done - int(self._block_starts[block])
            cells, scales = (table[row : row + len(normals) - done] for table in self._tables(i, block))
            _walk(cells, scales, normals[done:], k, trail[done:])
            done += len(scales)
        return trail

    @functools.cached_property
    def _block_starts(self) -> Ints:
        return self.at(np.arange(0, self.times[-1] + 1, _BLOCK_DAYS))

    def _tables(self, i: int, block: int) -> tuple[Floats, Floats]:
        vol, dynamics = self.dynamics.local_vols[i], self.dynamics
        assert vol is not None
        return _tables(vol.smile, dynamics.days_in_year, float(dynamics.quanto[i]), block, self.fineness)

    def _between_days(self, totals: Floats) -> Floats:
        return np.column_stack([np.interp(self.times, np.arange(len(totals)), own) for own in totals.T])


def local_vol_ratios(dynamics: Dynamics, days: Ints, log_levels: Floats) -> Floats:
    """Local vol over the vol at the forward, between two `days`, at levels by (..., underlying)."""
    (first, last), ratios, middle = days, np.ones(log_levels.shape), days.mean()
    for i, vol in enumerate(dynamics.local_vols):
        if vol and last > first:
            local = vol.smile.local_variance(
                middle / vol.days_in_year, log_levels[..., i] - vol.centre_at(middle)
            )
            usual = (dynamics.covariance[last, i, i] - dynamics.covariance[first, i, i]) / (last - first)
            ratios[..., i] = np.sqrt(local / max(usual * vol.days_in_year, MIN_LOCAL_VOL**2))
    return ratios


@functools.cache
def _times(block: int, fineness: int) -> Floats:
    """The edges of a block's steps."""
    pieces = []
    for day in range(block * _BLOCK_DAYS, (block + 1) * _BLOCK_DAYS):
        count = fineness * (math.ceil(_STEPS_PER_AGE / day) if day else _FIRST_DAY_STEPS)
        pieces.append(day + (np.arange(count) / count) ** (1 if day else 2))
    return np.append(np.concatenate(pieces), (block + 1) * _BLOCK_DAYS)


@functools.lru_cache(maxsize=1024)  # 0.3 MB each
def _tables(
    smile: Smile, days_in_year: int, quanto: float, block: int, fineness: int
) -> tuple[Floats, Floats]:
    """By (step, cell): c0, c1 at the cell's start, its rise over the cell, and c2. Then each step's scale."""
    times = _times(block, fineness)
    years, nodes = times[1:] / days_in_year, np.linspace(-1, 1, _CELLS + 1)
    scale = max(2 * math.sqrt(years[-1]) * float(smile.implied_vol(years[-1:], np.zeros(1))[0]), _LEAST_SCALE)
    k = (scale * nodes / np.maximum(1 - np.abs(nodes), 1e-9)).clip(-_WIDEST, _WIDEST)
    root = np.sqrt(np.diff(times) / days_in_year)[:, None]
    b = (
        root
        * LocalVol(smile, days_in_year, np.zeros(1), np.zeros(1)).by_moneyness(times[:-1], times[1:], k)[0]
    )

    drift = quanto * root * b - b * b / 2
    up, down = (
        np.array([np.interp(k + a + side * own, k, own) for a, own in zip(drift, b, strict=True)])
        for side in (1, -1)
    )
    # The drift's own slope adds half its move over the step to c1.
    c1 = (up + down + 2 * b) / 4 + (up - down) * (quanto * root - (up + down) / 2) / 4
    c2 = (up - down) / 4
    c1 = np.maximum(c1, b / 2)
    c2 = np.clip(c2, -np.minimum(c1, 1.0) / 4, np.minimum(c1, 1.0) / 4)
    c0 = quanto * root * c1 + np.log1p(-2 * c2) / 2 - c1 * c1 / (2 - 4 * c2)

    def middle(c: Floats) -> Floats:
        return (c[:, 1:] + c[:, :-1]) / 2

    cells = np.stack([middle(c0), c1[:, :-1], np.diff(c1), middle(c2)], axis=-1).astype(np.float32)
    return cells.reshape(len(cells), -1), np.full(len(cells), scale, np.float32)


@kernel
def _walk(cells: Floats, scales: Floats, normals: Floats, k: Floats, trail: Floats) -> None:
    half, top = np.float32(_CELLS / 2), np.float32(_CELLS - 0.001)
    for step in range(len(cells)):
        table, scale, shocks = cells[step], scales[step], normals[step]
        for start in range(len(k)):
            here, there = k[start], trail[step, start]
            for p in range(len(here)):
                there[p] = min(half + half * here[p] / (abs(here[p]) + scale), top)
            for p in range(len(here)):
                cell = np.int32(there[p])
                at, xi = np.uint32(4 * cell), shocks[p]
                c1 = table[at + np.uint32(1)] + (there[p] - np.float32(cell)) * table[at + np.uint32(2)]
                here[p] = there[p] = here[p] + (table[at] + xi * (c1 + xi * table[at + np.uint32(3)]))
