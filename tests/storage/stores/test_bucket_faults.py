"""A bucket that goes down or refuses requests, on a moto server that listens on loopback."""

import itertools
import re
import socket
import uuid

import pytest
import xarray as xr

import pipeline
from storage import StoreError, open_result, open_run, run_status
from storage.backtests.results import write_result
from storage.stores import outages
from storage.stores.location import Location
from tests.buckets import bucket
from tests.hedges import short_note
from tests.support import make_market

NOTE, MARKET = short_note(), make_market()
BOOK_ONLY = {"book_only": True, "bumps": "none"}
OLD, NEW = xr.Dataset({"pnl": ("x", [1.0, 2.0])}), xr.Dataset({"costs": ("x", [3.0])})
BUSY = "503 Service Unavailable", "<Error><Code>ServiceUnavailable</Code><Message>Busy</Message></Error>"
DENIED = "403 Forbidden", "<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


class Gate:
    """Stands before the server. `answer` gives a request's status and body, or None to let it through."""

    def __call__(self, app):
        def serve(request, start):
            if (answer := self.answer(request)) is None:
                return app(request, start)
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            start(answer[0], [("Content-Type", "application/xml")])
            return [answer[1].encode()]

        self.open()
        return serve

    def open(self):
        self.answer = lambda request: None


def refusing_deletes(request):
    if request["QUERY_STRING"].startswith("delete"):  # in bulk, S3 answers 200 and lists the errors
        return "200 OK", f"<DeleteResult>{DENIED[1]}</DeleteResult>"
    return DENIED if request["REQUEST_METHOD"] == "DELETE" else None


@pytest.fixture(scope="module")
def server():
    with pytest.MonkeyPatch.context() as patch, bucket("faults", gate := Gate()):
        patch.setenv("AWS_MAX_ATTEMPTS", "1")  # botocore's own retries would take seconds
        patch.setattr(outages, "_PAUSE_SECONDS", 0.01)
        yield gate


@pytest.fixture
def gate(server):
    server.open()
    return server


@pytest.fixture
def url():
    return f"s3://faults/{uuid.uuid4().hex}"


def test_a_run_outlasts_an_outage_at_each_kind_of_request(gate, url, tmp_path):
    failures = {}

    def busy_twice(request):
        kind = (
            request["REQUEST_METHOD"],
            request["QUERY_STRING"][:4],
            request["PATH_INFO"][-9:] == "zarr.json",
        )
        return BUSY if next(failures.setdefault(kind, itertools.count())) in (1, 2) else None

    gate.answer = busy_twice
    assert pipeline.run(NOTE, MARKET, url, **BOOK_ONLY).complete
    assert {method for method, *_ in failures} >= {"GET", "PUT", "DELETE"}
    gate.open()
    pipeline.run(NOTE, MARKET, tmp_path, **BOOK_ONLY)
    assert Location.of(url).read("zarr.json") == (tmp_path / "zarr.json").read_bytes()
    assert run_status(url, verify=True).complete


def test_a_long_outage_is_named_and_blames_no_note(gate, url, monkeypatch):
    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 0.2)

    def down_from_the_first_chunk(request):
        if "/c/" in request["PATH_INFO"]:
            gate.answer = lambda request: BUSY
            return BUSY
        return None

    gate.answer = down_from_the_first_chunk
    with pytest.raises(StoreError, match=r"server is down.*give the same command again") as stopped:
        pipeline.run(NOTE, MARKET, url, **BOOK_ONLY)
    assert not re.search("room|credentials", str(stopped.value))
    gate.open()
    assert not run_status(url).failed
    assert pipeline.run(NOTE, MARKET, url, **BOOK_ONLY).complete


def test_a_closed_port_is_an_outage_and_a_refusal_is_not(gate, url, monkeypatch, caplog):
    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 0.2)
    gate.answer = lambda request: DENIED
    with pytest.raises(StoreError, match="Check the address and the credentials"):
        Location.of(url).read("a")
    assert "Trying again" not in caplog.text
    with socket.socket() as closed, pytest.raises(StoreError, match="server is down"):
        closed.bind(("127.0.0.1", 0))  # and never listens
        Location.of(url, {"endpoint_url": f"http://127.0.0.1:{closed.getsockname()[1]}"}).read("a")
    assert caplog.text.count("Trying again") == 1


def test_without_leave_to_delete_a_new_run_warns_and_an_overwriting_is_refused(gate, url):
    gate.answer = refusing_deletes
    with pytest.warns(RuntimeWarning, match="cannot delete from .*: Access Denied"):
        assert pipeline.run(NOTE, MARKET, url, **BOOK_ONLY).complete
        price = open_run(url).query(NOTE.id).price.item()
        with pytest.raises(StoreError, match=r"cannot delete from .*: Access Denied\. Get permission"):
            pipeline.run(NOTE, make_market((0.4,)), url, overwrite=True, **BOOK_ONLY)
    assert open_run(url).query(NOTE.id).price.item() == price


def test_a_failed_overwriting_keeps_the_old_result(gate, url):
    write_result(OLD, there := Location.of(url))
    gate.answer = lambda r: DENIED if r["REQUEST_METHOD"] == "PUT" and "/c/" in r["PATH_INFO"] else None
    with pytest.raises(StoreError, match="cannot write to"):
        write_result(NEW, there, overwrite=True)
    assert open_result(url).equals(OLD)
    gate.answer = refusing_deletes
    with pytest.warns(RuntimeWarning, match="cannot delete from"):
        write_result(NEW, there, overwrite=True)
    assert open_result(url).equals(NEW)
