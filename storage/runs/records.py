"""A task's record: the document of solves/NAME. Written last, it says that the task is done or has failed."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from engines.risk.measures import MEASURES, Figures, filled
from scenarios.support.arrays import Floats
from storage.runs.slices import SliceReader
from storage.stores.documents import checked, write_checksummed
from storage.stores.groups import Checksums, GroupWriter, faults, write_document
from storage.stores.location import Location, StoreError
from storage.stores.zarr_io import METADATA, CheckedStore, attributes_of

NOTES, SOLVES = "notes", "solves"
_REQUESTS_AT_ONCE = 8

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # as `map`, but perhaps on workers


def threads_for(location: Location) -> ThreadPoolExecutor:
    """Threads for many small requests, which at a URL mostly wait."""
    return ThreadPoolExecutor(1 if location.folder else _REQUESTS_AT_ONCE)


@dataclass(frozen=True)
class Target:
    """Where a task writes, and for which run. `notes` are the ids that it serves, by their groups."""

    location: Location
    fingerprint: str
    solves: str
    notes: Mapping[str, str]
    measures: Sequence[str] = ()

    @property
    def group(self) -> Location:
        """The task's own group."""
        return self.location / f"{SOLVES}/{self.solves}"

    def check_current(self) -> None:
        """As the function of that name."""
        check_current(self.location, self.fingerprint)


def check_current(location: Location, fingerprint: str) -> None:
    """Stop a task that has outlived its run from writing into the run that replaced it."""
    if (attributes_of(location, SOLVES) or {}).get("fingerprint") != fingerprint:
        raise StoreError(f"{location} was removed or overwritten while this run was writing to it.")


class RecordWriter:
    """A task's two groups, and the record that commits them."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self.solves = GroupWriter([target.group], target.check_current)
        self._cubes = {group: target.location / f"{NOTES}/{group}" for group in target.notes}
        self.cube = GroupWriter(list(self._cubes.values()), target.check_current)

    def commit(self, count: int, figures: Figures, probes: Floats, attributes: Mapping[str, Any]) -> None:
        """Write the figures by scenario on `count` underlyings, the probes, the rest, and then the record."""
        target, documents = self._target, {}
        if members := self.cube.members:
            self.cube.finish()
            for group, note_id in target.notes.items():
                documents[group] = write_document(self._cubes[group], {"id": note_id}, members)
        names, shape = list(target.measures), figures["price"].shape
        figures = filled(names, shape, count, np.nan) | figures
        table = np.concatenate([figures[name].reshape(len(figures[name]), -1) for name in names], axis=1)
        self.solves.put("figures", ["scenario", "figure"], table, {"figures": names})
        self.solves.put("probes", ["probe", "reading"], probes, {"readings": ["price", "exposure"]})
        self.solves.finish()
        checksums = {
            "files": dict(sorted(self.solves.checksums.items())),
            "cube_files": dict(sorted(self.cube.checksums.items())),
            "cube_documents": documents,
        }
        record = {"fingerprint": target.fingerprint, **attributes, **checksums}
        write_checksummed(target.group, record, self.solves.members.items())


def record_failure(target: Target, reason: str) -> None:
    """Replace whatever a task has written by the reason why it failed."""
    target.check_current()
    erase(target)
    write_checksummed(target.group, {"fingerprint": target.fingerprint, "failure": reason}, [])


def erase(target: Target) -> None:
    """Delete what a task has written, its record first."""
    own = f"{SOLVES}/{target.solves}"
    for key in (f"{own}/{METADATA}", own, *(f"{NOTES}/{group}" for group in target.notes)):
        target.location.delete(key)


def erase_begun(location: Location, targets: Iterable[Target]) -> None:
    """Erase those of the tasks that have written anything."""
    solves, cubes = set(location.names(SOLVES)), set(location.names(NOTES))
    with threads_for(location) as threads:
        list(threads.map(erase, (own for own in targets if own.solves in solves or cubes & {*own.notes})))


@dataclass(frozen=True)
class Record:
    """A record as read back."""

    location: Location
    solves: str
    attributes: Mapping[str, Any]
    document: bytes

    @classmethod
    def read(cls, location: Location, solves: str, fingerprint: str) -> "Record | None":
        """None if it is missing, damaged, or another run's."""
        document = location.read(f"{SOLVES}/{solves}/{METADATA}")
        if document and (attributes := checked(document)) and attributes["fingerprint"] == fingerprint:
            return cls(location, solves, attributes, document)
        return None

    @property
    def failure(self) -> str | None:
        """Why the task failed, if it did."""
        return self.attributes.get("failure")

    def cube_checksums(self, group: str) -> Checksums:
        """Those of one note's cube; empty if it has none."""
        documents = self.attributes["cube_documents"]
        return self.attributes["cube_files"] | {METADATA: documents[group]} if documents else {}

    def faults(self) -> Iterator[str]:
        """The keys of the task's files that are missing or changed. This reads them all."""
        groups = {
            f"{NOTES}/{group}": self.cube_checksums(group) for group in self.attributes["cube_documents"]
        }
        for path, checksums in ({f"{SOLVES}/{self.solves}": self.attributes["files"]} | groups).items():
            yield from (f"{path}/{key}" for key in faults(self.location / path, checksums))

    def figures(self, count: int) -> tuple[Figures, Floats]:
        """The measures that it lists, by scenario, of a note on `count` underlyings; and its probes."""
        group: Any = self._open()
        stored, figures = group["figures"], {}
        table = np.asarray(stored[...])
        for name in stored.attrs["figures"]:
            shape = MEASURES[name].shape(count)
            columns, table = np.split(table, [math.prod(shape)], axis=1)
            figures[name] = columns.reshape(len(columns), *shape)
        return figures, np.asarray(group["probes"][...])

    def slices(self) -> SliceReader | None:
        """The task's slices, if it has any."""
        return SliceReader(self._open(), self.attributes) if "spline_degree" in self.attributes else None

    def _open(self) -> zarr.Group:
        store = CheckedStore(
            self.location / f"{SOLVES}/{self.solves}", self.attributes["files"], self.document
        )
        return zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=True)
