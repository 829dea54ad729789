import itertools
import re
import socket
import textwrap
import warnings
from pathlib import Path
from unittest import mock

import dask
import pytest
from distributed import LocalCluster
from distributed.cli import dask_worker

from pipeline import cluster
from pipeline.cluster import Cluster
from scenarios import InputError
from storage import market_toml
from tests.runs import started
from tests.support import els, make_market


def test_small_work_stays_in_the_process_and_is_drawn_lazily():
    with Cluster().pool(0.5) as pool:
        results = pool.map(lambda n: n * n, itertools.count(), label="Squaring")
        assert (pool.workers, list(itertools.islice(results, 3))) == (1, [(0, 0), (1, 1), (2, 4)])


@pytest.mark.parametrize(
    ("cores", "seconds", "workers"), [(8, 2, 0), (8, 600, 8), (1, 600, 0), (2, 5, 0), (64, 9, 9)]
)
def test_a_local_cluster_is_started_only_where_it_pays(monkeypatch, cores, seconds, workers):
    monkeypatch.setattr("dask.system.CPU_COUNT", cores)
    assert cluster.local_workers(seconds) == workers


SCRIPT = """
    import itertools, os, psutil, threadpoolctl
    from pipeline.cluster import Cluster
    from scenarios import InputError

    def task(n):
        if n == "bad":
            raise InputError("no such row")
        if n == "fatal":
            os._exit(1)
        return max(library["num_threads"] for library in threadpoolctl.threadpool_info())

    print("started once")
    with Cluster(workers=1).pool(0) as pool:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        print({c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"})
        drawn = itertools.count()
        print(next(pool.map(task, drawn, label="x")), next(drawn) < 10)
        try:
            list(pool.map(task, ["bad"], label="x"))
        except InputError as error:
            print(error)
        print(sorted(pool.map(task, ["fatal", "fine"], label="x", if_lost=lambda n: "lost")))
"""


def test_a_script_without_a_main_guard_on_a_local_cluster(tmp_path):
    """It listens on loopback, bounds what is in flight, passes on errors, and outlives a fatal task."""
    (tmp_path / "script.py").write_text(textwrap.dedent(SCRIPT))
    no_retries = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with started("python", tmp_path / "script.py", env=no_retries) as process:
        out, errors = process.communicate(timeout=300)
    expected = ["started once", "{'127.0.0.1'}", "(0, 1) True", "no such row", "[(0, 'lost'), (1, 1)]"]
    assert (out.splitlines(), errors) == (expected, "")


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        address = "tcp://{}:{}".format(*ours.getsockname())
        with (
            pytest.raises(ConnectionError, match="cannot reach the scheduler"),
            Cluster(scheduler=address).pool(1),
        ):
            pass


def test_a_scheduler_without_workers_is_a_clear_error():
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        dask.config.set({"els.worker-timeout": "0.3s"}),
        pytest.raises(TimeoutError, match="no workers"),
        Cluster(scheduler=empty.scheduler_address).pool(1),
    ):
        pass


def test_too_many_workers_are_refused():
    with pytest.raises(InputError, match="out of range"), Cluster(workers=10_000).pool(1):
        pass


def test_a_workers_warning_reaches_the_user(tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,underlyings,strike_date,structure,coupon,notional\nx,A/B,2026-01-05,90/NoKI,6,100"
    )
    (tmp_path / "market.toml").write_text(market_toml(make_market((0.2, 0.3), correlation=0.99)))
    outcome = els("price", tmp_path / "book.csv", "--market", tmp_path / "market.toml", "--workers", 1)
    assert (outcome.code, outcome.err.count("warning: a correlation is beyond")) == (0, 1)


def test_a_large_task_draws_no_warning():
    with warnings.catch_warnings(record=True) as warned, Cluster(workers=1).pool(0.0) as pool:
        warnings.simplefilter("always")
        assert list(pool.map(len, [bytes(2**24)], label="Counting")) == [(0, 2**24)]
    assert not [warning for warning in warned if "large graph" in str(warning.message)]


def test_the_manuals_worker_command_gives_one_thread_a_process(monkeypatch):
    """On 16 cores, since on a few Dask's `auto` happens to do so too. No worker is started."""
    manual = (Path(__file__).parents[3] / "docs/clusters.md").read_text(encoding="utf-8")
    (line,) = re.findall(r"^\$ dask worker (.*?)(?:#.*)?$", manual, re.MULTILINE)
    threads = []

    def record(*_, nthreads, **__):
        threads.append(nthreads)
        if len(threads) == 16:
            raise InterruptedError

    monkeypatch.setattr(dask_worker, "CPU_COUNT", 16)
    monkeypatch.setattr(dask_worker, "Nanny", record)
    monkeypatch.setattr("gc.set_threshold", mock.Mock())
    for setting in ("enable_proctitle_on_current", "enable_proctitle_on_children"):
        monkeypatch.setattr(dask_worker, setting, mock.Mock())
    with pytest.raises(InterruptedError):
        dask_worker.main(line.replace("HOST", "127.0.0.1").split(), standalone_mode=False)
    assert threads == [1] * 16
