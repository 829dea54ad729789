"""A stored result and its CSV tables, under failed writes, second writers, damage and other programs."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from engines.hedging.result_tables import tables_of
from pipeline import backtest
from storage import StoreError, book_frame, market_toml, open_result
from storage.backtests import csv_folder
from storage.backtests.csv_folder import write_tables
from storage.backtests.results import write_result
from storage.stores import location as locations
from storage.stores import retries
from storage.stores.lease import lease
from storage.stores.location import Location
from tests.hedges import short_note
from tests.runs import files_of
from tests.support import els, make_market

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def small(**values):
    return xr.Dataset({name: ("x", np.array(row, float), {"units": "won"}) for name, row in values.items()})


OLD, NEW = small(pnl=[1, 2], gone=[3, 4]), small(pnl=[5, 6, 7], added=[8, 9, 10])


@pytest.fixture(scope="module")
def results():
    """A result with a table of differences, and one without."""
    options = {"simulate": "gbm", "paths": 8, "end": "2026-01-20", "strategy": ["none", "delta"]}
    both = backtest(short_note(), make_market(), **options)
    return both, both.isel(strategy=[1]).drop_vars(["difference", "difference_stderr"])


def failing_from(patch, owner, name, number, error, *, once=False):
    """Have a function raise from its call `number` on."""
    function, calls = getattr(owner, name), itertools.count()

    def failing(*arguments):
        if (call := next(calls)) == number or (call > number and not once):
            raise error
        return function(*arguments)

    patch.setattr(owner, name, failing)


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_whichever_write_fails_one_result_is_whole_and_a_rerun_finishes(tmp_path, error):
    write_result(NEW, Location.of(tmp_path / "undisturbed"))
    survivors = []
    for number in range(13):  # the lease, five files in the stage, the root, and five files again
        store = tmp_path / str(number)
        write_result(OLD, there := Location.of(store))
        before = files_of(store)
        with pytest.MonkeyPatch.context() as patch:
            failing_from(patch, locations, "_write_whole", number, error)
            try:
                write_result(NEW, there, overwrite=True)
            except (StoreError, KeyboardInterrupt):
                survivors.append("new" if open_result(store).equals(NEW) else "old")
        if survivors[number:] == ["old"]:
            assert open_result(store).equals(OLD)
            assert {key: data for key, data in files_of(store).items() if key[0] != "."} == before
        write_result(NEW, there, overwrite=True)
        assert files_of(store) == files_of(tmp_path / "undisturbed")
    assert survivors == ["old"] * 7 + ["new"] * 5


def test_a_second_failure_keeps_the_result_that_the_first_left_in_its_stage(tmp_path):
    write_result(OLD, there := Location.of(tmp_path))
    for result, number in [(NEW, 8), (OLD, 3)]:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(StoreError, match="No space"):
            failing_from(patch, locations, "_write_whole", number, OSError(28, "No space"))
            write_result(result, there, overwrite=True)
        assert open_result(tmp_path).equals(NEW)


def test_a_second_writer_is_refused_but_prints_its_result_and_writes_its_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book_frame([short_note()]).to_csv("book.csv", index=False)
    Path("market.toml").write_text(market_toml(make_market()), "utf-8")
    command = ["backtest", "book.csv", "--market", "market.toml", "--simulate", "gbm", "--paths", 8]
    command += ["--to", "2026-01-20", "--json"]
    write_result(OLD, there := Location.of("r.zarr"))
    with lease(there):
        refused = els(*command, "--out", "r.zarr", "--csv", "tables", "--overwrite")
    assert (refused.code, "is being written by process" in refused.err) == (1, True)
    assert json.loads(refused.out) == els(*command).json
    assert open_result("r.zarr").equals(OLD)
    assert Path("tables/summary.csv").is_file()
    assert els(*command, "--out", "r.zarr").out == ""  # with no --overwrite, it is refused before any work


@pytest.mark.parametrize("file", ["zarr.json", "pnl/zarr.json"])
def test_damaged_metadata_is_found_in_a_store_of_the_first_release_too(tmp_path, file):
    shutil.unpack_archive(Path(__file__).with_name("result-version-1.zip"), tmp_path)
    (tmp_path / file).write_bytes(
        (tmp_path / file).read_bytes().replace(b"currency, from", b"currencz, from")
    )
    with pytest.raises(StoreError, match=r"damaged: zarr\.json and .* disagree"):
        open_result(tmp_path)


@pytest.mark.parametrize("indent", [None, 2])
def test_dates_that_were_shifted_are_found_however_the_root_was_laid_out(results, tmp_path, indent):
    write_result(results[0], Location.of(tmp_path))
    text = (tmp_path / "zarr.json").read_text().replace("days since 2026-01-05", "days since 2026-01-06")
    (tmp_path / "zarr.json").write_text(json.dumps(json.loads(text), indent=indent) if indent else text)
    with pytest.raises(StoreError, match="is damaged"):
        open_result(tmp_path)


def test_no_flipped_bit_in_the_root_gives_another_result(tmp_path):
    write_result(OLD, Location.of(tmp_path))
    sound = (root := tmp_path / "zarr.json").read_bytes()
    for place in [0, 1, *np.random.default_rng(0).choice(len(sound), 150)]:
        root.write_bytes(sound[:place] + bytes([sound[place] ^ 1 << place % 7]) + sound[place + 1 :])
        with pytest.raises((StoreError, ValueError), match=r"damaged|format version|is needed"):
            open_result(tmp_path)


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("load", [open_result, xr.open_zarr])
def test_a_result_that_a_program_saved_again_opens(results, tmp_path, load, consolidated):
    write_result(results[0], Location.of(tmp_path / "first"))
    changed = load(tmp_path / "first").isel(strategy=[1]).assign_attrs(desk="ELS")
    changed.to_zarr(tmp_path / "second", consolidated=consolidated, write_empty_chunks=True)
    back = open_result(tmp_path / "second")
    xr.testing.assert_equal(back, results[0].isel(strategy=[1]))
    assert back.attrs == open_result(tmp_path / "first").attrs | {"desk": "ELS"}


def test_new_tables_replace_all_the_old_ones_and_nothing_else(results, tmp_path):
    write_tables(results[0], tmp_path / "both")
    (tmp_path / "both" / "mine.csv").write_bytes(b"kept")
    write_tables(results[1], tmp_path / "both", overwrite=True)
    write_tables(results[1], tmp_path / "alone")
    assert "differences" in set(tables_of(results[0])) - set(tables_of(results[1]))
    assert files_of(tmp_path / "both") == files_of(tmp_path / "alone") | {"mine.csv": b"kept"}


@pytest.mark.parametrize(
    ("owner", "name", "number"), [(csv_folder, "write_csv", 3), *((Path, "replace", n) for n in (1, 4, 13))]
)
def test_a_table_that_cannot_be_written_keeps_all_the_old_ones(
    results, tmp_path, monkeypatch, owner, name, number
):
    write_tables(results[0], tmp_path)
    before = files_of(tmp_path)
    monkeypatch.setattr(retries, "_WAITS", ())
    failing_from(monkeypatch, owner, name, number, PermissionError(13, "Access is denied"), once=True)
    with pytest.raises(OSError, match=r"cannot write [^.]*\.csv: Access is denied\. If it is open in Excel"):
        write_tables(results[1], tmp_path, overwrite=True)
    assert files_of(tmp_path) == before
    assert all(path.is_file() for path in tmp_path.iterdir())


def test_two_writers_of_tables_are_kept_apart(results, tmp_path):
    with lease(Location.of(tmp_path)), pytest.raises(StoreError, match="is being written"):
        write_tables(results[0], tmp_path)
    assert not list(tmp_path.iterdir())
