"""Zarr group documents that carry their own checksums, since no other file lists them.

The attributes come first, and have a checksum of their own. So a reader can take them alone, however much
consolidated metadata follows.
"""

import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any

from storage.stores.location import Location
from storage.stores.packed import CANONICAL, COMPACT, json_pieces
from storage.stores.zarr_io import METADATA, attributes_in, leading_attributes

# The documents of a group's descendants, by path; or several at a time, as `encoded` gives them.
Members = Iterable[tuple[str, Mapping[str, Any]] | str]

_PIECE = 2**20


def write_checksummed(group: Location, attributes: Mapping[str, Any], members: Members | None) -> None:
    """Write a group's document, holding little of it in memory at a time."""
    with tempfile.SpooledTemporaryFile(_PIECE) as rest:
        checksum = 0
        for text in _after_attributes(members):
            checksum = zlib.crc32(piece := text.encode(), checksum)
            rest.write(piece)
        covered = {**attributes, "rest": {"bytes": rest.tell(), "checksum": checksum}}
        head = json_pieces(covered | {"checksum": _checksum(covered)}, COMPACT)
        rest.seek(0)
        group.write_pieces(METADATA, chain([b'{"attributes":'], head, iter(partial(rest.read, _PIECE), b"")))


def read_checksummed(group: Location, *, whole: bool = True) -> dict[str, Any] | None:
    """The attributes; None if they are missing or damaged. With `whole`, the rest must be sound too."""
    if (attributes := _sound(leading_attributes(group))) is None:
        return None
    rest = attributes.pop("rest")
    return None if whole and not _ends_as(rest, group.read(METADATA) or b"") else attributes


def checked(document: bytes | None) -> dict[str, Any] | None:
    """The same, of a small document that has been read whole."""
    if document is None or (attributes := _sound(attributes_in(document, is_whole=True))) is None:
        return None
    return attributes if _ends_as(attributes.pop("rest"), document) else None


def encoded(members: Iterable[tuple[str, Mapping[str, Any]]]) -> str:
    """Members as one line of text."""
    return ",".join(f"{COMPACT.encode(path)}:{COMPACT.encode(document)}" for path, document in members)


def _ends_as(rest: Mapping[str, int], document: bytes) -> bool:
    return zlib.crc32(memoryview(document)[-rest["bytes"] :]) == rest["checksum"]


def _sound(attributes: dict[str, Any] | None) -> dict[str, Any] | None:
    return attributes if attributes and attributes.pop("checksum", None) == _checksum(attributes) else None


def _after_attributes(members: Members | None) -> Iterator[str]:
    yield ',"zarr_format":3,"node_type":"group"'
    if members is not None:
        yield ',"consolidated_metadata":{"kind":"inline","must_understand":false,"metadata":{'
        for number, member in enumerate(members):
            yield "," * (number > 0) + (member if isinstance(member, str) else encoded([member]))
        yield "}}"
    yield "}"


def _checksum(attributes: Mapping[str, Any]) -> int:
    checksum = 0
    for piece in json_pieces(attributes, CANONICAL):
        checksum = zlib.crc32(piece, checksum)
    return checksum
