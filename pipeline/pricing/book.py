"""From notes to quotes: the base scenario of a run, held in memory."""

import datetime as dt
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engines.notes.note_state import NoteState
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note, Unquoted
from engines.risk.note.revaluation import Result, Revaluation
from engines.settings import Settings, sampling_engine
from pipeline.cluster import compute
from pipeline.pricing.checks import check_figures, checking
from pipeline.pricing.fair_coupon import coupon_figures, with_another_coupon
from pipeline.pricing.fair_levels import PRICES_A_SOLVE, Search
from pipeline.pricing.quotes import Quote, base_quote, quote_of, with_currency
from pipeline.runs.tasks import finished
from pipeline.smiles import warn_of_pasts, warn_of_smiles
from scenarios.market.currencies import in_currency
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.errors import InputError, InputWarning, some

_MEAN_PATH_DATES, _MEAN_PATH_PATHS = 36, 2**15


@dataclass(frozen=True)
class Targets:
    """The prices for which the coupon, the barrier and the strikes are solved, each with the others fixed."""

    coupon: float | None = None
    barrier: float | None = None
    strikes: float | None = None

    def __post_init__(self) -> None:
        for name, price in vars(self).items():
            if price is not None and not 0 < price < math.inf:
                raise InputError(
                    f"--solve-{name} {price:g} is not a price. Give one per 100 of face, like 99."
                )

    @property
    def default_coupon(self) -> float | None:
        """That of a note without one. It is needed unless it is solved for."""
        return None if self.coupon is None else Unquoted()

    @property
    def of_levels(self) -> dict[str, float]:
        """Those that take a search, by the figure that it finds."""
        targets = {"fair_barrier": self.barrier, "fair_strike_shift": self.strikes}
        return {figure: price for figure, price in targets.items() if price is not None}


def quotes_of(
    notes: Sequence[Note],
    market: Market,
    history: History | None,
    settings: Settings,
    *,
    check: bool,
    targets: Targets,
    mean_path: bool,
    **cluster: Any,
) -> list[Quote]:
    """A quote for each note, or for each note and date of its mean path. `cluster` goes to `compute`."""
    if mean_path and (check or targets != Targets()):
        raise InputError(
            "--mean-path goes with neither --check nor --solve-coupon and its like. Run them apart."
        )
    settings.check_buckets(market)
    notes = _with_coupons(notes, market, history, settings, targets, cluster)
    positions = [note_state_of(note, market, history) for note in notes]
    warn_of_smiles(positions, market)
    if mean_path:
        return _on_mean_paths(positions, market, settings, cluster)
    quotes = _today(positions, market, history, settings, check, targets.coupon, cluster)
    if targets.of_levels:
        _add_fair_levels(
            dict(zip(positions, quotes, strict=True)), market, history, settings, targets, cluster
        )
    return [with_currency(quote, note.currency, market) for quote, note in zip(quotes, notes, strict=True)]


def _with_coupons(
    notes: Sequence[Note],
    market: Market,
    history: History | None,
    settings: Settings,
    targets: Targets,
    cluster: dict[str, Any],
) -> Sequence[Note]:
    """A note without a coupon is given its fair one, so that its price and Greeks are those of the offer."""
    if not (
        unquoted := [
            note_state_of(note, market, history) for note in notes if isinstance(note.coupon, Unquoted)
        ]
    ):
        return notes
    quotes = _today(unquoted, market, history, settings.for_prices_alone(), False, targets.coupon, cluster)
    for note_state, quote in zip(unquoted, quotes, strict=True):
        if "fair_coupon" not in quote.found:
            raise InputError(f"{note_state.note.place}: coupon is empty, and it has ended. Fill it in.")
    coupons = {quote.id: quote.found["fair_coupon"] for quote in quotes}
    return [replace(note, coupon=coupons.get(note.id, note.coupon)) for note in notes]


def _add_fair_levels(
    quotes: dict[NoteState, Quote],
    market: Market,
    history: History | None,
    settings: Settings,
    targets: Targets,
    cluster: dict[str, Any],
) -> None:
    """Other levels would have given a seasoned note another past, so only new notes are solved."""
    new = [note_state for note_state in quotes if note_state.note.strike_date >= market.date]
    if seasoned := [repr(note_state.note.id) for note_state in quotes.keys() - new]:
        message = f"levels are solved for new notes alone, and so not for {some(sorted(seasoned), 5)}."
        warnings.warn(message, InputWarning, stacklevel=2)
    searches = [
        (quotes[note_state], Search(figure, price, note_state.note, market, history, settings))
        for note_state in new
        for figure, price in targets.of_levels.items()
    ]
    plain = settings.for_prices_alone()
    seconds = sum(Revaluation.today(note_state, market, plain).cost.seconds for note_state in new)
    with compute(seconds=seconds * PRICES_A_SOLVE * (len(searches) > 1), **cluster) as pool:
        for index, level in pool.map(Search.solve, [search for _, search in searches], label="Searching"):
            quote, search = searches[index]
            quote.found[search.figure] = level


def _today(
    positions: Sequence[NoteState],
    market: Market,
    history: History | None,
    settings: Settings,
    check: bool,
    solve_coupon: float | None,
    cluster: dict[str, Any],
) -> list[Quote]:
    settings.warn_of_unused(positions, check)
    held = [p for p in positions if not p.ending or p.ending.date == p.date]
    notes = {
        note_state: Revaluation.today(note_state, market, settings, outcomes=True) for note_state in held
    }
    live = [note for note in notes.values() if len(note.requests[0].points[0].states)]
    checks = {note: checking(note) for note in live if check}
    coupons = {note: with_another_coupon(note, history) for note in live if solve_coupon is not None}
    others = [other for own in checks.values() for other in own.values()]
    results = results_of([*notes.values(), *others, *coupons.values()], cluster)
    quotes = []
    for note_state in positions:
        if (note := notes.get(note_state)) is None:
            assert note_state.ending
            quotes.append(
                quote_of(
                    note_state,
                    {"price": note_state.ending.payout + note_state.unpaid},
                    note_state.ending.date,
                )
            )
            continue
        quotes.append(quote := base_quote(note, result := results[note]))
        if note in checks:
            quote.found.update(check_figures(note, result, {n: results[o] for n, o in checks[note].items()}))
        if solve_coupon is not None and (moved := coupons.get(note)):
            quote.found.update(coupon_figures(note, result, moved, results[moved], solve_coupon))
    return quotes


def _on_mean_paths(
    positions: Sequence[NoteState], market: Market, settings: Settings, cluster: dict[str, Any]
) -> list[Quote]:
    settings.warn_of_unused([replace(note_state, unknown_past=True) for note_state in positions])
    if not settings.paths and not settings.tolerance:
        settings = replace(settings, paths=_MEAN_PATH_PATHS)
    if later := [repr(note_state.note.id) for note_state in positions if note_state.is_forward]:
        warnings.warn(f"not struck yet, so with no mean path: {some(later, 5)}.", InputWarning, stacklevel=2)
    if not (starts := {p.note.id: p for p in positions if not p.ending and not p.is_forward}):
        raise InputError(
            "every note has ended or is not struck, so there is no mean path. Use another market."
        )
    warn_of_pasts(starts.values(), market)
    notes = [
        Revaluation.today(at, market, settings, since=start)
        for start in starts.values()
        for at in _along(start, in_currency(market, start.note.currency), settings)
    ]
    results = results_of(notes, cluster)
    return [base_quote(note, results[note]) for note in notes]


def _along(start: NoteState, market: Market, settings: Settings) -> list[NoteState]:
    """Today, evenly spaced dates, and the days on either side of each observation, where the mean jumps."""
    if start.unknown_past:
        raise InputError(
            f"{start.note.place}: a mean path starts from a known state, but knocked_in is unknown. Give yes "
            "or no, or a market on the strike date."
        )
    schedule, day = start.schedule, dt.timedelta(1)
    spaced = np.linspace(0, (schedule.maturity - start.date).days, _MEAN_PATH_DATES + 1).round()
    dates = {start.date + offset * day for offset in spaced.tolist()}
    dates |= {date + side for date in schedule.observation_dates for side in (-day, day)}
    dates = {date for date in dates - set(schedule.dates) if start.date < date < schedule.maturity}
    dates = {date for date in dates if not schedule.is_averaging(date)}  # there a level alone has no price
    return [
        replace(start, unknown_past=True),
        *sampling_engine(seed=settings.seed or 0).mean_path(start, market, sorted(dates)),
    ]


def results_of(notes: Sequence[Revaluation], cluster: dict[str, Any]) -> dict[Revaluation, Result]:
    """Each note valued, on the pool that `cluster` asks for."""
    costs = {note: note.cost for note in notes}
    seconds = {note: cost.seconds for note, cost in costs.items()}
    sampled = {note for note in notes if note.engine.is_sampled}
    # A grid's one sweep that outlasts all the rest gains nothing from a cluster.
    sweeps = [cost.seconds / max(cost.solves, 1) for note, cost in costs.items() if note not in sampled]
    total, longest = sum(seconds.values()), max(sweeps, default=0)
    with compute(seconds=min(total, 2 * (total - longest)), **cluster) as pool:
        return {job.key: job.result for job in finished(lambda note: note, seconds, sampled, pool)}
