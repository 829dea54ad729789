"""Delta, gamma, ladders and VaR when the smile moves with the spot: the `sticky` rules besides `local`.

One solve holds local vol fixed by price. Under the other rules each move of the spots has its own local vol,
and so its own solve. Solves that are subtracted share their meshes or paths, so that their errors cancel.

Each class has the further `requests` that some points need, and `applied` puts the answers in their figures.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engines.interface import Points, Request
from engines.risk.measures import STICKY_DELTAS, Figures
from engines.risk.note.stencil import Stencil, stencil_of
from engines.risk.sticky_delta import SPOT_STEP, SSR_OF_RULE, smile_share, sticky_delta
from engines.sampling_error import standard_error
from scenarios.shocks.bumps import GREEK_UNIT
from scenarios.shocks.sticky import smiles_moved
from scenarios.shocks.vol_changes import VolChanges, market_after
from scenarios.support.arrays import Floats, Ints

_LARGEST_STEP = 0.0099  # in log level; beyond 1% a moved smile may have to be fitted again
_SAMPLED_SPOT_STEP = 0.0025  # takes the place of `SPOT_STEP` for a sampling engine


def with_deltas(figures: Figures, levels: Floats, rule: str) -> Figures:
    """An engine's figures with each rule's delta. Its `delta` and `gamma` stay only if `rule` is `local`.

    The engine's `delta_strike`, say, is the smile's share alone, per 1% move of the spot.
    """
    if "delta" not in figures:
        return figures
    errors_of_shares = {f"{name}_stderr" for name in STICKY_DELTAS}
    kept = {name: values for name, values in figures.items() if name not in errors_of_shares}
    for other, ssr in SSR_OF_RULE.items():
        if (name := f"delta_{other}") in figures:
            shares = {other: smile_share(figures[name], levels, GREEK_UNIT)}
            kept[name] = sticky_delta(figures["delta"], shares, ssr)
    kept["delta_local"] = figures["delta"]
    return kept if rule == "local" else kept | {name: np.nan * kept[name] for name in ("delta", "gamma")}


def _moved(
    main: Request, points: Points, rows: np.ndarray, moves: Floats, step: Floats | float = 0.0
) -> Request:
    """A request for the prices of some `rows` of the points, under the smile that the spots' `moves` leave.

    A relative `step` moves both the points and the smile further.
    """
    names, moves = main.note_state.schedule.underlyings, (1 + moves) * (1 + step) - 1
    arrays = {name: values[rows] for name, values in vars(points).items() if isinstance(values, np.ndarray)}
    arrays |= {"levels": arrays["levels"] * (1 + step), "greeks": np.zeros_like(arrays["greeks"])}
    market = smiles_moved(main.market, dict(zip(names, moves.tolist(), strict=True)))
    return Request(main.note_state, market, [replace(points, **arrays)], like=main)


class Greeks:
    """Delta and gamma as differences of prices, each under its own smile.

    Adding the smile's share to the local gamma would not do: at the money both are large, and not smooth.
    """

    def __init__(self, main: Request, points: Points, is_sampled: bool) -> None:
        self._rule, needed = main.market.sticky_rule, points.greeks | (not is_sampled)
        self.requests: list[Request] = []
        self._stencils: list[tuple[np.ndarray, Stencil]] = []
        for levels in np.unique(points.levels[needed], axis=0):
            rows = np.flatnonzero(needed & (points.levels == levels).all(axis=1))
            state = int(points.states[rows].max())
            at = replace(main.note_state, date=points.date, levels=levels, state=state)
            stencil = stencil_of(at, main.base_dynamics)
            stencil = replace(stencil, steps=np.minimum(stencil.steps, _LARGEST_STEP))
            self._stencils.append((rows, stencil))
            for step in np.expm1(stencil.points(pairs=True) - np.log(levels)):
                self.requests.append(_moved(main, points, rows, 0.0 * step, step))

    def applied(self, figures: Figures, answers: list[Figures]) -> Figures:
        """The points' figures, given the answers to `requests`."""
        by_stencil = np.split(np.array(answers), len(self._stencils))
        for (rows, stencil), at_points in zip(self._stencils, by_stencil, strict=True):
            prices = np.stack([answer["price"] for answer in at_points], axis=-1)
            greeks = stencil.greeks(prices[..., 0], prices)
            figures["delta"][rows], figures["gamma"][rows] = greeks.delta, greeks.gamma
            if "noise" in at_points[0]:
                noise = np.stack([answer["noise"].T for answer in at_points], axis=-1)
                errors = stencil.greeks(noise[..., 0], noise)
                figures["delta_stderr"][rows] = standard_error(errors.delta)
                figures["gamma_stderr"][rows] = standard_error(errors.gamma)
        return figures | {f"delta_{self._rule}": figures["delta"]}


class Probes:
    """The rungs of the spot ladders and VaR's past days, each priced under the smile that its move leaves.

    A rung's exposure, which is delta × level, comes from one more price a small step further on.
    """

    def __init__(self, main: Request, points: Points, closes: Floats, is_sampled: bool) -> None:
        assert points.moved is not None
        names, moves = main.note_state.schedule.underlyings, np.round(points.levels / closes - 1, 8)
        smiles = np.array([main.market.underlying(name).has_smile for name in names])
        # Points of one kind have the same move and step the same underlyings, and so share their solves.
        kinds, kind_of = np.unique(np.hstack([moves, points.moved]), axis=0, return_inverse=True)
        self._step = _SAMPLED_SPOT_STEP if is_sampled else SPOT_STEP
        self.requests: list[Request] = []
        self._places: list[tuple[np.ndarray, bool, bool]] = []
        for kind in np.flatnonzero((kinds * np.tile(smiles, 2)).any(axis=1)):
            rows = np.flatnonzero(kind_of.ravel() == kind)
            move, stepped = moves[rows[0]], points.moved[rows[0]]
            self._places.append((rows, bool(move.any()), bool(stepped.any())))
            rung = _moved(main, points, rows, move)
            if not stepped.any():  # a day's move is small, and its P&L gains from today's meshes
                self.requests.append(rung)
                continue
            at_rung = replace(main.note_state, levels=points.levels[rows[0]])
            rung = replace(rung, note_state=at_rung, like=None)
            further = replace(_moved(main, points, rows, move, self._step * stepped), like=rung)
            self.requests += [rung, further]

    def applied(self, figures: Figures, answers: list[Figures]) -> Figures:
        """The points' figures, given the answers to `requests`."""
        prices = (answer["price"] for answer in answers)
        for rows, is_moved, is_stepped in self._places:
            price = next(prices)
            if is_moved:
                figures["price"][rows] = price
            if is_stepped:
                figures["exposure"][rows] = (next(prices) - price) / self._step
        return figures


class PastDays:
    """VaR's days, each solved under today's smile with that day's changes of implied vol."""

    def __init__(
        self, main: Request, points: Points, days: Ints, closes: Floats, vols: Mapping[str, VolChanges]
    ) -> None:
        """One request for each past day. `days` numbers each point's, with -1 for today's levels."""
        self._days, names = days, main.note_state.schedule.underlyings
        self.requests: list[Request] = []
        for day in np.unique(days).tolist():
            (of_day,) = _moved(main, points, days == day, np.zeros(len(names))).points
            levels = of_day.levels[0]
            market = market_after(main.market, vols, day if day >= 0 else None, names, levels / closes - 1)
            self.requests.append(Request(replace(main.note_state, levels=levels), market, [of_day]))

    def applied(self, figures: Figures, answers: list[Figures]) -> Figures:
        """The points' figures, given the answers to `requests`."""
        prices, is_today = np.empty(len(self._days)), self._days < 0
        for day, answer in zip(np.unique(self._days), answers, strict=True):
            prices[self._days == day] = answer["price"]
        # A flat vol or SSVI is moved as quotes, whose fit is a little off it. That is no day's P&L.
        error = (prices - figures["price"])[is_today].mean() if is_today.any() else 0.0
        return figures | {"price": prices - error}
