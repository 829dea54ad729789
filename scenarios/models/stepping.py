"""One underlying's step under local vol, which the process in process.py takes.

Each underlying is a scalar equation in its own Brownian motion, so a step of weak order two needs no Lévy
areas: k′ = k + c0 + c1·ξ + c2·ξ², with ξ a standard normal and k = ln(price / forward). c1 and c2 are those
of Platen's explicit scheme (Kloeden and Platen 1992, section 15.1), whose differences span one step's move
and so put up with a rough surface. c0 keeps the forward exact, and adds the quanto drift.
"""

import functools
import math

import numpy as np

from scenarios.models.dynamics import Dynamics
from scenarios.smiles.local import MIN_LOCAL_VOL, LocalVol, Smile
from scenarios.support.arrays import Floats, Ints, kernel

# The c's are tabulated in equal cells of k / (|k| + scale), which covers every k and is finest at the money.
_CELLS, _LEAST_SCALE, _WIDEST = 256, 0.03, 8.0
_BLOCK_DAYS = 64  # tables are built and cached a block at a time, so notes of any length share them
_STEPS_PER_AGE = 8  # a short smile changes as fast as it ages: a step is at most this fraction of its time
_FIRST_DAY_STEPS = 16


def step_times(days: int) -> Floats:
    """The edges of the time steps, in days, from the market date to `days` after it."""
    times = np.concatenate([_times(block)[:-1] for block in range(days // _BLOCK_DAYS + 1)])
    return times[times <= days]


def step_under_local_vol(
    vol: LocalVol, quanto: float, steps: range, normals: Floats, k: Floats, trail: Floats
) -> None:
    """Move `k`, by (row, ...), through the steps in place, and write it into `trail` after each.

    The rows share the `normals`, by (step, ...). All three arrays are contiguous and float32.
    """
    normals, k = normals.reshape(len(steps), -1), k.reshape(len(k), -1)
    trail, done = trail.reshape(len(steps), *k.shape), 0
    while done < len(steps):
        # Only the first block has days of several steps.
        block, first = divmod(steps[done] - (len(_times(0)) - 1 - _BLOCK_DAYS), _BLOCK_DAYS)
        if block <= 0:
            block, first = 0, steps[done]
        tables = _tables(vol.smile, vol.days_in_year, quanto, block)
        cells, scales = (table[first : first + len(steps) - done] for table in tables)
        _walk(cells, scales, normals[done:], k, trail[done:])
        done += len(scales)


def local_vol_ratios(dynamics: Dynamics, days: Ints, log_levels: Floats) -> Floats:
    """The ratio of local vol to the vol at the forward between two `days`, at levels by (..., underlying)."""
    (first, last), ratios, middle = days, np.ones(log_levels.shape), days.mean()
    for i, vol in enumerate(dynamics.local_vols):
        if vol and last > first:
            local = vol.smile.local_variance(
                middle / vol.days_in_year, log_levels[..., i] - vol.centre_at(middle)
            )
            daily = (dynamics.covariance[last, i, i] - dynamics.covariance[first, i, i]) / (last - first)
            ratios[..., i] = np.sqrt(local / max(daily * vol.days_in_year, MIN_LOCAL_VOL**2))
    return ratios


@functools.cache
def _times(block: int) -> Floats:
    """The edges of a block's steps, in days. In the first day they grow as squares."""
    pieces = []
    for day in range(block * _BLOCK_DAYS, (block + 1) * _BLOCK_DAYS):
        count = math.ceil(_STEPS_PER_AGE / day) if day else _FIRST_DAY_STEPS
        pieces.append(day + (np.arange(count) / count) ** (1 if day else 2))
    return np.append(np.concatenate(pieces), (block + 1) * _BLOCK_DAYS)


@functools.lru_cache(maxsize=1024)  # 0.3 MB each
def _tables(smile: Smile, days_in_year: int, quanto: float, block: int) -> tuple[Floats, Floats]:
    """A block's coefficients, and each step's `scale` of k.

    A step's row has four numbers for each cell: c0, c1 at the cell's start, c1's rise over the cell, and c2.
    """
    times = _times(block)
    years, nodes = times[1:] / days_in_year, np.linspace(-1, 1, _CELLS + 1)
    scale = max(2 * math.sqrt(years[-1]) * float(smile.implied_vol(years[-1:], np.zeros(1))[0]), _LEAST_SCALE)
    k = (scale * nodes / np.maximum(1 - np.abs(nodes), 1e-9)).clip(-_WIDEST, _WIDEST)
    root = np.sqrt(np.diff(times) / days_in_year)[:, None]
    vols, _ = LocalVol(smile, days_in_year, np.zeros(1), np.zeros(1)).by_moneyness(times[:-1], times[1:], k)

    # b is a step's standard deviation, by (step, k). `up` and `down` are b after a move of ξ = ±1.
    b = root * vols
    drift = quanto * root * b - b * b / 2
    up, down = (
        np.array([np.interp(after, k, row) for after, row in zip(k + drift + side * b, b, strict=True)])
        for side in (1, -1)
    )
    # The slope of the drift adds half its move over the step to c1.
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
    """Take a step for each row of the tables. The trail first holds each path's place among the cells."""
    half, top = np.float32(_CELLS / 2), np.float32(_CELLS - 0.001)
    for step in range(len(cells)):
        table, scale, shocks = cells[step], scales[step], normals[step]
        for row in range(len(k)):
            here, there = k[row], trail[step, row]
            for p in range(len(here)):
                there[p] = min(half + half * here[p] / (abs(here[p]) + scale), top)
            for p in range(len(here)):
                cell = np.int32(there[p])
                at, xi = np.uint32(4 * cell), shocks[p]
                c1 = table[at + np.uint32(1)] + (there[p] - np.float32(cell)) * table[at + np.uint32(2)]
                here[p] = there[p] = here[p] + (table[at] + xi * (c1 + xi * table[at + np.uint32(3)]))
