"""From notes to quotes: the base scenario of a run, held in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from engines.interface import Cost
from engines.notes.note_state import NoteState
from engines.notes.seasoning import note_state_of
from engines.notes.terms import Note, Unquoted
from engines.risk.note.revaluation import Result, Revaluation
from engines.settings import Settings
from engines.waits import MORE_WORKERS, announce
from pipeline.cluster import Cluster
from pipeline.pricing.checks import check_figures, checking
from pipeline.pricing.fair_coupon import coupon_figures, with_another_coupon
from pipeline.pricing.fair_levels import PRICES_A_SOLVE, Search
from pipeline.pricing.mean_paths import along_mean_paths
from pipeline.pricing.quotes import Quote, base_quote, quote_of, with_currency
from pipeline.runs.tasks import finished
from pipeline.smiles import warn_of_smiles
from scenarios.market.history import History
from scenarios.market.market import Market
from scenarios.support.errors import InputError, some, warn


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
        """The coupon to give a row that has none: a placeholder if it is solved for, and else none."""
        return None if self.coupon is None else Unquoted()

    @property
    def of_levels(self) -> dict[str, float]:
        """The target prices for the barrier and the strikes, by the name of the figure that is found."""
        targets = {"fair_barrier": self.barrier, "fair_strike_shift": self.strikes}
        return {figure: price for figure, price in targets.items() if price is not None}


@dataclass(frozen=True, eq=False)
class Pricer:
    """Prices notes in one market, with one choice of engine, on one cluster."""

    market: Market
    history: History | None
    settings: Settings
    cluster: Cluster

    def quotes(self, notes: Sequence[Note], *, check: bool, targets: Targets, mean_path: bool) -> list[Quote]:
        """A quote for each note, or for each note and date of its mean path."""
        if mean_path and (check or targets != Targets()):
            raise InputError(
                "--mean-path goes with neither --check nor --solve-coupon and its like. Run them apart."
            )
        self.settings.check_buckets(self.market)
        notes = self._with_fair_coupons(notes, targets.coupon)
        note_states = [note_state_of(note, self.market, self.history) for note in notes]
        warn_of_smiles(note_states, self.market)
        if mean_path:
            points = along_mean_paths(note_states, self.market, self.settings)
            results = results_of(points, self.cluster, _quicker(points))
            return [base_quote(point, results[point]) for point in points]
        quotes = self._quotes_today(note_states, check, targets.coupon)
        if targets.of_levels:
            self._add_fair_levels(dict(zip(note_states, quotes, strict=True)), targets)
        return [with_currency(q, note.currency, self.market) for q, note in zip(quotes, notes, strict=True)]

    def _with_fair_coupons(self, notes: Sequence[Note], target: float | None) -> Sequence[Note]:
        """Give each note without a coupon its fair one, so that its figures are those of the offer."""
        unquoted = [note for note in notes if isinstance(note.coupon, Unquoted)]
        if not unquoted:
            return notes
        note_states = [note_state_of(note, self.market, self.history) for note in unquoted]
        pricer = replace(self, settings=self.settings.for_prices_alone())
        quotes = pricer._quotes_today(note_states, False, target)
        for note, quote in zip(unquoted, quotes, strict=True):
            if "fair_coupon" not in quote.found:
                raise InputError(f"{note.place}: coupon is empty, and it has ended. Fill it in.")
        coupons = {quote.id: quote.found["fair_coupon"] for quote in quotes}
        return [replace(note, coupon=coupons.get(note.id, note.coupon)) for note in notes]

    def _add_fair_levels(self, quotes: dict[NoteState, Quote], targets: Targets) -> None:
        """Solve new notes for their barrier or strikes. A seasoned note would have had another past."""
        market, prices_alone = self.market, self.settings.for_prices_alone()
        new = [note_state for note_state in quotes if note_state.note.strike_date >= market.date]
        if seasoned := [repr(note_state.note.id) for note_state in quotes.keys() - new]:
            warn(f"levels are solved for new notes alone, and so not for {some(sorted(seasoned), 5)}.")
        searches = [
            (quotes[note_state], Search(figure, price, note_state.note, market, self.history, self.settings))
            for note_state in new
            for figure, price in targets.of_levels.items()
        ]
        costs, prices = {}, PRICES_A_SOLVE * len(targets.of_levels)
        for note_state in new:  # a search's prices come one after another, and so count as one solve
            a_price = Revaluation.today(note_state, market, prices_alone).cost.seconds
            costs[note_state.note.id] = Cost(len(targets.of_levels), prices * a_price)
        with self.cluster.pool(sum(cost.seconds for cost in costs.values()) * (len(searches) > 1)) as pool:
            announce(costs.items(), pool.workers, "Solve for fewer notes, with --note.")
            for index, level in pool.map(Search.solve, [search for _, search in searches], label="Searching"):
                quote, search = searches[index]
                quote.found[search.figure] = level

    def _quotes_today(
        self, note_states: Sequence[NoteState], check: bool, coupon_target: float | None
    ) -> list[Quote]:
        """Each note's quote. Its checks and its coupon's second price are valued in the same batch."""
        self.settings.warn_of_unused(note_states, check)
        notes = {
            note_state: Revaluation.today(note_state, self.market, self.settings, outcomes=True)
            for note_state in note_states
            if not note_state.ending or note_state.ending.date == note_state.date
        }
        live = [note for note in notes.values() if len(note.requests[0].points[0].states)]
        checks = {note: checking(note) for note in live if check}
        coupons = {
            note: with_another_coupon(note, self.history) for note in live if coupon_target is not None
        }
        other_means = [other for by_name in checks.values() for other in by_name.values()]
        solves = [*notes.values(), *other_means, *coupons.values()]
        results = results_of(solves, self.cluster, _quicker(list(notes.values()), check))
        quotes = []
        for note_state in note_states:
            if (note := notes.get(note_state)) is None:
                ending = note_state.ending
                assert ending
                quotes.append(quote_of(note_state, {"price": ending.payout + note_state.unpaid}, ending.date))
                continue
            quotes.append(quote := base_quote(note, result := results[note]))
            if note in checks:
                by_name = {name: results[other] for name, other in checks[note].items()}
                quote.found.update(check_figures(note, result, by_name))
            if coupon_target is not None and (moved := coupons.get(note)):
                quote.found.update(coupon_figures(note, result, moved, results[moved], coupon_target))
        return quotes


def _quicker(notes: Sequence[Revaluation], check: bool = False) -> str:
    """The ways to price these notes sooner."""
    ways = ["--greeks none"] * any(note.with_greeks for note in notes) + ["no --check"] * check
    if all(note.engine.is_sampled for note in notes):
        ways.append("fewer --paths")
    else:
        ways.append("--engine mc if a solve is slow, as low vols and high correlations make it")
    return f"To be quicker, give {', or '.join(ways)}."


def results_of(
    notes: Sequence[Revaluation], cluster: Cluster, remedy: str = MORE_WORKERS
) -> dict[Revaluation, Result]:
    """Value each note, here or on the cluster, whichever should be sooner. `remedy` is for a long wait."""
    costs = {note: note.cost for note in notes}
    seconds = {note: cost.seconds for note, cost in costs.items()}
    sampled = {note for note in notes if note.engine.is_sampled}
    # A grid's one sweep that outlasts all the rest gains nothing from a cluster.
    sweeps = [cost.seconds / max(cost.solves, 1) for note, cost in costs.items() if note not in sampled]
    total, longest = sum(seconds.values()), max(sweeps, default=0)
    with cluster.pool(min(total, 2 * (total - longest))) as pool:
        shared = costs | {note: Cost(0, seconds[note]) for note in sampled}  # workers split a job's paths
        announce(((note.note_state.note.id, cost) for note, cost in shared.items()), pool.workers, remedy)
        return {job.key: job.result for job in finished(lambda note: note, seconds, sampled, pool)}
