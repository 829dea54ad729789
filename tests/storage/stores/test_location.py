"""Stores at every kind of URL, and files that another program holds. Servers listen on loopback."""

import contextlib
import functools
import http.server
import pickle
import shutil
import threading
import uuid
from pathlib import Path

import fsspec
import pytest

import pipeline
from scenarios import InputError
from storage import StoreError, open_result, open_run, run_status
from storage.exports.files import replacing
from storage.stores import retries
from storage.stores.location import Location
from tests.buckets import bucket
from tests.hedges import random_prices, short_note
from tests.runs import files_of
from tests.support import els, make_market

NOTE, MARKET = short_note(id="노트 1"), make_market()


@pytest.fixture(scope="module")
def s3():
    with bucket("stores") as options:
        yield options


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    store = tmp_path_factory.mktemp("local") / "run.zarr"
    pipeline.run(NOTE, MARKET, store)
    return store


def price_at(store, **options):
    return open_run(store, **options).query(NOTE.id, levels={"A": 83}).price.item()


def contents(url):
    files, root = fsspec.url_to_fs(url.removeprefix("simplecache::"), use_listings_cache=False)
    return {path[len(root) :].lstrip("/"): files.cat_file(path) for path in files.find(root)}


@pytest.mark.parametrize(
    "scheme",
    ["file://", "local://", "file:", "file://localhost", "simplecache::file://", "filecache::local://"],
)
def test_a_local_url_is_its_folder_decoded(tmp_path, scheme):
    folder = tmp_path / "밤 run#1 50%.zarr"
    assert Location.of(scheme + folder.as_uri().removeprefix("file://")).folder == folder


def test_a_folder_with_a_percent_sign_in_its_own_name_is_still_found(tmp_path):
    (folder := tmp_path / "a%20b").mkdir()
    assert Location.of(f"file://{folder}").folder == Location.of(folder).folder == folder


@pytest.mark.parametrize(
    "kind", ["memory://{name}", "simplecache::s3://stores/{name}", "dir::file://{folder}"]
)
def test_a_url_serves_runs_resumes_queries_reports_and_backtests(kind, s3, local, tmp_path):
    url, result = (kind.format(name=name, folder=tmp_path / name) for name in (uuid.uuid4().hex, "hedge"))
    assert pipeline.run(NOTE, MARKET, url).complete
    assert price_at(url) == price_at(local)

    Location.of(url).write({"zarr.json": b""})
    assert run_status(url).damaged == ["zarr.json"]
    assert pipeline.run(NOTE, MARKET, url).reused == 1
    assert run_status(url, verify=True).complete
    assert contents(url) == files_of(local)

    hedged = pipeline.backtest(NOTE, MARKET, random_prices(1), out=result)
    assert open_result(result)["book_pnl"].equals(hedged["book_pnl"])
    assert els("report", result, "--out", tmp_path / "hedge.html").code == 0


def test_a_cache_saves_reading_but_never_shows_a_run_that_was_replaced(s3, local, tmp_path):
    url, other = "simplecache::s3://stores/cached.zarr", make_market((0.4,))
    options = {"storage_options": {"s3": s3, "simplecache": {"cache_storage": str(tmp_path)}}}
    pipeline.run(NOTE, other, url, **options)
    assert price_at(url, **options) < price_at(local)
    pipeline.run(NOTE, MARKET, url, overwrite=True, **options)
    assert price_at(url, **options) == price_at(local)
    files = fsspec.filesystem("s3", use_listings_cache=False, **s3)
    files.rm([path for path in files.find("stores/cached.zarr/solves") if "/coefficients/c/" in path])
    assert price_at(url, **options) == price_at(local)


@contextlib.contextmanager
def served(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize("kind", ["zip://run.zarr::file://{zip}", "tar://run.zarr::{tar}", "{http}/run.zarr"])
def test_a_run_reads_from_an_archive_or_a_web_server(kind, local, tmp_path):
    archives = {
        form: shutil.make_archive(tmp_path / "run", form, local.parent, "run.zarr") for form in ("zip", "tar")
    }
    with served(local.parent) as address:
        url = kind.format(http=address, **archives)
        assert price_at(url) == price_at(local)
        assert run_status(url, verify=True).complete
        with pytest.raises(StoreError, match="cannot write to"):
            pipeline.run(NOTE, MARKET, url, overwrite=True)


def test_a_run_into_memory_starts_no_workers(monkeypatch):
    monkeypatch.setattr("pipeline.cluster.local_workers", lambda seconds: pytest.fail() if seconds else 0)
    assert pipeline.run(NOTE, MARKET, f"memory://{uuid.uuid4().hex}").complete


def test_a_location_travels_with_its_options_and_its_place():
    there = Location.of("memory://far", {"secret": "x"}) / "a" / "b"
    assert (pickle.loads(pickle.dumps(there)), str(there)) == (there, "memory://far/a/b")


@pytest.mark.parametrize(
    "url", ["nonesuch://a/b", "zip://a::file:///no/such.zip", "simplecache::nonesuch://a"]
)
def test_a_url_that_cannot_be_opened_is_named(url):
    with pytest.raises(InputError, match=f"^{url}: "):
        Location.of(url)


@pytest.mark.parametrize("refusals", [3, 100])
def test_a_rename_waits_for_a_program_that_holds_the_file(tmp_path, monkeypatch, refusals):
    rename, left = Path.replace, iter(range(refusals))

    def held(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "The file is being used by another process")
        return rename(source, target)

    monkeypatch.setattr(retries, "_WAITS", [0] * 8)
    monkeypatch.setattr(Path, "replace", held)
    (tmp_path / "a").write_bytes(b"old")
    if refusals > 8:
        with pytest.raises(StoreError, match="used by another process"):
            Location.of(tmp_path).write({"a": b"new"})
        assert files_of(tmp_path) == {"a": b"old"}
        return
    Location.of(tmp_path).write({"a": b"new"})
    left = iter(range(refusals))
    with replacing(tmp_path / "b") as draft:
        draft.write_bytes(b"new")
    assert files_of(tmp_path) == {"a": b"new", "b": b"new"}


@pytest.mark.parametrize("typed", ["{link}/run.zarr", "run.zarr"])
def test_a_worker_finds_a_folder_behind_a_link_by_whichever_path_it_has(tmp_path, monkeypatch, typed):
    real, link = tmp_path / "mount", tmp_path / "shared"
    real.mkdir()
    link.symlink_to(real)
    monkeypatch.chdir(link)
    monkeypatch.setenv("PWD", str(link))
    there = Location.of(typed.format(link=link)) / "solves"
    there.write({"a": b"seen"})
    sent = pickle.dumps(there)
    link.unlink()  # a host that lacks the link
    assert pickle.loads(sent).read("a") == b"seen"
    real.rename(link)  # a host that mounts the folder where the client has its link
    assert pickle.loads(sent).read("a") == b"seen"
