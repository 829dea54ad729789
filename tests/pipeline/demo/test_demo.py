import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest

import storage
from engines.notes.seasoning import note_state_of
from pipeline.demo import write_inputs
from pipeline.demo.folder import Folder
from pipeline.demo.tour import next_commands
from scenarios.market.history import History
from scenarios.support.errors import InputError
from tests.browser import body_of
from tests.runs import files_of
from tests.support import els


def test_the_inputs_fit_together(tmp_path):
    with warnings.catch_warnings(action="error"):
        write_inputs(tmp_path)
        notes, market = (
            storage.read_book(tmp_path / "book.csv"),
            storage.read_market(tmp_path / "market.toml"),
        )
        prices = storage.read_prices(tmp_path / "prices.csv")
        positions = [note_state_of(note, market, History.of(prices)) for note in notes]
    assert prices.loc[str(market.date)].to_dict() == {n: u.spot for n, u in market.underlyings.items()}
    assert [note_state.ending for note_state in positions] == [None] * 6
    assert prices.index[0] + pd.DateOffset(years=3) < pd.Timestamp(min(note.strike_date for note in notes))
    assert prices.index[-1].date() > max(note_state.schedule.maturity for note_state in positions)
    assert storage.read_book(tmp_path / "note.csv") == notes[:1]
    assert (tmp_path / "prices.csv").read_text().startswith("SIMULATED")
    assert market.underlying("HSI").surface and (tmp_path / "hsi-vols.csv").read_text().startswith("MADE-UP")


def test_the_demo_runs_and_its_commands_work_when_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path("Kim's 데모 a=b")
    done = els("demo", "--out", folder, "--workers", 2)
    assert (done.code, "warning" in done.err) == (0, False), done.err
    assert "3 of the 6 notes knocked in, and 1 repaid at a loss." in done.out
    pages = [Path(line.strip()) for line in done.out.splitlines()[-2:]]
    assert all("simulated prices" in body_of(page) for page in pages)
    commands = [shlex.split(line) for line in done.out.splitlines() if line.startswith("  els ")]
    assert len(commands) == 6
    for command in commands:
        tried = els(*command[1:])
        assert (tried.code, "warning" in tried.err) == (0, False), tried.err
    Folder(folder).check(["run.zarr", "hedge.zarr", "run.html", "hedge.html"])  # so it may run again


@pytest.mark.parametrize("name", ["book.csv", "run.html", "hedge.zarr/mine.txt", ".els-demo.json"])
def test_the_demo_stops_at_a_file_that_is_not_its_own(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    refused = els("demo", "--out", tmp_path)
    assert (refused.code, name.split("/")[0] in refused.err) == (2, True)
    assert files_of(tmp_path) == {name: b"mine"}


def test_a_changed_input_is_kept(tmp_path):
    write_inputs(tmp_path)
    write_inputs(tmp_path)
    (tmp_path / "market.toml").write_text("rate = 0.04")
    before, refused = files_of(tmp_path), els("demo", "--out", tmp_path)
    assert (refused.code, "market.toml has changed" in refused.err, files_of(tmp_path)) == (2, True, before)


def test_a_folder_that_cannot_be_written_is_named_with_a_remedy(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(OSError, match=r"cannot write to .*demo: Permission denied\. Give another folder"):
        Folder(tmp_path / "demo").write({"book.csv": b""})


def _make_store(path, text):
    with Folder(path).making("store") as draft:
        draft.mkdir()
        (draft / text).write_text(text)
        if text == "interrupted":
            raise KeyboardInterrupt


def test_its_own_store_is_replaced_whole_or_not_at_all(tmp_path):
    _make_store(tmp_path, "first")
    _make_store(tmp_path, "second")
    with pytest.raises(KeyboardInterrupt):
        _make_store(tmp_path, "interrupted")
    assert list(files_of(tmp_path)) == [".els-demo.json", "store/second"]
    (tmp_path / "store/mine").write_text("mine")
    with pytest.raises(InputError, match="has changed"):
        _make_store(tmp_path, "third")
    assert list(files_of(tmp_path / "store")) == ["mine", "second"]


def test_a_folder_that_looks_like_a_flag_is_spelled_out():
    assert not any(word.startswith("-x") for line in next_commands(Path("-x")) for word in shlex.split(line))
