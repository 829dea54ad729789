import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from engines.hedging.result_tables import tables_of
from pipeline import backtest
from scenarios.support.errors import InputError
from storage import StoreError, open_result, result_table
from tests.hedges import prices_through, short_note
from tests.support import make_market

# Written by version 0.1.0 from the simulated closes in `called`. Never write it again: old stores must open.
VERSION_1 = Path(__file__).with_name("result-version-1.zip")


def called(**arguments):
    prices = prices_through(d30=110)
    return backtest(short_note(), make_market(), prices, strategy=["none", "delta"], cost_bp=5, **arguments)


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(VERSION_1, tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def test_a_result_of_version_1_has_todays_layout_and_figures(stored):
    old, new = open_result(stored), called()
    assert old.attrs.keys() >= {"kind", "format_version", "world", "book", "market"}
    xr.testing.assert_allclose(new[list(old.data_vars)], old, atol=0.02, rtol=0.01)
    for name in tables_of(old):
        assert result_table(old, name).shape == result_table(new, name).shape


@pytest.mark.parametrize(
    "paths", [{"end": "2026-01-09"}, {"simulate": "gbm", "paths": 8}], ids=["eventless", "gbm"]
)
def test_a_result_comes_back_as_it_was_and_opens_in_plain_xarray(tmp_path, paths):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = called(out=tmp_path / "r.zarr", **paths)
        assert xr.open_zarr(tmp_path / "r.zarr")["pnl"].attrs["units"] == "currency, from the desk's side"
        back = open_result(tmp_path / "r.zarr")
    xr.testing.assert_equal(back, result)
    assert back.attrs.items() >= result.attrs.items()
    for name in tables_of(back):
        pd.testing.assert_frame_equal(result_table(back, name), result_table(result, name))


def test_damage_and_a_newer_format_are_refused(stored):
    shutil.rmtree(stored / "book_pnl" / "c")
    with pytest.raises(StoreError, match="missing"):
        open_result(stored)
    root = json.loads((stored / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (stored / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="format version 3"):
        open_result(stored)
