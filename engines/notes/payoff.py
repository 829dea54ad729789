"""A note's payoff, written once: barriers that are watched, and fixings that depend on the worst level.

A *watch* is a level that must not be broken: the knock-in barrier, or a lizard level, which redeems the note
early if it holds until its observation. A *fixing* is a date on which something may be paid.

A note's *state* is the number of its watches that are intact. The watches are in rising order, so a fall
breaks them from the top, and state 0 has broken them all. An engine that can value "pay a piecewise linear
function of the worst level, and end at or above some level" in each state can value every kind of note.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from engines.notes.terms import Note
from scenarios.support.arrays import Bools, Floats, Ints

FACE = 100.0


@dataclass(frozen=True)
class Payment:
    """An amount per 100 of face: `intercepts[i] + slopes[i] × worst` from `breaks[i]` to the next break."""

    breaks: tuple[float, ...] = (0.0,)
    intercepts: tuple[float, ...] = (0.0,)
    slopes: tuple[float, ...] = (0.0,)

    def __call__(self, worst: ArrayLike) -> Floats:
        piece = np.searchsorted(self.breaks, worst, side="right") - 1
        return np.take(self.intercepts, piece) + np.take(self.slopes, piece) * np.asarray(worst)

    def from_level(self, level: float, intercept: float, slope: float = 0.0) -> "Payment":
        """This payment below `level`, and `intercept + slope × worst` at or above it."""
        kept = sum(start < level for start in self.breaks)
        return Payment(
            (*self.breaks[:kept], level), (*self.intercepts[:kept], intercept), (*self.slopes[:kept], slope)
        )

    def plus(self, other: "Payment", times: float = 1.0) -> "Payment":
        """This payment plus `times` the other."""
        if not any(other.intercepts) and not any(other.slopes):
            return self
        breaks = tuple(sorted({*self.breaks, *other.breaks}))
        pieces = [(self._piece(start), other._piece(start)) for start in breaks]
        return Payment(
            breaks,
            tuple(self.intercepts[i] + times * other.intercepts[j] for i, j in pieces),
            tuple(self.slopes[i] + times * other.slopes[j] for i, j in pieces),
        )

    def _piece(self, worst: float) -> int:
        return sum(start <= worst for start in self.breaks) - 1


@dataclass(frozen=True)
class Watch:
    """A level that is broken when any underlying is strictly below it. It matters up to fixing `until`."""

    level: float
    until: int
    continuous: bool = False


@dataclass(frozen=True)
class Fixing:
    """A date's payment. In state s it is `pays[s](worst)`, and the note ends if `worst >= ends_at[s]`.

    The state is that after the day's close.
    """

    offset: int  # from the strike date, in the period's unit
    pays: tuple[Payment, ...]
    ends_at: tuple[float, ...]  # 0 always ends, infinity never does
    observation: int | None = None  # counted from 0; None for a monthly coupon alone
    strike: float = math.inf
    lizard: float | None = None
    is_monthly: bool = False  # whether it fixes a monthly coupon


@dataclass(frozen=True)
class Payoff:
    """A note's watches and fixings, without dates. States below `untouched` have knocked in."""

    watches: tuple[Watch, ...]
    fixings: tuple[Fixing, ...]
    untouched: int  # 0 if there is no knock-in

    @property
    def top_state(self) -> int:
        """The state of a new note."""
        return len(self.watches)

    def knocked_in(self, states: ArrayLike) -> Bools:
        """Whether each state has broken the knock-in barrier. Never, if the note has none."""
        return np.less(states, self.untouched)

    def state_at(self, lowest: ArrayLike) -> Ints:
        """The state of a note whose worst level has been as low as `lowest`."""
        states = np.zeros(np.shape(lowest), np.int8)
        for watch in self.watches:
            states += np.greater_equal(lowest, watch.level)
        return states[()]


def payoff_of(note: Note, coupon_sides: Sequence[int] = ()) -> Payoff:
    """The terms as watches and fixings.

    `coupon_sides` tell, for each observation of a monthly note, whether that month's coupon is fixed on an
    earlier day (-1), on the same day (0, the default) or on a later one (1).
    """
    sides = coupon_sides or (0,) * len(note.strikes)
    events: list[tuple[int, int | None]] = []  # the offset, and the observation if it is one
    for k, (previous, offset) in enumerate(pairwise((0, *note.offsets))):
        if note.monthly_barrier is not None:
            month = note.period.month
            events += [(between, None) for between in range(previous + month, offset, month)]
        events += [(offset, None)] * (sides[k] < 0) + [(offset, k)] + [(offset, None)] * (sides[k] > 0)

    # The last fixing at which each watch matters, by (level, continuous). Of two watches at one level the
    # continuous one breaks first, so it sorts higher.
    lizards = note.lizards or (None,) * len(note.strikes)
    until = {(level, False): e for e, (_, k) in enumerate(events) if k is not None and (level := lizards[k])}
    knock_in = None if note.barrier is None else (note.barrier, note.watch == "continuous")
    if knock_in:
        until[knock_in] = len(events) - 1
    order = sorted(until)
    untouched = order.index(knock_in) + 1 if knock_in else 0

    fixings, states, coupon = [], range(len(order) + 1), _monthly_coupon(note)
    for offset, observation in events:
        if observation is None:
            fixings.append(
                Fixing(offset, (coupon,) * len(states), (math.inf,) * len(states), is_monthly=True)
            )
            continue
        k, lizard = observation, lizards[observation]
        lizard_state = order.index((lizard, False)) + 1 if lizard else math.inf
        outcomes = [_observe(note, k, state >= lizard_state, state >= untouched > 0) for state in states]
        # A note that ends pays that month's coupon, unless an earlier day has fixed it.
        pays = tuple(
            payment if sides[k] < 0 else payment.plus(_monthly_coupon(note, ends_at if sides[k] else 0.0))
            for payment, ends_at in outcomes
        )
        ends_at = tuple(end for _, end in outcomes)
        is_monthly = note.monthly_barrier is not None and not sides[k]
        fixings.append(Fixing(offset, pays, ends_at, k, note.strikes[k], lizard, is_monthly))
    watches = tuple(Watch(level, until[level, continuous], continuous) for level, continuous in order)
    return Payoff(watches, tuple(fixings), untouched)


def principal_of(note: Note, payoff: Payoff) -> Payoff:
    """The note's `payoff` with no coupons: what is left of each payment is the principal."""
    bare = payoff_of(replace(note, coupon=0.0, lizard_coupon=None, dummy=None))
    pays = {fixing.observation: fixing.pays for fixing in bare.fixings}
    nothing = (Payment(),) * (payoff.top_state + 1)
    return replace(
        payoff, fixings=tuple(replace(f, pays=pays.get(f.observation, nothing)) for f in payoff.fixings)
    )


def _observe(note: Note, k: int, lizard_alive: bool, untouched: bool) -> tuple[Payment, float]:
    """The redemption on observation k, and the level from which the note ends."""
    years = note.offsets[k] / (12 * note.period.month) if note.monthly_barrier is None else 0.0
    strike = note.strikes[k]
    below, ends_at = Payment(), 0.0
    if lizard_alive:
        coupon = note.coupon if note.lizard_coupon is None else note.lizard_coupon
        below = below.from_level(0.0, FACE + coupon * years)
    elif k < len(note.strikes) - 1:
        ends_at = strike
    elif untouched:
        below = below.from_level(0.0, FACE + (note.coupon * years if note.dummy is None else note.dummy))
    else:
        below = _loss(note)
    return below.from_level(strike, FACE + note.coupon * years), ends_at


def _loss(note: Note) -> Payment:
    """The redemption after a knock-in: `loss_share` of the fall under the last strike, down to `floor`."""
    share = note.loss_share / 100
    fixed = (1 - share) * note.strikes[-1]
    floor = Payment().from_level(0.0, max(note.floor, fixed))
    return floor.from_level(max(note.floor - fixed, 0.0) / share, fixed, share) if share else floor


def _monthly_coupon(note: Note, least_level: float = 0.0) -> Payment:
    if note.monthly_barrier is None:
        return Payment()
    return Payment().from_level(max(note.monthly_barrier, least_level), note.coupon / 12)
