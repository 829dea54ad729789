"""quantark's daily delta hedge on simulated paths, reading one PDE solve: its fastest provider."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from quantark.asset.equity.engine.pde.grid import GridConfig
from quantark.asset.equity.param import PDEParams
from quantark.backtest import replay, simulation
from quantark.backtest.transaction_costs import ZeroCostModel
from quantark.util.enum.engine_enums import EngineType

from benchmarks.speed.cases import Case
from benchmarks.speed.peers.quantark_snowball import snowball
from benchmarks.speed.timing import once
from scenarios.support.arrays import Floats


class Hedged(NamedTuple):
    """Amounts are per 100 of face."""

    seconds: float
    path_days: int
    premium: float
    pnl: Floats


def hedge(case: Case, paths: int) -> Hedged:
    """Only `run_ensemble` is timed, not the drawing of the paths."""
    config, world = _config(case), _world(case, paths)
    seconds, results = once(lambda: simulation.run_ensemble(config, world))
    premium, pnl = -float(results.initial_book_value[0]), results.cube.total_pnl[:, -1]
    return Hedged(seconds, int(results.last_day.sum()), premium, pnl)


def _config(case: Case) -> simulation.EnsembleConfig:
    """Its accuracy gate samples nothing, and a step a day is a quarter of its default: both save it time."""
    provider = simulation.PricingProviderConfig(
        "life_surface",
        simulation.CacheConfig(memory_bytes=2**28),
        simulation.GateConfig(0, pv_tolerance_bp=10, delta_tolerance_hands=1, barrier_offsets=()),
        vol_step=0,
        q_step=1e-6,
        surface_cache_bytes=2**30,
    )
    pde = PDEParams(grid=GridConfig(steps_per_day=1))
    return simulation.EnsembleConfig(
        [replay.ReplayProduct(snowball(case), quantity=-1.0, position_id=1, has_lifecycle=True)],
        replay.AutocallableEngineConfig(pricing_engine_type=EngineType.PDE, pde_params=pde),
        replay.HedgeSpec(),
        replay.AutocallableDeltaHedgeStrategy(round_contracts=False),
        ZeroCostModel(),
        provider,
    )


def _world(case: Case, paths: int) -> simulation.MarketPath:
    """The model's own paths, on every calendar day. Futures carry at the rate, so there is no dividend."""
    dates = pd.date_range(case.market.date, periods=case.days[-1] + 1)
    rate, vol = case.rate * case.clock, case.vols.item() * np.sqrt(case.clock)
    moves = np.random.default_rng(0).normal(
        (rate - vol**2 / 2) / 365, vol / np.sqrt(365), (paths, len(dates) - 1)
    )
    spots = 100 * np.exp(np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0))))
    tenors = np.array(simulation.DEFAULT_TENOR_GRID)
    carry = np.broadcast_to(rate * tenors, (*spots.shape, len(tenors)))
    return simulation.MarketPath(
        dates, spots, np.full_like(spots, vol), np.full_like(spots, rate), carry, tenors
    )
