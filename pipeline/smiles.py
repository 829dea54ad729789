"""How far smiles can be trusted for a book: their fits, and the notes that reach beyond the quotes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engines.notes.note_state import NoteState
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note
from scenarios.market.curves import tenor_text
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.shocks.scenario import Scenario
from scenarios.shocks.stress import Shocks
from scenarios.shocks.vol_shocks import NOTABLE_REPAIR
from scenarios.smiles.marked import smile_of
from scenarios.support.errors import some, warn

if TYPE_CHECKING:
    from scenarios.smiles.comparison import Comparison

# A three-year note ends a few days after a three-year quote.
_SLACK_DAYS = 31


@dataclass(frozen=True)
class Reach:
    """How far one live note reaches into one surface, in time and in strike.

    `barrier` is the lowest level that still matters to the note, as a price of the underlying: the lowest of
    its watched levels and its last strike, or that strike alone once it has knocked in.
    """

    note: str
    years: float  # to maturity
    barrier: float
    lowest_strike: float  # that is quoted at its maturity
    is_below_quotes: bool
    is_after_quotes: bool


class SmileReview(NamedTuple):
    """A market's fitted `smiles` and the notes' `reaches` into them, by underlying, and any doubts."""

    market: Market
    smiles: dict[str, "Comparison"]
    reaches: dict[str, list[Reach]]
    doubts: list[str]


def review_smiles(notes: Sequence[Note], market: Market, history: History | None) -> SmileReview:
    """Compare every smile with its quotes and with the notes that are struck, and warn of each doubt."""
    from scenarios.smiles.comparison import Comparison  # late, since it loads SciPy

    states = [note_state_of(note, market, history) for note in notes if note.strike_date <= market.date]
    smiles = {name: compared for name in market.underlyings if (compared := Comparison.of(market, name))}
    reaches = {name: _reaches(states, compared) for name, compared in smiles.items()}
    doubts = [f"{name}: {doubt}." for name in smiles for doubt in _doubts(smiles[name], reaches[name])]
    for doubt in doubts:
        warn(doubt)
    return SmileReview(market, smiles, reaches, doubts)


def _reaches(states: Sequence[NoteState], compared: "Comparison") -> list[Reach]:
    """The reach of each live note on the smile's underlying. An SSVI formula has no quotes to go beyond."""
    market, name, reaches = compared.market, compared.name, []
    for state in states if market.underlying(name).surface else ():
        if state.ending or name not in state.note.underlyings:
            continue
        payoff = state.schedule.payoff
        watched = [] if state.knocked_in else [watch.level for watch in payoff.watches]
        level = min([payoff.fixings[-1].strike, *watched])
        barrier = float(level / 100 * state.initial[state.note.underlyings.index(name)])
        years = (state.schedule.maturity - market.date).days / market.days_in_year
        lowest = compared.lowest_strike(years)
        is_late = bool(years > compared.years[-1] + _SLACK_DAYS / market.days_in_year)
        reaches.append(Reach(state.note.id, years, barrier, lowest, barrier < lowest * (1 - 1e-9), is_late))
    return reaches


def _doubts(compared: "Comparison", reaches: Sequence[Reach]) -> list[str]:
    """A phrase for each weakness of a fit, and for the notes whose prices rest on its extrapolation."""
    doubts = compared.doubts()
    if below := sorted(
        (reach for reach in reaches if reach.is_below_quotes), key=lambda reach: reach.barrier
    ):
        spot = compared.market.underlying(compared.name).spot
        doubts.append(
            f"barriers go down to {below[0].barrier / spot:.0%} of the spot and quotes to "
            f"{below[0].lowest_strike / spot:.0%}, so the wing counts in {some([r.note for r in below])}"
        )
    if late := [reach.note for reach in reaches if reach.is_after_quotes]:
        doubts.append(
            f"quotes end at {tenor_text(compared.years[-1])}, so the last local vol goes on in {some(late)}"
        )
    return doubts


def warn_of_smiles(states: Iterable[NoteState], market: Market) -> None:
    """Give one warning for each underlying of a live note whose smile is in doubt."""
    if not any(underlying.has_smile for underlying in market.underlyings.values()):
        return
    from scenarios.smiles.comparison import Comparison  # late, since it loads SciPy

    live = [state for state in states if not state.ending]
    for name in dict.fromkeys(name for state in live for name in state.note.underlyings):
        compared = Comparison.of(market, name)
        if compared and (doubts := _doubts(compared, _reaches(live, compared))):
            warn(f"{name}: {'; '.join(doubts)}. `els surface` shows more.")
    warn_of_pasts((state for state in live if state.unknown_past), market)


def warn_of_pasts(states: Iterable[NoteState], market: Market) -> None:
    """Warn that these notes' paths up to today are drawn without their smiles, if they have any."""
    notes = [state.note for state in states]
    if ids := [repr(n.id) for n in notes if any(market.underlying(u).has_smile for u in n.underlyings)]:
        warn(f"past knock-ins are weighed at the vols at the forward, without the smile: {some(ids)}.")


def warn_of_repairs(all_shocks: Iterable[Shocks], scenarios: Sequence[Scenario]) -> None:
    """Give one warning for the scenarios whose shocked vols hold so much arbitrage that no fit is near."""
    worst = np.zeros(len(scenarios))  # each scenario's largest miss in vol, beyond that of today's fit
    for shocks in all_shocks:
        names = list(shocks.markets[0].underlyings)
        misses = np.array([[_largest_miss(market, name) for name in names] for market in shocks.markets])
        worst = np.maximum(worst, (misses - misses[0]).max(axis=1)[shocks.market_of])
    if repaired := [repr(scenarios[row].name) for row in np.flatnonzero(worst > NOTABLE_REPAIR).tolist()]:
        warn(
            f"the shocked vols hold arbitrage, and a fit that is up to about {100 * worst.max():.0f} vol "
            f"points from them stands in, in {some(repaired, 5)}."
        )


def _largest_miss(market: Market, name: str) -> float:
    smile = smile_of(market, name)
    return smile.largest_miss if smile else 0.0
