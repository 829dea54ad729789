"""How `els run` grows with the book and with the workers, and how fast a large store answers.

    python benchmarks/scale.py [--notes 100 1000] [--workers 2] [--folder DIR]

Each run is the installed command in a process of its own, on distinct three-asset notes under 50 spot
scenarios. The notes and the market are made up. It needs about 4 GB of disk, and an idle machine.
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from storage import open_run

SCENARIOS = 50
NAMES = ("A", "B", "C", "D")
VOLS = (0.22, 0.26, 0.18, 0.2)
LARGE_BOOK, LARGE_CLUSTER = 10_000, 500


@dataclass(frozen=True)
class Measure:
    """One run. Times are in seconds, and sizes in bytes."""

    notes: int
    workers: int
    wall: float
    busy: float  # the workers' time in tasks, solving or writing
    before: float  # until the store is claimed: reading, planning and starting the workers
    after: float  # from the last task's record: stopping the workers, and writing the book and the root
    client_memory: int
    worker_memory: int
    size: int
    files: int
    store: Path


def write_inputs(folder: Path, count: int, assets: int) -> list[str]:
    """A book of three-year notes of all ages up to a year, a market and the scenarios, as arguments."""
    random, names = np.random.default_rng(0), NAMES[:assets]
    rows = ["id,underlyings,strike_date,structure,coupon,notional,initial,knocked_in"]
    for n in range(count):
        first, struck = random.choice([85, 90, 95]), np.busday_offset("2026-01-05", -random.integers(1, 250))
        strikes = "-".join(str(first - 5 * step) for step in (0, 0, 1, 1, 2, 3))
        initial = "/".join(f"{100 / level:.4f}" for level in random.uniform(0.7, 1.1, assets))
        terms = f"{strikes}/{random.choice([45, 50, 55])}KI,{random.uniform(4, 9):.3f},1000000000"
        rows.append(f"N{n},{'/'.join(names)},{struck},{terms},{initial},no")
    market = ["date = 2026-01-05", "rate = 0.03"]
    market += [
        f"[underlyings.{name}]\nspot = 100.0\nvol = {vol}" for name, vol in zip(NAMES, VOLS, strict=True)
    ]
    market += ["[correlations]", *(f'"{a}/{b}" = 0.5' for a in NAMES for b in NAMES if a < b)]
    grid = ["[grid]", f"spot = {np.linspace(-0.5, 0.3, SCENARIOS).round(4).tolist()}"]
    for name, lines in {"book.csv": rows, "market.toml": market, "scenarios.toml": grid}.items():
        (folder / name).write_text("\n".join(lines))
    return ["book.csv", "--market", "market.toml", "--scenarios", "scenarios.toml"]


def measure(folder: Path, notes: int, workers: int, assets: int = 3) -> Measure:
    """Run the command, and sample the memory of its processes."""
    store = folder / f"{notes}-notes-{assets}-assets-{workers}-workers.zarr"
    command = [str(Path(sys.executable).with_name("els")), "run", *write_inputs(folder, notes, assets)]
    command += ["--out", str(store), "--overwrite", "--workers", str(workers), "--json"]
    started, peaks = time.time(), [0, 0]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peaks[0] = max(peaks[0], process.memory_info().rss)
                peaks[1] = max([peaks[1], *(child.memory_info().rss for child in process.children())])
            time.sleep(0.1)
        ended, output = time.time(), process.stdout.read()
    if process.returncode:
        raise SystemExit("the run failed")
    sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    before = (store / "solves/zarr.json").stat().st_mtime - started
    after = ended - max(path.stat().st_mtime for path in store.glob("solves/*/zarr.json"))
    busy = json.loads(output)["seconds"]
    return Measure(
        notes, workers, ended - started, busy, before, after, *peaks, sum(sizes), len(sizes), store
    )


def query_times(runs: list[Measure]) -> list[tuple[float, float]]:
    """For each store, the time to open it and the median of a point query. The stores take turns."""
    opened, samples = [], [[] for _ in runs]
    for run in runs:
        started = time.perf_counter()
        opened.append((open_run(run.store), time.perf_counter() - started))
    for n in range(60):
        for run, (store, _), times in zip(runs, opened, samples, strict=True):
            started = time.perf_counter()
            store.query(f"N{n % min(other.notes for other in runs)}", levels={"A": 80 + n / run.notes})
            times.append(time.perf_counter() - started)
    return [(seconds, statistics.median(times)) for (_, seconds), times in zip(opened, samples, strict=True)]


def report(small_alone: Measure, small: Measure, large_alone: Measure, large: Measure, four: Measure) -> None:
    """The table, the ratios, and what they imply for a large cluster."""
    print("| Notes | Assets | Workers | Time | Workers busy | Client | A worker | Store |\n|" + "---|" * 8)
    for run in (small_alone, small, large_alone, large, four):
        cells = [f"{run.notes:,}", 4 if run is four else 3, run.workers, f"{run.wall:.1f} s"]
        cells += [f"{run.busy / run.workers / run.wall:.0%}"]
        cells += [f"{size / 1e6:,.0f} MB" for size in (run.client_memory, run.worker_memory, run.size)]
        print("| " + " | ".join(map(str, cells)) + " |")
    print()
    for alone, run in ((small_alone, small), (large_alone, large)):
        print(
            f"{run.notes:,} notes, {run.workers} workers against 1: {alone.wall / run.wall:.2f} times as fast"
        )
    growth = (
        f"time {large.wall / small.wall:.2f}, client memory {large.client_memory / small.client_memory:.2f}"
    )
    print(f"{large.notes / small.notes:g} times the book: {growth}")
    for run, (opening, query) in zip((small, large), query_times([small, large]), strict=True):
        print(f"{run.notes:,} notes: open in {1e3 * opening:.0f} ms, a point query in {1e3 * query:.1f} ms")

    task, size, files = (total / large.notes for total in (large.busy, large.size, large.files))
    serial = (large.before + large.after - small.before - small.after) / (large.notes - small.notes)
    print(
        f"a note: {task:.2f} s on a worker, {1e3 * serial:.0f} ms on the client, "
        f"{size / 1e6:.1f} MB, {files:.0f} files"
    )
    solving = LARGE_BOOK * task / LARGE_CLUSTER
    print(
        f"{LARGE_BOOK:,} notes on {LARGE_CLUSTER} workers: {solving:.0f} s of solving at "
        f"{LARGE_CLUSTER / task:.0f} tasks, {LARGE_BOOK * size / solving / 1e9:.1f} GB and "
        f"{LARGE_BOOK * files / solving:,.0f} files a second; {LARGE_BOOK * serial:.0f} s on the client; "
        f"{LARGE_BOOK * size / 1e9:.0f} GB"
    )


def main() -> None:
    """Measure and print."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--notes", type=int, nargs=2, default=(100, 1000), metavar=("SMALL", "LARGE"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--folder", type=Path, help="where the stores go while it runs")
    arguments = parser.parse_args()
    (small, large), workers = arguments.notes, arguments.workers
    if not 0 < small < large:
        parser.error("--notes takes a small count and then a larger one")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name).resolve()
        measure(folder, 1, 1)  # so that the kernels are compiled
        runs = [measure(folder, notes, count) for notes in (small, large) for count in (1, workers)]
        report(*runs, measure(folder, 1, 1, assets=4))


if __name__ == "__main__":
    main()
