"""The papers' notes and markets, which are among the tests' reference cases."""

import tempfile
from dataclasses import replace
from typing import Any

import xarray as xr

import pipeline
import storage
from engines.notes.terms import Note
from scenarios.market.market import Market
from tests.reference_cases import CASES, write_case


def case(name: str) -> tuple[Note, Market]:
    """A reference case's note and market."""
    with tempfile.TemporaryDirectory() as folder:
        book, market = write_case(name, folder)
        return storage.read_book(book)[0], storage.read_market(market)


def reference(name: str) -> dict[str, Any]:
    """A reference case's values, from pricers that are independent of this project."""
    return CASES[name]["expected"]


def with_all(market: Market, **fields: Any) -> Market:
    """The market with these fields set on every underlying."""
    return replace(market, underlyings={name: replace(u, **fields) for name, u in market.underlyings.items()})


def nudged(note: Note) -> Note:
    """The note with its levels a hair higher, so that a node on a strike or the barrier counts as below."""
    return replace(
        note, strikes=tuple(k + 1e-6 for k in note.strikes), barrier=note.barrier and note.barrier + 1e-6
    )


def quote(note: Note, market: Market, greeks: str = "none", **options: Any) -> xr.Dataset:
    """What `els price` gives for one note."""
    return pipeline.price([note], market, greeks=greeks, **options).isel(note=0)


def price(note: Note, market: Market, **options: Any) -> float:
    """The price alone."""
    return float(quote(note, market, **options).price)
