"""How far smiles can be trusted for a book: their fits, and the notes that reach beyond the quotes."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from engines.notes.note_state import NoteState
from scenarios.market.curves import tenor_text
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import Shocks
from scenarios.shocks.vol_shocks import NOTABLE_REPAIR
from scenarios.smiles.marked import smile_of
from scenarios.support.errors import InputWarning, some

if TYPE_CHECKING:
    from scenarios.smiles.comparison import Comparison

# A three-year note ends a few days after a three-year quote.
_SLACK_DAYS = 31


@dataclass(frozen=True)
class Reach:
    """What one live note needs of one surface. `barrier` is a price; failing one, its last strike."""

    note: str
    years: float
    barrier: float
    lowest_strike: float  # that is quoted at its maturity
    is_below_quotes: bool
    is_after_quotes: bool


def reaches_of(positions: Sequence[NoteState], compared: "Comparison") -> list[Reach]:
    """Those of the live notes on the underlying. A formula has no last quote, and so none."""
    market, name, reaches = compared.market, compared.name, []
    for note_state in positions if market.underlying(name).surface else ():
        if note_state.ending or name not in note_state.note.underlyings:
            continue
        payoff, years = (
            note_state.schedule.payoff,
            (note_state.schedule.maturity - market.date).days / market.days_in_year,
        )
        watched = [watch.level for watch in payoff.watches if not note_state.knocked_in]
        level = min([payoff.fixings[-1].strike, *watched])
        barrier = float(level / 100 * note_state.initial[note_state.note.underlyings.index(name)])
        lowest, late = (
            compared.lowest_strike(years),
            years > compared.years[-1] + _SLACK_DAYS / market.days_in_year,
        )
        reaches.append(
            Reach(note_state.note.id, years, barrier, lowest, barrier < lowest * (1 - 1e-9), bool(late))
        )
    return reaches


def doubts_of(positions: Sequence[NoteState], compared: "Comparison") -> list[str]:
    """What is doubtful in a fit, and in its use for these notes."""
    doubts, reaches = compared.doubts(), reaches_of(positions, compared)
    if below := sorted((each for each in reaches if each.is_below_quotes), key=lambda each: each.barrier):
        spot = compared.market.underlying(compared.name).spot
        doubts.append(
            f"barriers go down to {below[0].barrier / spot:.0%} of the spot and quotes to "
            f"{below[0].lowest_strike / spot:.0%}, so the wing counts in {some([r.note for r in below])}"
        )
    if late := [each.note for each in reaches if each.is_after_quotes]:
        doubts.append(
            f"quotes end at {tenor_text(compared.years[-1])}, so the last local vol goes on in {some(late)}"
        )
    return doubts


def warn_of_smiles(positions: Iterable[NoteState], market: Market) -> None:
    """One warning for each underlying of a live note whose smile is in doubt."""
    if not any(own.has_smile for own in market.underlyings.values()):
        return
    from scenarios.smiles.comparison import Comparison  # late, since it loads SciPy

    live = [note_state for note_state in positions if not note_state.ending]
    for name in dict.fromkeys(name for note_state in live for name in note_state.note.underlyings):
        compared = Comparison.of(market, name)
        if compared and (doubts := doubts_of(live, compared)):
            message = f"{name}: {'; '.join(doubts)}. `els surface` shows more."
            warnings.warn(message, InputWarning, stacklevel=3)
    warn_of_pasts((note_state for note_state in live if note_state.unknown_past), market)


def warn_of_pasts(positions: Iterable[NoteState], market: Market) -> None:
    """Say that these notes' paths up to today are drawn without their smiles, if they have any."""
    notes = [note_state.note for note_state in positions]
    if ids := [repr(n.id) for n in notes if any(market.underlying(u).has_smile for u in n.underlyings)]:
        message = f"past knock-ins are weighed at the vols at the forward, without the smile: {some(ids)}."
        warnings.warn(message, InputWarning, stacklevel=4)


def warn_of_repairs(shocks: Iterable[Shocks], scenarios: Sequence[Scenario]) -> None:
    """One warning for the scenarios whose smiles hold so much arbitrage that the fit is far from them."""
    worst = np.zeros(len(scenarios))
    for own in shocks:
        names = list(own.markets[0].underlyings)
        misses = np.array(
            [
                [smile.largest_miss if (smile := smile_of(m, name)) else 0.0 for name in names]
                for m in own.markets
            ]
        )
        worst = np.maximum(worst, (misses - misses[0]).max(axis=1)[own.market_of])
    if repaired := [
        repr(scenarios[number].name) for number in np.flatnonzero(worst > NOTABLE_REPAIR).tolist()
    ]:
        warnings.warn(
            f"the shocked vols hold arbitrage, and a fit that is up to about {100 * worst.max():.0f} vol "
            f"points from them stands in, in {some(repaired, 5)}.",
            InputWarning,
            stacklevel=3,
        )
