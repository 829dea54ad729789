import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline import backtest, run
from pipeline.backtests import work
from scenarios.support.errors import InputError
from storage import book_frame, market_toml, open_result
from tests.hedges import random_prices, short_note
from tests.support import SHARED, els, make_market, needs_shared

BOOK = [short_note(id="=1+1"), short_note(2, id="두번째", notional=-40)]
MARKET = make_market((0.25, 0.3))
COMMAND = ("backtest", "book.csv", "--market", "market.toml")
HISTORY = (*COMMAND, "--prices", "prices.csv")
MINE = """
from dataclasses import dataclass

def scaled(delta, share):
    return share * delta

@dataclass
class Part:
    share: float = 0.5

    def __call__(self, today):
        return scaled(today.delta, self.share)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book_frame(BOOK).to_csv("book.csv", index=False)
    (tmp_path / "market.toml").write_text(market_toml(MARKET), encoding="utf-8")
    (tmp_path / "mine.py").write_text(MINE)
    random_prices(2).to_csv("prices.csv", index_label="date")
    return tmp_path


@needs_shared
@pytest.mark.parametrize("case", ["hscei-2021", "kospi-2018"])
def test_the_reference_hedges(case):
    source = SHARED / "reference" / "hedges" / case
    expected = json.loads((source / "expected.json").read_text())
    files = (
        source / "book.csv",
        "--market",
        source / "market.toml",
        "--prices",
        SHARED / "data" / "indices.csv",
    )
    (note,) = els("backtest", *files, "--cost-bp", expected["cost_bp"], "--csv", "tables", "--json").json[
        "notes"
    ]
    assert (note["end_date"], note["knock_in_date"]) == (expected["end_date"], expected["knock_in_date"])
    for key, tolerance in {"premium": 0.01, "payout": 1e-4, "costs": 0.03, "pnl": 0.15}.items():
        assert note[key] == pytest.approx(expected[key], abs=tolerance)

    ours, theirs = pd.read_csv("tables/ledger.csv"), pd.read_csv(source / "ledger.csv")
    ours.columns = [name.partition(":")[0] for name in ours]
    pd.testing.assert_frame_equal(ours[["date", "knocked_in"]], theirs[["date", "knocked_in"]])
    np.testing.assert_allclose(ours["delta"], theirs["delta"], rtol=0.02, atol=0.005)
    for key, tolerance in {"level": 1e-4, "price": 0.01, "pnl": 0.15}.items():
        np.testing.assert_allclose(ours[key], theirs[key], atol=tolerance)
    np.testing.assert_allclose(*(t["cash"] + t["delta"] * t["level"] for t in (ours, theirs)), atol=0.15)


def test_json_of_a_history_with_a_sweep_of_a_users_class():
    strategies = ("--strategy", "delta", "--strategy", "none", "--strategy", "mine.py:Part:share=0,1")
    found = els(*HISTORY, *strategies, "--cost-bp", 5, "--cost-bp", "B=9", "--json").json
    book = found["book"]
    assert list(book) == ["delta", "none", "Part:share=0", "Part:share=1"]
    assert (book["Part:share=0"], book["Part:share=1"]) == (book["none"], book["delta"])
    notes = [note for note in found["notes"] if note["strategy"] == "delta"]
    assert [note["id"] for note in notes] == ["=1+1", "두번째"]
    assert notes[0].keys() >= {"premium", "end_date", "payout", "knock_in_date", "costs", "pnl"}
    assert notes[0]["costs"] == pytest.approx(5e-4 * notes[0]["turnover"])
    assert book["delta"]["pnl"] == pytest.approx(
        sum(n["pnl"] for n in notes) + book["delta"]["netting_saved"]
    )


def test_a_simulation_is_stored_exported_and_queried(folder):
    command = (*COMMAND, "--simulate", "gbm", "--paths", 50, "--strategy", "none", "--strategy", "delta")
    found = els(*command, "--out", "r.zarr", "--csv", "tables", "--json").json
    assert found["summary"]["delta"].keys() >= {"mean", "stderr", "std", "var95", "es95"}
    pnl = xr.open_zarr("r.zarr")["path_pnl"].to_numpy()
    paired = next(row for row in found["differences"] if row["statistic"] == "mean")
    reach = 1.959964 * np.std(pnl[0] - pnl[1], ddof=1) / 50**0.5
    assert (paired["low"], paired["high"]) == pytest.approx(
        np.mean(pnl[0] - pnl[1]) + np.array([-reach, reach])
    )
    assert set(pd.read_csv("tables/trades.csv")["id"]) == {"'=1+1", "두번째"}

    assert els("query", "r.zarr", "--json").json == found
    assert "Each strategy less delta" in els("query", "r.zarr").out
    rows = els("query", "r.zarr", "--note", "=1+1", "--date", "2026-01-05", "--json").json["rows"]
    assert [row["price"] for row in rows] == [pytest.approx(found["notes"][0]["premium"])] * 10
    for flags in (
        ("--level", "A=90"),
        ("--note", "x"),
        ("--show", "summary", "--note", "=1+1"),
        ("--show", "x"),
    ):
        assert els("query", "r.zarr", *flags).code == 2


def test_nothing_is_overwritten_unasked_and_the_refusal_comes_first(folder, monkeypatch):
    assert "Each note hedged alone" in els(*HISTORY, "--out", "r.zarr", "--csv", "tables").out
    assert els(*HISTORY, "--out", "r.zarr", "--strategy", "none", "--overwrite").code == 0
    monkeypatch.setattr(work, "follow_paths", None)
    (folder / "notes.csv").write_bytes((folder / "book.csv").read_bytes())
    assert "--overwrite" in els(*HISTORY, "--out", "r.zarr").err
    assert "--overwrite" in els(*HISTORY, "--csv", "tables").err
    assert "left alone" in els(*HISTORY, "--out", "tables", "--overwrite").err
    assert "replace the input" in els("backtest", "notes.csv", *HISTORY[2:], "--csv", ".", "--overwrite").err
    assert open_result("r.zarr")["strategy"].item() == "none"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "needs paths"),
        ("--prices prices.csv --seed 1", "--seed applies to --simulate"),
        ("--prices prices.csv --window 90", "--window applies to --reestimate"),
        ("--prices prices.csv --reestimate daily", "not a frequency"),
        ("--prices prices.csv --reestimate monthly", "longer history"),
        ("--prices prices.csv --from 2026-03-01 --to 2026-02-01", "must be before"),
        ("--prices prices.csv --from 2026-08-03", "no note is alive"),
        ("--simulate gbm --reissue monthly", "applies to a history"),
        ("--simulate gbm --paths 1", "out of range"),
        ("--simulate gbm --to 2026-01-05", "no close to simulate"),
        ("--simulate hestn", "Did you mean 'heston'"),
        ("--simulate gbm:hurst=0.3", "gbm has no parameter 'hurst'"),
        ("--simulate gbm:vol=0.2,0.3", "one world"),
        ("--simulate bootstrap", "Give --prices"),
        ("--simulate gbm --strategy delta:width=1", "no parameter 'width'"),
        ("--simulate gbm --strategy delta:every=0", "not a number of days"),
        ("--simulate gbm --strategy band:width=wide", "not a number"),
        ("--simulate gbm --strategy band:0.1", "cannot read"),
        ("--simulate gbm --strategy delta:every=2,2", "twice"),
        ("--simulate gbm --strategy none --strategy none", "twice"),
        ("--simulate gbm --strategy mine.py:part", "Did you mean 'Part'"),
        ("--simulate gbm --strategy other.py:Part", "no file"),
        ("--simulate gbm --cost-bp -1", "out of range"),
        ("--simulate gbm --cost-bp nan", "out of range"),
        ("--simulate gbm --cost-bp A=5", "nothing for B"),
        ("--simulate gbm --sales-tax-bp C=5", "'C' is not in the market"),
    ],
)
def test_bad_flags_are_refused(flags, message):
    outcome = els(*COMMAND, *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_stored_run_gives_what_the_sweep_does():
    note, prices = BOOK[0], random_prices(2)
    run(note, MARKET, "daily.zarr", prices=prices, dates="daily", bumps="none")
    for paths in ({}, {"simulate": "gbm", "paths": 100}):
        stored, swept = (backtest(note, MARKET, prices, from_run=r, **paths) for r in ("daily.zarr", None))
        np.testing.assert_allclose(stored["ledger_price"], swept["ledger_price"], atol=2e-3)
        np.testing.assert_allclose(stored["pnl"], swept["pnl"], atol=0.01)

    run(note, MARKET, "today.zarr", bumps="none")
    for arguments, message in [
        ({"from_run": "today.zarr"}, "lacks"),
        ({"market": make_market((0.3,))}, "market differs"),
        ({"book": short_note(id=note.id, coupon=7)}, "terms differ"),
        ({"strategy": "shift"}, "moved barrier"),
    ]:
        with pytest.raises(InputError, match=message):
            backtest(
                **{"book": note, "market": MARKET, "prices": prices, "from_run": "daily.zarr"} | arguments
            )


def test_a_run_whose_curves_start_on_another_day_is_refused():
    prices = random_prices()
    today = prices.index[9]
    market = make_market(({"1m": 0.3, "1y": 0.2},), spots=(prices["A"][today],), date=today.date())
    run(BOOK[0], market, "daily.zarr", prices=prices, dates="daily", bumps="none")
    with pytest.raises(InputError, match="curves start on 2026-01-16"):
        backtest(BOOK[0], market, prices, from_run="daily.zarr")


ON_A_CLUSTER = """
import sys, xarray as xr
from pipeline import backtest
from pipeline.backtests import work
from pipeline.cluster.dask_pool import local_cluster

work._LARGEST_BATCH = 40
with local_cluster(2) as client:
    sys.path.insert(0, "own")  # after the workers have started, so that they cannot import it
    from private import Part

    for paths in ({"simulate": "heston", "paths": 40}, {"simulate": "fbm:hurst=0.4", "paths": 120}, {}):
        inputs = ("book.csv", "market.toml", "prices.csv")
        asked = {"strategy": ["mine.py:Part:share=0.9", Part()], "cost_bp": 5, "end": "2026-03-20", **paths}
        xr.testing.assert_identical(backtest(*inputs, client=client, **asked), backtest(*inputs, **asked))

    def first_delta(today, memory={}):  # on a worker each note has its own copy, so this is never stale
        return memory.setdefault("delta", today.delta)

    asked = {"strategy": [first_delta, "delta:every=999"], "end": "2026-02-20", "client": client}
    for paths in ({"simulate": "gbm", "paths": 40}, {}):
        remembered, expected = backtest(*inputs, **asked, **paths)["ledger_holding"].values
        assert (remembered == expected).all()
"""


def test_workers_get_the_users_code_and_give_the_same_bits(folder):
    (folder / "own").mkdir()
    (folder / "own" / "private.py").write_text(MINE)
    done = subprocess.run([sys.executable, "-c", ON_A_CLUSTER], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
