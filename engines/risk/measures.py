"""The table of measures. Engines, commands, stores and reports read it, so a bumped Greek is one row."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scenarios.market.curves import Curve
from scenarios.market.market import Market
from scenarios.shocks import buckets
from scenarios.shocks.bumps import Bump, central_bump, restricted, with_room
from scenarios.shocks.scenario import Scenario, shocked
from scenarios.shocks.sticky import smiles_moved
from scenarios.support.arrays import Floats

Figures = dict[str, Floats]  # by name; each by (point..., underlying...), the holder's, per 100 of face

UNDERLYING_DIMS = ("underlying", "other")
BUCKETS = {"tenor": buckets.TENORS, "strike": buckets.STRIKES}  # the same labels for every note


@dataclass(frozen=True)
class Measure:
    """A figure of one note, from the holder's side and per 100 of face."""

    name: str
    rank: int  # how many of its axes run over underlyings: 1 for delta, 2 for gamma
    unit: str
    cash_unit: str = ""  # empty if it does not add up over notes
    cash_scale: Callable[[Floats], Floats | float] = lambda levels: 1.0  # multiplies it before adding up
    bump: Callable[..., Market] | None = None  # for a bumped Greek: (market, size, *axis labels) -> market
    step: float = 0.0  # the size of that bump
    buckets: tuple[str, ...] = ()  # its further axes, among `BUCKETS`
    only_if: Callable[[Market], bool] | None = None  # in other markets it is computed only on request

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the measure's axes."""
        return (*UNDERLYING_DIMS[: self.rank], *self.buckets)

    def labels(self, names: Sequence[Any]) -> list[Sequence[Any]]:
        """The labels along each axis, for a note on the underlyings `names`."""
        return [*[names] * self.rank, *(BUCKETS[dim] for dim in self.buckets)]

    def shape(self, count: int) -> tuple[int, ...]:
        """The shape at one point, for a note on `count` underlyings."""
        return tuple(map(len, self.labels(range(count))))

    @property
    def cash_name(self) -> str:
        """The name of the measure's amount in currency."""
        return "value" if self.name == "price" else f"cash_{self.name}"


def _bumped(name: str, rank: int, key: str, step: float, of: str = "", **more: Any) -> Measure:
    """The Greek that bumps the field `key` of a `Scenario`. `of` names that field in the unit."""

    def bump(market: Market, size: float, *names: str) -> Market:
        move: Any = {"/".join(names): size} if names else size
        return shocked(market, Scenario(name, **{key: move}))

    unit = f"per 0.01 of {of or key}"
    more.setdefault("bump", bump)
    return Measure(name, rank, unit, f"currency {unit}", step=step, **more)


def _delta(name: str, rule: str = "", **more: Any) -> Measure:
    """A delta. Under a sticky `rule`, engines bump the smile alone, and `sticky.py` adds the plain delta."""
    if rule:
        more |= {"bump": lambda market, size, name: smiles_moved(market, {name: size}, rule), "step": 0.005}
    cash_unit = "currency of the underlying; the hedge is its negative"
    return Measure(name, 1, "per point of level", cash_unit, lambda levels: levels, **more)


def _bucketed(name: str, rank: int, key: str, step: float, dims: tuple[str, ...], scenario: Any) -> Measure:
    """The Greek of `key`, split into the buckets that `scenario` moves."""

    def bump(market: Market, size: float, *labels: str) -> Market:
        return shocked(market, scenario(*labels, size))

    return _bumped(name, rank, key, step, bump=bump, buckets=dims, only_if=lambda market: False)


_has_smile = attrgetter("has_smile")


def _has_dividends(market: Market) -> bool:
    return any(u.dividends or any(Curve.of(u.dividend).quotes) for u in market.underlyings.values())


_TABLE = (
    Measure("price", 0, "per 100 of face", "currency"),
    _delta("delta"),
    Measure(
        "gamma",
        2,
        "per point of level, squared",
        "currency of cash delta per 1% move",
        lambda levels: levels[..., :, None] * levels[..., None, :] / 100,
    ),
    _bumped("vega", 1, "vol", 0.0025),
    _bumped("rho", 0, "rate", 0.0025),
    _bumped("correlation", 2, "correlation", 0.005),
    _bumped("dividend", 1, "dividend", 0.0025, "dividend yield", only_if=_has_dividends),
    _bucketed("vega_buckets", 1, "vol", buckets.VEGA_STEP, ("tenor", "strike"), buckets.vega_bucket),
    _bucketed("rho_buckets", 0, "rate", 0.0025, ("tenor",), buckets.rho_bucket),
    _delta("delta_local", only_if=_has_smile),
    _delta("delta_strike", "strike", only_if=_has_smile),
    _delta("delta_moneyness", "moneyness", only_if=_has_smile),
    Measure("theta", 0, "per calendar day", "currency per calendar day"),
    Measure(
        "paid",
        0,
        "per 100 of face: the part of the price that is already fixed, and was not paid before today",
    ),
    Measure("knocked_in", 0, "probability"),
    Measure("ended", 0, "probability"),
    Measure("stderr", 0, "per 100 of face: the price's, from Monte Carlo"),
)
MEASURES = {measure.name: measure for measure in _TABLE}
GREEKS = tuple(name for name, measure in MEASURES.items() if measure.cash_unit and name != "price")
# Every market has the bumped Greeks in `BUMPED`, and the figures in `FROM_ONE_SOLVE`, which need no bump.
BUMPED = tuple(name for name in GREEKS if MEASURES[name].bump and not MEASURES[name].only_if)
FROM_ONE_SOLVE = (
    "price",
    *(name for name in GREEKS if not MEASURES[name].bump and not MEASURES[name].only_if),
)
STICKY_DELTAS = tuple(name for name in GREEKS if name.startswith("delta_"))
BUCKETED = tuple(name for name in GREEKS if MEASURES[name].buckets)
OUTCOMES = tuple(name for name, measure in MEASURES.items() if not measure.cash_unit)


def bumped_in(market: Market) -> tuple[str, ...]:
    """The bumped Greeks that a market calls for."""
    return tuple(
        name for name in GREEKS if (m := MEASURES[name]).bump and (not m.only_if or m.only_if(market))
    )


def bump_count(greeks: Iterable[str], count: int) -> int:
    """How many bumps these Greeks take on `count` underlyings, at most."""
    return sum(math.comb(count, MEASURES[name].rank) * math.prod(MEASURES[name].shape(1)) for name in greeks)


def bumps_of(
    market: Market, names: Sequence[str], greeks: Iterable[str] = BUMPED, spot_steps: Floats | None = None
) -> list[Bump]:
    """The bumps of these Greeks on the underlyings `names`, less any that leave the market as it is.

    `spot_steps`, by underlying, cap the steps of the sticky deltas, since a price bends as sharply in the
    smile's spot as in the level.
    """
    bumps = []
    for measure in (MEASURES[greek] for greek in greeks):
        assert measure.bump
        base, labels = restricted(market, names), measure.labels(names)
        base = with_room(base, measure.step) if measure.rank == 2 else base
        in_buckets = [range(len(BUCKETS[dim])) for dim in measure.buckets]
        for among, bucket in product(combinations(range(len(names)), measure.rank), product(*in_buckets)):
            axes = (*among, *bucket)
            at = [axis[i] for axis, i in zip(labels, axes, strict=True)]
            step = measure.step
            if spot_steps is not None and measure.name in STICKY_DELTAS:
                step = min(spot_steps.item(*among), step)
            bump = central_bump(base, measure.name, axes, partial(measure.bump, base), step, at)
            if bump.up is not bump.down:
                bumps.append(bump)
    return bumps


def bumped_figures(
    greeks: Iterable[str], count: int, shape: tuple[int, ...], by_bump: Iterable[tuple[str, tuple, Floats]]
) -> Figures:
    """Greeks over points of that `shape`, from each bump's (Greek, axes, values). Pairs are symmetric."""
    figures = filled(greeks, shape, count, 0.0)
    for greek, axes, values in by_bump:
        figures[greek][(..., *axes)] = values
        if MEASURES[greek].rank == 2:
            figures[greek][(..., *axes[::-1])] = values
    return figures


def filled(names: Iterable[str], shape: tuple[int, ...], count: int, value: float) -> Figures:
    """These measures over points of that `shape` and `count` underlyings, all at one value."""
    return {name: np.full((*shape, *MEASURES[name].shape(count)), value) for name in names}


def spread(figures: Mapping[str, Floats], columns: ArrayLike, count: int, rest: float = 0.0) -> Figures:
    """Place a note's figures at `columns` among `count` underlyings, and fill the others with `rest`."""
    wide = {}
    for name, values in figures.items():
        wide[name] = filled([name], (len(values),), count, rest)[name]
        wide[name][np.ix_(np.arange(len(values)), *[np.asarray(columns)] * MEASURES[name].rank)] = values
    return wide
