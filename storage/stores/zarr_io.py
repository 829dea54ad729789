"""What every store of ours shares: its root's marks, its codecs, checked reading and safe overwriting."""

import asyncio
import json
import re
import warnings
import zlib
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from scenarios.support.errors import InputError
from storage.stores.location import PARTIAL, Location, StoreError, reason_of

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2  # version 1 holds a subset of it, and is read as it is
METADATA = "zarr.json"
LEASE_PREFIX = ".lease-"
_PRODUCER = "els"
_OPENING = re.compile(r'\s*\{\s*"attributes"\s*:\s*')
_FIRST_READ = 2**20


def compressors() -> tuple[Any, ...]:
    """Zstandard on shuffled bytes, then a checksum: without one, most flipped bits read as other numbers."""
    return BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()


def marks(kind: str, members: Iterable[str]) -> dict[str, Any]:
    """The root attributes that make a store ours. `members` are the entries directly under the root."""
    return {"producer": _PRODUCER, "kind": kind, "format_version": FORMAT_VERSION, "members": sorted(members)}


def attributes_of(location: Location, group: str = "") -> dict[str, Any] | None:
    """A group's attributes if they carry our marks, else None."""
    attributes = leading_attributes(location / group if group else location)
    return attributes if attributes and attributes.get("producer") == _PRODUCER else None


def leading_attributes(group: Location) -> dict[str, Any] | None:
    """A group's attributes, if it can be read. The consolidated metadata that follow them are not read."""
    size = _FIRST_READ
    while (head := group.read(METADATA, size)) is not None:
        is_whole = len(head) < size
        if (attributes := attributes_in(head, is_whole=is_whole)) is not None or is_whole:
            return attributes
        size *= 4
    return None


def attributes_in(head: bytes, *, is_whole: bool) -> dict[str, Any] | None:
    """The attributes in the start of a group's document, if they are all there."""
    text = head.decode(errors="replace")
    with suppress(ValueError, KeyError, TypeError):
        if opening := _OPENING.match(text):
            return dict(json.JSONDecoder().raw_decode(text, opening.end())[0])
        if is_whole:  # another program has written it again, in another order
            return dict(json.loads(text)["attributes"])
    return None


def root_attributes(location: Location, kind: str | None = None) -> dict[str, Any]:
    """The root's attributes. Anything but a store of ours, of that kind, that we can read is an error."""
    attributes = attributes_of(location)
    if attributes is None:
        if location.is_file() or location.names():
            raise InputError(f"{location} is not a store that els wrote, or its {METADATA} is damaged.")
        raise InputError(f"{location} does not exist, or is empty. Check the name.")
    check_format(location, attributes)
    if kind and attributes.get("kind") != kind:
        raise InputError(f"{location} holds a {attributes.get('kind')}, but a {kind} is needed.")
    return attributes


def sameness_check(location: Location) -> Callable[[], None]:
    """A function that raises StoreError in a process that does not see the store that this one sees."""
    return partial(_check_root, location, zlib.crc32(location.read(METADATA, _FIRST_READ) or b""))


def _check_root(location: Location, checksum: int) -> None:
    with reaching(location):
        if zlib.crc32(location.read(METADATA, _FIRST_READ) or b"") != checksum:
            raise FileNotFoundError("it does not see the store that the client sees")


@contextmanager
def reaching(location: Location) -> Iterator[None]:
    """Turn a worker's failure to use the store into an error that follows the words "worker ADDRESS"."""
    try:
        yield
    except Exception as error:  # each filesystem has errors of its own
        cause = (isinstance(error, StoreError) and error.__context__) or error
        raise StoreError(
            f"cannot reach {location}: {reason_of(cause)}. Use a shared folder or a URL, and give the "
            "workers its credentials."
        ) from None


def check_format(location: Location, attributes: Mapping[str, Any]) -> None:
    """Refuse a format that this version does not know."""
    if (version := attributes.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{location} has format version {version}, but this els reads up to version {FORMAT_VERSION}. "
            "Upgrade els to a newer release."
        )


def check_target(location: Location, *, overwrite: bool) -> dict[str, Any] | None:
    """Refuse a place that may not be written. Gives the attributes of a store of ours that is there."""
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


def _is_leftover(location: Location, name: str) -> bool:
    """Whether a file is what a writer leaves that is stopped before its root is whole."""
    if name == METADATA:
        return location.read(name, 1) == b""
    return name.startswith(LEASE_PREFIX) or (name.startswith("zarr.") and name.endswith(PARTIAL))


def clear(location: Location, *, overwrite: bool) -> None:
    """Make room for a new store. Of an old one only the members go, so files that a user put there stay.

    The old root stays until the new one replaces it: an interrupted clearing can be done again.
    """
    if existing := check_target(location, overwrite=overwrite):
        for name in set(location.names()) & set(existing.get("members", ())):
            location.delete(name)


class CheckedStore(Store):
    """Zarr's view of a location, for reading, in which a missing chunk is an error and not the fill value.

    Files that `checksums` lists must also have that CRC-32, which covers metadata too. `document`
    is the group's own, if it has been read and checked already.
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


def _is_chunk(key: str) -> bool:
    name = key.rpartition("/")[2]
    return name != METADATA and not name.startswith(".z")  # Zarr also looks for its older format's files


def damaged(location: Location, what: str) -> StoreError:
    """The error for a store that does not hold what was written."""
    return StoreError(f"{location} is damaged: {what}. Run the command that wrote it again.")


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Turn a codec's complaint about a chunk into an error that names the store."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError) or "checksum" not in str(error):
            raise
        raise damaged(location, "a chunk fails its checksum") from None


def write_tree(location: Location, tree: "xr.DataTree", kind: str, *, overwrite: bool = False) -> None:
    """Write a whole store from memory. Its root's attributes are the tree's, with our marks.

    Text needs dtype object. The root says `complete` only once everything else is written.
    """
    clear(location, overwrite=overwrite)
    tree = tree.copy()
    stamp = marks(kind, [*map(str, tree.children), *map(str, tree.variables)])
    tree.attrs = {**tree.attrs, **stamp, "complete": False}
    location.write({METADATA: group_document(tree.attrs)})
    encoding = {
        node.path: {name: {"compressors": compressors()} for name in node.to_dataset(inherit=False).variables}
        for node in tree.subtree
    }
    files: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        tree.to_zarr(MemoryStore(files), mode="a", encoding=encoding, zarr_format=3, write_empty_chunks=True)
    members = json.loads(files.pop(METADATA).to_bytes())["consolidated_metadata"]["metadata"]
    location.write({key: files.pop(key).to_bytes() for key in list(files)})
    location.write({METADATA: group_document(tree.attrs | {"complete": True}, members)})


def read_tree(location: Location, kind: str) -> "xr.DataTree":
    """Load all of a store that `write_tree` wrote. A missing or damaged chunk is an error."""
    import xarray as xr

    if not root_attributes(location, kind).get("complete"):
        raise StoreError(f"{location} is incomplete. Run the command that wrote it again, with --overwrite.")
    with reading(location):
        return xr.open_datatree(CheckedStore(location), engine="zarr", chunks=None).load()  # type: ignore[arg-type]


def group_document(attributes: Mapping[Any, Any], members: Mapping[str, Any] | None = None) -> bytes:
    """A group's zarr.json. `members` are its descendants' documents by path: its consolidated metadata."""
    document: dict[str, Any] = {"attributes": attributes, "zarr_format": 3, "node_type": "group"}
    if members is not None:
        document["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": members}
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
