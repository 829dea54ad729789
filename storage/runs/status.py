"""How far a run is, and whether its files are as they were written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from storage.runs.records import SOLVES, Mapper, Record, threads_for
from storage.runs.root import identity_of, is_only_leased, read_root
from storage.stores.documents import read_checksummed
from storage.stores.groups import faults
from storage.stores.lease import holder
from storage.stores.location import Location, StoreError, StoreInput
from storage.stores.zarr_io import METADATA

_TASKS_A_BLOCK = 32


@dataclass(frozen=True)
class Status:
    """`done` and `total` count notes. A run is `complete` once it is over, with nothing failed or damaged.

    `failed` has an `id` and a `reason` for each such note, and `damaged` lists missing or changed files.
    `writer` names the process that is at work on the store, if there is one.
    """

    complete: bool
    done: int
    total: int
    failed: list[dict[str, str]] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    writer: str | None = None


@dataclass
class Survey:
    """The tasks by name: done, failed and why, or without a sound record. `damaged` lists files."""

    done: set[str] = field(default_factory=set)
    failed: dict[str, str] = field(default_factory=dict)
    unrecorded: set[str] = field(default_factory=set)
    damaged: list[str] = field(default_factory=list)


def survey(
    location: Location, names: Iterable[str], fingerprint: str, mapper: Mapper = map, *, verify: bool
) -> Survey:
    """Read the tasks' records. To `verify` is to read every file that they list, too."""
    wanted, listed = set(names), set(location.names(SOLVES))
    found, begun = Survey(unrecorded=wanted - listed), sorted(wanted & listed)
    blocks = [begun[start : start + _TASKS_A_BLOCK] for start in range(0, len(begun), _TASKS_A_BLOCK)]
    for part in mapper(partial(_survey, location, fingerprint, verify), blocks):
        found.done |= part.done
        found.failed |= part.failed
        found.unrecorded |= part.unrecorded
        found.damaged += part.damaged
    return found


def _survey(location: Location, fingerprint: str, verify: bool, names: Sequence[str]) -> Survey:
    found = Survey()

    def look(name: str) -> None:
        if (record := Record.read(location, name, fingerprint)) is None:
            found.unrecorded.add(name)
        elif record.failure:
            found.failed[name] = record.failure
        elif verify and (bad := list(record.faults())):
            found.damaged.extend(bad)
        else:
            found.done.add(name)

    with threads_for(location) as threads:
        list(threads.map(look, names))
    return found


def root_faults(location: Location, root: Mapping[str, Any]) -> list[str]:
    """The damaged files among those of a finished run that belong to no task."""
    groups = {METADATA: location, f"{SOLVES}/{METADATA}": location / SOLVES}
    return [
        *faults(location, root["files"]),
        *(key for key, group in groups.items() if not read_checksummed(group)),
    ]


def run_status(
    store: StoreInput, *, verify: bool = False, storage_options: Mapping[str, Any] | None = None
) -> Status:
    """How far the run at a path or URL is. With `verify`, every file is read and checked."""
    location = Location.of(store, storage_options)
    if is_only_leased(location):
        return Status(False, 0, 0, writer=holder(location))
    try:
        root = read_root(location)
    except StoreError:
        return Status(False, 0, (identity_of(location) or {}).get("total", 0), damaged=[METADATA])
    solves = {entry["terms"]["id"]: entry["solves"] for entry in root["inputs"]["notes"]}
    names = set(solves.values()) - {""}
    found = survey(location, names, root["fingerprint"], verify=verify)
    damaged = set(found.damaged)
    if root["finished"]:
        damaged |= {f"{SOLVES}/{name}/{METADATA}" for name in found.unrecorded}
        damaged |= set(root_faults(location, root) if verify else ())
    done = sum(not name or name in found.done for name in solves.values())
    failed = [
        {"id": id_, "reason": found.failed[name]} for id_, name in solves.items() if name in found.failed
    ]
    complete = root["complete"] and done == len(solves) and not damaged
    return Status(complete, done, len(solves), failed, sorted(damaged), holder(location))
