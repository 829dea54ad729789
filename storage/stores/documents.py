"""A Zarr group's document, zarr.json: its attributes, then the consolidated metadata of its descendants.

A document that no other file lists, such as the root's, carries two checksums among its attributes:
`checksum` covers the attributes, and `rest` the text after them. The attributes come first, so a reader can
take and check them alone, however much metadata follows.
"""

import json
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from storage.stores.location import Location
from storage.stores.packed import CANONICAL, COMPACT, json_pieces

METADATA = "zarr.json"
FIRST_READ = 2**20  # bytes, which hold the attributes of all but the largest books

# The documents of a group's descendants: (path, document) pairs, or several at a time from `encoded`.
Members = Iterable[tuple[str, Mapping[str, Any]] | str]

_OPENING = re.compile(r'\s*\{\s*"attributes"\s*:\s*')
_PIECE = 2**20  # bytes


def write_document(group: Location, attributes: Mapping[str, Any], members: Members | None) -> int:
    """Write a group's document with no checksums in it. Returns its CRC-32, for another document to list."""
    document = "".join(['{"attributes":', COMPACT.encode(attributes), *_after_attributes(members)]).encode()
    group.write({METADATA: document})
    return zlib.crc32(document)


def write_checksummed(group: Location, attributes: Mapping[str, Any], members: Members | None) -> None:
    """Write a group's document with its two checksums, holding little of it in memory at a time."""
    with tempfile.SpooledTemporaryFile(_PIECE) as rest:
        checksum = 0
        for text in _after_attributes(members):
            checksum = zlib.crc32(piece := text.encode(), checksum)
            rest.write(piece)
        covered = {**attributes, "rest": {"bytes": rest.tell(), "checksum": checksum}}
        sealed = covered | {"checksum": _checksum(covered)}

        def pieces() -> Iterator[bytes]:
            rest.seek(0)
            yield b'{"attributes":'
            yield from json_pieces(sealed, COMPACT)
            yield from iter(partial(rest.read, _PIECE), b"")

        group.write_pieces(METADATA, pieces)


def read_attributes(group: Location) -> dict[str, Any] | None:
    """A group's attributes, unchecked; None if they cannot be read. Only the document's start is fetched."""
    size = FIRST_READ
    while (head := group.read(METADATA, size)) is not None:
        is_whole = len(head) < size
        if (attributes := attributes_in(head, is_whole=is_whole)) is not None or is_whole:
            return attributes
        size *= 4
    return None


def read_checksummed(group: Location, *, whole: bool = True) -> dict[str, Any] | None:
    """A group's attributes; None if they are missing or damaged. With `whole`, the rest is checked too."""
    if whole:
        document = group.read(METADATA) or b""
        return verified(attributes_in(document), document)
    return verified(read_attributes(group))


def is_rewritten(group: Location) -> bool:
    """Whether Zarr itself wrote a group's document, as for xarray. It indents, where els writes one line."""
    return (group.read(METADATA, 2) or b"") in (b"{\n", b"{\r")


def attributes_in(head: bytes, *, is_whole: bool = True) -> dict[str, Any] | None:
    """The attributes in a group's document, or in its first bytes; None if they are not all there."""
    text = head.decode(errors="replace")
    with suppress(ValueError, KeyError, TypeError):
        if opening := _OPENING.match(text):
            return dict(json.JSONDecoder().raw_decode(text, opening.end())[0])
        if is_whole:  # another program has written it again, in another order
            return dict(json.loads(text)["attributes"])
    return None


def verified(attributes: Mapping[str, Any] | None, document: bytes | None = None) -> dict[str, Any] | None:
    """The attributes less their two checksums; None if they, or the rest of `document`, fail them."""
    covered = dict(attributes or {})
    if covered.pop("checksum", None) != _checksum(covered):
        return None
    rest = covered.pop("rest")
    is_sound = document is None or zlib.crc32(memoryview(document)[-rest["bytes"] :]) == rest["checksum"]
    return covered if is_sound else None


def encoded(members: Iterable[tuple[str, Mapping[str, Any]]]) -> str:
    """Descendants' documents as one line of text, which is cheaper to send and hold than dictionaries."""
    return ",".join(f"{COMPACT.encode(path)}:{COMPACT.encode(document)}" for path, document in members)


def as_members(
    path: str, attributes: Mapping[str, Any], arrays: Mapping[str, Any]
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The documents of the group at `path` and of its `arrays`, as the root's consolidated metadata."""
    yield path, {"attributes": attributes, "zarr_format": 3, "node_type": "group"}
    yield from ((f"{path}/{name}", document) for name, document in arrays.items())


def _after_attributes(members: Members | None) -> Iterator[str]:
    yield ',"zarr_format":3,"node_type":"group"'
    if members is not None:
        yield ',"consolidated_metadata":{"kind":"inline","must_understand":false,"metadata":{'
        for number, member in enumerate(members):
            if number:
                yield ","
            yield member if isinstance(member, str) else encoded([member])
        yield "}}"
    yield "}"


def _checksum(attributes: Mapping[str, Any]) -> int:
    checksum = 0
    for piece in json_pieces(attributes, CANONICAL):
        checksum = zlib.crc32(piece, checksum)
    return checksum
