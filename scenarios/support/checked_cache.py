"""Numba's cache on disk, with checksums: a damaged file is a miss, and the kernel is compiled again.

Unchecked, an emptied file fails every call, and one with a changed bit may crash or give other numbers.
This extends private classes of Numba, so `kernel_cache` uses it only with versions that it is known to fit.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = 4


class CheckedCache(FunctionCache):
    """A kernel's cache. Raises RuntimeError where no folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Machine code needs only the runtime. Numba's own method also loads all of the compiler's tables."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _CheckedFiles(IndexDataCacheFile):
    """Numba's files with a checksum at the end, where pickle does not look.

    A data file's covers its signature and source too, since two processes that compile different
    signatures at once may choose the same file name.
    """

    def save(self, key: Any, data: Any) -> None:
        self._key = key
        with suppress(OSError):  # a full disk costs only the next process its time
            super().save(key, data)

    def load(self, key: Any) -> Any:
        self._key = key
        return super().load(key)

    def _dump(self, index: Any) -> bytes:
        return _with_checksum(super()._dump(index), "")

    def _load_index(self) -> dict[Any, str]:
        with suppress(OSError):
            content, version = Path(self._index_path).read_bytes(), pickle.dumps(self._version, protocol=-1)
            if content.startswith(version) and _is_sound(content[len(version) :], ""):
                return super()._load_index()
        return {}

    def _save_data(self, name: str, data: Any) -> None:
        with self._open_for_write(self._data_path(name)) as file:
            file.write(_with_checksum(super()._dump(data), self._label()))

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if _is_sound(content, self._label()) else None

    def _label(self) -> str:
        return repr((self._key, self._source_stamp, self._version))


def _with_checksum(content: bytes, label: str) -> bytes:
    return content + zlib.crc32(content, zlib.crc32(label.encode())).to_bytes(_CHECKSUM_BYTES)


def _is_sound(content: bytes, label: str) -> bool:
    return len(content) > _CHECKSUM_BYTES and content == _with_checksum(content[:-_CHECKSUM_BYTES], label)
