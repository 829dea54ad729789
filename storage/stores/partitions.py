"""Partitions: the pieces of a store that tasks write independently, and that a later attempt can reuse.

A partition is a group under `solves`. Its document, the record, is written after all its data and lists their
checksums. So a partition with a sound record is done, and any other is erased and written again.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from storage.stores.documents import METADATA, attributes_in, verified, write_checksummed
from storage.stores.groups import Checksums, GroupWriter
from storage.stores.identity import PARTITIONS, attributes_of
from storage.stores.location import Location, StoreError
from storage.stores.reader import CheckedStore

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # like `map`, but perhaps on workers

_RECORDS_A_TASK = 32


def check_current(location: Location, fingerprint: str) -> None:
    """Stop a task that has outlived its store from writing into the store that replaced it."""
    if (attributes_of(location / PARTITIONS) or {}).get("fingerprint") != fingerprint:
        raise StoreError(f"{location} was removed or overwritten while this run was writing to it.")


@dataclass(frozen=True)
class Partition:
    """Where one task writes, in the store whose inputs have `fingerprint`. Writing it twice does no harm."""

    location: Location
    fingerprint: str
    name: str

    @property
    def path(self) -> str:
        """The path of the partition's group in the store."""
        return f"{PARTITIONS}/{self.name}"

    @property
    def other_paths(self) -> list[str]:
        """The paths of any further groups that the task writes."""
        return []

    def check_current(self) -> None:
        """Raise StoreError if the store has been removed or replaced."""
        check_current(self.location, self.fingerprint)

    def writer(self, *paths: str) -> GroupWriter:
        """A writer of one set of arrays into each of `paths`, which stops if the store is replaced."""
        return GroupWriter([self.location / path for path in paths], self.check_current)

    def commit(self, group: GroupWriter, attributes: Mapping[str, Any], **other_checksums: Checksums) -> None:
        """Finish the partition's group, and then write the record that says that the task is done."""
        record = {"fingerprint": self.fingerprint, **attributes, "files": group.finish(), **other_checksums}
        write_checksummed(self.location / self.path, record, group.members.items())

    def fail(self, reason: str) -> None:
        """Replace whatever the task has written by a record of why it failed."""
        self.check_current()
        self.erase()
        write_checksummed(self.location / self.path, {"fingerprint": self.fingerprint, "failure": reason}, [])

    def erase(self) -> None:
        """Delete what the task has written, its record first."""
        for key in (f"{self.path}/{METADATA}", self.path, *self.other_paths):
            self.location.discard(key)  # a new record lists the files that count


@dataclass
class Survey:
    """Partitions by name: done, failed and why, or without a sound record. `damaged` lists files."""

    done: set[str] = field(default_factory=set)
    failed: dict[str, str] = field(default_factory=dict)
    unrecorded: set[str] = field(default_factory=set)
    damaged: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PartitionRecord:
    """A partition's record as read back: its checked attributes, and the bytes of its document."""

    partition: Partition
    attributes: Mapping[str, Any]
    document: bytes

    @classmethod
    def read(cls, location: Location, name: str, fingerprint: str) -> Self | None:
        """The record of partition `name`; None if it is missing, damaged, or made from other inputs."""
        partition = Partition(location, fingerprint, name)
        document = location.read(f"{partition.path}/{METADATA}") or b""
        attributes = verified(attributes_in(document), document)
        if attributes is None or attributes["fingerprint"] != fingerprint:
            return None
        return cls(partition, attributes, document)

    @classmethod
    def survey(
        cls, location: Location, names: Iterable[str], fingerprint: str, mapper: Mapper = map, *, verify: bool
    ) -> Survey:
        """Find how far the partitions `names` are. To `verify` is to read every file that they list, too."""
        wanted, listed = set(names), set(location.names(PARTITIONS))
        survey, begun = Survey(unrecorded=wanted - listed), sorted(wanted & listed)
        blocks = [begun[start : start + _RECORDS_A_TASK] for start in range(0, len(begun), _RECORDS_A_TASK)]
        for block in mapper(partial(cls._survey_block, location, fingerprint, verify), blocks):
            survey.done |= block.done
            survey.failed |= block.failed
            survey.unrecorded |= block.unrecorded
            survey.damaged += block.damaged
        return survey

    @classmethod
    def _survey_block(cls, location: Location, fingerprint: str, verify: bool, names: list[str]) -> Survey:
        survey = Survey()

        def look(name: str) -> None:
            if (record := cls.read(location, name, fingerprint)) is None:
                survey.unrecorded.add(name)
            elif record.failure:
                survey.failed[name] = record.failure
            elif verify and (faults := list(record.faults())):
                survey.damaged.extend(faults)
            else:
                survey.done.add(name)

        with location.threads() as threads:
            list(threads.map(look, names))
        return survey

    @property
    def failure(self) -> str | None:
        """Why the task failed, if it did."""
        return self.attributes.get("failure")

    @property
    def group(self) -> CheckedStore:
        """The partition's arrays, to be read against their checksums."""
        place = self.partition.location / self.partition.path
        return CheckedStore(place, self.attributes["files"], self.document)

    def faults(self) -> Iterator[str]:
        """The keys of the partition's files that are missing or changed. This reads them all."""
        return (f"{self.partition.path}/{key}" for key in self.group.faults())
