"""A schedule's payments as arrays for the kernels. A *rule* pays cash, or 1 on an event to get its chance."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from engines.notes.payoff import FACE, Fixing, Payment, Payoff, principal_of
from engines.notes.schedule import Schedule
from engines.notes.terms import Note
from scenarios.support.arrays import DAY, Bools, Floats, Ints

PaymentRule = Callable[[Fixing, int], Payment]  # what a fixing pays in a state


class PaymentTables(NamedTuple):
    """Each rule's `Payment`s, and the watches. Levels are logarithms; days count from the paths' start."""

    days: Ints  # (fixing,)
    ends_at: Floats  # (fixing, state): the worst level from which the note ends
    breaks: Floats  # (rule, fixing, state, piece + 1), padded with infinity
    intercepts: Floats  # (rule, fixing, state, piece)
    slopes: Floats  # (rule, fixing, state, piece)
    agree_from: Floats  # (rule, fixing, watch): the worst level from which that watch changes nothing
    barriers: Floats  # (watch,)
    continuous: Bools  # (watch,)
    closes: Bools  # (day, underlying): whether it has a close that day


def cash(fixing: Fixing, state: int) -> Payment:
    """The note's payment."""
    return fixing.pays[state]


def principal(note: Note, payoff: Payoff) -> PaymentRule:
    """The note's payment, less its coupons."""
    bare = dict(zip(payoff.fixings, principal_of(note, payoff).fixings, strict=True))
    return lambda fixing, state: bare[fixing].pays[state]


def redemption(fixing: Fixing, state: int) -> Payment:
    """1 if the note ends."""
    level = fixing.ends_at[state]
    return Payment() if level == math.inf else Payment().from_level(level, 1.0)


def survival(only: int) -> PaymentRule:
    """1 if the note goes on, in the state `only`."""
    always = Payment(intercepts=(1.0,))
    return lambda fixing, state: always.plus(redemption(fixing, state), -1.0) if state == only else Payment()


def ending_below(bound: int) -> PaymentRule:
    """1 if the note ends in a state below `bound`."""
    return lambda fixing, state: redemption(fixing, state) if state < bound else Payment()


def loss(fixing: Fixing, state: int) -> Payment:
    """1 if the note ends with a payment below face."""
    pays, short = fixing.pays[state], Payment()
    for start, intercept, slope in zip(pays.breaks, pays.intercepts, pays.slopes, strict=True):
        below = intercept + slope * start < FACE
        short = short.from_level(start, float(below))
        if below and slope > 0:
            short = short.from_level((FACE - intercept) / slope, 0.0)
    levels = sorted({*short.breaks, fixing.ends_at[state]} - {math.inf})
    amounts = tuple(float(short(level)) * (level >= fixing.ends_at[state]) for level in levels)
    return Payment(tuple(levels), amounts, (0.0,) * len(levels))


def fixings_after(schedule: Schedule, date: dt.date) -> dict[dt.date, Fixing]:
    """The fixings after `date`, by their dates and in order."""
    upcoming = schedule.next_fixing(date)
    return dict(zip(schedule.dates[upcoming:], schedule.payoff.fixings[upcoming:], strict=True))


def payment_tables(
    schedule: Schedule, start: dt.date, fixings: dict[dt.date, Fixing], rules: Sequence[PaymentRule]
) -> PaymentTables:
    """The tables of `rules` on `fixings`, which are after `start` and in order."""
    watches = schedule.payoff.watches
    states = range(len(watches) + 1)
    payments = [[[rule(fixing, s) for s in states] for fixing in fixings.values()] for rule in rules]
    pieces = max(len(payment.breaks) for rule in payments for fixing in rule for payment in fixing)
    shape = (len(rules), len(fixings), len(states))
    breaks = np.full((*shape, pieces + 1), np.inf)
    intercepts, slopes = np.zeros((2, *shape, pieces))
    agree_from = np.zeros((*shape[:2], len(watches)))
    ends_at = np.array([fixing.ends_at for fixing in fixings.values()], float)
    if (ends_at[:, 1:] > ends_at[:, :-1]).any():
        raise ValueError("Monte Carlo needs a note that ends no less readily when more watches are intact")
    for r, e, s in np.ndindex(shape):  # rule, fixing and state
        payment, used = payments[r][e][s], len(payments[r][e][s].breaks)
        breaks[r, e, s, :used], intercepts[r, e, s, :used] = payment.breaks, payment.intercepts
        slopes[r, e, s, :used] = payment.slopes
        if s:
            ending = ends_at[e, s - 1] if ends_at[e, s] != ends_at[e, s - 1] else 0.0
            agree_from[r, e, s - 1] = max(ending, _equal_from(payment, payments[r][e][s - 1]))

    days = np.array([(date - start).days for date in fixings], np.int64)
    calendar = np.datetime64(start, "D") + np.arange(days[-1] + 1) * DAY
    closes = np.column_stack([np.isin(calendar, known) for known in schedule.closes])
    closes[0] = False  # the state already counts it
    continuous = np.array([watch.continuous for watch in watches], bool)
    with np.errstate(divide="ignore"):
        barriers = np.log([watch.level for watch in watches])
        ends_at, breaks, agree_from = np.log(ends_at), np.log(breaks), np.log(agree_from)
    return PaymentTables(days, ends_at, breaks, intercepts, slopes, agree_from, barriers, continuous, closes)


def _equal_from(first: Payment, second: Payment) -> float:
    """The worst level from which two payments are equal."""
    gap = first.plus(second, -1.0)
    ends = (*gap.breaks[1:], math.inf)
    return max(
        (end for end, *line in zip(ends, gap.intercepts, gap.slopes, strict=True) if any(line)), default=0.0
    )
