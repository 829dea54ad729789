"""Runs on a scheduler and a worker started apart, over TLS, and into S3. Everything listens on loopback."""

import json
import subprocess

import dask
import fsspec
import pytest
from distributed import Client, Security

import pipeline
from pipeline.cluster import Cluster, worker
from scenarios import InputError
from storage import StoreError, open_run, run_status
from tests.buckets import NO_OTHER_HOST, SECRET, bucket
from tests.hedges import random_prices, short_note
from tests.runs import files_of, started, wait_until, write_inputs
from tests.support import els, make_market, make_note

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    command = write_inputs(folder, 2)
    assert els(*command, "--out", folder / "run.zarr").code == 0
    return command, files_of(folder / "run.zarr")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address, Dask's configuration for a client, and the log of `dask scheduler` and `dask worker`."""
    folder, security = tmp_path_factory.mktemp("cluster"), Security.temporary()
    (cert := folder / "cert.pem").write_text(security.tls_client_cert)
    (key := folder / "key.pem").write_text(security.tls_client_key)
    flags = (*LOOPBACK, "--protocol", "tls", "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key)
    file, log = folder / "scheduler.json", folder / "log.txt"
    settings = {"ca-file": cert, "client.cert": cert, "client.key": key}
    with log.open("w") as stream:
        options = {"stdout": stream, "stderr": subprocess.STDOUT, "cwd": folder, "env": NO_OTHER_HOST}
        with started(
            "dask", "scheduler", "--port", 0, "--scheduler-file", file, *flags, **options
        ) as scheduler:
            wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
            address = json.loads(file.read_text())["address"]
            with started("dask", "worker", address, "--nthreads", 2, "--no-nanny", *flags, **options):
                yield (
                    address,
                    {f"distributed.comm.tls.{name}": str(path) for name, path in settings.items()},
                    log,
                )


@pytest.fixture
def client(cluster):
    with dask.config.set(cluster[1]), Client(cluster[0], set_as_default=False) as client:
        yield client


@pytest.fixture
def s3():
    with bucket("desk") as options:
        yield options


def test_a_run_over_tls_equals_one_in_the_process(inputs, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the worker's working folder is another
    with dask.config.set(cluster[1]):
        assert els(*inputs[0], "--out", "run.zarr", "--scheduler", cluster[0]).code == 0
    assert files_of(tmp_path / "run.zarr") == inputs[1]


def test_tls_without_certificates_is_a_clear_error(inputs, cluster, tmp_path):
    refused = els(*inputs[0], "--out", tmp_path / "run.zarr", "--scheduler", cluster[0])
    assert (refused.code, "certificates" in refused.err, list(tmp_path.iterdir())) == (2, True, [])


def test_monte_carlo_is_the_same_on_any_workers(client, tmp_path):
    for name, options in {"here": {}, "there": {"client": client}}.items():
        pipeline.run(
            make_note(strikes=(90,)), make_market(), tmp_path / name, engine="mc", paths=2**14, **options
        )
    assert files_of(tmp_path / "here") == files_of(tmp_path / "there")
    assert client.status == "running"


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(worker, "version", lambda: "99.0")
    with (
        pytest.raises(RuntimeError, match=r"has els .* but the client has 99\.0"),
        Cluster(client).pool(1),
    ):
        pass


def test_a_store_that_the_workers_cannot_see_is_refused(client):
    with pytest.raises(StoreError, match=r"cannot reach memory://only-here"):
        pipeline.run(make_note(), make_market(), "memory://only-here", client=client)


def test_a_backtest_from_a_run_that_the_workers_cannot_see_says_so(client):
    inputs, url = (short_note(), make_market()), "memory://daily-only-here"
    pipeline.run(*inputs, url, dates="daily")
    with pytest.raises(StoreError, match=f"cannot reach {url}"):
        pipeline.backtest(*inputs, random_prices(1), from_run=url, client=client)
    assert pipeline.backtest(*inputs, random_prices(1), from_run=url).sizes["note"] == 1


def test_a_run_into_s3_is_the_same_and_shows_no_credential(inputs, cluster, client, s3):
    (_, book, _, market, _, scenarios), url = inputs[0], "s3://desk/night/run.zarr"
    assert pipeline.run(book, market, url, scenarios=scenarios, storage_options=s3, client=client).complete
    files = fsspec.filesystem("s3", use_listings_cache=False, **s3)

    def stored():
        return {key.split("run.zarr/")[1]: content for key, content in files.cat(files.find(url)).items()}

    assert stored() == inputs[1]
    run = open_run(url, storage_options=s3)
    assert SECRET not in cluster[2].read_text() + repr(run) + repr(run.location)

    # From here on the command finds the endpoint and the credentials in the environment.
    files.rm_file(f"{url}/solves/N1/coefficients/c/0")
    assert els("query", url, "--note", "N1", "--level", "A=80").code == 1
    assert run_status(url, verify=True).damaged == ["solves/N1/coefficients/c/0"]
    assert els(*inputs[0], "--out", url, "--json").json["reused"] == 1
    assert stored() == inputs[1]
    assert els("query", url, "--note", "N1", "--level", "A=80", "--json").json["notes"][0]["price"] > 80


def test_a_password_in_a_url_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="no password") as refusal:
        open_run(f"memory://user:{SECRET}@desk/run.zarr")
    assert SECRET not in str(refusal.value)
