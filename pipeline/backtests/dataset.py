"""A backtest's results as one labelled dataset. docs/stored-backtest.md gives the layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from engines.hedging.ledger.account import Samples
from engines.hedging.ledger.book import Batch, BookAxes, BookByDay
from engines.hedging.ledger.explain import FURTHER_TERMS, TERMS
from engines.hedging.paths.events import ENDINGS
from engines.hedging.paths.path_table import HedgedNote
from engines.hedging.statistics import over_days, over_paths
from engines.hedging.strategies.strategies import puts_of
from pipeline.backtests.hedge_variables import MARGINS, OWN_CURRENCY, margin_variables
from pipeline.backtests.plan import Plan
from scenarios.support.arrays import Floats

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
CURRENCY = "currency, from the desk's side"
_PER_FACE = "per 100 of face, from the holder's side"
_LEVEL = "percent of the initial fixing"
_UNITS = {
    **dict.fromkeys(("barrier", "strike", "lizard", "ledger_level", "event_level"), _LEVEL),
    **dict.fromkeys(("put_strike", "put_price"), _LEVEL),
    **dict.fromkeys(MARGINS, OWN_CURRENCY),
    "put_units": "units of the underlying",
    **dict.fromkeys(("ledger_price", "ledger_payment"), _PER_FACE),
    "ledger_delta": f"{_PER_FACE}, per point of level",
    **dict.fromkeys(("cost_bp", "sales_tax_bp"), "basis points of the value traded"),
    "ledger_close": "price of the underlying",
    **dict.fromkeys(("knock_in_share", "quantile"), "fraction of the paths"),
}
_PUT_COLUMNS = {"path": "int32", "date": "M8[ns]", "underlying": "O", "kind": "O", "expiry": "M8[ns]"}

Variables = dict[str, Any]


def dataset_of(
    plan: Plan,
    axes: BookAxes,
    batches: Sequence[Batch],
    simulated: bool,
    reissued: bool,
    margins: dict[str, Any],
) -> xr.Dataset:
    """Everything but the attributes that say what was asked for. `margins` are for `margin_variables`."""
    by_day = batches[0].by_day
    assert by_day is not None
    by_path = {name: np.hstack([batch.by_path[name] for batch in batches]) for name in batches[0].by_path}
    strategies = _text(plan.settings.strategies)
    coordinates = {
        "strategy": strategies,
        "note": _text(hedged.note.id for hedged in plan.hedged_notes),
        "underlying": _text(plan.names),
        "term": _text(TERMS),
    }
    variables = _terms(plan.hedged_notes) | _notes(batches, simulated)
    variables |= _ledger(plan, axes, by_day.samples) | _events(plan.hedged_notes, by_day.samples)
    variables |= {name: ("underlying", getattr(plan, name)) for name in ("cost_bp", "sales_tax_bp")}
    variables |= _book(plan, axes, by_day, simulated)
    if simulated:
        variables |= _distribution(by_path) | {"versus": strategies}
    else:
        summary = over_days(by_path, by_day.pnl[:, :, 0])
        variables |= {
            "statistic": _text(summary),
            "summary": (("strategy", "statistic"), _columns(summary.values())),
        }
        variables |= _endings(plan.hedged_notes, axes, by_day.samples)
    if reissued:
        variables["series"] = ("note", _text(id_.rpartition("@")[0] for id_ in coordinates["note"]))
    if any(map(puts_of, plan.settings.strategies.values())):
        variables |= _put_trades(by_day.samples)
    if by_day.futures is not None:
        variables |= margin_variables(by_day.futures, **margins)
    dataset = xr.Dataset(variables, coordinates, {"explained_paths": by_day.pnl.shape[2]})
    if not plan.settings.further_terms:
        dataset = dataset.drop_sel(term=list(FURTHER_TERMS))
        for key in ("book_explain", "ledger_explain"):  # laid out as a stored one is, so that sums are equal
            dataset[key].data = np.ascontiguousarray(dataset[key])
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "f":
            variable.attrs["units"] = _UNITS.get(str(name), CURRENCY)
    return dataset


def _text(values: Any) -> np.ndarray:
    return np.array(list(values), object)


def _dates(values: Any) -> np.ndarray:
    return np.array(values, "datetime64[D]").astype("datetime64[ns]")


def _columns(arrays: Any) -> Floats:
    return np.stack(list(arrays), axis=-1)


def _terms(hedged_notes: Sequence[HedgedNote]) -> Variables:
    notes = [hedged.note for hedged in hedged_notes]
    most = max(len(note.strikes) for note in notes)

    def padded(rows: Any) -> list[list[Any]]:
        return [[*row, *[None] * (most - len(row))] for row in rows]

    by_observation, dates = ("note", "observation"), [h.schedule.observation_dates for h in hedged_notes]
    return {
        "underlyings": ("note", _text("/".join(note.underlyings) for note in notes)),
        "structure": ("note", _text(note.structure for note in notes)),
        "notional": ("note", np.array([note.notional for note in notes], float)),
        "barrier": ("note", np.array([note.barrier for note in notes], float)),
        "strike_date": ("note", _dates([note.strike_date for note in notes])),
        "start_date": ("note", _dates([hedged.days[0] for hedged in hedged_notes])),
        "observation": np.arange(1, most + 1),
        "observation_date": (by_observation, _dates(padded(dates))),
        "strike": (by_observation, np.array(padded(note.strikes for note in notes), float)),
        "lizard": (by_observation, np.array(padded(note.lizards for note in notes), float)),
    }


def _notes(batches: Sequence[Batch], simulated: bool) -> Variables:
    """Each note hedged alone: the means over all the batches."""
    counts = [batch.by_path["pnl"].shape[1] for batch in batches]

    def mean(arrays: Any) -> Floats:
        return np.average(list(arrays), axis=0, weights=counts)

    means = {name: mean(batch.by_note[name] for batch in batches) for name in batches[0].by_note}
    variables: Variables = {name: ("note", means[name]) for name in ("premium", "payout", "coupons", "value")}
    variables |= {
        name: (("strategy", "note"), means[name]) for name in ("pnl", "costs", "turnover", "drawdown")
    }
    if simulated:
        variance = means["variance"] + mean((batch.by_note["pnl"] - means["pnl"]) ** 2 for batch in batches)
        variables["pnl_stderr"] = (("strategy", "note"), np.sqrt(variance / (sum(counts) - 1)))
        variables["knock_in_share"] = ("note", means["knocked_in"])
    return variables


def _endings(hedged_notes: Sequence[HedgedNote], axes: BookAxes, samples: Sequence[Samples]) -> Variables:
    """How each note fared on the one path of a history."""
    endings = [next((e for e in own.events if e.kind in ENDINGS), None) for own in samples]
    knock_ins = [
        next((e.date for e in own.events if e.kind == "knock_in"), hedged.knock_in_date)
        for hedged, own in zip(hedged_notes, samples, strict=True)
    ]
    return {
        "outcome": ("note", _text(ending.kind if ending else "live" for ending in endings)),
        "end_date": ("note", _dates([ending and ending.date for ending in endings])),
        "knock_in_date": ("note", _dates(knock_ins)),
        "last_date": ("note", _dates([axes.days[own.rows[-1]] for own in samples])),
    }


def _ledger(plan: Plan, axes: BookAxes, samples: Sequence[Samples]) -> Variables:
    """A row for each note, sample path and day. An underlying that a note lacks has no level."""
    edges = np.cumsum([0, *(len(own.rows) for own in samples)])
    variables: Variables = {
        "ledger_note": ("row", np.repeat(np.arange(len(samples), dtype=np.int32), np.diff(edges))),
        "ledger_sample": ("row", np.concatenate([own.paths for own in samples])),
        "ledger_date": ("row", _dates(axes.days[np.concatenate([own.rows for own in samples])])),
    }
    for name, dims in {
        **dict.fromkeys(("knocked_in", "price", "payment"), ("row",)),
        **dict.fromkeys(("cash", "pnl"), ("strategy", "row")),
        "explain": ("strategy", "term", "row"),
    }.items():
        variables[f"ledger_{name}"] = (dims, np.concatenate([own.columns[name] for own in samples], axis=-1))
    for name in ("level", "close", "delta", "holding", "trade"):
        leading = samples[0].columns[name].shape[:-2]
        values = np.full(
            (*leading, len(plan.names), edges[-1]), np.nan if name in ("level", "close") else 0.0
        )
        for hedged, own, start, stop in zip(plan.hedged_notes, samples, edges, edges[1:], strict=False):
            columns = [plan.names.index(u) for u in hedged.note.underlyings]
            values[..., columns, start:stop] = own.columns[name]
        variables[f"ledger_{name}"] = ((*["strategy"] * len(leading), "underlying", "row"), values)
    return variables


def _events(hedged_notes: Sequence[HedgedNote], samples: Sequence[Samples]) -> Variables:
    events = [(index, event) for index, own in enumerate(samples) for event in own.events]
    return {
        "event_note": ("event", np.array([index for index, _ in events], np.int32)),
        "event_sample": ("event", np.array([event.path for _, event in events], np.int32)),
        "event_date": ("event", _dates([event.date for _, event in events])),
        "event_kind": ("event", _text(event.kind for _, event in events)),
        "event_level": ("event", np.array([event.worst for _, event in events], float)),
        "event_paid": (
            "event",
            np.array([e.paid * hedged_notes[i].note.notional / 100 for i, e in events], float),
        ),
    }


def _book(plan: Plan, axes: BookAxes, by_day: BookByDay, simulated: bool) -> Variables:
    """The book day by day."""
    trades = by_day.bought.transpose(0, 2, 1, 3)
    holdings, count = np.zeros_like(trades), by_day.bought.shape[2]
    for hedged, own in zip(plan.hedged_notes, by_day.samples, strict=True):
        columns = [plan.names.index(name) for name in hedged.note.underlyings]
        for sample in range(count):
            entries = np.flatnonzero(own.paths == sample)
            rows = np.arange(own.rows[entries[0]], own.rows[entries[-1]] + 1)
            # On a day when none of a note's markets closes, it holds what it held the day before.
            latest = entries[np.searchsorted(own.rows[entries], rows, side="right") - 1]
            holdings[:, sample, rows[:, None], columns] += own.columns["holding"][:, :, latest].swapaxes(1, 2)
    by_sample = ("strategy", "sample", "date")
    variables: Variables = {
        "date": _dates(axes.days),
        "sample": np.arange(count),
        "book_pnl": (("strategy", "date"), by_day.pnl.mean(axis=2)),
        "book_explain": (("strategy", "term", "date"), by_day.explained),
        "sample_pnl": (by_sample, by_day.pnl[:, :, :count].swapaxes(1, 2)),
        "sample_holding": ((*by_sample, "underlying"), holdings),
        "sample_trade": ((*by_sample, "underlying"), trades),
    }
    if simulated:
        ranked = np.sort(by_day.pnl)  # NumPy sorts far sooner than it partitions
        bands = np.quantile(ranked, QUANTILES, axis=2, overwrite_input=True).swapaxes(0, 1)
        variables |= {
            "quantile": np.array(QUANTILES),
            "book_pnl_quantile": (("strategy", "quantile", "date"), bands),
        }
    return variables


def _distribution(by_path: dict[str, Floats]) -> Variables:
    """The book on every path, and its statistics."""
    estimates = over_paths(by_path)
    values = _columns(estimate.value for estimate in estimates.values())
    alone, paired = ("strategy", "statistic"), ("strategy", "versus", "statistic")
    return {
        **{f"path_{name}": (("strategy", "path"), figures) for name, figures in by_path.items()},
        "statistic": _text(estimates),
        "summary": (alone, values),
        "summary_stderr": (alone, _columns(estimate.stderr for estimate in estimates.values())),
        "difference": (paired, values[:, None] - values),
        "difference_stderr": (
            paired,
            _columns(estimate.difference_stderr for estimate in estimates.values()),
        ),
    }


def _put_trades(samples: Sequence[Samples]) -> dict[str, Any]:
    """A row for each trade on the sample paths, in order of strategy, note, path and date."""
    rows = [
        (strategy, note, trade)
        for strategy in range(len(samples[0].put_trades))
        for note, own in enumerate(samples)
        for trade in sorted(own.put_trades[strategy], key=lambda trade: trade.path)
    ]
    variables: dict[str, Any] = {
        "put_strategy": ("put", np.array([row[0] for row in rows], np.int32)),
        "put_note": ("put", np.array([row[1] for row in rows], np.int32)),
        "ledger_puts": (("strategy", "row"), np.hstack([own.columns["puts"] for own in samples])),
    }
    for name in (*_PUT_COLUMNS, "strike", "price", "units", "value", "cost"):
        column = np.array([getattr(trade, name) for *_, trade in rows], _PUT_COLUMNS.get(name, float))
        variables["put_sample" if name == "path" else f"put_{name}"] = ("put", column)
    return variables
