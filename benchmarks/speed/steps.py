"""One Hundsdorfer-Verwer step on three axes. Both sides price a European put on the worst of three."""

import datetime as dt
import math
from collections.abc import Iterator

import numpy as np
from scipy.stats import multivariate_normal

from benchmarks.speed.cases import BP, Case, case
from benchmarks.speed.peers import quantlib_basket
from benchmarks.speed.report import Comparison, Side
from benchmarks.speed.timing import typical
from engines.pde.space.basis import Basis, along_axes, sum_of_products
from engines.pde.space.splines import DEGREE, design
from engines.pde.steppers.adi_flat import FlatAdi
from engines.pde.steppers.stepper import StepOptions, totals_of
from engines.pde.steppers.timeline import Timeline
from scenarios.models.dynamics import Dynamics, dynamics_of
from scenarios.support.arrays import Floats

SIZES = (24, 32)  # nodes an axis, on both sides: the range that a three-asset note usually gets
DAYS, STEPS = 180, 60
_WIDTH = 4.0  # of the mesh, in standard deviations either side of the spot
_SPOT = math.log(100)


def adi_against_quantlib() -> Iterator[Comparison]:
    kim = case("kim-3")
    dynamics = dynamics_of(kim.market, kim.note.underlyings, kim.market.date + dt.timedelta(DAYS))
    exact = _exact_put(dynamics)
    for size in SIZES:
        ours, theirs = (
            Side(seconds / size**3, f"{(price - exact) / BP:+z.2f}", abs(price / exact - 1) < 0.02)
            for seconds, price in (_our_step(dynamics, size), _their_step(kim, size))
        )
        yield Comparison(
            f"one ADI step on {size}³ nodes, per node",
            ours,
            "QuantLib, Hundsdorfer",
            theirs,
            (12, 30),
            note=f"the errors are of a {DAYS}-day put on the worst of kim-3's underlyings after {STEPS} "
            "steps, against quadrature. Neither side's set-up is counted. Our steps are in float32, as in a "
            "solve on three axes, and QuantLib's in float64.",
        )


def _their_step(case: Case, size: int) -> tuple[float, float]:
    """The difference between a long solve and a short one leaves out the mesh, the payoff and the reading."""
    few = STEPS // 10
    short, _ = typical(lambda: quantlib_basket.worst_of_put(case, DAYS, size, few), 0.3)
    long, price = typical(lambda: quantlib_basket.worst_of_put(case, DAYS, size, STEPS), 0.3)
    return (long - short) / (STEPS - few), price


def _our_step(dynamics: Dynamics, size: int) -> tuple[float, float]:
    reaches = _WIDTH * np.sqrt(np.diag(dynamics.covariance[DAYS]))
    bases = [Basis(_SPOT + np.linspace(-r, r, size - DEGREE + 1), pinned=False) for r in reaches]
    strikes, weights = _strikes(dynamics)
    payoff = sum_of_products(
        np.append(weights.sum(), -weights), [basis.steps(np.append(-np.inf, strikes)) for basis in bases]
    ).astype(np.float32)
    stepper = FlatAdi(bases, None, StepOptions(totals_of(dynamics), np.float32))
    timeline = Timeline(np.linspace(DAYS, 0, STEPS + 1), np.zeros((STEPS + 1, len(bases)), bool), [])

    def march() -> Floats:
        modes = payoff.copy()
        stepper.step_back(modes, timeline)
        return modes

    seconds, modes = typical(march, 0.5)
    at_spot = [design(basis.knots, np.array([_SPOT]))[0] @ basis.to_splines for basis in bases]
    return seconds / STEPS, along_axes(at_spot, modes).item()


def _strikes(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """Log strikes and weights: the put pays the integral of `worst < K` over K up to the spot."""
    half = 3 * math.sqrt(dynamics.covariance[DAYS].max())
    points, weights = np.polynomial.legendre.leggauss(64)
    strikes = _SPOT + half * (points - 1)
    return strikes, half * weights * np.exp(strikes)


def _exact_put(dynamics: Dynamics) -> float:
    strikes, weights = _strikes(dynamics)
    falls = multivariate_normal(-_SPOT - dynamics.drift[DAYS], dynamics.covariance[DAYS], seed=0)
    all_above = falls.cdf(-np.outer(strikes, np.ones(falls.dim)))
    return float(np.exp(-dynamics.discount[DAYS]) * weights @ (1 - all_above))
