"""What takes more solves of a note than its price: the check by other means, and the fair coupon."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engines.montecarlo.sampling import standard_error
from engines.notes.position import position_of
from engines.pde.sweep import MAX_UNDERLYINGS
from engines.valuation import Valuation
from pipeline.pricing.settings import Settings
from pipeline.pricing.solves import Solve
from pipeline.pricing.weighting import Chances
from scenarios.errors import InputError
from scenarios.history import History

_FINER = 1.5
_MAX_COUPON, _COUPON_STEP = 200.0, 10.0


def checking_solves(solve: Solve) -> dict[str, Solve]:
    """The note by the PDE on a finer grid, where one can hold it, and by Monte Carlo on paths of its own."""
    given, solves = solve.settings, {}
    if len(solve.position.levels) <= MAX_UNDERLYINGS:
        finer = Settings("pde", "none")
        solves["fine_grid"] = Solve(
            solve.position, solve.market, replace(finer, resolution=_FINER * (given.resolution or 1))
        )
    tolerance = given.tolerance or (None if given.paths else _promise(solve) / 2)
    seed = (given.seed or 0) + (solve.engine == "mc")
    sampling = Settings("mc", "none", paths=given.paths, seed=seed, tolerance=tolerance)
    return solves | {"monte_carlo": Solve(solve.position, solve.market, sampling)}


def check_figures(
    solve: Solve, valuations: Sequence[Valuation], chances: Chances, others: dict[str, list[Valuation]]
) -> dict[str, Any]:
    """Each other price, and how far off it may be: the engines' promise and three standard errors."""
    own, agree = chances.prices(valuations, fixed=True), True
    figures: dict[str, float] = {}
    for name in ("fine_grid", "monte_carlo"):
        if name in others:
            other = chances.prices(others[name], fixed=True)
            difference = float(own.mean() - other.mean())
            limit = _promise(solve) + 3 * float(np.hypot(standard_error(own), standard_error(other)))
            figures |= {
                f"{name}_price": float(other.mean()),
                f"{name}_difference": difference,
                f"{name}_limit": limit,
            }
            agree &= abs(difference) <= limit
    return {"check": "agrees" if agree else "differs", **figures}


def _promise(solve: Solve) -> float:
    """How near the true price a default solve is meant to be."""
    return 0.01 if len(solve.position.levels) < 4 else 0.03


def coupon_solve(solve: Solve, history: History | None) -> Solve:
    """The same note with another coupon. A stated dummy or lizard coupon stays as it is."""
    note = solve.position.note
    step = _COUPON_STEP if note.coupon + _COUPON_STEP <= _MAX_COUPON else -_COUPON_STEP
    position = position_of(replace(note, coupon=note.coupon + step), solve.market, history)
    return Solve(position, solve.market, replace(solve.settings, greeks="none"))


def coupon_figures(
    solve: Solve,
    valuations: Sequence[Valuation],
    chances: Chances,
    moved: Solve,
    other: list[Valuation],
    target: float,
) -> dict[str, float]:
    """The coupon at which the note is worth `target`. The price is linear in it, so two prices do."""
    note, own = solve.position.note, chances.prices(valuations)
    slopes = (chances.prices(other) - own) / (moved.position.note.coupon - note.coupon)
    slope = float(slopes.mean())
    least, most = (own.mean() + slope * (coupon - note.coupon) for coupon in (0.0, _MAX_COUPON))
    if slope < 1e-6 or not least - 1e-9 <= target <= most + 1e-9:
        raise InputError(
            f"{note.place}: no coupon makes it worth {target:g}. It is worth {least:.4f} with no coupon, "
            f"and {most:.4f} at {_MAX_COUPON:g}% a year. Give --solve-coupon a price between them."
        )
    change = (target - float(own.mean())) / slope
    figures = {"fair_coupon": max(note.coupon + change, 0.0)}
    if solve.engine == "mc" or solve.position.unknown_past:
        figures["fair_coupon_stderr"] = float(standard_error(own + change * slopes)) / slope
    return figures
