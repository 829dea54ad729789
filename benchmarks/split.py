"""What splitting one heavy note among the workers saves, and that it changes no byte.

    python -m benchmarks.split [--workers 2]

Each job is done whole on one worker, and then split, on a warm local cluster. Wall times need a core a
worker and a quiet machine. The busiest worker's CPU time does not.
"""

import argparse
import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from distributed import Client

import pipeline
from pipeline.cluster.dask_pool import local_cluster
from scenarios import Scenario, Ssvi
from tests.runs import files_of
from tests.support import make_market, make_note

SCENARIOS = [Scenario("crash", spot=-0.3, vol=0.1), Scenario("fall", spot=-0.1)]
VOLS = (0.22, 0.26, 0.18, 0.2)


def priced(inputs: tuple[Any, Any], client: Client) -> dict[Any, bytes]:
    """Every figure's bytes."""
    found = pipeline.price(*inputs, client=client)
    return {name: repr(values.to_numpy().tolist()).encode() for name, values in found.items()}


def stored(inputs: tuple[Any, Any], client: Client) -> dict[Any, bytes]:
    """Every file's bytes."""
    with tempfile.TemporaryDirectory() as folder:
        pipeline.run(*inputs, store := Path(folder) / "run.zarr", scenarios=SCENARIOS, client=client)
        return files_of(store)


def timed(job: Callable[[Client], Any], client: Client, *, split: bool) -> tuple[Any, float, np.ndarray]:
    """The job's result, its wall time, and each worker's CPU time."""
    whole = mock.patch("pipeline.runs.tasks.heavy_count", return_value=0)
    before, started = client.run(time.process_time), time.perf_counter()
    with contextlib.nullcontext() if split else whole:
        result = job(client)
    wall, after = time.perf_counter() - started, client.run(time.process_time)
    return result, wall, np.array([after[address] - before[address] for address in before])


def main() -> None:
    """Measure and print."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--workers", type=int, default=2)
    workers = parser.parse_args().workers
    warnings.simplefilter("ignore")
    four, flat = ([make_note(4)], make_market(VOLS)), make_market(VOLS[:2])
    smiles = {name: replace(asset, ssvi=Ssvi(-0.6, 0.8, 0.4)) for name, asset in flat.underlyings.items()}
    sticky = [make_note(2)], replace(flat, underlyings=smiles, sticky="strike")
    jobs = {
        "`els price`, four assets": partial(priced, four),
        "`els run`, four assets": partial(stored, four),
        "`els run`, two smiles sticky by strike": partial(stored, sticky),
    }
    print("| One note | Whole | Split | Busiest worker's CPU | All workers' CPU | Same bytes |")
    print("|---|--:|--:|--:|--:|---|")
    with local_cluster(workers) as client:
        for label, job in jobs.items():
            job(client)  # every worker loads the kernels
            whole, alone, one = timed(job, client, split=False)
            shared, together, each = timed(job, client, split=True)
            cpu = f"{each.max() / one.max():.0%} | {each.sum() / one.sum():.0%}"
            same = "yes" if shared == whole else "NO"
            print(f"| {label} | {alone:.1f} s | {together:.1f} s | {cpu} | {same} |", flush=True)


if __name__ == "__main__":
    main()
