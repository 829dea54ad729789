"""Adaptive clusters and faulty workers, on loopback. Tasks do next to nothing."""

import contextlib
import functools
import itertools
import logging
import os
import signal
import subprocess
import threading
import time

import dask
import pytest
from distributed import Client, LocalCluster, Status, get_worker

from pipeline.cluster import Cluster, compiler_lock, dispatch, health, worker
from storage import StoreError
from storage.stores.location import Location, OutageError
from storage.stores.reach import sameness_check
from tests.runs import started, wait_until

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
BLIND = set()  # the addresses of the workers that do not see the store; None stands for the client
GO = threading.Event()


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(worker, "_prepare", lambda: None)  # these workers are threads of the test's process
    monkeypatch.setattr(health, "_POLL_SECONDS", 0.05)
    BLIND.clear()
    GO.clear()
    yield
    GO.set()


@contextlib.contextmanager
def cluster_of(count):
    options = {"threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(
            n_workers=count, processes=False, worker_dashboard_address="127.0.0.1:0", **LOOPBACK, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        try:
            yield cluster, client
        finally:
            GO.set()


@contextlib.contextmanager
def process_joining(cluster, *flags):
    """A `dask worker`, and its address."""
    before = set(cluster.scheduler.workers)
    flags = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", *flags)
    with started(
        "dask", "worker", cluster.scheduler_address, "--no-nanny", "--nthreads", 1, *flags
    ) as process:
        (address,) = wait_until(
            lambda: {w.address for w in cluster.scheduler.running.copy()} - before, process
        )
        yield process, address


def pause(member):
    member.loop.add_callback(setattr, member, "status", Status.paused)


def here():
    with contextlib.suppress(ValueError):
        return get_worker().address


def see_store(address):
    if address in BLIND:
        raise StoreError("cannot reach the store.")


class SeeStore:
    """A check that learns where it is when it is unpickled, since it runs on a thread of its own."""

    def __call__(self):
        see_store(None)

    def __reduce__(self):
        return _see_store_here, ()


def _see_store_here():
    return functools.partial(see_store, here())


def write(number):
    if here() in BLIND:
        raise StoreError("the store was removed.")
    time.sleep(0.01)
    return number


def wait_for_go(number):
    GO.wait(60)
    return number


def assert_all_done(results, count, done=()):
    assert sorted([*done, *results]) == [(number, number) for number in range(count)]


def test_an_adaptive_cluster_grows_to_the_work_that_waits_while_few_tasks_are_drawn():
    """No task ends until the cluster is full, so nothing but the waiting work can have sized it."""
    drawn, seen = itertools.count(), []

    def tasks():
        for number in range(200):
            next(drawn)
            yield number

    def watch():
        with contextlib.suppress(AssertionError):
            wait_until(lambda: len(cluster.scheduler.workers) == 6, seconds=60)
        seen.extend([len(cluster.scheduler.workers), next(drawn)])
        GO.set()

    with cluster_of(0) as (cluster, client):
        cluster.adapt(minimum=0, maximum=6, interval="50ms", wait_count=1000, target_duration="10s")
        with Cluster(client).pool(1) as pool:
            threading.Thread(target=watch).start()
            assert pool.workers == 6
            assert_all_done(pool.map(wait_for_go, tasks(), label="x", total=200), 200)
        wait_until(lambda: not cluster.scheduler.tasks)
    assert seen[0] == 6
    assert seen[1] <= 3 * 6


@pytest.mark.parametrize("total", [10**9, None])
def test_the_scheduler_is_shown_a_bounded_backlog_and_none_is_left(monkeypatch, total):
    monkeypatch.setattr(dispatch, "_BACKLOG", 12)
    with cluster_of(1) as (cluster, client):
        with Cluster(client).pool(1) as pool:
            next(pool.map(write, itertools.count(), label="x", total=total))
            wait_until(lambda: len(cluster.scheduler.unrunnable) == 12)
        wait_until(lambda: not cluster.scheduler.tasks)


def test_a_paused_workers_tasks_go_to_the_others():
    with cluster_of(2) as (cluster, client), Cluster(client).pool(1) as pool:
        first = next(results := pool.map(write, range(30), label="x"))
        pause(paused := cluster.workers[0])
        with pytest.warns(RuntimeWarning, match=f"{paused.address} is paused for memory"):
            assert_all_done(results, 30, [first])
            pool._health.poll()  # in case it held no task, and the rest ended before a poll


def test_a_cluster_of_paused_workers_is_an_error_that_says_so():
    with (
        dask.config.set({"els.worker-timeout": "0.2s"}),
        cluster_of(1) as (cluster, client),
        Cluster(client).pool(1) as pool,
    ):
        pause(cluster.workers[0])
        with pytest.raises(
            TimeoutError, match=r"no worker can do the work.* paused for memory.*--memory-limit"
        ):
            list(pool.map(write, itertools.count(), label="x"))


@pytest.mark.parametrize("when", ["from the start", "late", "part of the way"])
def test_a_worker_that_cannot_see_the_store_is_named_and_left_out(when):
    with (
        cluster_of(1 if when == "late" else 2) as (cluster, client),
        Cluster(client).pool(1) as pool,
        pytest.warns(RuntimeWarning, match="cannot reach the store") as warned,
    ):
        if when == "from the start":
            BLIND.add(cluster.workers[1].address)
        pool.require(SeeStore())
        first = next(results := pool.map(write, range(40), label="x"))
        if when == "late":
            cluster.scale(2)
            client.wait_for_workers(2)
            wait_until(lambda: len(cluster.workers) == 2)
        BLIND.add(address := cluster.workers[1].address)
        assert_all_done(results, 40, [first])
    assert [address in str(w.message) for w in warned if w.category is RuntimeWarning] == [True]


@pytest.mark.parametrize(
    ("client_too", "message"), [(False, "no worker can do.* cannot reach"), (True, "^the store was removed")]
)
def test_a_lost_store_is_blamed_on_the_workers_only_if_the_client_still_sees_it(client_too, message):
    with (
        dask.config.set({"els.worker-timeout": "0.2s"}),
        cluster_of(1) as (cluster, client),
        Cluster(client).pool(1) as pool,
    ):
        pool.require(SeeStore())
        BLIND.update([cluster.workers[0].address, *[None] * client_too])
        with pytest.raises(StoreError, match=message):
            list(pool.map(write, range(5), label="x"))


def test_a_worker_whose_store_comes_back_is_used_again(monkeypatch):
    monkeypatch.setattr(health, "_RECHECK_SECONDS", 0.1)
    with cluster_of(1) as (cluster, client), Cluster(client).pool(1) as pool:
        pool.require(SeeStore())
        BLIND.add(cluster.workers[0].address)
        threading.Thread(target=lambda: wait_until(lambda: pool._health.faulty) and BLIND.clear()).start()
        assert_all_done(pool.map(write, range(5), label="x"), 5)


def test_a_store_that_never_answers_is_named(monkeypatch):
    monkeypatch.setattr(worker, "_CHECK_SECONDS", 0.05)
    with (
        dask.config.set({"els.worker-timeout": "0.2s"}),
        cluster_of(1) as (_, client),
        Cluster(client).pool(1) as pool,
        pytest.raises(TimeoutError, match="no answer from the store"),
    ):
        pool.require(functools.partial(wait_for_go, 0))


def test_a_worker_that_sees_another_store_under_the_name_is_refused(tmp_path):
    (location := Location.of(tmp_path)).write({"zarr.json": b"one run"})
    check = sameness_check(location)
    check()
    location.write({"zarr.json": b"another"})
    with pytest.raises(StoreError, match="does not see the store that the client sees"):
        check()


def test_a_late_worker_without_els_is_named_and_left_out(tmp_path):
    (hide := tmp_path / "hide.py").write_text(
        "import os, sys\n"
        "sys.path[:] = [p for p in sys.path if not os.path.isdir(os.path.join(p, 'pipeline'))]\n"
        "sys.meta_path[:] = [finder for finder in sys.meta_path if 'editable' not in repr(finder).lower()]"
    )
    with cluster_of(1) as (cluster, client), Cluster(client).pool(1) as pool:
        first = next(results := pool.map(abs, range(60), label="x"))
        with process_joining(cluster, "--preload", hide) as (process, address):
            with pytest.warns(RuntimeWarning, match=f"{address} has no els"):
                assert_all_done(results, 60, [first])
                wait_until(lambda: pool._health.poll() or pool._health.faulty)
            assert process.poll() is None


@pytest.mark.skipif(os.name == "nt", reason="it needs SIGSTOP")
def test_a_frozen_worker_is_named_whether_it_holds_tasks_or_results():
    with (
        dask.config.set({"els.heartbeat-timeout": "2s"}),
        cluster_of(1) as (cluster, client),
        process_joining(cluster) as (process, address),
        Cluster(client).pool(1) as pool,
    ):
        wait_until(lambda: pool._health.poll() or pool._health.all_fit)
        first = next(results := pool.map(abs, range(40), label="x"))
        wait_until(lambda: not any(client.processing().values()))  # it now holds results that are not fetched
        process.send_signal(signal.SIGSTOP)
        with pytest.warns(RuntimeWarning, match=f"{address} has not been heard from"):
            assert_all_done(results, 40, [first])


HOLD = """
import filelock, os, pathlib, sys
with filelock.FileLock("compiler.lock"):
    pathlib.Path("compiler.pid").write_text(str(os.getpid()))
    print(flush=True)
    sys.stdin.read()
"""


def test_a_frozen_holder_of_the_compilers_lock_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler_lock, "_IDLE_SECONDS", 0.05)
    monkeypatch.setattr(compiler_lock, "_LONGEST_SECONDS", float("inf"))
    lock = compiler_lock.MachineLock(tmp_path / "compiler.lock")
    with started("python", "-c", HOLD, cwd=tmp_path, stdin=subprocess.PIPE) as holder:
        holder.stdout.readline()
        (waiter := threading.Thread(target=lock.on_start, args=(None,), daemon=True)).start()
        waiter.join(60)
        assert (waiter.is_alive(), (tmp_path / "compiler.pid").read_text()) == (False, str(holder.pid))
    lock.on_start(None)
    assert (tmp_path / "compiler.pid").read_text() == str(os.getpid())
    lock.on_end(None)


def recurse(depth):
    return recurse(depth + 1)


def test_an_error_with_a_very_deep_traceback_is_not_lost():
    with (
        cluster_of(1) as (_, client),
        Cluster(client).pool(1) as pool,
        pytest.raises(RecursionError),
    ):
        list(pool.map(recurse, [0], label="x"))


def fail_over_what_cannot_be_pickled(_):
    try:
        raise ConnectionError(threading.Lock())  # as botocore's errors hold a connection
    except ConnectionError:
        raise OutageError("the server is down.") from None


def test_an_error_keeps_its_words_though_it_hides_one_that_cannot_be_pickled():
    with (
        cluster_of(1) as (_, client),
        Cluster(client).pool(1) as pool,
        pytest.raises(StoreError, match=r"^the server is down\.$"),
    ):
        list(pool.map(fail_over_what_cannot_be_pickled, [0], label="x"))
