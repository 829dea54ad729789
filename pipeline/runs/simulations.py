"""Notes that Monte Carlo values: their batches go to the workers, and their few figures are written here."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from engines.montecarlo.batches import Job, joined, simulate, valuations_of
from engines.montecarlo.sampling import batch_count
from engines.notes.position import Position, closed_at
from engines.valuation import Valuation
from pipeline.cluster import Pool
from pipeline.runs.work import Cost, Outcome, Work, check_finite, reason_of
from scenarios.arrays import Floats
from storage.runs.figures import BUMPED_GREEKS, GRID_GREEKS, Figures, blank
from storage.runs.records import RecordWriter, record_failure

_PROBE_SHARE = 8  # probes are differences on common paths, so they take only one path in this many
_STEP = 0.0025  # upwards, for a probe's exposure: a step down could cross a barrier
_TASK_SECONDS, _FEWEST_BATCHES = 1.0, 4
_BYTES_A_NOTE = 50_000
LOST = "its worker died each time. Check the workers' memory."


class _Simulation:
    """A note's jobs. Each point is a list of positions, one for each state that the note may be in."""

    def __init__(self, work: Work) -> None:
        self.work, position = work, work.position
        self.states = range(position.state + 1) if position.unknown_past else [position.past_state]
        self.scenarios = [self._at(*point) for point in zip(work.levels, work.days.tolist(), strict=True)]
        levels, moved = work.probes
        self.probes = [self._at(point, 0) for point in levels]
        self.stepped = [
            [replace(p, levels=p.levels * (1 + _STEP * mask)) if mask.any() else p for p in point]
            for point, mask in zip(self.probes, moved, strict=True)
        ]
        self.jobs: list[tuple[Job, int]] = []
        batches = batch_count(work.settings.paths)
        for (market, _), rows in work.groups().items():
            with_greeks = [self.scenarios[row] for row in rows if row in work.cubes.values()]
            others = [self.scenarios[row] for row in rows if row not in work.cubes.values()]
            self._add(market, with_greeks, others, batches)
        self.reference = self._at(work.levels[0], 0)
        self._add(0, [], [self.reference, *self.probes, *self.stepped], math.ceil(batches / _PROBE_SHARE))

    def _at(self, levels: Floats, days: int) -> list[Position]:
        return [closed_at(replace(self.work.position, past_state=s), levels, days) for s in self.states]

    def _add(
        self, market: int, with_greeks: list[list[Position]], others: list[list[Position]], batches: int
    ) -> None:
        first, rest = (
            list(dict.fromkeys(p for point in points for p in point if not p.ending))
            for points in (with_greeks, others)
        )
        under, seed = self.work.shocks.markets[market], self.work.settings.seed
        if first:
            self.jobs.append((Job(first, under, True, seed=seed, ladder=rest), batches))
        elif rest:
            self.jobs.append((Job(rest, under, False, seed=seed), batches))

    def calls(self) -> Iterator[tuple[int, Callable[[], Any]]]:
        """The pieces of work, each with its job's number; -1 is the weighing of the past."""
        yield -1, self.work.weights
        for number, (job, batches) in enumerate(self.jobs):
            size = max(math.ceil(_TASK_SECONDS / job.seconds_per_batch), _FEWEST_BATCHES)
            for first in range(0, batches, size):
                yield number, partial(simulate, job, range(first, min(first + size, batches)))

    def figures(self, results: Sequence[tuple[int, Any]]) -> tuple[Figures, Floats]:
        """From the results of `calls`, in their order."""
        valued: dict[Position, Valuation] = {}
        for number, (job, _) in enumerate(self.jobs):
            tally = joined([result for own, result in results if own == number])
            valued |= dict(zip([*job.positions, *job.ladder], valuations_of(job, tally), strict=True))
        weights = results[0][1][self.states]

        def weighed(points: Sequence[list[Position]]) -> Figures:
            table = blank(len(points), len(self.work.position.levels))
            for row, point in enumerate(points):
                branches = [_figures_of(position, valued.get(position)) for position in point]
                for name, values in table.items():
                    values[row] = sum(w * branch[name] for w, branch in zip(weights, branches, strict=True))
            check_finite(table["price"])
            return table

        figures, price = weighed(self.scenarios), weighed(self.probes)["price"]
        exposure = (weighed(self.stepped)["price"] - price) / _STEP
        price += figures["price"][0] - weighed([self.reference])["price"][0]
        return figures, np.stack([np.maximum(price, 0.0), exposure], axis=1)


def _figures_of(position: Position, valuation: Valuation | None) -> dict[str, Any]:
    greeks = [*GRID_GREEKS, *BUMPED_GREEKS, "stderr"]
    paid = position.due + (position.ending.payout if position.ending else 0.0)
    figures: dict[str, Any] = dict.fromkeys(greeks, 0.0) | {"price": paid}
    if valuation:
        figures = {name: np.nan if (value := getattr(valuation, name)) is None else value for name in greeks}
    return figures | {"paid": paid, "knocked_in": position.knocked_in, "ended": valuation is None}


def cost_by_simulation(work: Work) -> Cost:
    """A rough cost, found without simulating."""
    jobs = _Simulation(work).jobs
    return Cost(len(jobs), _BYTES_A_NOTE, sum(job.seconds_per_batch * batches for job, batches in jobs))


@dataclass
class _Progress:
    simulation: _Simulation
    numbers: list[int]  # each piece's job
    results: dict[int, Any] = field(default_factory=dict)
    seconds: float = 0.0


@dataclass(frozen=True)
class _Failed:
    reason: str


def simulate_all(works: Iterable[Work], pool: Pool) -> Iterator[Outcome]:
    """Value notes batch by batch, and commit each as soon as its last batch is in."""
    places: dict[int, tuple[_Progress, int]] = {}

    def pieces() -> Iterator[Callable[[], Any]]:
        index = 0
        for work in works:
            simulation = _Simulation(work)
            numbers, calls = zip(*simulation.calls(), strict=True)
            progress = _Progress(simulation, list(numbers))
            for piece, call in enumerate(calls):
                places[index], index = (progress, piece), index + 1
                yield call

    results = pool.map(_attempt, pieces(), label="Simulating", if_lost=lambda _: (_Failed(LOST), 0.0))
    for index, (result, seconds) in results:
        progress, piece = places.pop(index)
        progress.results[piece] = result
        progress.seconds += seconds
        if len(progress.results) == len(progress.numbers):
            yield _commit(progress)


def _attempt(call: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    try:
        return call(), time.perf_counter() - started
    except Exception as error:
        return _Failed(reason_of(error)), time.perf_counter() - started


def _commit(progress: _Progress) -> Outcome:
    simulation, target = progress.simulation, progress.simulation.work.target
    results = [(number, progress.results[piece]) for piece, number in enumerate(progress.numbers)]
    found = next((result for _, result in results if isinstance(result, _Failed)), None)
    found = found or _attempt(partial(simulation.figures, results))[0]
    if isinstance(found, _Failed):
        record_failure(target, found.reason)
        return Outcome(target.solves, found.reason, progress.seconds)
    figures, probes = found
    RecordWriter(target).commit(figures, probes, {})
    return Outcome(target.solves, None, progress.seconds)
