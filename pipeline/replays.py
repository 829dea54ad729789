"""The historical test of a prospectus: each note reissued every day, and its outcomes counted."""

import datetime as dt
import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from engines.notes import replay as engine
from engines.notes.terms import Note
from pipeline.cluster import Cluster, in_order
from scenarios.market.history import History
from scenarios.support.errors import InputError, warn
from storage.readers.book.rows import UNDATED
from storage.readers.inputs import BookInput, BookOptions, MarketInput, PricesInput, read_inputs
from storage.readers.tabular.dates import optional_date

if TYPE_CHECKING:
    from distributed import Client

LOSS_BUCKETS = tuple(f"{low}-{low + 10}" for low in range(0, 100, 10))
_SECONDS_A_RUN = 3e-6  # to follow one issue to its end
_MEANINGS = {
    "first_issue": "the first strike date",
    "last_issue": "the last strike date",
    "runs": "issues: the sum of calls, matured, losses and running",
    "calls": "issues called on each observation, by a lizard too",
    "lizards": "those of calls that a lizard ended",
    "matured": "issues never called that repaid their whole principal",
    "losses": "issues that repaid less than their principal",
    "loss_buckets": "losses by percent of principal lost, above the lower edge and up to the upper",
    "worst_loss": "the most principal lost, in percent",
    "running": "issues still alive at the history's end",
    "knock_ins": "issues that knocked in while alive",
    "observations": "how many observations the note has",
}


def replay(
    book: BookInput,
    prices: PricesInput,
    *,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    strike_date: dt.date | str | None = None,
    notional: float | None = None,
    day_first: bool | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    market: MarketInput | None = None,
    roll: str | None = None,
    lead_days: int | None = None,
) -> xr.Dataset:
    """Issue each note on every day from `start` to `end` on which all its underlyings closed.

    Gives counts by `note`: `runs`, which is the sum of `calls` (by `observation`, from 1), `matured`,
    `losses` (also in `loss_buckets`) and `running`. Without `start` or `end`, the whole history is used.
    The book needs no strike date and no notional; those options, `day_first`, `roll` and `lead_days` are
    `storage.read_book`'s. A `market` gives splits, and calendars to check the closes against.
    """
    options = BookOptions(strike_date or UNDATED, notional or 0.0, day_first, roll, lead_days)
    notes, _, history = read_inputs(book, market, prices, options, reissued=True)
    if history is None:
        raise InputError("a replay needs closes. Give --prices.")
    first, last = optional_date("--from", start), optional_date("--to", end)
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}. Swap them.")
    if continuous := [note for note in notes if note.watch == "continuous" and note.barrier]:
        warn(f"{continuous[0].place}: a continuous barrier is replayed on closes, which miss some touches.")

    seconds = _SECONDS_A_RUN * len(notes) * max(map(len, history.days.values()), default=0)
    count = functools.partial(_counts, history=history, first=first, last=last)
    with Cluster(client, workers, scheduler, progress).pool(seconds) as pool:
        return _dataset(notes, list(in_order(pool.map(count, notes, label="Replaying"))))


def _counts(note: Note, history: History, first: dt.date | None, last: dt.date | None) -> dict:
    """One note's value of each variable in `_MEANINGS`."""
    result = engine.replay(note, history, first, last)
    outcomes, observations = result.outcomes, len(note.strikes)
    lost = result.losses[outcomes == "loss"]
    buckets = np.maximum(np.ceil(np.round(lost / 10, 9)).astype(int) - 1, 0)
    called = np.isin(outcomes, ["call", "lizard"])
    return {
        "first_issue": result.strike_dates[0].astype("datetime64[ns]"),
        "last_issue": result.strike_dates[-1].astype("datetime64[ns]"),
        "runs": len(outcomes),
        "calls": np.bincount(result.observations[called], minlength=observations),
        "lizards": np.bincount(result.observations[outcomes == "lizard"], minlength=observations),
        "matured": np.sum(outcomes == "matured"),
        "losses": len(lost),
        "loss_buckets": np.bincount(buckets, minlength=len(LOSS_BUCKETS)),
        "worst_loss": lost.max(initial=0.0),
        "running": np.sum(outcomes == "running"),
        "knock_ins": result.knocked_in.sum(),
        "observations": observations,
    }


def _dataset(notes: list[Note], counts: list[dict]) -> xr.Dataset:
    longest = max(len(note.strikes) for note in notes)
    variables = {}
    for name, meaning in _MEANINGS.items():
        dims, values = ["note"], [of_note[name] for of_note in counts]
        if name in ("calls", "lizards"):
            dims, values = [*dims, "observation"], [np.pad(row, (0, longest - len(row))) for row in values]
        elif name == "loss_buckets":
            dims = [*dims, "loss"]
        variables[name] = xr.Variable(dims, np.array(values), {"long_name": meaning})
    ids = pd.Index([note.id for note in notes], dtype=object)
    coords = {"note": ids, "observation": np.arange(1, longest + 1), "loss": pd.Index(LOSS_BUCKETS, object)}
    return xr.Dataset(variables, coords)
