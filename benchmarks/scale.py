"""What a note costs the workers, the client and the scheduler in `els run`, and so on 500 workers.

    python benchmarks/scale.py [CASE ...] [--workers 2] [--folder DIR]

A case is NOTESxASSETS, with `b` after it for --book-only. Its notes are distinct and made up, and meet 50
spot scenarios. The client, the scheduler and each worker are processes of their own, and times are their CPU
time after a first small run, so other work on the machine matters little.
"""

import argparse
import contextlib
import multiprocessing
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil

SCENARIOS = 50
NAMES = ("A", "B", "C", "D")
VOLS = (0.22, 0.26, 0.18, 0.2)
CASES = ("256x3", "1000x1", "10000x1", "1000x1b")
UNBATCHED = "250x1b"
LARGE_BOOK, LARGE_CLUSTER = 10_000, 500


@dataclass(frozen=True)
class Case:
    """A book, and whether its cubes are left out."""

    notes: int
    assets: int
    book_only: bool

    @classmethod
    def of(cls, text: str) -> "Case":
        """From a text like 1000x1b."""
        if not (found := re.fullmatch(r"([1-9]\d*)x([1-4])(b?)", text)):
            raise argparse.ArgumentTypeError(f"{text} is not a case like 256x3 or 1000x1b")
        return cls(int(found[1]), int(found[2]), bool(found[3]))

    def __str__(self) -> str:
        return f"{self.notes:,} {self.assets}-asset notes" + ", book only" * self.book_only


@dataclass(frozen=True)
class Measure:
    """One run. Times are CPU seconds a note, and memory is the peak in bytes."""

    case: Case
    task: float  # a worker's, while notes are solved
    shared: float  # a worker's before and after: planning and gathering
    serial: float  # the client's before and after, when nothing is being solved
    dispatch: float  # the client's meanwhile
    scheduler: float
    client_memory: int
    worker_memory: int
    size: float  # bytes a note
    files: float


def write_inputs(folder: Path, count: int, assets: int) -> None:
    """A book of three-year notes of all ages up to a year, a market and the scenarios."""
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


def host_cluster(pipe: Connection, workers: int) -> None:
    """Be the scheduler of a local cluster, until told to stop."""
    from pipeline.cluster.dask_pool import local_cluster

    with local_cluster(workers) as client:
        pipe.send(client.scheduler.address)
        pipe.recv()


def be_client(pipe: Connection, folder: Path, case: Case, address: str) -> None:
    """Load everything by a small run, here and on the workers, and then run the case when told to."""
    import pipeline

    warnings.simplefilter("ignore")  # some of the notes have a fixing today
    for notes, store in ((4, "first.zarr"), (case.notes, "run.zarr")):
        write_inputs(folder, notes, case.assets)
        pipe.send(None)
        pipe.recv()
        summary = pipeline.run(
            folder / "book.csv",
            folder / "market.toml",
            folder / store,
            scenarios=folder / "scenarios.toml",
            book_only=case.book_only,
            scheduler=address,
        )
    pipe.send(summary.complete)
    pipe.recv()


@contextlib.contextmanager
def started(function: object, *arguments: object) -> Iterator[tuple[psutil.Process, Connection]]:
    """A function in a new process, with a pipe to it. A last message lets it end."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    (process := context.Process(target=function, args=(theirs, *arguments))).start()
    theirs.close()
    try:
        yield psutil.Process(process.pid), ours
        ours.send(None)
        process.join()
    finally:
        process.terminate()


def measure(folder: Path, case: Case, count: int) -> Measure:
    """Run a case, and sample the time and memory of its processes."""
    with (
        started(host_cluster, count) as (scheduler, cluster),
        started(be_client, folder, case, cluster.recv()) as (client, pipe),
    ):
        pipe.recv(), pipe.send(None), pipe.recv()
        processes = [client, scheduler, *scheduler.children()]

        def sample() -> list[float]:
            seconds = [sum(process.cpu_times()[:2]) for process in processes]
            memory = [process.memory_info().rss for process in processes]
            return [time.time(), *seconds[:2], sum(seconds[2:]), memory[0], max(memory[2:])]

        samples = [sample()]
        pipe.send(None)
        while not pipe.poll(0.05):
            samples.append(sample())
        trace = np.array([*samples, sample()])
        if not pipe.recv():
            raise SystemExit("a note failed")
    store = folder / "run.zarr"
    records = [path.stat().st_mtime for path in store.glob("solves/*/zarr.json")]
    solving = (store / "solves/zarr.json").stat().st_mtime, max(records)
    whole = (trace[-1, 1:4] - trace[0, 1:4]) / case.notes
    during = [np.ptp(np.interp(solving, trace[:, 0], trace[:, column])) / case.notes for column in (1, 3)]
    sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    return Measure(
        case,
        during[1],
        whole[2] - during[1],
        whole[0] - during[0],
        during[0],
        whole[1],
        *trace[:, 4:].max(axis=0),
        sum(sizes) / case.notes,
        len(sizes) / case.notes,
    )


def report(runs: list[Measure], unbatched: Measure) -> None:
    """The table, the ratios, and what they imply for a large cluster. `unbatched` has a task a note."""
    from pipeline.runs.balance import batch_sizes

    headings = (
        "Book|Task|Planning and gathering|Client, serial|Client, dispatch|Scheduler|Client|A worker|Store"
    )
    print(f"| {headings.replace('|', ' | ')} |\n|---|" + "--:|" * 8)
    for run in runs:
        times = (run.task, run.shared, run.serial, run.dispatch, run.scheduler)
        cells = [run.case, *(f"{1e3 * seconds:.3g} ms" for seconds in times)]
        cells += [f"{size / 1e6:,.0f} MB" for size in (run.client_memory, run.worker_memory)]
        print("| " + " | ".join(map(str, cells)) + f" | {run.size / 1e3:,.0f} kB, {run.files:.0f} files |")
    client, scheduler = 1e3 * unbatched.dispatch, 1e3 * unbatched.scheduler
    print(f"\nA task takes the client {client:.1f} ms, and the scheduler {scheduler:.1f} ms.")
    for run in runs:
        tasks = len(batch_sizes([run.task] * LARGE_BOOK, LARGE_CLUSTER))
        solving = LARGE_BOOK * run.task / LARGE_CLUSTER
        handing = tasks * max(unbatched.dispatch, unbatched.scheduler)
        alone = LARGE_BOOK * (run.serial + run.shared / LARGE_CLUSTER)
        print(
            f"\n{run.case}: a task is {run.task / run.serial:.0f} times the client's serial time, and "
            f"{run.task / (run.serial + run.dispatch):.0f} times all of its time (aim 200 on three assets).\n"
            f"{LARGE_BOOK:,} on {LARGE_CLUSTER} workers: {alone:.0f} s before and after, and the longer of "
            f"{solving:.1f} s to solve and {handing:.0f} s to hand out {tasks:,} tasks; "
            f"{LARGE_BOOK * run.size / 1e9:.1f} GB."
        )


def main() -> None:
    """Measure and print."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Case.of, help=f"default: {' '.join(CASES)}")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--folder", type=Path, help="where the stores go while it runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        cases = [Case.of(UNBATCHED), *(arguments.cases or map(Case.of, CASES))]
        folders = (Path(tempfile.mkdtemp(dir=name)).resolve() for _ in cases)
        unbatched, *runs = map(measure, folders, cases, repeat(arguments.workers))
        report(runs, unbatched)
        sys.stdout.flush()  # deleting the stores can take longer than writing them


if __name__ == "__main__":
    main()
