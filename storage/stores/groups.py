"""Writing the arrays of one Zarr group, and keeping a checksum of each file."""

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, DTypeLike
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from storage.stores.documents import METADATA
from storage.stores.location import Location

if TYPE_CHECKING:
    import xarray as xr

Checksums = dict[str, int]  # CRC-32 by a file's key

# Zstandard on shuffled bytes, then a checksum: without one, most flipped bits read as other numbers.
_COMPRESSORS = (BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec())
_BYTES_A_FLUSH = 2**23
_DATE_ATTRIBUTES = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}


class GroupWriter:
    """Encodes arrays in memory, and sends the same files to each of `targets` in batches.

    Write whole chunks only. `guard` is called before each batch, and may raise to stop the writing.
    """

    def __init__(self, targets: Sequence[Location], guard: Callable[[], None] = lambda: None) -> None:
        self._targets, self._guard = targets, guard
        self._pending: dict[str, Any] = {}  # encoded chunks that are not sent yet, by key
        self._store = MemoryStore(self._pending)
        self._documents: dict[str, bytes] = {}  # by array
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
            compressors=_COMPRESSORS,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
            dimension_names=dims,
            attributes=dict(attributes or {}),
            config={"write_empty_chunks": True},  # so that a missing chunk always means damage
        )
        self._hold_document(name)
        return array

    def put(
        self, name: str, dims: Sequence[str], values: ArrayLike, attributes: Mapping[str, Any] | None = None
    ) -> None:
        """Add a whole array as one chunk. Dates and text are stored in the forms that xarray decodes."""
        values, attributes = np.asarray(values), dict(attributes or {})
        if values.dtype.kind == "M":
            values = values.astype("datetime64[D]").astype(np.int32)
            attributes |= _DATE_ATTRIBUTES
        dtype = str if values.dtype.kind in "UO" else values.dtype
        self.create(name, dims, values.shape, dtype, attributes=attributes)[...] = values

    def put_labels(self, labels: Mapping[str, Any]) -> dict[str, int]:
        """Add a coordinate array for each dimension that has labels. Returns those dimensions' sizes."""
        sizes = {dim: len(values) for dim, values in labels.items() if len(values)}
        for dim in sizes:
            self.put(dim, [dim], labels[dim])
        return sizes

    def put_dataset(self, dataset: "xr.Dataset") -> None:
        """Add every variable of a dataset, encoded and chunked as xarray does. Text needs dtype object."""
        encoding = {name: {"compressors": _COMPRESSORS} for name in dataset.variables}
        dataset.to_zarr(
            self._store,
            mode="a",
            encoding=encoding,
            zarr_format=3,
            consolidated=False,
            write_empty_chunks=True,
        )
        for name in sorted(map(str, dataset.variables)):
            self._hold_document(name)

    def flush_if_large(self) -> None:
        """Send the chunks so far, if they are enough for a batch."""
        if sum(map(len, self._pending.values())) > _BYTES_A_FLUSH:
            self.flush()

    def flush(self) -> None:
        """Send the chunks so far."""
        self._send({})

    def finish(self) -> Checksums:
        """Send all but the group's document, which the caller writes last. Returns every file's checksum."""
        self._send(self._document_files())
        return dict(sorted(self.checksums.items()))

    def files(self) -> dict[str, bytes]:
        """Take all the files but the group's document, by key, for a caller that sends them itself."""
        return self._document_files() | self._take_chunks()

    @property
    def members(self) -> dict[str, Any]:
        """The arrays' documents by name: the group's consolidated metadata."""
        return {name: json.loads(document) for name, document in self._documents.items()}

    def _hold_document(self, name: str) -> None:
        """Keep an array's document back until `finish`, and drop the group's, which Zarr has made too."""
        self._documents[name] = self._pending.pop(f"{name}/{METADATA}").to_bytes()
        self._pending.pop(METADATA, None)

    def _document_files(self) -> dict[str, bytes]:
        return {f"{name}/{METADATA}": document for name, document in self._documents.items()}

    def _take_chunks(self) -> dict[str, bytes]:
        return {key: self._pending.pop(key).to_bytes() for key in list(self._pending)}

    def _send(self, files: dict[str, bytes]) -> None:
        files |= self._take_chunks()
        self.checksums |= {key: zlib.crc32(content) for key, content in files.items()}
        self._guard()
        for target in self._targets:
            target.write(files)
