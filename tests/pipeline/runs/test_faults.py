"""Real processes, killed, interrupted and starved of disk. The store must end as an undisturbed run's."""

import json
import os
import signal
import sys

import psutil
import pytest

from tests.runs import files_of, records_in, started, wait_until, workers_of, write_inputs
from tests.support import els

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these faults are POSIX signals and limits")
COUNT = 14


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The command, and the files that it writes in one process."""
    folder = tmp_path_factory.mktemp("faults")
    command = write_inputs(folder, COUNT)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.cluster.local_workers", lambda seconds: 0)
        assert els(*command, "--out", folder / "run.zarr").code == 0
    return command, files_of(folder / "run.zarr")


def assert_a_rerun_finishes(undisturbed, store):
    command, expected = undisturbed
    status = els("status", store, "--json")
    before = json.loads(status.out)
    assert (status.code, before["complete"], before["total"], before["failed"]) == (1, False, COUNT, [])
    refused = els("query", store, "--note", "N1")
    assert (refused.code, "incomplete" in refused.err) == (1, True)
    written = {path: path.stat().st_mtime_ns for path in records_in(store)}
    assert els(*command, "--out", store, "--json").json["reused"] == before["done"] == len(written)
    assert {path: path.stat().st_mtime_ns for path in written} == written
    assert files_of(store) == expected


def test_a_killed_worker_costs_nothing(undisturbed, tmp_path):
    store = tmp_path / "run.zarr"
    with started("els", *undisturbed[0], "--out", store, "--workers", 2) as process:
        wait_until(lambda: records_in(store), process)
        workers_of(process)[0].kill()
        assert len(records_in(store)) < COUNT
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0
    assert files_of(store) == undisturbed[1]


def test_a_killed_client_takes_its_workers_along_and_is_resumed(undisturbed, tmp_path):
    store = tmp_path / "run.zarr"
    with started("els", *undisturbed[0], "--out", store, "--workers", 1) as process:
        wait_until(lambda: records_in(store), process)
        (worker,) = workers_of(process)
        process.kill()
        process.communicate()  # returns once the worker, which shares the pipes, has gone too
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert_a_rerun_finishes(undisturbed, store)


def test_ctrl_c_stops_cleanly_and_is_resumed(undisturbed, tmp_path):
    store = tmp_path / "run.zarr"
    with started("els", *undisturbed[0], "--out", store, "--workers", 1) as process:
        wait_until(lambda: records_in(store), process)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the client and its workers
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert errors.splitlines()[-1].startswith("error: interrupted")
    assert "Traceback" not in errors
    assert not list(store.glob(".lease*"))
    assert_a_rerun_finishes(undisturbed, store)


def test_a_full_disk_stops_the_run_and_fails_no_note(undisturbed, tmp_path):
    """A limit on the size of a file stands in for the disk: the root fits, and a cube's chunk does not."""
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    store = tmp_path / "run.zarr"
    with started("els", *undisturbed[0], "--out", store, preexec_fn=limit) as process:
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert errors.splitlines()[-1].startswith("error: cannot write to")
    assert_a_rerun_finishes(undisturbed, store)


def test_two_runs_aimed_at_one_store_do_not_corrupt_it(undisturbed, tmp_path):
    store, command = tmp_path / "run.zarr", undisturbed[0]
    with started("els", *command, "--out", store) as first:
        wait_until(lambda: records_in(store), first)
        first.send_signal(signal.SIGSTOP)  # so that it is still at work however slow the others are
        others = [els(*command, "--out", store), els(*command[:-2], "--out", store, "--overwrite")]
        first.send_signal(signal.SIGCONT)
        first.communicate()
    assert [(other.code, f"process {first.pid}" in other.err) for other in others] == [(1, True)] * 2
    assert first.returncode == 0
    assert files_of(store) == undisturbed[1]
