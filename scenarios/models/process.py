"""The paths of several underlyings: the one process that Monte Carlo and the simulated worlds share.

`GaussianSteps` goes from any day to any later one in a single exact step, where no vol depends on the level.
A `Walk` follows a `Process` in steps of a day or less, flat or under local vol. Both take the quanto drift
and the dividends from a `Dynamics`. Whatever makes a vol or a correlation depend on the path belongs in
`Walk`, which alone holds the paths' state, and advances all the underlyings together.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.models.dynamics import Dynamics, between_days
from scenarios.models.noise import Noise
from scenarios.models.stepping import step_times, step_under_local_vol
from scenarios.support.arrays import Bools, Floats, Ints


def square_root(covariance: Floats, symmetric: bool = True) -> Floats:
    """A matrix R with R @ R.T = covariance: symmetric, or else with the principal axes as its columns.

    Unlike Cholesky's root, both exist for a singular matrix too.
    """
    values, vectors = np.linalg.eigh(covariance)
    axes = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return axes @ vectors.mT if symmetric else axes


def correlated(root: Floats, normals: Floats) -> Floats:
    """Turn independent normals, by (step, underlying, path), into ones whose covariance has that root."""
    root = root.astype(normals.dtype)
    return root @ normals if root.shape[-1] > 1 else root * normals


@dataclass(frozen=True, eq=False)
class GaussianSteps:
    """The law of the log moves between consecutive days of a list, at the vols at the forward."""

    growth: Floats  # (step, underlying): the log of the price's expected growth
    covariance: Floats  # (step, underlying, underlying)
    symmetric: bool = True  # which `square_root` correlates the normals: the law is the same, the paths not

    @classmethod
    def between(cls, dynamics: Dynamics, days: Ints) -> "GaussianSteps":
        """The steps from each of `days`, which are rows of the dynamics, to the next."""
        growth = np.diff(dynamics.drift[days] + dynamics.variance[days] / 2, axis=0)
        return cls(growth, np.diff(dynamics.covariance[days], axis=0))

    @property
    def variances(self) -> Floats:
        """The variance of each log move, by (step, underlying)."""
        return np.diagonal(self.covariance, axis1=1, axis2=2)

    def moves(self, steps: range, normals: Floats) -> Floats:
        """The log moves that independent `normals` make. Both are by (step, underlying, path)."""
        shocks, means = correlated(self._roots[steps], normals), (self.growth - self.variances / 2)[steps]
        return np.add(shocks, means[:, :, None].astype(shocks.dtype), out=shocks)

    @cached_property
    def _roots(self) -> Floats:
        return square_root(self.covariance, self.symmetric)


@dataclass(frozen=True, eq=False)
class Process:
    """A `Dynamics` cut into time steps: one a calendar day, and more in the first days.

    A log level is `centres + k`. The centre is the same on every path, and carries the rates and dividends.
    Under local vol it is the log of the forward, so that k is the log moneyness; else it is the `drift`.
    """

    dynamics: Dynamics

    @cached_property
    def times(self) -> Floats:
        """The edges of the steps, in days: step s runs from `times[s]` to `times[s + 1]`."""
        return step_times(len(self.dynamics.drift) - 1)

    def step_at(self, days: Ints | int) -> Ints:
        """The steps that start on these days."""
        return np.searchsorted(self.times, days)

    @cached_property
    def centres(self) -> Floats:
        """The log level less k, by (time, underlying). A dated dividend drops out of it at a close."""
        dynamics = self.dynamics
        daily = [vol.centre if vol else dynamics.drift[:, i] for i, vol in enumerate(dynamics.local_vols)]
        return replace(dynamics, centres=np.column_stack(daily)).centres_at(self.times)

    @cached_property
    def variances(self) -> Floats:
        """The variance at the forward, by (step, underlying)."""
        return np.maximum(np.diff(between_days(self.dynamics.variance, self.times), axis=0), 0.0)

    @cached_property
    def correlation(self) -> Floats:
        """The Brownian motions' correlation. Unequal Hurst exponents scale the market's, alike every day."""
        daily = np.diff(self.dynamics.covariance, axis=0)
        deviations = np.sqrt(np.diagonal(daily, axis1=1, axis2=2).clip(0))
        day = deviations.min(axis=1).argmax()
        if self.dynamics.has_smile or not deviations[day].all():
            return self.dynamics.correlation
        return daily[day] / np.outer(deviations[day], deviations[day])

    def variances_at(self, i: int, steps: range, log_level: float) -> tuple[Floats, Floats]:
        """Underlying i's variance over each step at a log level, and the slope there of its log vol."""
        if (vol := self.dynamics.local_vols[i]) is None:
            return self.variances[steps, i], np.zeros(len(steps))
        times = self.times[steps.start : steps.stop + 1]
        vols, slopes = vol.by_level(times[:-1], times[1:], log_level)
        return vols**2 * np.diff(times) / vol.days_in_year, slopes / vols


class Walk:
    """Paths of a `Process` on their way. Their state is `k`, in float32, by (row, copy, path).

    They set out on `day` from each of the log levels `starts`, by (start, underlying), on the same normals.
    An underlying's path does not depend on where the others start. So each of its distinct starting levels
    is one *row*, which `rows` gives by (start, underlying). Equal levels whose `tags` differ stay apart.

    `paths` are the paths' numbers in `noise`, and `root` is a square root of the process's correlation. Each
    path has several `copies` if the caller wants to advance it on several variants of its normals.
    """

    def __init__(
        self,
        process: Process,
        day: int,
        starts: Floats,
        noise: Noise,
        paths: Ints,
        root: Floats,
        copies: int = 1,
        tags: Floats | float = 0.0,
    ) -> None:
        self.process, self.paths, self._noise, self._root = process, paths, noise, root
        self.rows = np.empty(starts.shape, np.int64)
        self.rows_of: list[slice] = []  # by underlying
        levels: list[float] = []
        for i, tagged in enumerate(np.stack(np.broadcast_arrays(starts, tags)).T):
            distinct, inverse = np.unique(tagged, axis=0, return_inverse=True)
            self.rows[:, i] = len(levels) + inverse
            self.rows_of.append(slice(len(levels), len(levels) + len(distinct)))
            levels += list(distinct[:, 0])
        self.k = np.empty((len(levels), copies, len(paths)), np.float32)
        self.k[:] = np.reshape(levels, (-1, 1, 1)) - self._centres(day)

    def log_levels(self, day: int) -> Floats:
        """The log levels by (row, copy, path), where `day` is the one that the walk has reached."""
        return self.k + self._centres(day)

    def normals(self, stream: int, steps: range) -> Floats:
        """Correlated standard normals from a stream of the noise, by (step, underlying, path)."""
        return correlated(self._root, self._noise.normals(stream, steps, len(self._root), self.paths))

    def advance(self, steps: range, normals: Floats) -> list[Floats]:
        """Take the steps, on correlated float32 normals by (underlying, step, copy, path).

        Returns each underlying's *trail*: the k of its rows after every step, by (step, row, copy, path).
        """
        dynamics, trails = self.process.dynamics, []
        for i, (vol, rows) in enumerate(zip(dynamics.local_vols, self.rows_of, strict=True)):
            k, shocks = self.k[rows], np.ascontiguousarray(normals[i])
            trail = np.empty((len(steps), *k.shape), np.float32)
            if vol:
                step_under_local_vol(vol, float(dynamics.quanto[i]), steps, shocks, k, trail)
            else:
                deviations = np.sqrt(self.process.variances[steps, i, None, None], dtype=np.float32)
                k[:] = np.add(k, np.cumsum(deviations * shocks, axis=0)[:, None], out=trail)[-1]
            trails.append(trail)
        return trails

    def keep(self, kept: Bools) -> None:
        """Drop the paths that are not `kept`."""
        self.paths, self.k = self.paths[kept], self.k.compress(kept, axis=-1)

    def _centres(self, day: int) -> Floats:
        centres = self.process.centres[self.process.step_at(day)]
        return np.repeat(centres, [rows.stop - rows.start for rows in self.rows_of])[:, None, None]
