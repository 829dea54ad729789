"""Stores of format version 2 open whole, and their figures are those of the engines of the day."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import pipeline
from engines.hedging.result_tables import tables_of
from storage import open_result, open_run, result_table, run_status
from tests.storage.version_2 import BACKTEST, MARKET, NOTES, POSITIONS
from tests.support import els

pytestmark = pytest.mark.filterwarnings("ignore::scenarios.InputWarning")
TABLES = ("prices", "risk", "vega", "pnl", "ladders", "knock-in-map", "calendar", "positions", "margin")


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    shutil.unpack_archive(Path(__file__).with_name("version-2.zip"), folder := tmp_path_factory.mktemp("old"))
    return folder


@pytest.mark.parametrize("name", ["run.zarr", "book-only.zarr"])
def test_a_run_opens_with_its_inputs_and_tables(stores, name):
    run = open_run(stores / name)
    assert run.attributes["format_version"] == 2 and run_status(stores / name, verify=True).complete
    assert (run.notes, run.market) == (NOTES, MARKET)
    priced = pipeline.price(NOTES, MARKET, greeks="none")
    assert run.query().price.values == pytest.approx(priced.price.values, abs=0.02)
    assert run.positions.position.values.tolist() == POSITIONS["id"].tolist()
    for table in TABLES:
        assert els("query", stores / name, "--show", table, "--json").code == 0, table


def test_a_runs_slices_keep_their_ridge(stores, tmp_path):
    found = open_run(stores / "run.zarr").query("tied", levels={"A": 40.2, "B": 40.0})
    assert found.price.item() == pytest.approx(38.16432, abs=1e-4)  # as it read when it was written
    assert els("report", stores / "run.zarr", "--out", tmp_path / "run.html").code == 0


def test_a_backtest_has_todays_layout_and_figures(stores):
    old, new = open_result(stores / "backtest.zarr"), pipeline.backtest(**BACKTEST)
    assert old.attrs["format_version"] == 2 and {"puts", "margin"} <= set(tables_of(old))
    assert set(old.data_vars) <= set(new.data_vars)
    xr.testing.assert_allclose(new["pnl"], old["pnl"], atol=500)  # 5 bp of face
    for name in tables_of(old):
        assert len(result_table(old, name).columns) <= len(result_table(new, name).columns)
