"""Names that have moved, for the callers that still import them from here."""

from contextlib import nullcontext as reading
from typing import Any

from storage.stores.documents import METADATA
from storage.stores.identity import FORMAT_VERSION, attributes_of, kind_of
from storage.stores.location import Location
from storage.stores.reader import CheckedStore, StoreReader, damaged
from storage.stores.writer import check_target

__all__ = [
    "FORMAT_VERSION",
    "METADATA",
    "CheckedStore",
    "attributes_of",
    "check_target",
    "damaged",
    "reading",
]


def root_attributes(location: Location) -> dict[str, Any]:
    """The root's attributes, whatever the store's kind."""
    return StoreReader.open(location, kind_of(location) or "run", checksums_optional=True).attributes
