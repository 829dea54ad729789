"""Input files, real processes and comparisons for the tests of runs."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from scenarios.market.market import Market
from tests.support import TODAY

BIN = Path(sys.executable).parent
MARKET = f"""
date = {TODAY}
rate = 0.03
[underlyings.A]
spot = 100.0
vol = 0.25
[underlyings.B]
spot = 100.0
vol = 0.2
[correlations]
"A/B" = 0.5
"""
SCENARIOS = """
[scenarios.crash]
spot = -0.3
vol = 0.1
[scenarios.dip]
spot = -0.1
"""


def write_inputs(folder, count=3, ids=None):
    """A book of distinct one-year notes, on A and on A/B in turn. Gives the arguments of `els run`."""
    ids = ids or [f"N{i}" for i in range(count)]
    rows = [
        f'"{name}",{"A/B" if i % 2 else "A"},{TODAY},90-85/60KI,{5 + i / 10},1000000'
        for i, name in enumerate(ids)
    ]
    header = "id,underlyings,strike_date,structure,coupon,notional"
    (folder / "book.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    (folder / "market.toml").write_text(MARKET)
    (folder / "scenarios.toml").write_text(SCENARIOS)
    return [
        "run",
        folder / "book.csv",
        "--market",
        folder / "market.toml",
        "--scenarios",
        folder / "scenarios.toml",
    ]


def simulated_closes(market: Market, first, last, seed=1):
    """Weekday closes of a random walk that passes through the market's spots on its date."""
    days = pd.bdate_range(first, last)
    walk = np.random.default_rng(seed).normal(0, 0.008, (len(days), len(market.underlyings))).cumsum(axis=0)
    walk -= walk[days.get_loc(pd.Timestamp(market.date))]
    spots = [underlying.spot for underlying in market.underlyings.values()]
    return pd.DataFrame(spots * np.exp(walk), days, list(market.underlyings))


def files_of(store):
    """Every file of a local store, by key."""
    paths = sorted(path for path in Path(store).rglob("*") if path.is_file())
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in paths}


def records_in(store):
    """The records of the tasks that have ended."""
    return sorted(Path(store).glob("solves/*/zarr.json"))


def wait_until(condition, process=None, seconds=120):
    """Poll for a condition, which must come about while `process` lives."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


@contextlib.contextmanager
def started(program, *arguments, env=None, **options):
    """One of the environment's programs in a process group of its own, ended with its children on leaving."""
    command = [BIN / program, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(
        command, env=os.environ | (env or {}), text=True, start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [
                    *psutil.Process(process.pid).children(recursive=True),
                    psutil.Process(process.pid),
                ]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()


def workers_of(process):
    """The worker processes of a command's local cluster."""
    return [
        child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
    ]
