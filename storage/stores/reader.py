"""The reader of every store. A file that is missing or changed is an error, and never a wrong number."""

import asyncio
import json
import zlib
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import MemoryStore

from scenarios.support.errors import InputError
from storage.stores.documents import METADATA, attributes_in, is_rewritten, read_checksummed, verified
from storage.stores.identity import PARTITIONS, attributes_of, check_format
from storage.stores.lease import is_only_leased
from storage.stores.location import Location, StoreError

if TYPE_CHECKING:
    import xarray as xr

_BAD_ROOT = f"{METADATA} is missing or fails its checksum"
_CHECKSUMS = ("files", "rest", "checksum")  # the root's attributes that hold them


@dataclass(frozen=True)
class StoreReader:
    """A store and its root's attributes, whose `files` has the checksums of all that is in no partition."""

    location: Location
    attributes: dict[str, Any]

    @classmethod
    def open(cls, location: Location, kind: str, *, checksums_optional: bool = False) -> "StoreReader":
        """Read and check the root of a store of that `kind`, finished or not.

        With `checksums_optional`, a root that has no checksums is taken on trust. So is one that another
        program saved again, since the checksums that it copied are of other files.
        """
        stored = attributes_of(location)
        if stored is None:
            if is_only_leased(location):
                raise StoreError(f"{location} is incomplete: its {kind} has written nothing yet.")
            if attributes_of(location / PARTITIONS):
                raise damaged(location, _BAD_ROOT)
            if location.is_file() or location.names():
                raise InputError(f"{location} is not a store that els wrote, or its {METADATA} is damaged.")
            raise InputError(f"{location} does not exist, or is empty. Check the name.")
        check_format(location, stored)
        if stored.get("kind") != kind:
            raise InputError(f"{location} holds a {stored.get('kind')}, but a {kind} is needed.")
        if (attributes := verified(stored)) is not None and (stage := attributes.get("stage")):
            return cls.open(location / stage, kind)  # see `StoreWriter.write_whole`
        if checksums_optional and (stored.keys().isdisjoint(_CHECKSUMS) or is_rewritten(location)):
            return cls(location, {name: value for name, value in stored.items() if name not in _CHECKSUMS})
        if attributes is None:
            raise damaged(location, _BAD_ROOT)
        return cls(location, attributes)

    def dataset(self, group: str) -> "xr.Dataset":
        """A group under the root as a lazy dataset, which checks each file as it reads it."""
        prefix, files = f"{group}/", self.attributes["files"]
        checksums = {key.removeprefix(prefix): crc for key, crc in files.items() if key.startswith(prefix)}
        return CheckedStore(self.location / group, checksums).dataset()

    def load(self) -> "xr.Dataset":
        """The arrays directly under the root, all read and checked."""
        document, checksums = self.location.read(METADATA) or b"", self.attributes.get("files")
        if checksums is not None and not verified(attributes_in(document), document):
            raise damaged(self.location, _BAD_ROOT)
        is_consolidated = checksums is not None or _check_copies(self.location, document)
        try:
            return CheckedStore(self.location, checksums, document).dataset(is_consolidated).load()
        except ValueError as error:  # where the root lists no checksums, Zarr's codec finds the damage
            if isinstance(error, InputError) or "checksum" not in str(error):
                raise
            raise damaged(self.location, "a chunk fails its checksum") from None

    def faults(self) -> list[str]:
        """Read a finished store's files outside the partitions, and list the missing or changed ones."""
        documents = {METADATA: self.location}
        if "fingerprint" in self.attributes:
            documents[f"{PARTITIONS}/{METADATA}"] = self.location / PARTITIONS
        listed = CheckedStore(self.location, self.attributes["files"])
        return [*listed.faults(), *(key for key, group in documents.items() if not read_checksummed(group))]


class CheckedStore(Store):
    """One group as a read-only Zarr store, in which a missing chunk is an error and not the fill value.

    A file that `checksums` lists, be it a chunk or metadata, must also have that CRC-32. `document` is the
    group's zarr.json, if that has been read and checked already.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(
        self, location: Location, checksums: Mapping[str, int] | None = None, document: bytes | None = None
    ) -> None:
        super().__init__(read_only=True)
        self._location, self._checksums, self._document = location, checksums or {}, document

    def __repr__(self) -> str:
        return str(self._location)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and self._location == other._location

    def dataset(self, consolidated: bool = True) -> "xr.Dataset":
        """The group as a lazy dataset."""
        import xarray as xr

        return xr.open_zarr(self, chunks=None, consolidated=consolidated, zarr_format=3)

    def arrays(self) -> Any:
        """The group's Zarr arrays by name, which is quicker than a dataset where labels are not needed."""
        return zarr.open_group(self, mode="r", zarr_format=3, use_consolidated=True)

    def faults(self) -> Iterator[str]:
        """The keys of the listed files that are missing or are not as they were written."""
        for key, checksum in self._checksums.items():
            if (content := self._location.read(key)) is None or zlib.crc32(content) != checksum:
                yield key

    def with_read_only(self, read_only: bool = False) -> "CheckedStore":
        return self

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if (content := await asyncio.to_thread(self._read, key)) is None:
            return None
        whole = prototype.buffer.from_bytes(content)
        return await MemoryStore({key: whole}).get(key, prototype, byte_range) if byte_range else whole

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._location.read, key, 1) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._location.names, prefix):
            yield name

    def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("a checked store reads one whole file at a time.")

    set = delete = list = list_prefix = get_partial_values = _unsupported

    def _read(self, key: str) -> bytes | None:
        if key == METADATA and self._document:
            return self._document
        checksum = self._checksums.get(key)
        content = self._location.read(key) if checksum is None else self._location.read_known(key, checksum)
        if content is None:
            if checksum is not None or _is_chunk(key):
                raise damaged(self._location, f"{key} is missing")
        elif checksum is not None and zlib.crc32(content) != checksum:
            raise damaged(self._location, f"{key} fails its checksum")
        return content


def _check_copies(location: Location, root: bytes) -> bool:
    """Refuse a store whose root and arrays disagree on a shape or a unit, for want of checksums.

    Returns whether the root holds such copies of the arrays' metadata.
    """

    def check(name: str) -> None:
        with suppress(ValueError, KeyError, AttributeError):  # the root's copy is the one that is read
            if meaning(json.loads(location.read(f"{name}/{METADATA}") or b"")) != meaning(copies[name]):
                raise damaged(location, f"{METADATA} and {name}/{METADATA} disagree")

    def meaning(array: Mapping[str, Any]) -> tuple[Any, ...]:
        return array["shape"], array["attributes"]["units"]

    try:
        copies = (json.loads(root).get("consolidated_metadata") or {}).get("metadata", {})
    except ValueError:
        raise damaged(location, f"{METADATA} is not JSON") from None
    with location.threads() as threads:
        list(threads.map(check, copies))
    return bool(copies)


def _is_chunk(key: str) -> bool:
    name = key.rpartition("/")[2]
    return name != METADATA and not name.startswith(".z")  # Zarr also looks for its older format's files


def damaged(location: Location, what: str) -> StoreError:
    """The error for a store that does not hold what was written."""
    return StoreError(f"{location} is damaged: {what}. Run the command that wrote it again.")
