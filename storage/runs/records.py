"""A run's partition: one task's slices and figures in solves/NAME, and its notes' cubes in notes/NAME."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engines.risk.measures import MEASURES, Figures, filled
from scenarios.support.arrays import Floats
from storage.runs.slices import SliceReader
from storage.stores.documents import METADATA, write_document
from storage.stores.partitions import Partition, PartitionRecord
from storage.stores.reader import CheckedStore

NOTES = "notes"


@dataclass(frozen=True)
class Target(Partition):
    """Where a run's task writes. Each note that it serves gets a copy of the cube."""

    notes: Mapping[str, str]  # their ids, by the names of their groups
    measures: Sequence[str] = ()  # the figures to store for `book`

    @property
    def other_paths(self) -> list[str]:
        """The paths of the notes' cubes."""
        return [f"{NOTES}/{group}" for group in self.notes]


class RecordWriter:
    """The writers of a task's slices (`solves`) and cube, and the record that commits both."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self.solves, self.cube = target.writer(target.path), target.writer(*target.other_paths)

    def commit(self, count: int, figures: Figures, probes: Floats, attributes: Mapping[str, Any]) -> None:
        """Finish the cube, add the figures and probes of a note on `count` underlyings, and commit."""
        target, cube_files, cube_documents = self._target, {}, {}
        if arrays := self.cube.members:
            cube_files = self.cube.finish()
            for group, note_id in target.notes.items():
                cube = target.location / f"{NOTES}/{group}"
                cube_documents[group] = write_document(cube, {"id": note_id}, arrays.items())
        names, shape = list(target.measures), figures["price"].shape
        figures = filled(names, shape, count, np.nan) | figures
        table = np.concatenate([figures[name].reshape(len(figures[name]), -1) for name in names], axis=1)
        self.solves.put("figures", ["scenario", "figure"], table, {"figures": names})
        self.solves.put("probes", ["probe", "reading"], probes, {"readings": ["price", "exposure"]})
        target.commit(self.solves, attributes, cube_files=cube_files, cube_documents=cube_documents)


class Record(PartitionRecord):
    """A task's record as read back, through which its figures, slices and cubes are read."""

    def cube(self, group: str) -> CheckedStore | None:
        """The cube in notes/GROUP; None if the task made no cube."""
        if not (documents := self.attributes["cube_documents"]):
            return None
        checksums = self.attributes["cube_files"] | {METADATA: documents[group]}
        return CheckedStore(self.partition.location / f"{NOTES}/{group}", checksums)

    def faults(self) -> Iterator[str]:
        """The keys of the task's files, its cubes' too, that are missing or changed. This reads them all."""
        yield from super().faults()
        for group in self.attributes["cube_documents"]:
            if cube := self.cube(group):
                yield from (f"{NOTES}/{group}/{key}" for key in cube.faults())

    def figures(self, count: int) -> tuple[Figures, Floats]:
        """The stored figures, by scenario, of a note on `count` underlyings; and its probes."""
        arrays = self.group.arrays()
        stored, figures = arrays["figures"], {}
        table = np.asarray(stored[...])
        for name in stored.attrs["figures"]:
            shape = MEASURES[name].shape(count)
            columns, table = np.split(table, [math.prod(shape)], axis=1)
            figures[name] = columns.reshape(len(columns), *shape)
        return figures, np.asarray(arrays["probes"][...])

    def slices(self) -> SliceReader | None:
        """The task's slices, if it has any."""
        return (
            SliceReader(self.group.arrays(), self.attributes) if "spline_degree" in self.attributes else None
        )
