"""From notes to quotes: plan the solves, run them on a pool, and weigh the states."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from engines.montecarlo.mean_path import mean_positions
from engines.notes.position import Position, position_of
from engines.notes.terms import Note
from engines.valuation import Valuation
from pipeline.cluster import Pool, compute
from pipeline.pricing import reviews
from pipeline.pricing.quotes import Quote
from pipeline.pricing.settings import Settings
from pipeline.pricing.solves import Solve, results_of, value_branches
from pipeline.pricing.weighting import CERTAIN, Chances, chances_of, quote_of
from scenarios.errors import InputError, suggestion
from scenarios.history import History
from scenarios.market import Market

_PAST_SECONDS = 0.3  # for each underlying of a note whose past is unknown
_MEAN_PATH_DATES, _MEAN_PATH_PATHS = 36, 2**15


def chosen(notes: Sequence[Note], ids: str | Sequence[str] | None) -> list[Note]:
    """The notes with these ids, in the book's order; all of them if there are no ids."""
    wanted, known = [ids] if isinstance(ids, str) else list(ids or ()), {note.id: note for note in notes}
    for name in wanted:
        if name not in known:
            raise InputError(f"--note '{name}' is not in the book. {suggestion(name, known)}")
    return [note for note in notes if not wanted or note.id in wanted]


def quotes_of(
    notes: Sequence[Note],
    market: Market,
    history: History | None,
    settings: Settings,
    *,
    check: bool,
    solve_coupon: float | None,
    mean_path: bool,
    **cluster: Any,
) -> list[Quote]:
    """A quote for each note, or for each note and date of its mean path. `cluster` goes to `compute`."""
    positions = [position_of(note, market, history) for note in notes]
    if not mean_path:
        return _today(positions, market, history, settings, check, solve_coupon, cluster)
    if check or solve_coupon is not None:
        raise InputError("--mean-path goes with neither --check nor --solve-coupon. Run them apart.")
    return _on_mean_paths(positions, market, settings, cluster)


def _today(
    positions: Sequence[Position],
    market: Market,
    history: History | None,
    settings: Settings,
    check: bool,
    solve_coupon: float | None,
    cluster: dict[str, Any],
) -> list[Quote]:
    if solve_coupon is not None and not 0 < solve_coupon < math.inf:
        raise InputError(
            f"--solve-coupon {solve_coupon:g} is not a price. Give one per 100 of face, like 99."
        )
    settings.warn_of_unused(positions, check)
    solves = [Solve(position, market, settings, outcomes=True) for position in positions]
    live = [solve for solve in solves if solve.live]
    checks = {solve: reviews.checking_solves(solve) for solve in live if check}
    coupons = {solve: reviews.coupon_solve(solve, history) for solve in live if solve_coupon is not None}
    every = [*solves, *(other for others in checks.values() for other in others.values()), *coupons.values()]

    with compute(seconds=_seconds(every), **cluster) as pool:
        valued = dict(zip(every, value_branches(every, pool), strict=True))
        chances = _chances(solves, valued, pool, {})
    quotes = []
    for solve in solves:
        own = (solve, valued[solve], chances.get(solve, CERTAIN))
        quotes.append(quote := quote_of(*own))
        if solve in checks:
            quote.extras.update(
                reviews.check_figures(*own, {name: valued[s] for name, s in checks[solve].items()})
            )
        if solve_coupon is not None and solve in coupons:
            quote.extras.update(
                reviews.coupon_figures(*own, coupons[solve], valued[coupons[solve]], solve_coupon)
            )
    return quotes


def _on_mean_paths(
    positions: Sequence[Position], market: Market, settings: Settings, cluster: dict[str, Any]
) -> list[Quote]:
    settings.warn_of_unused([replace(position, unknown_past=True) for position in positions])
    if not settings.paths and not settings.tolerance:
        settings = replace(settings, paths=_MEAN_PATH_PATHS)
    if not (starts := {position.note.id: position for position in positions if not position.ending}):
        raise InputError("every note has ended, so there is no mean path. Use an earlier market.")
    solves = [
        Solve(at, market, settings) for start in starts.values() for at in _along(start, market, settings)
    ]
    with compute(seconds=_seconds(solves, past=0.1), **cluster) as pool:
        valued = dict(zip(solves, value_branches(solves, pool), strict=True))
        chances = _chances(solves, valued, pool, starts)
    return [quote_of(solve, valued[solve], chances[solve]) for solve in solves]


def _along(start: Position, market: Market, settings: Settings) -> list[Position]:
    """Today, evenly spaced dates, and the days on either side of each observation, where the mean jumps."""
    if start.unknown_past:
        raise InputError(
            f"{start.note.place}: a mean path starts from a known state, but knocked_in is unknown. Give yes "
            "or no, or a market on the strike date."
        )
    schedule, day = start.schedule, dt.timedelta(1)
    spaced = np.linspace(0, (schedule.maturity - start.date).days, _MEAN_PATH_DATES + 1).round()
    dates = {start.date + offset * day for offset in spaced.tolist()}
    dates |= {date + side for date in schedule.observation_dates for side in (-day, day)}
    dates = {date for date in dates - set(schedule.dates) if start.date < date < schedule.maturity}
    return [
        replace(start, unknown_past=True),
        *mean_positions(start, market, sorted(dates), seed=settings.seed or 0),
    ]


def _chances(
    solves: Sequence[Solve], valued: dict[Solve, list[Valuation]], pool: Pool, starts: dict[str, Position]
) -> dict[Solve, Chances]:
    unknown = [solve for solve in solves if solve.position.unknown_past]
    calls = [partial(chances_of, s, valued[s], starts.get(s.position.note.id)) for s in unknown]
    return dict(zip(unknown, results_of(pool, calls, "Weighing the past"), strict=True))


def _seconds(solves: Sequence[Solve], past: float = 1.0) -> float:
    """The work that a cluster could share: a grid solve that outlasts all the rest gains nothing from one."""
    costs = [
        s.seconds + past * _PAST_SECONDS * s.position.unknown_past * len(s.position.levels) for s in solves
    ]
    longest = max(
        (cost for cost, solve in zip(costs, solves, strict=True) if solve.engine != "mc"), default=0.0
    )
    return min(sum(costs), 2 * (sum(costs) - longest))
