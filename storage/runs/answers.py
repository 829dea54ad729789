"""A query's answers: looked up in the book where it has them, and put together as a dataset."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from engines.risk.measures import BUCKETS, MEASURES, UNDERLYING_DIMS, spread
from engines.risk.note.entry import Entry
from engines.risk.note.second_look import Gap
from engines.risk.note.what_if import Answer


def answers_in_book(
    book: xr.Dataset, entries: Sequence[Entry], scenario: int, today: dt.date
) -> dict[str, Answer]:
    """The stored figures of each note at a scenario's date and levels, by id."""
    rows = book.indexes["note"].get_indexer([entry.terms.id for entry in entries])
    ranks = {name: measure.rank for name, measure in MEASURES.items() if name in book}
    values = {name: book.variables[name][scenario, rows].values for name in (*ranks, "level")}
    date = book.variables["date"].values[scenario].astype("datetime64[D]").item()
    answers = {}
    for row, entry in enumerate(entries):
        columns = book.indexes["underlying"].get_indexer(entry.terms.underlyings)
        figures = {name: values[name][row][np.ix_(*[columns] * rank)][None] for name, rank in ranks.items()}
        levels, ended = values["level"][row, columns], None
        if not entry.is_held(today):
            ended = entry.ending.date if entry.ending else None
        elif figures["ended"][0] > 1 - 1e-9:
            ended = entry.shocked(today, levels[None], (date - today).days).end_date
        status = "ended" if ended else "live" if entry.status == "ended" else entry.status_on(date)
        answers[entry.terms.id] = Answer(status, date, levels, figures, ended)
    return answers


def dataset_of(
    entries: Sequence[Entry], answers: Mapping[str, Answer], attributes: dict[str, Any]
) -> xr.Dataset:
    """The answers by note, over all their underlyings. A figure is NaN where a note lacks one."""
    names = list(dict.fromkeys(name for entry in entries for name in entry.terms.underlyings))
    ordered = [answers[entry.terms.id] for entry in entries]
    level, wide, pay_dates = np.full((len(entries), len(names)), np.nan), [], []
    for row, (entry, answer) in enumerate(zip(entries, ordered, strict=True)):
        columns = np.array([names.index(name) for name in entry.terms.underlyings])
        level[row, columns] = answer.levels
        wide.append(spread(answer.figures, columns, len(names), np.nan))
        pay_dates.append(answer.end_date and entry.pay_dates[entry.dates.index(answer.end_date)])
    variables: dict[str, Any] = {
        name: (
            ("note", *measure.dims),
            np.concatenate([figures[name] for figures in wide]),
            {"units": measure.unit, "side": "holder"},
        )
        for name, measure in MEASURES.items()
        if name in wide[0]
    }
    variables |= {
        "level": (("note", "underlying"), level, {"units": "% of the initial fixing"}),
        "status": ("note", [answer.status for answer in ordered]),
        "engine": ("note", [entry.engine for entry in entries]),
        "unknown_past": ("note", [entry.unknown_past for entry in entries]),
        "has_barrier": ("note", [entry.terms.barrier is not None for entry in entries]),
        "notional": ("note", [entry.terms.notional for entry in entries]),
        "date": ("note", np.array([answer.date for answer in ordered], "datetime64[s]")),
        "pay_date": ("note", np.array(pay_dates, "datetime64[s]")),
        "end_date": ("note", np.array([answer.end_date for answer in ordered], "datetime64[s]")),
    }
    labels = {"note": [entry.terms.id for entry in entries]} | dict.fromkeys(UNDERLYING_DIMS, names)
    labels |= {dim: list(BUCKETS[dim]) for name in wide[0] for dim in MEASURES[name].buckets}
    return xr.Dataset(variables, labels, attributes)


def with_gaps(dataset: xr.Dataset, gaps: Mapping[str, Gap]) -> xr.Dataset:
    """The answers with their checks, named as by `els price --check`. A note may have none."""
    by_note = [gaps.get(note) for note in dataset["note"].values.tolist()]
    table = np.array([gap or [np.nan] * len(Gap._fields) for gap in by_note], float)
    units = {"units": MEASURES["price"].unit, "side": "holder"}
    verdicts = np.array([gap and ("agrees" if gap.agrees else "differs") for gap in by_note], object)
    figures = {f"fine_grid_{name}": ("note", table[:, i], units) for i, name in enumerate(Gap._fields)}
    return dataset.assign(check=("note", verdicts)).assign(figures)
