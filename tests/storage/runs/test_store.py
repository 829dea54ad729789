"""What protects a store: checksums, safe names, safe overwriting, and its version."""

import json
import shutil
import unicodedata
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from engines.pde import pricing
from scenarios import InputError
from storage import StoreError, open_run, run_status
from storage.runs.records import Target
from storage.stores.lease import lease
from storage.stores.location import Location
from storage.stores.names import safe_names
from tests.runs import files_of, write_inputs
from tests.support import els

FIXTURE = Path(__file__).parent / "version-1"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    command = write_inputs(folder, 2)
    assert els(*command, "--out", folder / "run.zarr").code == 0
    return command, folder / "run.zarr"


@pytest.fixture
def store(sound, tmp_path):
    return Path(shutil.copytree(sound[1], tmp_path / "run.zarr"))


def flip(path, where=0.5):
    content = bytearray(path.read_bytes())
    content[int(len(content) * where)] ^= 4
    path.write_bytes(content)


def read_everything(store):
    run = open_run(store)
    run.book.load()
    for note in ("N0", "N1"):
        run.cube(note).load()
        run.query(note, levels={"A": 80})


READ = [
    "book/price/c/0/0",
    "book/zarr.json",
    "notes/N1/delta/c/0/0/0/0/0",
    "notes/N0/zarr.json",
    "solves/N1/coefficients/c/0",
    "solves/N0/zarr.json",
    "zarr.json",
]


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: flip(path, 0.02)], ids=["missing", "flipped"])
@pytest.mark.parametrize("key", READ)
def test_damage_is_an_error_on_reading_and_a_rerun_mends_it(sound, store, key, harm):
    harm(store / key)
    with pytest.raises(StoreError, match="damaged"):
        read_everything(store)
    status = els("status", store, "--verify", "--json")
    assert (status.code, json.loads(status.out)["damaged"]) == (1, [key])
    assert els(*sound[0], "--out", store, "--json").json["reused"] >= 1
    assert files_of(store) == files_of(sound[1])


def test_verifying_finds_every_damaged_file(store):
    keys = list(files_of(store))
    records = [key for key in keys if key.startswith("solves/") and key.count("/") == 2] + ["zarr.json"]
    for key in records:
        flip(store / key, 0.9)
        assert run_status(store, verify=True).damaged == [key]
        flip(store / key, 0.9)
    others = [key for key in keys if key not in records]
    for key in others:
        flip(store / key)
    assert run_status(store, verify=True).damaged == sorted(others)


def test_a_rerun_of_a_complete_run_writes_nothing(sound, store):
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*") if path.is_file()}
    assert els(*sound[0], "--out", store, "--json").json["solves"] == 0
    assert {path: path.stat().st_mtime_ns for path in store.rglob("*") if path.is_file()} == before


def test_a_note_that_fails_is_recorded_and_never_left_out_silently(sound, tmp_path, monkeypatch):
    store, sweep = tmp_path / "run.zarr", pricing.sweep

    def breaking(schedule, *args, **options):
        if len(schedule.underlyings) == 2:
            raise FloatingPointError("overflow")
        return sweep(schedule, *args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pricing, "sweep", breaking)
        assert els(*sound[0], "--out", store).code == 1
    status = json.loads(els("status", store, "--json").out)
    assert status["failed"] == [{"id": "N1", "reason": "FloatingPointError: overflow."}]
    assert (status["complete"], status["done"], status["total"]) == (False, 1, 2)
    for view in ([], ["--show", "pnl"], ["--note", "N1"]):
        refused = els("query", store, *view)
        assert (refused.code, "'N1' failed" in refused.err) == (1, True)
    assert els("query", store, "--note", "N0").code == 0
    assert els("query", store, "--show", "pnl", "--skip-failed", "--json").json["skipped"] == ["N1"]
    assert xr.open_datatree(store, engine="zarr")["book"].status.values.tolist() == ["live", "failed"]
    assert els(*sound[0], "--out", store, "--json").json["reused"] == 1
    assert files_of(store) == files_of(sound[1])


def test_other_inputs_are_refused_unless_overwriting(sound, store):
    refused = els(*sound[0][:-2], "--out", store)
    assert (refused.code, "different inputs (scenarios)" in refused.err) == (2, True)
    assert files_of(store) == files_of(sound[1])
    (store / "my-notes.txt").write_text("mine")
    assert els(*sound[0][:-2], "--out", store, "--overwrite").code == 0
    assert open_run(store).book.sizes["scenario"] == 1
    assert (store / "my-notes.txt").read_text() == "mine"


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_overwriting_deletes_nothing_that_is_not_ours(sound, tmp_path, kind):
    target = tmp_path / "theirs"
    if kind == "zarr":
        xr.Dataset({"book": ("x", [1.0])}).to_zarr(target, consolidated=False)
    else:
        (target / "notes" if kind == "folder" else tmp_path).mkdir(parents=True, exist_ok=True)
        (target / "notes/a.txt" if kind == "folder" else target).write_text("theirs")
    before = files_of(tmp_path)
    assert els(*sound[0], "--out", target, "--overwrite").code == 2
    assert files_of(tmp_path) == before


def test_a_run_that_cannot_fit_the_disk_is_refused(sound, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "free_bytes", lambda _: 50_000)
    refused = els(*sound[0], "--out", tmp_path / "run.zarr")
    assert (refused.code, "free" in refused.err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_estimated_size_is_near_the_real_one(sound, tmp_path):
    estimated = els(*sound[0], "--out", tmp_path / "run.zarr", "--dry-run", "--json").json["bytes"]
    assert 0.8 < estimated / sum(map(len, files_of(sound[1]).values())) < 3


def test_an_interrupted_overwriting_is_taken_up(sound, store, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = [*sound[0], "--out", store, "--overwrite", "--json"]
    with monkeypatch.context() as patch:
        patch.setattr("storage.runs.root.finish", interrupt)
        assert els(*command).code == 1
    assert els(*command).json["reused"] == 2
    assert files_of(store) == files_of(sound[1])


def test_a_run_that_has_only_begun_is_incomplete(tmp_path):
    with lease(Location.of(tmp_path / "run.zarr")):
        assert [els(command, tmp_path / "run.zarr").code for command in ("status", "query")] == [1, 1]


def test_a_store_in_use_is_refused(sound, store):
    with lease(Location.of(store)):
        assert run_status(store).writer
        refused = els(*sound[0], "--out", store, "--overwrite")
    assert (refused.code, "being written" in refused.err) == (1, True)
    assert files_of(store) == files_of(sound[1])


def test_a_task_that_outlives_its_run_stops(store):
    with pytest.raises(StoreError, match="overwritten"):
        Target(Location.of(store), "an earlier run", "N0", {}).check_current()


@given(st.lists(st.text(min_size=1) | st.sampled_from(["a", "A", "..", "zarr.json", "NUL"]), unique=True))
def test_any_ids_get_distinct_harmless_names(ids):
    names = safe_names(ids)
    assert len({unicodedata.normalize("NFC", name).casefold() for name in names}) == len(ids)
    for name in names:
        assert not set(name) & set('/\\:*?"<>|\0')
        assert name[0].isalnum()
        assert len(name.encode()) < 255
        assert name.lower() not in ("zarr.json", "nul")


def test_the_store_of_version_one_still_reads():
    """Its figures are checked against the engine of the day, so the store itself is never written again."""
    run = open_run(FIXTURE)
    assert run_status(FIXTURE, verify=True).complete
    assert run.query().price.values == pytest.approx(
        pipeline.price(run.notes, run.market).price.values, abs=0.01
    )
    node = run.cube("N1").price.sel(knocked_in=True, A=85, B=90)
    assert float(run.query("N1", levels={"A": 85, "B": 90}, knocked_in=True).price[0]) == pytest.approx(
        node.item()
    )
    assert list(run.tables().pnl().index) == ["base", "crash", "dip"]


def test_a_store_of_version_one_is_not_added_to(tmp_path):
    store = shutil.copytree(FIXTURE, tmp_path / "old.zarr")
    run = open_run(store)
    with pytest.raises(InputError, match=r"earlier release.*--overwrite"):
        pipeline.run(run.notes, run.market, store, scenarios=run.scenarios)
    assert files_of(store) == files_of(FIXTURE)


@pytest.mark.parametrize("sort_keys", [False, True])
def test_a_newer_format_is_refused_clearly(sound, store, sort_keys):
    document = json.loads((store / "zarr.json").read_text())
    document["attributes"]["format_version"] = 3
    (store / "zarr.json").write_text(json.dumps(dict(reversed(document.items())), sort_keys=sort_keys))
    for command in (["query"], ["status"], [*sound[0], "--out"]):
        refused = els(*command, store)
        assert (refused.code, "format version 3" in refused.err) == (2, True)
