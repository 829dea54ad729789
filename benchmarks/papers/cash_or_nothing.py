"""Kim's test problem: 100 if all of three assets end at or above 100. By `osm`, and in closed form."""

import datetime as dt
import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note, Period
from engines.osm.pricing import value
from engines.osm.settings import OsmSettings
from scenarios.market.calendars import Calendar
from scenarios.market.curves import Curve
from scenarios.market.market import Market, Underlying

SPOTS, VOLS, RATE, CORRELATION, DAYS = (100.0, 100.0, 100.0), (0.3, 0.3, 0.3), 0.03, 0.5, 30
_NAMES, _TODAY, _COUPON = ("A", "B", "C"), dt.date(2026, 1, 5), 120.0

# Each row is its label, the mesh, the time step in days and the printed value.
TABLE_1 = [
    ("8", "0 8:8:192 200", 0.25, 20.63802),
    ("4", "0 6:4:194 200", 0.25, 23.50780),
    ("2", "0 1:2:199 200", 0.25, 24.24836),
]
TABLE_2 = [
    ("1/90", "0 0.5:1:199.5 200", 4.0, 26.12745),
    ("1/180", "0 0.5:1:199.5 200", 2.0, 25.17284),
    ("1/360", "0 0.5:1:199.5 200", 1.0, 24.73388),
]
SHORT_MESH = "0 69.5:1:130.5 165.25 200"  # as good as Table 2's, by the paper's Table 4


def exact(
    spots: Sequence[float] = SPOTS, vols: Sequence[float] = VOLS, rate: float = RATE, days: float = DAYS
) -> float:
    """Equally correlated assets are independent given one common factor, which quadrature integrates out."""
    years, vol = days / 360, np.array(vols)
    distances = (np.log(np.array(spots) / 100) + (rate - vol**2 / 2) * years) / (vol * math.sqrt(years))
    factor, weights = np.polynomial.hermite_e.hermegauss(80)
    chances = ndtr((distances + math.sqrt(CORRELATION) * factor[:, None]) / math.sqrt(1 - CORRELATION))
    return float(100 * math.exp(-rate * years) * weights @ chances.prod(axis=1) / weights.sum())


def by_splitting(
    mesh: str,
    time_step: float,
    steps: int,
    spots: Sequence[float] = SPOTS,
    vols: Sequence[float] = VOLS,
    rate: float = RATE,
) -> float:
    """The price after `steps` steps of `time_step` days.

    The note `100/NoKI` with no loss share is a bond plus this option on its coupon. Notes last whole days,
    so each step is given as one day, in a market whose clock runs `time_step` times as fast.
    """
    period = Period(steps, "d")
    note = Note(
        "kim", _NAMES, _TODAY, (100.0,), None, _COUPON, 100.0, period=period, initial=SPOTS, loss_share=0.0
    )
    underlyings = {
        name: Underlying(spot, Curve.of(vol * math.sqrt(time_step)), calendar=Calendar("all"))
        for name, spot, vol in zip(_NAMES, spots, vols, strict=True)
    }
    correlations = dict.fromkeys(combinations(_NAMES, 2), CORRELATION)
    market = Market(
        _TODAY, Curve.of(rate * time_step), underlyings, correlations=correlations, day_count="ACT/360"
    )
    [valued] = value(note_state_of(note, market), market, greeks=False, settings=OsmSettings(mesh, 1.0))
    bond = 100 * (1 + rate * time_step / 360 / 3) ** (-3 * steps)  # as the scheme discounts it
    return (valued.price - bond) * 100 / (_COUPON * period.years)
