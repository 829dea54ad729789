"""One Zarr group at a time: written with a checksum for each file, and read against them."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, DTypeLike
from zarr.storage import MemoryStore

from storage.stores.location import Location
from storage.stores.zarr_io import METADATA, CheckedStore, compressors, group_document

if TYPE_CHECKING:
    import xarray as xr

Checksums = dict[str, int]  # CRC-32 by key

_BYTES_A_FLUSH = 2**23
_DATE_ATTRIBUTES = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}


class GroupWriter:
    """Encodes arrays in memory, and sends the same files to each of `targets` in batches.

    Write whole chunks only. `guard` is called before each batch, and may raise to stop the writing.
    """

    def __init__(self, targets: Sequence[Location], guard: Callable[[], None] = lambda: None) -> None:
        self._targets, self._guard = targets, guard
        self._pending: dict[str, Any] = {}
        self._store = MemoryStore(self._pending)
        self._documents: dict[str, bytes] = {}
        self.checksums: Checksums = {}

    def create(
        self,
        name: str,
        dims: Sequence[str],
        shape: Sequence[int],
        dtype: DTypeLike,
        chunks: Sequence[int] | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> zarr.Array:
        """An empty array, of one chunk by default. Creating it again changes its shape and keeps its data."""
        array = zarr.create_array(
            self._store,
            name=name,
            shape=tuple(shape),
            dtype=dtype,
            chunks=tuple(max(size, 1) for size in chunks or shape),
            compressors=compressors(),
            fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
            dimension_names=dims,
            attributes=dict(attributes or {}),
            config={"write_empty_chunks": True},  # so that a missing chunk always means damage
        )
        self._documents[name] = self._pending.pop(f"{name}/{METADATA}").to_bytes()
        self._pending.pop(METADATA, None)
        return array

    def put(
        self, name: str, dims: Sequence[str], values: ArrayLike, attributes: Mapping[str, Any] | None = None
    ) -> None:
        """A whole array in one chunk. Dates and text are stored in the forms that xarray decodes."""
        values, attributes = np.asarray(values), dict(attributes or {})
        if values.dtype.kind == "M":
            values, attributes = (
                values.astype("datetime64[D]").astype(np.int32),
                attributes | _DATE_ATTRIBUTES,
            )
        dtype = str if values.dtype.kind in "UO" else values.dtype
        self.create(name, dims, values.shape, dtype, attributes=attributes)[...] = values

    def flush_if_large(self) -> None:
        """Send the chunks so far, if they are enough for a batch."""
        if sum(map(len, self._pending.values())) > _BYTES_A_FLUSH:
            self.flush()

    def flush(self) -> None:
        """Send the chunks so far."""
        self._flush({})

    def finish(self) -> None:
        """Send everything but the group's own document, which the caller writes last."""
        self._flush({f"{name}/{METADATA}": document for name, document in self._documents.items()})

    @property
    def members(self) -> dict[str, Any]:
        """The arrays' documents by name: the group's consolidated metadata."""
        return {name: json.loads(document) for name, document in self._documents.items()}

    def _flush(self, files: dict[str, bytes]) -> None:
        files |= {key: buffer.to_bytes() for key, buffer in self._pending.items()}
        self._pending.clear()
        self.checksums |= {key: zlib.crc32(content) for key, content in files.items()}
        self._guard()
        for target in self._targets:
            target.write(files)


def write_document(group: Location, attributes: Mapping[str, Any], members: Mapping[str, Any] | None) -> int:
    """Write a group's document, and give its checksum."""
    document = group_document(attributes, members)
    group.write({METADATA: document})
    return zlib.crc32(document)


def faults(group: Location, checksums: Checksums) -> Iterator[str]:
    """The keys of the files that are missing or are not as they were written."""
    for key, checksum in checksums.items():
        if (content := group.read(key)) is None or zlib.crc32(content) != checksum:
            yield key


def open_dataset(group: Location, checksums: Checksums) -> "xr.Dataset":
    """A group as a lazy dataset that checks each file as it reads it."""
    import xarray as xr

    return xr.open_zarr(CheckedStore(group, checksums), chunks=None, consolidated=True, zarr_format=3)
