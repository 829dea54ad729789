"""A note's value by Monte Carlo: for a number of paths, or until a standard error is reached."""

from collections.abc import Sequence
from dataclasses import replace

from engines.montecarlo.batches import Job, Tally, joined, simulate, valuations_of
from engines.montecarlo.sampling import BATCH, batch_count, standard_error
from engines.notes.position import Position, closed_at
from engines.valuation import Valuation
from scenarios.errors import InputError
from scenarios.market import Market

PATHS = 2**17
MAX_PATHS = 2**26
_FIRST_PATHS = 2**14  # towards a tolerance


def value(
    position: Position,
    market: Market,
    *,
    greeks: bool = True,
    states: Sequence[int] | None = None,
    paths: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    outcomes: bool = False,
) -> list[Valuation]:
    """The note at its levels in each of `states`; by default, in its own. It runs in this process.

    See `next_batches` for `paths` and `tolerance`. `outcomes` adds to the diagnostics the chance of each
    redemption, of knock-in and of loss, and the expected life in years.
    """
    branches = [position] if states is None else [in_state(position, state) for state in states]
    live, tallies = [branch for branch in branches if not branch.ending], list[Tally]()
    job = Job(live, market, greeks, outcomes, seed)
    while live and (batches := next_batches(tallies, paths, tolerance)):
        tallies.append(simulate(job, batches))
    valuations = iter(valuations_of(job, joined(tallies)) if live else ())
    return [Valuation(branch.ending.payout) if branch.ending else next(valuations) for branch in branches]


def in_state(position: Position, state: int) -> Position:
    """The position had it come to today's close in `state`. Today's fixing may end it in some states only."""
    return closed_at(replace(position, past_state=state), position.levels)


def check_sampling(paths: int | None, seed: int, tolerance: float | None = None) -> None:
    """Refuse settings that cannot be run."""
    if paths is not None and not 1 <= paths <= MAX_PATHS:
        raise InputError(f"paths {paths} is out of range. Give 1 to {MAX_PATHS}.")
    if seed < 0:
        raise InputError(f"seed {seed} is negative. Give 0 or more.")
    if tolerance is not None and not 1e-5 <= tolerance <= 10:
        raise InputError(f"tolerance {tolerance:g} is out of range. Give 0.00001 to 10 points; 0.01 is 1 bp.")


def next_batches(tallies: Sequence[Tally], paths: int | None, tolerance: float | None) -> range:
    """The batches to run after these, in order; none when the job is done.

    Without a tolerance there are `paths` paths, rounded up to whole batches. With one, the paths grow until
    every price's standard error is within it, and `paths` is the most that may be used.
    """
    done = sum(len(tally["price"]) for tally in tallies)
    if tolerance is None:
        return range(done, batch_count(paths or PATHS))
    most = batch_count(paths or MAX_PATHS)
    if not done:
        return range(min(batch_count(_FIRST_PATHS), most))
    error = float(standard_error(joined(tallies)["price"].mean(axis=0)).max())
    if error <= tolerance:
        return range(0)
    # Sobol's error falls a little faster than 1/√paths; past 1/paths^0.75 there is no hope.
    if error * (done / most) ** 0.75 > tolerance:
        remedy = "Raise tolerance" + (", or paths." if most * BATCH < MAX_PATHS else ".")
        raise InputError(
            f"tolerance {tolerance:g} is out of reach: the standard error is {error:.2g} after "
            f"{done * BATCH:,} paths, and the limit is {most * BATCH:,}. {remedy}"
        )
    more = done if error > 1.25 * tolerance else max(done // 4, 1)
    return range(done, min(done + more, most))
