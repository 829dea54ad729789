"""How far a run is, and whether its files are as they were written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from storage.runs.records import Record
from storage.runs.root import KIND
from storage.stores.documents import METADATA
from storage.stores.identity import PARTITIONS, identity_of
from storage.stores.lease import holder, is_only_leased
from storage.stores.location import Location, StoreError, StoreInput
from storage.stores.reader import StoreReader


@dataclass(frozen=True)
class Status:
    """How far a run is: `done` of its `total` notes. It is `complete` once over, with no failure or damage.

    `failed` has an `id` and a `reason` for each note that could not be valued, and `damaged` lists missing or
    changed files. `writer` names the process that is at work on the store, if there is one.
    """

    complete: bool
    done: int
    total: int
    failed: list[dict[str, str]] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    writer: str | None = None


def run_status(
    store: StoreInput, *, verify: bool = False, storage_options: Mapping[str, Any] | None = None
) -> Status:
    """How far the run at a path or URL is. With `verify`, every file is read and checked."""
    location = Location.of(store, storage_options)
    if is_only_leased(location):
        return Status(False, 0, 0, writer=holder(location))
    try:
        reader = StoreReader.open(location, KIND)
    except StoreError:
        return Status(False, 0, (identity_of(location) or {}).get("total", 0), damaged=[METADATA])
    root = reader.attributes
    tasks = {entry["terms"]["id"]: entry["solves"] for entry in root["inputs"]["notes"]}  # or ""
    survey = Record.survey(location, set(tasks.values()) - {""}, root["fingerprint"], verify=verify)
    damaged = set(survey.damaged)
    if root["finished"]:
        damaged |= {f"{PARTITIONS}/{task}/{METADATA}" for task in survey.unrecorded}
        damaged |= set(reader.faults() if verify else ())
    done = sum(not task or task in survey.done for task in tasks.values())
    failed = [
        {"id": note, "reason": survey.failed[task]} for note, task in tasks.items() if task in survey.failed
    ]
    complete = root["complete"] and done == len(tasks) and not damaged
    return Status(complete, done, len(tasks), failed, sorted(damaged), holder(location))
