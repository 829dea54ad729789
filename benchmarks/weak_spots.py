"""Stored slices of random notes against a finer solve, and the share of readings that a query warns of.

python -m benchmarks.weak_spots [--first-seed 9000] [--notes 40] [--underlyings 2]
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

from engines.notes.terms import Note
from engines.pde.slices.slices import read_points
from engines.risk.note.second_look import promised_accuracy
from engines.risk.note.weak_spots import Regime, weakness_at
from engines.settings import cube_engine
from pipeline.runs.coverage import stored_dates
from scenarios import InputWarning
from scenarios.models.dynamics import dynamics_of
from scenarios.support.arrays import Floats
from tests.random_cases import random_case

POINTS = 100  # of each kind, on each slice
FINER = (1.7, 1.6, 1.4, 1.35)  # the reference's resolution, by the number of underlyings


def levels_to_read(rng: np.random.Generator, note: Note, daily_moves: Floats) -> Floats:
    """Everyday levels first; then any at all, those beside the barrier, and ties."""
    shape, edge = (POINTS, len(daily_moves)), note.barrier or note.strikes[-1]
    spread = rng.permuted(rng.exponential(0.12, shape) * (np.arange(shape[1]) > 0), axis=1)
    beside = edge * np.exp(daily_moves * rng.exponential(2, shape))
    return np.vstack(
        [
            rng.uniform(35, 110, (POINTS, 1)) * np.exp(spread),
            np.exp(rng.uniform(np.log(15), np.log(200), shape)),
            np.where(rng.random(shape) < 0.65, beside, rng.uniform(edge, 150, shape)),
            rng.uniform(10, 100, (POINTS, 1)) * np.exp(np.abs(rng.normal(0, 0.02, shape))),
        ]
    )


def readings(seed: int, count: int) -> Iterator[tuple[bool, bool, bool]]:
    """For each reading of one note: whether it is an everyday one, beyond the promise, and warned of."""
    note_state, market, _ = random_case(seed, count, smile=seed % 3 == 0)
    note, schedule, rng = note_state.note, note_state.schedule, np.random.default_rng([seed, count])
    dynamics = dynamics_of(market, note.underlyings, schedule.pay_dates[-1], note_state.initial)
    regime, payoff = Regime.of(market, note.underlyings), schedule.payoff
    key = stored_dates("key", schedule, market.date, None)[1:-1]
    later = {days[i] for days in (key, key[-9:]) for i in rng.permutation(len(days))[:3]}
    for dates, focus in (([market.date], note_state.levels), (later, None)):
        engines = cube_engine(), cube_engine(FINER[count - 1])
        for pair in zip(*(e.slices(schedule, dynamics, dates, focus=focus) for e in engines), strict=True):
            day, left = dynamics.day(pair[0].date), (schedule.maturity - pair[0].date).days
            levels = levels_to_read(rng, note, np.sqrt(dynamics.variance[day + 1] - dynamics.variance[day]))
            states = payoff.state_at(levels.min(axis=1)) * (rng.random(len(levels)) < 0.75)
            stored, fine = (read_points(each, schedule, levels, states, gamma=False).price for each in pair)
            for row, is_off in enumerate(np.abs(stored - fine) > promised_accuracy(schedule)):
                reason = weakness_at(note, regime, left, levels[row], bool(payoff.knocked_in(states[row])))
                yield row < POINTS, is_off, reason is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--first-seed", 9000), ("--notes", 40), ("--underlyings", 2)):
        parser.add_argument(flag, type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    seeds = range(options.first_seed, options.first_seed + options.notes)
    everyday, off, warned = np.array([row for seed in seeds for row in readings(seed, options.underlyings)]).T
    for label, rows in (("beyond the promise", off), ("at everyday levels, within it", everyday & ~off)):
        print(f"Readings {label}: {rows.sum():,}, of which {warned[rows].sum():,} are warned of")


if __name__ == "__main__":
    main()
