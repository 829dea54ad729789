"""Where a store is: a folder or an fsspec URL, and plain operations on the files under it."""

import os
import shutil
import threading
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

import fsspec

from scenarios.support.errors import InputError
from storage.stores import urls
from storage.stores.outages import is_outage, outlasting
from storage.stores.retries import retried

_Result = TypeVar("_Result")

PARTIAL = ".partial"  # ends the name of a local file that is still being written
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError, KeyError)  # archives raise KeyError
_REQUESTS_AT_ONCE = 8
_REMEDIES = {
    "read": "Check the address and the credentials.",
    "write to": "Make room or mend that, then give the same command again.",
    "delete from": "Get permission to delete there, or give a new name.",
}


class StoreError(RuntimeError):
    """A store is incomplete, damaged, in use or cannot be written. The message says how to mend it."""


class _UnreadableError(OSError, StoreError):  # in the other order, tblib cannot bring it from a Dask worker
    """A URL's filesystem failed to answer, which says nothing about the store's files."""


class OutageError(_UnreadableError):
    """A URL's server has been unreachable or busy for longer than a request waits."""


@dataclass(frozen=True)
class Location:
    """A store, or the folder `path` in it. It travels to workers, and never shows `options`: credentials."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    path: str = ""
    # A local folder's real path, and the path as typed if that has links: a worker may have either.
    spellings: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # Filesystems by thread, since some cannot be shared, and opening an archive is slow.
    _opened: threading.local = field(default_factory=threading.local, repr=False, compare=False)

    @classmethod
    def of(cls, store: "StoreInput", storage_options: Mapping[str, Any] | None = None) -> "Location":
        """Parse a path or a URL. A path is made absolute, since workers have other working folders."""
        if isinstance(store, Location):
            return store
        text = os.fspath(store)
        if folder := urls.local_folder(text):
            real = str(folder.resolve())
            return cls(real, spellings=() if real == str(folder) else (real, str(folder)))
        urls.check_url(text)
        location = cls(text if text.endswith("://") else text.rstrip("/"), dict(storage_options or {}))
        try:
            location._files()
        except Exception as error:  # each filesystem raises different types
            remedy = "Check it, or install its filesystem."
            if isinstance(error, ImportError) and "s3" in str(error):
                remedy = "Install els[s3]."
            raise InputError(f"{text}: {reason_of(error)}. {remedy}") from None
        return location

    def __reduce__(self) -> tuple[Any, ...]:
        return _as_seen_here, (self.url, self.options, self.path, self.spellings)

    def __str__(self) -> str:
        return _joined(self.url, self.path) if self.path else self.url

    def __truediv__(self, key: str) -> "Location":
        return replace(self, path=_joined(self.path, key))

    @property
    def folder(self) -> Path | None:
        """The local folder, or None for a URL."""
        return None if "://" in self.url else Path(self.url, self.path)

    @property
    def is_in_memory(self) -> bool:
        """Whether the store is in fsspec's memory filesystem, which no other process can see."""
        return self.url.rpartition("::")[2].startswith("memory://")

    def read(self, key: str, first: int | None = None) -> bytes | None:
        """A file's bytes, or the `first` so many of them; None if it is not there."""

        def fetch(files: Any, path: str) -> bytes:
            try:
                return files.cat_file(path, start=0, end=first) if first else files.cat_file(path)
            except Exception as error:  # an object store refuses any range of an empty file
                if first and not (isinstance(error, _ABSENT) or is_outage(error)) and files.size(path) == 0:
                    return b""
                raise

        with self._explained("read"), suppress(*_ABSENT):
            if folder := self.folder:
                with retried(lambda: (folder / key).open("rb")) as file:
                    return file.read(first)
            return self._request(fetch, key)
        return None

    def read_known(self, key: str, checksum: int) -> bytes | None:
        """Read a file whose CRC-32 is known, through the cache if the URL names one.

        No other read uses the cache: with no checksum to compare, a stale copy would pass for the real file.
        """
        has_cache = urls.without_caches(self.url) != self.url
        for _ in range(2 if has_cache else 0):  # the second try replaces a stale copy
            with suppress(Exception):
                path = self._files(key)[1]
                with self._opened.cache.open(path, "rb") as file:
                    content = file.read()
                if zlib.crc32(content) == checksum:
                    return content
                Path(file.name).unlink()
        return self.read(key)

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write files by key, in no set order. In a folder or a bucket each is whole, or not there."""

        def send(files: Any, root: str) -> None:
            by_path = {_joined(root, key): content for key, content in contents.items()}
            _make_folders(files, by_path)
            files.pipe(by_path)

        with self._explained("write to"):
            if self.folder:
                for key, content in contents.items():
                    _write_whole(self.folder / key, [content])
            elif contents:
                self._request(send)

    def write_pieces(self, key: str, pieces: Callable[[], Iterable[bytes]]) -> None:
        """Write one file as `write` does, without holding it in memory. Each attempt calls `pieces`."""

        def send(files: Any, path: str) -> None:
            _make_folders(files, [path])
            with files.open(path, "wb") as file:
                for piece in pieces():
                    file.write(piece)

        with self._explained("write to"):
            if self.folder:
                _write_whole(self.folder / key, pieces())
            else:
                self._request(send, key)

    def names(self, key: str = "") -> list[str]:
        """The names directly under a folder, sorted; none if there is no such folder."""
        with self._explained("read"), suppress(*_ABSENT):
            return self._request(_names, key)
        return []

    def is_file(self) -> bool:
        """Whether the root is a file, and so cannot be a store."""
        with self._explained("read"):
            files, path = self._files()
            return files.isfile(path)

    def delete(self, key: str) -> None:
        """Delete a file or a folder under the root, if it is there. A link is deleted, not followed."""
        with self._explained("delete from"):
            if not self.folder:
                self._request(_delete, key)
            elif (target := self.folder / key).is_dir() and not target.is_symlink():
                retried(shutil.rmtree, target)
            else:
                retried(target.unlink, missing_ok=True)

    def discard(self, key: str) -> bool:
        """Delete files that do no harm if they stay, so a refusal only warns. Returns whether they went."""
        try:
            self.delete(key)
        except OutageError:
            raise
        except StoreError as error:
            text = (
                f"cannot delete from {self.url}: {reason_of(error.__context__ or error)}. Files that are no "
                "longer needed stay there. Get permission to delete them."
            )
            warnings.warn(text, RuntimeWarning, stacklevel=1)
            return False
        return True

    def remove_partial(self, patterns: Iterable[str]) -> None:
        """Delete the half-written local files of killed writers, where a glob pattern matches the key."""
        if folder := self.folder:
            for stray in [stray for pattern in patterns for stray in folder.glob(pattern + PARTIAL)]:
                stray.unlink(missing_ok=True)

    def threads(self) -> ThreadPoolExecutor:
        """Threads for many small requests, which at a URL mostly wait."""
        return ThreadPoolExecutor(1 if self.folder else _REQUESTS_AT_ONCE)

    def free_bytes(self) -> int | None:
        """The room left on a local disk; None for a URL."""
        if not self.folder:
            return None
        return shutil.disk_usage(next(p for p in (self.folder, *self.folder.parents) if p.exists())).free

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        """Turn a filesystem's error into one that names the store and the remedy."""
        try:
            yield
        except Exception as error:  # each filesystem raises different types
            failure = f"cannot {action} {self}: {reason_of(error)}."
            if not self.folder and is_outage(error):
                raise OutageError(
                    f"{failure} Its server is down, busy or out of reach. Check the address and the network, "
                    "and when it answers give the same command again: what is stored is kept."
                ) from None
            if action == "read" and self.folder:
                raise
            kind = _UnreadableError if action == "read" else StoreError
            raise kind(f"{failure} {_REMEDIES[action]}") from None

    def _request(self, operation: Callable[[Any, str], _Result], key: str = "") -> _Result:
        """Call `operation` on the filesystem and the path of `key`, and at a URL wait out a short outage."""
        if self.folder:
            return operation(*self._files(key))
        return outlasting(self.url, lambda: operation(*self._files(key)))

    def _files(self, key: str = "") -> tuple[Any, str]:
        """This thread's fsspec filesystem, and the path of `key` in it."""
        if self.folder:
            return fsspec.filesystem("file"), (self.folder / key).as_posix()
        opened = self._opened
        if not hasattr(opened, "files"):
            options, cache_options = urls.split_options(self.url, self.options)
            url = urls.without_caches(self.url)
            if url.startswith("s3://"):  # or it would ask for each file's size before reading it
                options = {"max_concurrency": 1, **options}
            opened.files, opened.root = fsspec.url_to_fs(url, **{"use_listings_cache": False, **options})
            if url.startswith("s3://"):  # its retries multiply botocore's, to half an hour if S3 is frozen
                opened.files.retries = 1
            if cache_options is not None:
                opened.cache = fsspec.filesystem("simplecache", fs=opened.files, **cache_options)
        return opened.files, _joined(opened.root, self.path, key)


def reason_of(error: BaseException) -> str:
    """A filesystem's error as a clause to put in a message."""
    return str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__


def _as_seen_here(url: str, options: Mapping[str, Any], path: str, spellings: tuple[str, ...]) -> Location:
    """A location that has come from another process, under the first of its spellings that exists here."""
    found = (os.path.realpath(name) for name in spellings if os.path.isdir(name))  # noqa: PTH112 (never raises)
    return Location(next(found, url), options, path, spellings)


def _names(files: Any, path: str) -> list[str]:
    entries = {entry.rstrip("/") for entry in files.ls(path, detail=False)}
    names = [entry.rpartition("/")[2] for entry in entries if entry != path]
    return sorted(map(unquote, names) if path.startswith(("http://", "https://")) else names)


def _delete(files: Any, path: str) -> None:
    if _has_folders(files) and files.isdir(path):
        files.rm(path, recursive=True)
    elif paths := files.find(path):
        if len(paths) > 1:
            files.rm(paths)
            paths = files.find(path)  # S3 refuses a bulk delete key by key, and s3fs drops those errors
        for left in paths:
            files.rm_file(left)


def _joined(*parts: str) -> str:
    return "/".join(part.rstrip("/") for part in parts if part)


def _has_folders(files: Any) -> bool:
    """Whether a filesystem has real folders. Object stores, which are the asynchronous ones, have none."""
    innermost = getattr(files, "fs", files)  # a wrapper such as `dir::` holds the real one in `fs`
    return not getattr(innermost, "async_impl", False)


def _make_folders(files: Any, paths: Iterable[str]) -> None:
    for folder in {path.rpartition("/")[0] for path in paths} if _has_folders(files) else ():
        files.makedirs(folder, exist_ok=True)


def _write_whole(target: Path, pieces: Iterable[bytes]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        retried(partial.replace, target)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


StoreInput = str | os.PathLike[str] | Location
