"""Prices and Greeks as `els price` and `els query` print them."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from engines.risk.book.cash import named
from engines.risk.measures import BUCKETED, GREEKS, MEASURES, STICKY_DELTAS, Measure
from pipeline.pricing.quotes import BOOK_UNITS, Quote, book_totals, underlyings_of
from pipeline.views.output import number, print_table

_NOTE_UNITS = "per 100 of face, from the holder's side"
_OF_NOTES, _OF_UNDERLYINGS, _OF_PAIRS = (
    [name for name in GREEKS if MEASURES[name].rank == rank and name not in (*BUCKETED, *STICKY_DELTAS)]
    for rank in range(3)
)
_BY_ANY_NAME = {name: m for m in MEASURES.values() for name in (m.name, m.cash_name, f"{m.name}_stderr")}
_IN_LEVEL = ("level", "delta", "delta_stderr", "delta_with_probability", "gamma", "gamma_stderr")


def measure_of(name: str) -> Measure:
    """The measure whose axes a figure has. Any other array runs over the underlyings, as delta does."""
    return _BY_ANY_NAME.get(name, MEASURES["delta"])


def quotes_json(quotes: Sequence[Quote]) -> dict[str, Any]:
    """The `notes` and the `book` of the JSON object. A figure that does not apply to a note is left out."""
    totals = book_totals(quotes)
    return {
        "notes": [{"id": quote.id, **keyed(quote.figures, quote.underlyings)} for quote in quotes],
        "book": {"units": named(BOOK_UNITS, totals.get("currency")), **keyed(totals, underlyings_of(quotes))},
    }


def keyed(figures: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Figures for JSON, with each array as objects keyed by the underlyings' `names`, and then by bucket."""

    def nested(figure: Any, labels: Sequence[Sequence[str]]) -> Any:
        if not isinstance(figure, np.ndarray) or not figure.ndim:
            return figure
        return {label: nested(row, labels[1:]) for label, row in zip(labels[0], figure, strict=True)}

    return {name: nested(own, measure_of(name).labels(names)) for name, own in figures.items()}


def print_quotes(quotes: Sequence[Quote], title: str) -> None:
    """Tables of the notes, their underlyings and their pairs, then the same for the book."""
    notes = [(quote.id, quote.underlyings, quote.figures) for quote in quotes]
    rows = [({"note": name}, figures) for name, _, figures in notes]
    print_figures(
        f"{title}, {_NOTE_UNITS}",
        rows,
        ("status", "currency", "end_date", "pay_date", "engine", "price", "stderr", *_OF_NOTES),
    )
    singles, pairs = [], []
    for name, underlyings, figures in notes:
        singles += _by_underlying({"note": name}, underlyings, figures)
        pairs += _by_pair({"note": name}, underlyings, figures)
    names, totals = underlyings_of(quotes), book_totals(quotes)
    sticky = f"; delta and gamma are sticky {totals['sticky']}" if "sticky" in totals else ""
    print_figures(f"Greeks, per point of level and per 0.01{sticky}", singles, [*_IN_LEVEL, *_OF_UNDERLYINGS])
    print_figures(
        "Delta by what stays put: local vol, vols by strike, or by moneyness", singles, STICKY_DELTAS
    )
    print_figures("Cross Greeks, per point of level and 0.01 of correlation", pairs, _OF_PAIRS)
    for name, underlyings, figures in notes:
        _print_buckets(f"of {name}, per 0.01", underlyings, figures, 4)

    print_totals("Book", names, totals)


def print_totals(whose: str, names: Sequence[str], totals: dict[str, Any]) -> None:
    """Tables of a value and its cash Greeks."""
    side = named("in currency, from the desk's side", totals.get("currency"))
    sticky = f"; delta and gamma are sticky {totals['sticky']}" if "sticky" in totals else ""
    print_figures(f"{whose}, {side}", [({}, totals)], _cash(["price", *_OF_NOTES]), 2)
    print_figures(
        f"{whose.removesuffix('s')} Greeks, {side}; gamma is the change in cash delta per 1%{sticky}",
        _by_underlying({}, names, totals),
        _cash(["delta", "gamma", *_OF_UNDERLYINGS]),
        2,
    )
    rows = [({"currency": code}, {"cash_fx": amount}) for code, amount in totals.get("cash_fx", {}).items()]
    print_figures(f"{whose.removesuffix('s')} FX, {side}, per 1% rise of each currency", rows, ["cash_fx"], 2)
    _print_buckets(f"of the {whose.lower()}, {side}", names, totals, 0)


def _print_buckets(whose: str, names: Sequence[str], figures: dict[str, Any], decimals: int) -> None:
    """A table for each bucketed Greek, with its last axis across."""
    for name, values in figures.items():
        if (measure := _BY_ANY_NAME.get(name)) and measure.buckets:
            *down, across = measure.labels(names)
            cells = values.reshape(-1, len(across))
            rows = [
                [*labels, *(number(x, decimals) for x in (*row, row.sum()))]
                for labels, row in zip(product(*down), cells, strict=True)
            ]
            title = (
                f"{measure.name.partition('_')[0].capitalize()} by {' and '.join(measure.buckets)} {whose}"
            )
            title += "; strikes are percent of the spot" * ("strike" in measure.buckets)
            print_table(title, [*measure.dims[:-1], *across, "all"], rows, len(down))


def _cash(names: Sequence[str]) -> list[str]:
    return [MEASURES[name].cash_name for name in names]


def print_figures(
    title: str, rows: Sequence[tuple[dict[str, str], dict[str, Any]]], names: Sequence[str], decimals: int = 4
) -> None:
    """A table of (labels, figures) rows. It leaves out the columns and rows that have none of `names`."""
    rows = [row for row in rows if any(name in row[1] for name in names)]
    if not rows:
        return
    sample = {name: figures[name] for name in names for _, figures in rows if name in figures}
    texts = [name for name, value in sample.items() if not isinstance(value, float | np.floating)]
    numbers = [name for name in sample if name not in texts]
    cells = [
        [
            *labels.values(),
            *(str(figures.get(name, "")) for name in texts),
            *(number(figures.get(name), decimals) for name in numbers),
        ]
        for labels, figures in rows
    ]
    print_table(title, [*rows[0][0], *texts, *numbers], cells, len(rows[0][0]) + len(texts))


def _by_underlyings(figures: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = {key: value for key, value in figures.items() if isinstance(value, np.ndarray)}
    return {key: value for key, value in arrays.items() if not measure_of(key).buckets}


def _by_underlying(labels: dict[str, str], names: Sequence[str], figures: dict[str, Any]) -> list[Any]:
    if not {"delta", "cash_delta"} & figures.keys():
        return []
    arrays = _by_underlyings(figures)
    return [
        (labels | {"underlying": name}, {key: value[(i,) * value.ndim] for key, value in arrays.items()})
        for i, name in enumerate(names)
    ]


def _by_pair(labels: dict[str, str], names: Sequence[str], figures: dict[str, Any]) -> list[Any]:
    matrices = {key: value for key, value in _by_underlyings(figures).items() if value.ndim == 2}
    return [
        (labels | {"pair": f"{first}/{second}"}, {key: value[i, j] for key, value in matrices.items()})
        for (i, first), (j, second) in combinations(enumerate(names), 2)
    ]
