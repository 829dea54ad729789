"""A backtest's results as one labelled dataset. docs/stored-backtest.md gives the layout."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from engines.hedging.ledger.book import HedgedBook
from engines.hedging.ledger.explain import FURTHER_TERMS, TERMS, with_hedge
from engines.hedging.ledger.ledger import TOTALS
from engines.hedging.paths.path_table import HedgedNote
from engines.hedging.statistics import over_days, over_paths
from engines.instruments.contracts import margin_rate_of
from pipeline.backtests.hedge_variables import MARGIN_UNIT, MARGINS, margin_variables
from pipeline.backtests.plan import Plan
from pipeline.backtests.sample_variables import Variables, as_dates, as_text, endings, sample_variables
from pipeline.backtests.work import Batch
from scenarios.support.arrays import Floats

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
CURRENCY = "currency, from the desk's side"
_PER_FACE = "per 100 of face, from the holder's side"
_LEVEL = "percent of the initial fixing"
_UNITS = {
    **dict.fromkeys(("barrier", "strike", "lizard", "ledger_level", "event_level"), _LEVEL),
    **dict.fromkeys(("put_strike", "put_price"), _LEVEL),
    **dict.fromkeys(MARGINS, MARGIN_UNIT),
    "put_units": "units of the underlying",
    **dict.fromkeys(("ledger_price", "ledger_payment"), _PER_FACE),
    "ledger_delta": f"{_PER_FACE}, per point of level",
    **dict.fromkeys(("cost_bp", "sales_tax_bp"), "basis points of the value traded"),
    "ledger_close": "price of the underlying",
    **dict.fromkeys(("knock_in_share", "quantile"), "fraction of the paths"),
}


def dataset_of(
    plan: Plan, batches: Sequence[Batch], *, simulated: bool = False, reissued: bool = False
) -> xr.Dataset:
    """Gather the batches, and add the statistics. Only the first batch has figures by day."""
    first, strategies = batches[0], as_text(plan.settings.strategies)
    by_batch = [_stacked([book.by_path for book in batch.books]) for batch in batches]
    by_path = {name: np.hstack([figures[name] for figures in by_batch]) for name in by_batch[0]}
    pnl = np.stack([book.pnl for book in first.books])  # (strategy, day, explained path)
    coordinates = {
        "strategy": strategies,
        "note": as_text(hedged.note.id for hedged in plan.hedged_notes),
        "underlying": as_text(plan.names),
        "term": as_text(TERMS),
    }
    variables = _terms(plan.hedged_notes) | _notes(batches, simulated) | sample_variables(plan, first)
    variables |= {"cost_bp": ("underlying", plan.cost_bp), "sales_tax_bp": ("underlying", plan.sales_tax_bp)}
    variables |= {
        "book_pnl": (("strategy", "date"), pnl.mean(axis=2)),
        "book_explain": (("strategy", "term", "date"), np.stack([_explain(first, b) for b in first.books])),
    }
    if simulated:
        variables |= _quantiles(pnl) | _distribution(by_path) | {"versus": strategies}
    else:
        summary = over_days(by_path, pnl[:, :, 0])
        variables["statistic"] = as_text(summary)
        variables["summary"] = (("strategy", "statistic"), _columns(summary.values()))
        variables |= endings(plan, first)
    if reissued:
        variables["series"] = ("note", as_text(id_.rpartition("@")[0] for id_ in coordinates["note"]))
    if plan.settings.frictions.multipliers is not None:
        variables |= _margins(plan, first.books)
    dataset = xr.Dataset(variables, coordinates, {"explained_paths": pnl.shape[2]})
    if not plan.settings.further_terms:
        dataset = dataset.drop_sel(term=list(FURTHER_TERMS))
        for key in ("book_explain", "ledger_explain"):  # laid out as a stored one is, so that sums are equal
            dataset[key].data = np.ascontiguousarray(dataset[key])
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "f":
            variable.attrs["units"] = _UNITS.get(str(name), CURRENCY)
    return dataset


def _columns(arrays: Iterable[Floats]) -> Floats:
    return np.stack(list(arrays), axis=-1)


def _stacked(items: Sequence[Mapping[str, Any]]) -> dict[str, Floats]:
    """The named figures of several strategies or notes, each stacked along a new first axis."""
    return {name: np.array([figures[name] for figures in items]) for name in items[0]}


def _terms(hedged_notes: Sequence[HedgedNote]) -> Variables:
    notes = [hedged.note for hedged in hedged_notes]
    most = max(len(note.strikes) for note in notes)

    def padded(rows: Any) -> list[list[Any]]:
        return [[*row, *[None] * (most - len(row))] for row in rows]

    by_observation, dates = ("note", "observation"), [h.schedule.observation_dates for h in hedged_notes]
    return {
        "underlyings": ("note", as_text("/".join(note.underlyings) for note in notes)),
        "structure": ("note", as_text(note.structure for note in notes)),
        "notional": ("note", np.array([note.notional for note in notes], float)),
        "barrier": ("note", np.array([note.barrier for note in notes], float)),
        "strike_date": ("note", as_dates([note.strike_date for note in notes])),
        "start_date": ("note", as_dates([hedged.days[0] for hedged in hedged_notes])),
        "observation": np.arange(1, most + 1),
        "observation_date": (by_observation, as_dates(padded(dates))),
        "strike": (by_observation, np.array(padded(note.strikes for note in notes), float)),
        "lizard": (by_observation, np.array(padded(note.lizards for note in notes), float)),
    }


def _notes(batches: Sequence[Batch], simulated: bool) -> Variables:
    """Each note hedged alone: the means over all the batches' paths."""
    counts = [len(batch.books[0].by_path["pnl"]) for batch in batches]
    by_batch = [
        _stacked([outcome.means for outcome in batch.outcomes]) | _stacked([b.by_note for b in batch.books])
        for batch in batches
    ]

    def mean(arrays: Iterable[Floats]) -> Floats:
        return np.average(list(arrays), axis=0, weights=counts)

    means = {name: mean(figures[name] for figures in by_batch) for name in by_batch[0]}
    variables: Variables = {name: ("note", means[name]) for name in ("premium", "payout", "coupons", "value")}
    variables |= {name: (("strategy", "note"), means[name]) for name in TOTALS}
    if simulated:
        between_batches = mean((figures["pnl"] - means["pnl"]) ** 2 for figures in by_batch)
        stderr = np.sqrt((means["variance"] + between_batches) / (sum(counts) - 1))
        variables["pnl_stderr"] = (("strategy", "note"), stderr)
        variables["knock_in_share"] = ("note", means["knocked_in"])
    return variables


def _explain(batch: Batch, book: HedgedBook) -> Floats:
    """The mean explain of the explained paths, by (term, day): the notes' terms, with the book's costs."""
    days, paths = book.pnl.shape
    explain = np.zeros((len(TERMS), days))
    for note, record in zip(batch.details, book.records, strict=True):
        explain[:, note.book_rows] += with_hedge(note.explain.by_day, record.explained_terms) / paths
    explain[TERMS.index("costs")] = -book.costs.mean(axis=1)
    return explain


def _margins(plan: Plan, books: Sequence[HedgedBook]) -> Variables:
    rates = np.array([margin_rate_of(plan.inputs.market, name) for name in plan.names], float)
    currencies = [plan.inputs.currencies.of_underlying(name) or "" for name in plan.names]
    return margin_variables(np.stack([book.futures for book in books], axis=1), currencies, rates)


def _quantiles(pnl: Floats) -> Variables:
    """The bands of the book's cumulative P&L, from that by (strategy, day, explained path)."""
    ranked = np.sort(pnl)  # NumPy sorts far faster than it partitions
    bands = np.quantile(ranked, QUANTILES, axis=2, overwrite_input=True).swapaxes(0, 1)
    return {"quantile": np.array(QUANTILES), "book_pnl_quantile": (("strategy", "quantile", "date"), bands)}


def _distribution(by_path: dict[str, Floats]) -> Variables:
    """The book on every path, and its statistics."""
    estimates = over_paths(by_path)
    values = _columns(estimate.value for estimate in estimates.values())
    alone, paired = ("strategy", "statistic"), ("strategy", "versus", "statistic")
    return {
        **{f"path_{name}": (("strategy", "path"), figures) for name, figures in by_path.items()},
        "statistic": as_text(estimates),
        "summary": (alone, values),
        "summary_stderr": (alone, _columns(estimate.stderr for estimate in estimates.values())),
        "difference": (paired, values[:, None] - values),
        "difference_stderr": (
            paired,
            _columns(estimate.difference_stderr for estimate in estimates.values()),
        ),
    }
