"""Warnings about the limits of a backtest's paths, model or contracts."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from engines.hedging.marks.models import SurfaceHistory
from engines.hedging.strategies.strategies import Unhedged, delta_kind
from engines.instruments.contracts import margin_rate_of, multiplier_of
from pipeline.backtests.plan import Plan
from scenarios.support.errors import some, warn
from scenarios.worlds.bootstrap import Bootstrap
from scenarios.worlds.laws import Gbm
from scenarios.worlds.world import World

_STALE_DAYS = 7
_COARSE = 0.05  # of a note's notional, in one contract
_DAYS_BETWEEN_DIVIDENDS = 400  # a longer wait for the first one listed suggests that the list starts late


def warn_of_history(result: xr.Dataset, plan: Plan) -> None:
    """Say where the closes could not show all that happened, or the market file does not cover them."""
    hedged_notes, market, end = plan.hedged_notes, plan.inputs.market, plan.inputs.window.last
    cut_short = [
        f"'{hedged.note.id}' on {hedged.days[-1]}"
        for hedged, outcome in zip(hedged_notes, result["outcome"].to_numpy(), strict=True)
        if outcome == "live" and (end is None or (end - hedged.days[-1].item()).days > 7)
    ]
    if cut_short:
        warn(f"the history ends before these notes do, so they are marked to model: {some(cut_short)}.")
    if watched := [f"'{h.note.id}'" for h in hedged_notes if h.note.watch == "continuous"]:
        warn(f"a history cannot show a touch of the barrier between closes: {some(watched)}.")
    source = market.source or "the market"
    # A strategy that names a rule sees the same delta in any market.
    follows_market = any(
        delta_kind(strategy, "local") != delta_kind(strategy, "strike") and not isinstance(strategy, Unhedged)
        for strategy in plan.settings.strategies.values()
    )
    if plan.with_smiles and market.sticky is None and follows_market:
        warn(
            f"there is a smile, and {source} has no `sticky`, so the hedge holds the local-vol delta, "
            'which hedges real markets badly. Set sticky = "strike" or "moneyness", or "local" to keep it.'
        )
    for name in result["underlying"].to_numpy():
        first = min(h.days[0].item() for h in hedged_notes if name in h.note.underlyings)
        listed = market.underlyings[name].dividends
        if listed and (listed[0][0] - first).days > _DAYS_BETWEEN_DIVIDENDS:
            warn(
                f"{source}: the dividends of {name} start on {listed[0][0]}, but its hedge on {first}, so it "
                "earns none in between. Add the earlier ones, or give a yield."
            )


def warn_of_surfaces(result: xr.Dataset, plan: Plan, surfaces: Mapping[str, SurfaceHistory]) -> None:
    """Say where a surface was kept for over a week, or was of no use."""
    for name, daily in surfaces.items():
        if name not in plan.names:
            warn(f"--surfaces gives {name}, which no note that is hedged has.")
            continue
        held = result["ledger_level"].sel(underlying=name).notnull().to_numpy()
        days = np.unique(result["ledger_date"].to_numpy()[held].astype("M8[D]"))
        quoted = np.array(daily.dates, "M8[D]")
        ages = (days - quoted[np.searchsorted(quoted, days, side="right") - 1]).astype(int)
        if (stale := ages > _STALE_DAYS).any():
            warn(
                f"{name} has no surface for over a week on {stale.sum():,} days from {days[stale][0]}, so "
                f"the last one is kept, for up to {ages.max():,} days. Fill the gap, or give --to."
            )


def warn_of_futures(plan: Plan) -> None:
    """Say where a margin is not known, or a contract is too large to hedge a note with."""
    market = plan.inputs.market
    if unknown := [name for name in plan.names if margin_rate_of(market, name) is None]:
        warn(
            f"{market.source or 'the market'} has no future.margin for {some(unknown)}, so only the "
            "variation margin is reported. Add future = { multiplier = ..., margin = ... }."
        )
    coarse = []
    for hedged in plan.hedged_notes:
        names, fx = hedged.note.underlyings, np.broadcast_to(hedged.fx, hedged.is_open.shape)[0]
        prices = (
            [market.underlyings[name].spot for name in names] if hedged.initial is None else hedged.initial
        )
        sizes = fx * prices * [multiplier_of(market, name) or 0.0 for name in names]
        if sizes.max() > _COARSE * abs(hedged.note.notional):
            coarse.append(repr(hedged.note.id))
    if coarse:
        warn(
            f"a future is over {_COARSE:.0%} of the notional, so whole contracts are coarse: {some(coarse)}."
        )


def warn_of_world(world: World, text: str, plan: Plan) -> None:
    """Say where a world draws on later closes, or drops a smile though the user gave no vol in its place."""
    history, today = plan.inputs.history, plan.inputs.market.date
    if isinstance(world, Bootstrap) and history:
        last = min(history.days_of(name)[-1] for name in plan.names).item()
        if last > today:
            warn(
                f"--simulate {text} draws on the closes of {history.source} up to {last}, after the market "
                f"date of {today}, so its paths hold moves that were not known then. For a test without "
                "hindsight, give --prices that end on the market date."
            )
    if not isinstance(world, Gbm) or not (world.vol is None or isinstance(world.vol, Mapping)):
        return
    if flattened := [name for name in plan.with_smiles if name not in (world.vol or ())]:
        warn(
            f"--simulate {text} gives {some(flattened)} the vols at the forward, without the smile "
            "with which the notes are marked and hedged. The model's own world is --simulate localvol."
        )
