"""Whose lease holds, when clocks are set and process numbers come round again."""

import json
import os
import time

import psutil
import pytest

from storage.stores.lease import holder, lease
from storage.stores.location import Location

on_linux = pytest.mark.skipif(not psutil.LINUX, reason="it needs /proc")
LONG_AGO = {"renewed": time.time() - 3600}


def holds(folder, changes, without=()):
    """Whether this process's lease holds once its record is changed."""
    location = Location.of(folder)
    with lease(location) as key:
        record = {
            name: value for name, value in json.loads(location.read(key)).items() if name not in without
        }
        location.write({key: json.dumps(record | changes).encode()})
        return holder(location) is not None


@on_linux
@pytest.mark.parametrize("step", [-3600, 3600])
def test_setting_the_clock_ends_no_lease(tmp_path, monkeypatch, step):
    now, started = time.time, psutil.Process.create_time
    with lease(location := Location.of(tmp_path)):
        monkeypatch.setattr(time, "time", lambda: now() + step)
        monkeypatch.setattr(psutil.Process, "create_time", lambda process: started(process) + step)
        assert f"process {os.getpid()}" in holder(location)


@on_linux
def test_a_later_process_with_the_same_number_holds_nothing(tmp_path):
    assert not holds(tmp_path, {"start_ticks": -1})


def test_without_ticks_a_start_time_that_moved_is_believed_only_once_renewals_stop(tmp_path):
    """That is a lease of the first release, or of a system without /proc."""
    older = ("start_ticks", "pid_space")
    assert holds(tmp_path, {"started": 0.0}, older)
    assert holds(tmp_path, LONG_AGO, older)
    assert not holds(tmp_path, {"started": 0.0} | LONG_AGO, older)


@pytest.mark.parametrize("elsewhere", [{"host": "another"}, {"pid_space": "another container"}])
def test_a_process_that_cannot_be_looked_up_holds_while_it_renews(tmp_path, elsewhere):
    assert holds(tmp_path, elsewhere | {"pid": 2**22 + 1})
    assert not holds(tmp_path, elsewhere | LONG_AGO)
