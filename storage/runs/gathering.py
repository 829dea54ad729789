"""The end of a run, a block of notes at a time: their rows of `book`, and their part of the root."""

import functools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from engines.risk.measures import Figures
from scenarios.support.arrays import Floats
from storage.runs.book import BOOK, notes_a_block, write_rows
from storage.runs.header import Header
from storage.runs.inputs import Entry
from storage.runs.records import NOTES, SOLVES, Record, check_current, threads_for
from storage.stores.documents import encoded
from storage.stores.groups import Checksums, GroupWriter
from storage.stores.location import PARTIAL, Location, StoreError
from storage.stores.zarr_io import METADATA, damaged

_CHECKSUMS = ("files", "cube_files", "cube_documents", "rest", "checksum")  # of no use to other readers


class Gathered(NamedTuple):
    """The checksums of a block's chunks of `book`, and the documents of its groups, encoded.

    Records and cubes are apart because Zarr needs siblings to be together in consolidated metadata.
    """

    checksums: Checksums
    records: str
    cubes: str


@dataclass(frozen=True, eq=False)
class Block:
    """The book's notes from number `first` on. Its header has their entries alone."""

    location: Location
    fingerprint: str
    header: Header
    sizes: Mapping[str, int]  # of the whole book's dimensions
    first: int
    failed: set[str]

    def gather(self) -> Gathered:
        """Write its chunks of `book`. Doing so twice does no harm."""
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
            return encoded(members_of(location, f"{SOLVES}/{entry.solves}", record_of(entry).document))

        def cube_members(entry: Entry) -> str:
            return encoded(members_of(location, f"{NOTES}/{entry.group}"))

        firsts = [entry for entry in solved if entry.solves == entry.group]  # each task has one
        with_cubes = [entry for entry in solved if entry.has_cube and entry.terms.id not in self.failed]
        book = GroupWriter([location / BOOK], functools.partial(check_current, location, self.fingerprint))
        with threads_for(location) as threads:
            write_rows(book, self.header, self.sizes, self.first, self.failed, figures, threads)
            records, cubes = threads.map(task_members, firsts), threads.map(cube_members, with_cubes)
            gathered = Gathered(book.checksums, ",".join(records), ",".join(cubes))
        for path in [*(f"{SOLVES}/{e.solves}" for e in firsts), *(f"{NOTES}/{e.group}" for e in with_cubes)]:
            sweep_up(location / path, ["**/*"])
        return gathered


def blocks_of(
    location: Location, header: Header, sizes: Mapping[str, int], failed: Mapping[str, str]
) -> list[Block]:
    """The whole book's."""
    size, blocks = notes_a_block(header, sizes), []
    for first in range(0, len(header.entries), size):
        own = replace(header, entries=header.entries[first : first + size], history=None, holdings=())
        lost = {entry.terms.id for entry in own.entries if entry.terms.id in failed}
        blocks.append(Block(location, header.fingerprint, own, sizes, first, lost))
    return blocks


def members_of(location: Location, path: str, content: bytes = b"") -> Iterator[tuple[str, dict[str, Any]]]:
    """A group's document, and those of its arrays, which it has consolidated. It is read unless given."""
    try:
        document = json.loads(content or location.read(f"{path}/{METADATA}") or b"")
    except ValueError:
        raise damaged(location, f"{path}/{METADATA} cannot be read") from None
    arrays = document.pop("consolidated_metadata", {"metadata": {}})["metadata"]
    attributes = {name: value for name, value in document["attributes"].items() if name not in _CHECKSUMS}
    yield path, document | {"attributes": attributes}
    yield from ((f"{path}/{name}", array) for name, array in arrays.items())


def sweep_up(location: Location, patterns: Iterable[str]) -> None:
    """Remove the half-written files that killed writers left in a folder. Their names begin as a pattern."""
    if folder := location.folder:
        for stray in [stray for pattern in patterns for stray in folder.glob(pattern + PARTIAL)]:
            stray.unlink(missing_ok=True)
