"""The instrument that is held against delta, the underlying or its future, as the ledger books it."""

from dataclasses import dataclass

import numpy as np

from engines.hedging.marks.carry import Carry
from engines.hedging.paths.path_table import HedgedNote
from scenarios.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Instrument:
    """The instrument's terms by (day, underlying), over the step to that day.

    A holding is in currency per point of level. A future is booked as the underlying, bought with borrowed
    cash, plus an income that makes up the difference between the two.
    """

    yields: Floats  # income, as a fraction of the holding's value at the close before
    dividends: Floats  # more income, as a fraction of its value at this close
    growth: Floats  # the price's expected growth in its currency, less the income of `dividends`
    fx: Floats  # the note's currency for one of the underlying's
    fx_moves: Floats  # `fx` over the day before's
    drift: Floats  # the factor by which an untraded holding changes, with the basis and the exchange rate
    lots: Floats  # the holding of one contract, for an initial fixing of 100; zero if any amount can be held
    rolls: Bools  # whether the future is rolled at this close


def instrument_of(hedged: HedgedNote, carry: Carry, multipliers: Floats | None) -> Instrument:
    """Futures with these `multipliers`, where zero allows any amount; or with None, the underlyings."""
    days, shape = len(carry.interest), carry.growth.shape
    interest, growth, quanto = (  # the carry is of the step from each day, and these of the step to it
        np.roll(by_day, 1, axis=0) for by_day in (carry.interest[:, None], carry.growth, carry.quanto)
    )
    fx = np.broadcast_to(hedged.fx, hedged.is_open.shape)[:days]
    fx_moves = fx / np.vstack([fx[:1], fx[:-1]])
    if multipliers is None:
        dividends, never = hedged.dividends[:days], np.zeros(shape, bool)
        return Instrument(
            interest - growth, dividends, growth - quanto, fx, fx_moves, fx_moves, 0.0 * fx, never
        )
    pull = np.exp(carry.old_basis - np.roll(carry.basis, 1, axis=0))  # of the future towards the spot
    expiries = hedged.future_expiries[:days]
    rolls = expiries != np.vstack([expiries[:1], expiries[:-1]])
    lots = multipliers * fx * np.exp(carry.basis)
    return Instrument(
        np.expm1(interest) - quanto, pull - 1, 0.0 * fx, fx, fx_moves, pull * fx_moves, lots, rolls
    )
