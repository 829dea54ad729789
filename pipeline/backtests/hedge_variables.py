"""The variables of a backtest's result that hold the futures' margin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.instruments.margin import margin_by_day
from scenarios.support.arrays import Floats

OWN_CURRENCY = "that currency; positive is cash that the desk must find"
MARGINS = ("margin", "margin_call", "variation_call", "peak_margin", "worst_call", "worst_variation")


def margin_variables(futures: Floats, currencies: Sequence[str], shares: Floats) -> dict[str, Any]:
    """The margin on the book's net futures in each currency, by day and at its worst, averaged over paths.

    `futures` are their values and gains by (strategy, day, path, underlying). `currencies` and the margin
    rates, `shares`, are by underlying; a rate that is not given is NaN.
    """
    codes, (values, gains) = list(dict.fromkeys(currencies)), futures
    masks = [np.equal(currencies, code) for code in codes]
    margins = [margin_by_day(values[..., mask], gains[..., mask], shares[mask]) for mask in masks]
    variation, initial, call = (np.stack(by_currency, axis=1) for by_currency in zip(*margins, strict=True))
    by_day = (initial, call, -variation)  # each by (strategy, currency, day, path)
    figures = [*(cash.mean(axis=3) for cash in by_day), *(cash.max(axis=2).mean(axis=2) for cash in by_day)]
    dims = ("strategy", "currency", "date")
    return {"currency": np.array(codes, object)} | {
        name: (dims[: figure.ndim], figure) for name, figure in zip(MARGINS, figures, strict=True)
    }
