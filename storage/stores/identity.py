"""The root attributes that say whose a store is, what it holds, and which inputs it was made from."""

from collections.abc import Iterable, Mapping
from typing import Any

from scenarios.support.errors import InputError
from storage.stores.documents import read_attributes, read_checksummed
from storage.stores.location import Location

FORMAT_VERSION = 2  # version 1 holds a subset of it, and is read as it is
# The group that holds the partitions. Its document repeats the identity, so a damaged root can be mended.
PARTITIONS = "solves"
# A store that can resume adds to its marks a hash of all its inputs, one of each, and its number of notes.
IDENTITY = ("producer", "kind", "format_version", "members", "fingerprint", "digests", "total")
_PRODUCER = "els"


def marks(kind: str, members: Iterable[str]) -> dict[str, Any]:
    """The root attributes that make a store ours. `members` are the entries directly under the root."""
    return {"producer": _PRODUCER, "kind": kind, "format_version": FORMAT_VERSION, "members": sorted(members)}


def attributes_of(group: Location) -> dict[str, Any] | None:
    """A group's attributes, unchecked, if els wrote them; else None."""
    attributes = read_attributes(group)
    return attributes if attributes and attributes.get("producer") == _PRODUCER else None


def kind_of(location: Location) -> str | None:
    """The kind of store at a location, "run" or "backtest"; None if els wrote none there."""
    return (attributes_of(location) or {}).get("kind")


def identity_of(location: Location) -> dict[str, Any] | None:
    """The root's attributes if they are sound, and else the spare copy of the identity, if that is."""
    return read_checksummed(location, whole=False) or read_checksummed(location / PARTITIONS)


def check_format(location: Location, attributes: Mapping[str, Any]) -> None:
    """Refuse a format that this version does not know."""
    if (version := attributes.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{location} has format version {version}, but this els reads up to version {FORMAT_VERSION}. "
            "Upgrade els to a newer release."
        )
