"""A note's value by Monte Carlo: for a number of paths, or until a standard error is reached."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from engines.interface import Cost, Points, Request, SamplingEngine, Task
from engines.montecarlo.sampling import BATCH, batch_count
from engines.notes.note_state import NoteState
from engines.notes.terms import MAX_UNDERLYINGS
from engines.risk.measures import Figures
from engines.sampling_error import standard_error
from scenarios.market.market import Market
from scenarios.support.arrays import Floats
from scenarios.support.errors import InputError

if TYPE_CHECKING:  # the simulation is imported when it is used, since every command lists the engines
    from engines.montecarlo.batches import Job, Tally

PATHS = 2**17  # by default; they give a standard error of about 0.01
MAX_PATHS = 2**26
_FIRST_PATHS = 2**14  # the first round of paths, when a tolerance is to be reached
_LADDER_SHARE = 8  # a ladder is differences on common paths, so it takes only one path in this many
_STEP = 0.0025  # upwards, for a ladder's exposure: a step down could cross a barrier
# Each task builds its own bridges, one for each bump, so it should have enough paths to repay that.
_TASK_SECONDS, _FEWEST_BATCHES = 1.0, 4


@dataclass(frozen=True)
class MonteCarlo(SamplingEngine):
    """Sobol paths in batches, with a job for each set of points. See `next_batches` for the settings."""

    name, options, most_underlyings = "mc", ("paths", "seed", "tolerance"), MAX_UNDERLYINGS
    default_paths = PATHS

    paths: int | None = None
    seed: int = 0
    tolerance: float | None = None

    def cost(self, request: Request) -> Cost:
        cost = Cost()
        for number, job in self._jobs(request).items():
            paths, tolerance = self._effort(request, number)
            paths = math.ceil(PATHS * (0.01 / tolerance) ** 2) if tolerance else paths
            cost += Cost(1, job.seconds_per_batch * batch_count(paths or PATHS))
        return cost

    def tasks(self, request: Request, done: Sequence[Any], workers: int) -> list[Task]:
        tasks: list[Task] = []
        for number, job in self._jobs(request).items():
            batches = next_batches(_tallies(done, number), *self._effort(request, number))
            size = min(_TASK_SECONDS / job.seconds_per_batch, len(batches) / workers)
            size = max(math.ceil(size), _FEWEST_BATCHES)
            tasks += [
                partial(_task, number, job, batches[i : i + size]) for i in range(0, len(batches), size)
            ]
        return tasks

    def combine(self, request: Request, done: Sequence[Any]) -> list[Figures]:
        from engines.montecarlo.batches import figures_of, joined

        by_points: list[Figures] = [{} for _ in request.points]
        for number, job in self._jobs(request).items():
            points, figures = request.points[number], figures_of(job, joined(_tallies(done, number)))
            if points.moved is None:
                places = _order(points).argsort()
                by_points[number] = {name: values[places] for name, values in figures.items()}
            else:
                price, exposure = figures["price"][: len(points.states)], np.zeros(len(points.states))
                stepped = points.moved.any(axis=1)
                exposure[stepped] = (figures["price"][len(price) :] - price[stepped]) / _STEP
                by_points[number] = {"price": price, "exposure": exposure}
        return by_points

    def paths_run(self, paths: int) -> int:
        return BATCH * batch_count(paths)

    def past_chances(self, note_state: NoteState, market: Market, since: NoteState | None) -> Floats:
        from engines.montecarlo.past import probabilities_by_scramble

        return probabilities_by_scramble(
            note_state, market, paths=self.paths, seed=self.seed, tolerance=self.tolerance, since=since
        )

    def past_slopes(self, note_state: NoteState, market: Market, since: NoteState | None) -> Floats:
        from engines.montecarlo.past import probability_slopes

        return probability_slopes(note_state, market, seed=self.seed, since=since)

    def mean_path(self, note_state: NoteState, market: Market, dates: Sequence[dt.date]) -> list[NoteState]:
        from engines.montecarlo.mean_path import mean_note_states

        return mean_note_states(note_state, market, dates, seed=self.seed)

    def _effort(self, request: Request, number: int) -> tuple[int | None, float | None]:
        """A job's paths and tolerance. The chances of an unknown past get half the variance allowed."""
        if request.points[number].moved is not None:
            return BATCH * math.ceil(batch_count(self.paths or PATHS) / _LADDER_SHARE), None
        if request.like:
            return self.paths, None
        return self.paths, self.tolerance and self.tolerance / math.sqrt(1 + request.note_state.unknown_past)

    def _jobs(self, request: Request) -> dict[int, "Job"]:
        """A job for each set of points that is not empty, by that set's number in the request."""
        numbered = enumerate(request.points)
        return {n: self._job(request, points) for n, points in numbered if points.states.size}

    def _job(self, request: Request, points: Points) -> "Job":
        """The points as note states, in `_order`. For a ladder, each moved point's step up follows."""
        from engines.montecarlo.batches import Job

        live = replace(request.note_state, date=points.date, due=0.0, ending=None)

        def at(p: int, levels: Floats) -> NoteState:
            seen = 0.0 if points.seen is None else points.seen[p]
            return replace(live, levels=levels[p], state=int(points.states[p]), seen=seen)

        note_states = [at(p, points.levels) for p in _order(points)]
        if points.moved is not None:
            raised = points.levels * (1 + _STEP * points.moved)
            note_states += [at(p, raised) for p in np.flatnonzero(points.moved.any(axis=1)).tolist()]
        in_full = int(points.greeks.sum()) or len(note_states)  # the rest get a price alone
        return Job(
            note_states[:in_full],
            request.market,
            bool(points.greeks.any()),
            request.outcomes,
            self.seed,
            note_states[in_full:],
            request.bumped,
            is_smoothed=points.moved is not None or request.like is not None,
            flows=request.flows,
        )


def _order(points: Points) -> np.ndarray:
    """The order of the points within their job: first the ones that need Greeks."""
    return np.argsort(~points.greeks, kind="stable")


def _task(number: int, job: "Job", batches: range) -> tuple[int, "Tally"]:
    from engines.montecarlo.batches import simulate

    return number, simulate(job, batches)


def _tallies(done: Sequence[tuple[int, "Tally"]], number: int) -> list["Tally"]:
    return [tally for job_number, tally in done if job_number == number]


value = MonteCarlo.value


def check_sampling(paths: int | None, seed: int, tolerance: float | None = None) -> None:
    """Refuse settings that cannot be run."""
    if paths is not None and not 1 <= paths <= MAX_PATHS:
        raise InputError(f"paths {paths} is out of range. Give 1 to {MAX_PATHS}.")
    if seed < 0:
        raise InputError(f"seed {seed} is negative. Give 0 or more.")
    if tolerance is not None and not 1e-5 <= tolerance <= 10:
        raise InputError(f"tolerance {tolerance:g} is out of range. Give 0.00001 to 10 points; 0.01 is 1 bp.")


def next_batches(tallies: Sequence["Tally"], paths: int | None, tolerance: float | None) -> range:
    """The batches to run next, given the tallies so far; none when the job is done.

    Without a tolerance there are `paths` paths, rounded up to whole batches. With one, the paths grow until
    every price's standard error is within it, and `paths` is the most that may be used.
    """
    from engines.montecarlo.batches import joined

    done = sum(len(tally["price"]) for tally in tallies)
    if tolerance is None:
        return range(done, batch_count(paths or PATHS))
    most = batch_count(paths or MAX_PATHS)
    if not done:
        return range(min(batch_count(_FIRST_PATHS), most))
    error = float(standard_error(joined(tallies)["price"].mean(axis=0)).max())
    if error <= tolerance:
        return range(0)
    # Sobol's error falls a little faster than 1/√paths, but not as fast as 1/paths^0.75.
    if error * (done / most) ** 0.75 > tolerance:
        remedy = "Raise tolerance" + (", or paths." if most * BATCH < MAX_PATHS else ".")
        raise InputError(
            f"tolerance {tolerance:g} is out of reach: the standard error is {error:.2g} after "
            f"{done * BATCH:,} paths, and the limit is {most * BATCH:,}. {remedy}"
        )
    more = done if error > 1.25 * tolerance else max(done // 4, 1)
    return range(done, min(done + more, most))
