"""How long a user waits for a command, imports and the loading of compiled kernels included."""

import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.report import Wait
from tests.reference_cases import write_case

_RUNS = 9


def waits() -> Iterator[Wait]:
    """Python's own start comes first, because the peers add to it."""
    els = Path(sysconfig.get_path("scripts")) / "els"
    with tempfile.TemporaryDirectory() as folder:
        book, market = write_case("kim-3", folder)
        commands: dict[str, tuple[str | Path, ...]] = {
            "`python -c pass`": (sys.executable, "-c", "pass"),
            "`python -c 'import numba'`": (sys.executable, "-c", "import numba"),
            "`els --help`": (els, "--help"),
            "`els price` on kim-3, every Greek, warm cache": (els, "price", book, "--market", market),
        }
        # They take turns, so that a change in the machine's load falls on all. The first round warms caches.
        rounds = [[_run(command) for command in commands.values()] for _ in range(1 + _RUNS)][1:]
    start, unit, usage, price = (
        Wait(label, *map(statistics.median, zip(*runs, strict=True)))
        for label, runs in zip(commands, zip(*rounds, strict=True), strict=True)
    )
    ratios = f"{price.wall / unit.wall:.1f} times Numba's import, and {price.cpu / unit.cpu:.1f} in CPU time"
    yield from (start, unit, usage, price._replace(command=f"{price.command}: {ratios}; aim 3"))


def _run(command: tuple[str | Path, ...]) -> tuple[float, float]:
    before, started = os.times(), time.perf_counter()
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    subprocess.run(command, stdout=subprocess.DEVNULL, env=environment, check=True)
    wall, after = time.perf_counter() - started, os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system
