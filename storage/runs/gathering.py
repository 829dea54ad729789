"""The end of a run, a block of notes at a time: their rows of `book`, and their metadata for the root."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from engines.risk.measures import Figures
from engines.risk.note.entry import Entry
from scenarios.support.arrays import Floats
from storage.runs.book import BOOK, notes_a_block, write_rows
from storage.runs.header import Header
from storage.runs.records import NOTES, Record
from storage.stores.documents import METADATA, as_members, encoded
from storage.stores.groups import Checksums, GroupWriter
from storage.stores.identity import PARTITIONS
from storage.stores.location import Location, StoreError
from storage.stores.partitions import check_current
from storage.stores.reader import damaged

# A record's checksums are left out of the root's consolidated metadata, whose readers have no use for them.
_CHECKSUMS = ("files", "cube_files", "cube_documents", "rest", "checksum")


class Gathered(NamedTuple):
    """A block's result: the checksums of its chunks of `book`, and its groups' documents as JSON text.

    Records and cubes are apart because Zarr needs siblings to be together in consolidated metadata.
    """

    checksums: Checksums
    records: str
    cubes: str


@dataclass(frozen=True, eq=False)
class Block:
    """A task that gathers consecutive notes from number `first` on. Its header has their entries alone."""

    location: Location
    fingerprint: str
    header: Header
    sizes: Mapping[str, int]  # of the whole book's dimensions
    first: int
    failed: set[str]  # the ids of its notes that could not be valued

    def gather(self) -> Gathered:
        """Write the block's chunks of `book`, and collect its groups' documents. It may be repeated."""
        location, solved = self.location, [entry for entry in self.header.entries if entry.solves]
        read = functools.cache(lambda name: Record.read(location, name, self.fingerprint))

        def record_of(entry: Entry) -> Record:
            record = read(entry.solves)
            if record is None or (record.failure and entry.terms.id not in self.failed):
                raise StoreError(f"{location} lacks note '{entry.terms.id}'. Give the same command again.")
            return record

        def figures(entry: Entry) -> tuple[Figures, Floats]:
            return record_of(entry).figures(len(entry.levels))

        def task_members(entry: Entry) -> str:
            return _members(location, f"{PARTITIONS}/{entry.solves}", record_of(entry).document)

        def cube_members(entry: Entry) -> str:
            return _members(location, f"{NOTES}/{entry.group}")

        firsts = [entry for entry in solved if entry.solves == entry.group]  # one for each task
        with_cubes = [entry for entry in solved if entry.has_cube and entry.terms.id not in self.failed]
        book = GroupWriter([location / BOOK], functools.partial(check_current, location, self.fingerprint))
        with location.threads() as threads:
            write_rows(book, self.header, self.sizes, self.first, self.failed, figures, threads)
            records, cubes = threads.map(task_members, firsts), threads.map(cube_members, with_cubes)
            gathered = Gathered(book.checksums, ",".join(records), ",".join(cubes))
        for folder, entries in ((PARTITIONS, firsts), (NOTES, with_cubes)):
            for entry in entries:
                (location / folder / entry.group).remove_partial(["**/*"])
        return gathered


def blocks_of(
    location: Location, header: Header, sizes: Mapping[str, int], failed: Mapping[str, str]
) -> list[Block]:
    """Divide the book into blocks, each with no more of the header than its task needs."""
    size, blocks = notes_a_block(header, sizes), []
    for first in range(0, len(header.entries), size):
        trimmed = replace(header, entries=header.entries[first : first + size], history=None, holdings=())
        failed_ids = {entry.terms.id for entry in trimmed.entries if entry.terms.id in failed}
        blocks.append(Block(location, header.fingerprint, trimmed, sizes, first, failed_ids))
    return blocks


def _members(location: Location, path: str, content: bytes = b"") -> str:
    """The documents of a group and of its arrays, from the group's zarr.json, which is read unless given."""
    try:
        document = json.loads(content or location.read(f"{path}/{METADATA}") or b"")
    except ValueError:
        raise damaged(location, f"{path}/{METADATA} cannot be read") from None
    attributes = {name: value for name, value in document["attributes"].items() if name not in _CHECKSUMS}
    return encoded(as_members(path, attributes, document["consolidated_metadata"]["metadata"]))
