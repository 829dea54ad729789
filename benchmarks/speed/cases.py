"""The reference notes, with their terms as the plain numbers that a peer needs."""

import functools
import tempfile
from dataclasses import dataclass

import numpy as np

import storage
from benchmarks.speed.report import Side
from engines.notes.payoff import FACE
from engines.notes.terms import Note
from scenarios.market.market import Market
from scenarios.support.arrays import Floats, Ints
from tests.reference_cases import ALL_CASES, write_case

BP = 0.01  # of a face of 100


@dataclass(frozen=True, eq=False)
class Case:
    """A new step-down note, watched on every calendar day, in a flat market without dividends."""

    name: str
    note: Note
    market: Market
    days: Ints  # of the observations
    redemptions: Floats  # paid on a call at each
    dummy: float  # paid at maturity without a call or a knock-in
    rate: float
    vols: Floats
    correlations: Floats

    @property
    def clock(self) -> float:
        """What multiplies rates and variances for a peer that counts 365 days to the year."""
        return 365 / self.market.days_in_year

    def error(self, price: float) -> float:
        """In bp, from the reference value."""
        return _error(self.name, price)

    def judged(self, seconds: float, price: float, within_bp: float) -> Side:
        """As `judged`, for this case."""
        return judged(self.name, seconds, price, within_bp)


def judged(name: str, seconds: float, price: float, within_bp: float) -> Side:
    """A price is accurate within `within_bp` and two of the reference's standard errors."""
    error, slack = _error(name, price), 2 * ALL_CASES[name]["expected"]["stderr"] / BP
    return Side(seconds, f"{error:+z.2f}", abs(error) <= within_bp + slack)


def _error(name: str, price: float) -> float:
    return (price - ALL_CASES[name]["expected"]["price"]) / BP


@functools.cache
def inputs(name: str) -> tuple[Note, Market]:
    """A reference case's note and market."""
    with tempfile.TemporaryDirectory() as folder:
        book, market = write_case(name, folder)
        return storage.read_book(book)[0], storage.read_market(market)


@functools.cache
def case(name: str) -> Case:
    """`kim-3`, `hwang-4` or `jang-1`."""
    note, market = inputs(name)
    numbers, year, basis = np.arange(1, len(note.strikes) + 1), np.ones(1), market.days_in_year
    redemptions = FACE + note.coupon * note.period.years * numbers
    variances = [market.underlying(u).vol.accumulated(year, basis, power=2) for u in note.underlyings]
    return Case(
        name,
        note,
        market,
        days=note.period.count * numbers,
        redemptions=redemptions,
        dummy=float(redemptions[-1] if note.dummy is None else FACE + note.dummy),
        rate=market.rate.accumulated(year, basis).item(),
        vols=np.sqrt(np.concatenate(variances)),
        correlations=market.correlation_matrix(note.underlyings),
    )
