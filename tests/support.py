"""Small notes and markets, and ways to run the command, for every test."""

import datetime as dt
import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from unittest import mock

import pytest

from engines.notes.terms import Note
from pipeline.cli import main
from scenarios.market.calendars import Calendar
from scenarios.market.market import Market, Underlying

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data is not beside the checkout")

TODAY = dt.date(2026, 1, 5)
NAMES = "ABCDEFGHIJ"


def make_note(count=1, **terms):
    """A three-year 90-90-85-85-80-75/50KI note on A, B, ..., struck TODAY at 100."""
    defaults = {
        "id": "note",
        "underlyings": tuple(NAMES[:count]),
        "strike_date": TODAY,
        "strikes": (90, 90, 85, 85, 80, 75),
        "barrier": 50,
        "coupon": 6.0,
        "notional": 100.0,
        "initial": (100.0,) * count,
    }
    return Note(**defaults | terms)


def make_market(vols=(0.25,), spots=None, correlation=0.5, calendar="weekdays", dividend=0.0, **fields):
    """A market of A, B, ..., one for each vol, dated TODAY."""
    spots = spots or (100.0,) * len(vols)
    underlyings = {
        name: Underlying(spot, vol, dividend=dividend, calendar=Calendar(calendar))
        for name, spot, vol in zip(NAMES, spots, vols, strict=False)
    }
    pairs = dict.fromkeys(combinations(underlyings, 2), correlation)
    return Market(**{"date": TODAY, "rate": 0.03, "underlyings": underlyings, "correlations": pairs} | fields)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def els(*arguments):
    """Run the command in this process, as the installed script does."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["els", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return Outcome(code, out.getvalue(), err.getvalue())
