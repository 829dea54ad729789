"""The variables of a backtest's result that hold the futures' margin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.instruments.margin import margin_by_day
from scenarios.support.arrays import Floats

MARGIN_UNIT = "that currency; positive is cash that the desk must find"
MARGINS = ("margin", "margin_call", "variation_call", "peak_margin", "worst_call", "worst_variation")


def margin_variables(futures: Floats, currencies: Sequence[str], rates: Floats) -> dict[str, Any]:
    """The margin on the book's net futures in each currency, by day and at its worst, averaged over paths.

    `futures` are their values and gains by (strategy, day, path, underlying). `currencies` and the margin
    `rates` are by underlying; a rate that is not given is NaN.
    """
    codes, (values, gains) = list(dict.fromkeys(currencies)), futures
    figures = []
    for mask in (np.equal(currencies, code) for code in codes):
        margin = margin_by_day(values[..., mask], gains[..., mask], rates[mask])
        by_day = (margin.initial, margin.call, -margin.variation)  # each by (strategy, day, path)
        peaks = [cash.max(axis=1) for cash in by_day]
        figures.append([cash.mean(axis=-1) for cash in (*by_day, *peaks)])
    dims = ("strategy", "currency", "date")
    return {"currency": np.array(codes, object)} | {
        name: (dims[: by_currency[0].ndim + 1], np.stack(by_currency, axis=1))
        for name, *by_currency in zip(MARGINS, *figures, strict=True)
    }
