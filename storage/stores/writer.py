"""The writer of every store, in three steps as in bio2zarr: initialise, write in partitions, finalise.

    writer = StoreWriter(location, marks(kind, members) | attributes, overwrite=False)
    with writer.leased():
        writer.initialise(resume=writer.can_resume())
        ...  # tasks commit each `Partition` that `PartitionRecord.survey` does not find done
        writer.group("totals").put(...)
        writer.finalise()

Only `initialise` deletes an earlier store, and only `finalise` marks this one complete. So a writer that is
killed at any moment leaves a store that readers refuse, and that the same inputs can take up again.

A store that fits in memory is instead written by `write_whole`, which loses nothing if it fails.
"""

import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any

from scenarios.support.errors import InputError
from storage.stores.documents import (
    METADATA,
    Members,
    as_members,
    read_checksummed,
    write_checksummed,
    write_document,
)
from storage.stores.groups import Checksums, GroupWriter
from storage.stores.identity import (
    FORMAT_VERSION,
    IDENTITY,
    PARTITIONS,
    attributes_of,
    check_format,
    identity_of,
)
from storage.stores.lease import LEASE_PREFIX, lease
from storage.stores.location import PARTIAL, Location, StoreError
from storage.stores.partitions import Partition
from storage.stores.reach import check_reach
from storage.stores.reader import StoreReader

_STAGE_PREFIX = ".stage-"


class StoreWriter:
    """The client's side of writing a store whose root has `attributes`, which include its `marks`.

    With a `fingerprint` and `digests` of its inputs among them, the store has partitions and can resume.
    `folders` are the groups besides `solves` under which partitions write.
    """

    def __init__(
        self,
        location: Location,
        attributes: Mapping[str, Any],
        *,
        overwrite: bool,
        folders: Sequence[str] = (),
    ) -> None:
        self.location, self._attributes = location, dict(attributes)
        self._overwrite, self._folders = overwrite, folders
        self._identity = {name: value for name, value in attributes.items() if name in IDENTITY}
        self._has_partitions = "fingerprint" in attributes
        self._groups: dict[str, tuple[GroupWriter, Mapping[str, Any]]] = {}  # with their attributes, by name
        self._files: Checksums = {}  # of the files that belong to no partition
        self._is_leased = False

    def can_resume(self) -> bool:
        """Whether the location holds an attempt at this very store. One that may not be replaced is refused.

        Nothing is written, so this may be asked before the lease is taken.
        """
        location, ours = self.location, self._identity
        theirs = identity_of(location) if self._has_partitions else None
        if theirs is None or theirs.get("kind") != ours["kind"] or "fingerprint" not in theirs:
            check_target(location, overwrite=self._overwrite)
            return False
        if self._overwrite:  # an interrupted overwriting is taken up, and not begun again
            is_same = all(theirs[name] == ours[name] for name in ("fingerprint", "format_version"))
            return is_same and theirs.get("finished") is False
        check_format(location, attributes_of(location) or theirs)
        if theirs["format_version"] < FORMAT_VERSION:
            raise InputError(
                f"{location} holds a {ours['kind']} of an earlier release, which can be queried but not "
                "added to. Give a new name, or --overwrite to replace it."
            )
        if theirs["fingerprint"] != ours["fingerprint"]:
            new, old = ours["digests"], theirs["digests"]
            differing = ", ".join(name for name in new | old if new.get(name) != old.get(name))
            raise InputError(
                f"{location} holds a {ours['kind']} of different inputs ({differing}). Give a new name, or "
                "--overwrite to replace it."
            )
        return True

    def is_complete(self) -> bool:
        """Whether the root calls the store complete, and every file outside the partitions is sound."""
        root = read_checksummed(self.location, whole=False)
        return bool(root and root.get("complete") and not StoreReader(self.location, root).faults())

    @contextmanager
    def leased(self) -> Iterator[Callable[[], None]]:
        """Keep other writers out. Yields a check that raises on a worker that cannot write to the store."""
        with lease(self.location) as key:
            self._is_leased = True
            try:
                yield partial(check_reach, self.location, key)
            finally:
                self._is_leased = False

    def initialise(self, *, resume: bool = False, pending: Iterable[Partition] = ()) -> None:
        """Mark the store as unfinished, and clear the way for what is to be written.

        With `resume`, only the `pending` partitions are erased. Without it, any earlier store is.
        """
        assert self._is_leased
        location = self.location
        if not resume:
            self._clear()
        write_checksummed(location, self._attributes | {"finished": False, "complete": False}, None)
        if self._has_partitions:
            write_checksummed(location / PARTITIONS, self._identity, None)
        for folder in self._folders:
            self._files[f"{folder}/{METADATA}"] = write_document(location / folder, {}, None)
        if resume:
            folders = (PARTITIONS, *self._folders)
            present = {f"{folder}/{name}" for folder in folders for name in location.names(folder)}
            begun = [task for task in pending if present & {task.path, *task.other_paths}]
            with location.threads() as threads:
                list(threads.map(Partition.erase, begun))

    def group(self, name: str = "", attributes: Mapping[str, Any] | None = None) -> GroupWriter:
        """A writer of a group that is in no partition, by default the root. `finalise` finishes it."""
        group = GroupWriter([self.location / name])
        self._groups[name] = group, attributes or {}
        return group

    def finalise(self, failed: Mapping[str, str] | None = None, partitions: Members = ()) -> None:
        """Finish the groups, and last write the root, which lists their checksums and ends the store.

        `failed` has a reason by id for whatever the store lacks; with any, it is finished but not complete.
        `partitions` are the documents of the partitions' groups, for the root's consolidated metadata.
        """
        assert self._is_leased
        members = [member for name in self._groups for member in self._finish_group(name)]
        folders: dict[str, Mapping[str, Any]] = {folder: {} for folder in self._folders}
        if self._has_partitions:
            folders[PARTITIONS] = self._identity
        for folder, attributes in folders.items():
            members += as_members(folder, attributes, {})
        trees = [f"{name}/**/*" for name in self._groups if name]
        self.location.remove_partial([f"{METADATA}.*", *(f"{folder}/*" for folder in folders), *trees])
        outcome = {
            "finished": True,
            "complete": not failed,
            "failed": dict(failed or {}),
            "files": self._files,
        }
        write_checksummed(self.location, self._attributes | outcome, chain(members, partitions))

    def write_whole(self, root: GroupWriter) -> None:
        """Write a store whose arrays are all in `root`, and keep an earlier one until this one is safe.

        A bucket cannot rename a folder. So the store is first written in full to a stage, a folder in the
        earlier one. One write of the root then sends readers there, while the earlier files are replaced.
        """
        assert self._is_leased
        location, files = self.location, root.files()
        checksums = {key: zlib.crc32(files[key]) for key in sorted(files)}
        complete = self._attributes | {"finished": True, "complete": True, "failed": {}, "files": checksums}

        def write_at(place: Location) -> None:
            place.write(files)
            write_checksummed(place, complete, root.members.items())

        if not (earlier := check_target(location, overwrite=self._overwrite)):
            self.initialise()
            write_at(location)
        else:
            stage = f"{_STAGE_PREFIX}{uuid.uuid4().hex[:8]}"
            try:
                write_at(location / stage)
            except BaseException:
                with suppress(StoreError):
                    location.delete(stage)
                raise
            members = sorted({*earlier.get("members", ()), *self._attributes["members"]})
            moving = {"finished": False, "complete": False, "members": members, "stage": stage}
            write_checksummed(location, self._attributes | moving, None)
            try:
                for name in set(location.names()) & set(members):
                    location.discard(name)
                write_at(location)
            except StoreError as error:
                raise StoreError(f"{error} Meanwhile els reads the new result from {stage}.") from None
        location.remove_partial([f"{METADATA}.*"])
        for name in filter(_is_stage, location.names()):
            location.discard(name)

    def _finish_group(self, name: str) -> Iterable[tuple[str, Mapping[str, Any]]]:
        """Write the rest of a group, and note its checksums. Returns its documents, by path from the root."""
        group, attributes = self._groups[name]
        checksums, arrays = group.finish(), group.members
        if not name:
            self._files |= checksums
            return arrays.items()
        checksums[METADATA] = write_document(self.location / name, attributes, arrays.items())
        self._files |= {f"{name}/{key}": checksums[key] for key in sorted(checksums)}
        return as_members(name, attributes, arrays)

    def _clear(self) -> None:
        """Delete the members of an earlier store. Files that a user put there stay.

        The old root stays until the new one replaces it, so an interrupted clearing can be done again.
        """
        location = self.location
        lacks_root = self._overwrite and self._has_partitions and not read_checksummed(location, whole=False)
        if lacks_root and (spare := read_checksummed(location / PARTITIONS)):
            write_checksummed(location, spare, None)  # a damaged root cannot say what may be deleted
        if existing := check_target(location, overwrite=self._overwrite):
            for name in location.names():
                if name in existing.get("members", ()) or _is_stage(name):
                    location.delete(name)


def check_target(location: Location, *, overwrite: bool) -> dict[str, Any] | None:
    """Refuse a place where a new store may not go. Returns the attributes of any store of ours there."""
    if location.is_file():
        raise InputError(f"{location} is a file. Give a new name for the store.")
    if location.folder and any(parent.is_file() for parent in location.folder.parents):
        raise InputError(f"{location} lies under a file. Give a name in a folder.")
    existing = attributes_of(location)
    if existing is None:
        if not all(_is_leftover(location, name) for name in location.names()):
            raise InputError(
                f"{location} is not empty and is not a store that els wrote, so it is left alone, even with "
                "--overwrite. Give a new name."
            )
    elif not overwrite:
        raise InputError(
            f"{location} already holds a {existing.get('kind')}. Give a new name, or --overwrite."
        )
    return existing


def _is_stage(name: str) -> bool:
    return name.startswith(_STAGE_PREFIX)


def _is_leftover(location: Location, name: str) -> bool:
    """Whether a file was left by a writer that stopped before its first root was whole."""
    if name == METADATA:
        return location.read(name, 1) == b""
    return name.startswith(LEASE_PREFIX) or (name.startswith("zarr.") and name.endswith(PARTIAL))
