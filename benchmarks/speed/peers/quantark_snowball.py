"""A one-asset note as quantark's snowball, and the engines that may price it soonest."""

import datetime as dt
import math
from collections.abc import Callable
from typing import Any

from quantark.asset.equity.engine.quad import SnowballQuadEngine, SnowballQuadEngineV2
from quantark.asset.equity.param import QuadParams, QuadV2Params
from quantark.asset.equity.product.option.snowball_config import AccrualConfig, BarrierConfig, PayoffConfig
from quantark.asset.equity.product.option.snowball_option import SnowballOption
from quantark.param import ContinuousDividendYield, FlatRateCurve, FlatVolSurface, SpotQuote
from quantark.priceenv import PricingEnvironment

from benchmarks.speed.cases import Case

_BGK = "bgk_approximation"
# The coarse settings are the cheapest that were found to stay within 1 bp on jang-1.
ENGINES: dict[str, dict[str, Callable[[], Any]]] = {
    "default settings": {"quadrature": SnowballQuadEngine, "quadrature V2": SnowballQuadEngineV2},
    "tuned, daily closes": {
        "quadrature on 501 points": lambda: SnowballQuadEngine(
            QuadParams(grid_points=501, num_std_devs=4, min_diffusion_stddev_cells=0, readout="transition")
        ),
        "coarse quadrature V2": lambda: SnowballQuadEngineV2(
            QuadV2Params(order=4, cells_per_sd=0.25, tail_sd=8, domain_sd=8.5, backend="direct")
        ),
    },
    "tuned, moved barrier": {
        "quadrature on 1,001 points": lambda: SnowballQuadEngine(QuadParams(ki_monitoring_mode=_BGK)),
        "quadrature on 301 points": lambda: SnowballQuadEngine(
            QuadParams(grid_points=301, num_std_devs=4, ki_monitoring_mode=_BGK)
        ),
    },
}


def snowball(case: Case) -> SnowballOption:
    """Its times are in years of 365 days, and its coupons are amounts."""
    barriers = BarrierConfig(
        ko_barrier=[float(strike) for strike in case.note.strikes],
        ko_rate=(case.redemptions / 100 - 1).tolist(),
        ko_observation_dates=(case.days / 365).tolist(),
        ki_barrier=float(case.note.barrier),
        ki_observation_dates=[day / 365 for day in range(1, case.days[-1] + 1)],
    )
    payoff, accrual = PayoffConfig(rebate_rate=case.dummy / 100 - 1), AccrualConfig(is_annualized=False)
    return SnowballOption(100.0, 100.0, barriers, payoff, accrual, maturity=float(case.days[-1] / 365))


def price(case: Case, engine: Callable[[], Any]) -> float:
    """From the terms to the price."""
    market = PricingEnvironment(
        spot_quote=SpotQuote(100.0),
        vol_surface=FlatVolSurface(case.vols.item() * math.sqrt(case.clock)),
        rate_curve=FlatRateCurve(case.rate * case.clock),
        div_yield=ContinuousDividendYield(0.0),
        valuation_date=dt.datetime.combine(case.market.date, dt.time()),
    )
    return float(engine().price(snowball(case), market))
