"""The parts of a result that only puts and futures give: the puts' trades, and the futures' margin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engines.hedging.ledger.account import Samples
from scenarios.support.arrays import Floats

OWN_CURRENCY = "that currency; positive is cash that the desk must find"
MARGINS = ("margin", "margin_call", "variation_call", "peak_margin", "worst_call", "worst_variation")
_PUT_COLUMNS = {"path": "int32", "date": "M8[ns]", "underlying": "O", "kind": "O", "expiry": "M8[ns]"}


def put_variables(samples: Sequence[Samples]) -> dict[str, Any]:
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


def margin_variables(futures: Floats, currencies: Sequence[str], shares: Floats) -> dict[str, Any]:
    """By currency, the means over the paths of the net futures' margin, by day and at its worst.

    `futures` are their values and gains by (strategy, day, path, underlying), and `shares` the initial
    margins over their values, NaN if not given. A day's call is the loss, and any rise in initial margin.
    """
    codes = list(dict.fromkeys(currencies))
    among = [np.equal(currencies, code) for code in codes]
    margin = np.stack([np.abs(futures[0][..., own]) @ shares[own] for own in among], axis=1)
    variation = -np.stack([futures[1][..., own].sum(axis=-1) for own in among], axis=1)
    by_day = (margin, variation + np.diff(margin, axis=2, prepend=0.0), variation)
    figures = [*(own.mean(axis=3) for own in by_day), *(own.max(axis=2).mean(axis=2) for own in by_day)]
    dims = ("strategy", "currency", "date")
    return {"currency": np.array(codes, object)} | {
        name: (dims[: own.ndim], own) for name, own in zip(MARGINS, figures, strict=True)
    }
