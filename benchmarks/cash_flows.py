"""The calendar at its fewest paths, on random notes: against more paths, and against the PDE's price.

python -m benchmarks.cash_flows [--notes 30]
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from engines.montecarlo.pricing import MonteCarlo
from engines.montecarlo.sampling import BATCH
from engines.pde import pricing as pde
from engines.risk.note.cash_flows import Projection
from tests.random_cases import random_case

MANY_PATHS = 2**16


def measured(seed: int, smile: bool) -> tuple[float, float, float, float]:
    """The error of the next fixing's chance, and of any, in points; of the value, in bp; and CPU seconds."""
    note_state, market, _ = random_case(seed, 1 + seed % 3, smile)
    chances = np.eye(note_state.schedule.payoff.top_state + 1)[note_state.past_state]
    projection = Projection(note_state, market, chances, MonteCarlo(BATCH, seed))
    many = replace(projection, engine=MonteCarlo(MANY_PATHS)).flows()
    start = time.process_time()
    few = projection.flows()
    seconds = time.process_time() - start
    errors = 100 * np.abs(few.endings - many.endings)
    price = pde.value(note_state, market, greeks=False, states=[note_state.past_state])[0].price
    value = (few.principal + few.coupons) @ few.discounts
    return errors[many.endings > 0][0], errors.max(), 100 * (value - price), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--notes", type=int, default=30)
    seeds = range(7000, 7000 + parser.parse_args().notes)
    for smile in (False, True):
        first, worst, value, seconds = np.array([measured(seed, smile) for seed in seeds]).T
        print(
            f"{'smile' if smile else 'flat '}: next chance {np.sqrt(np.mean(first**2)):.2f} points rms, "
            f"{first.max():.2f} at most; any chance {worst.max():.2f} at most; value "
            f"{np.sqrt(np.mean(value**2)):.1f} bp rms, {value.mean():+.1f} on average; "
            f"{seconds.mean():.3f} CPU seconds a note"
        )


if __name__ == "__main__":
    main()
