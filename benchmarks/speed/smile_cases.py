"""The reference notes under a smile, with their local vols as the tables that a peer reads."""

from dataclasses import dataclass

import numpy as np

from engines.notes.payoff import FACE
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from scenarios.market.market import Market
from scenarios.models.dynamics import dynamics_of
from scenarios.support.arrays import Floats, Ints

# Closest at the money, where local vol is sharp in the first days.
_LEVELS = FACE * np.exp(0.1 * np.sinh(np.linspace(-4.2, 3.3, 151)))
_DAY_COUNT = 60


@dataclass(frozen=True, eq=False)
class SmileCase:
    """A new step-down note on spots of 100, with constant rates and years of 365 days."""

    note: Note
    market: Market
    days: Ints  # of the observations
    closes: Ints  # the days on which the barrier is watched
    redemptions: Floats  # paid on a call at each observation; the last is the dummy too
    rate: float
    yields: Floats  # by underlying: the rate less its forward's growth
    correlations: Floats
    table_years: Floats
    table_levels: Floats
    local_vols: Floats  # (underlying, time, level)

    @classmethod
    def of(cls, note: Note, market: Market) -> "SmileCase":
        """The tables are ours and are not timed, so a peer is spared its own Dupire."""
        schedule = note_state_of(note, market).schedule
        law = dynamics_of(market, note.underlyings, schedule.maturity)
        days = np.array([law.day(date) for date in schedule.dates])
        smiles = [local for local in law.local_vols if local]
        jumps = np.concatenate([local.jumps for local in smiles])
        times = np.unique([*np.geomspace(0.1, days[-1], _DAY_COUNT), *(jumps - 0.01), *(jumps + 0.01)])
        rate = law.discount[365].item()
        return cls(
            note,
            market,
            days,
            closes=(schedule.closes[0] - np.datetime64(market.date)).astype(int),
            redemptions=FACE + note.coupon * note.period.years * np.arange(1, len(days) + 1),
            rate=rate,
            yields=rate - law.log_forward[365],
            correlations=law.correlation,
            table_years=times / 365,
            table_levels=_LEVELS,
            local_vols=np.stack([local.by_level(times, times, np.log(_LEVELS))[0] for local in smiles]),
        )
