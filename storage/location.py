"""Where a store is: a folder or an fsspec URL, and plain operations on the files under it."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from scenarios.errors import InputError

PARTIAL = ".partial"  # ends the name of a local file that is still being written, here and in Zarr


class StoreError(RuntimeError):
    """A store is incomplete, damaged, in use or cannot be written. The message says how to mend it."""


@dataclass(frozen=True)
class Location:
    """A store's root. It travels to workers, and never shows `options`, which may hold credentials."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, store: "StoreInput", storage_options: Mapping[str, Any] | None = None) -> "Location":
        """From a path or a URL. A path is made absolute, since workers have other working folders."""
        if isinstance(store, Location):
            return store
        text = os.fspath(store).removeprefix("file://")
        if not text.strip():
            raise InputError("the store's name is empty. Give one like RUN.zarr.")
        if not re.match(r"[A-Za-z][\w+:]+://", text):
            return cls(str(Path(text).expanduser().resolve()))
        if re.search(r"://.*:.*@|[?*\[]", text):
            raise InputError(
                "a store's URL may hold no password, query or wildcard. Give credentials in the environment, "
                "or as storage_options."
            )
        location = cls(text.rstrip("/"), dict(storage_options or {}))
        try:
            location._files()
        except (ImportError, ValueError) as error:
            remedy = "Install els[s3]." if text.startswith("s3") else "Check it, or install its filesystem."
            raise InputError(f"{text}: {error}. {remedy}") from None
        return location

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, key: str) -> "Location":
        return replace(self, url=f"{self.url}/{key}")

    @property
    def folder(self) -> Path | None:
        """The local folder, or None for a URL."""
        return None if "://" in self.url else Path(self.url)

    def store(self, *, read_only: bool) -> Store:
        """Zarr's view of it."""
        if self.folder:
            return LocalStore(self.folder, read_only=read_only)
        options = {"use_listings_cache": False, **self.options}
        return FsspecStore.from_url(self.url, storage_options=options, read_only=read_only)

    def read(self, key: str, first: int | None = None) -> bytes | None:
        """A file's bytes, or the `first` so many of them; None if it is not there."""
        files, path = self._files(key)
        try:
            return files.cat_file(path, start=0, end=first) if first else files.cat_file(path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write files by key, in no set order, and each whole or not at all."""
        with self._writing():
            if self.folder:
                for key, content in contents.items():
                    _write_whole(self.folder / key, [content])
            elif contents:
                files, root = self._files()
                files.pipe({f"{root}/{key}": content for key, content in contents.items()})

    def write_pieces(self, key: str, pieces: Iterable[bytes]) -> None:
        """Write one file, whole or not at all, without holding it in memory."""
        with self._writing():
            if self.folder:
                _write_whole(self.folder / key, pieces)
                return
            files, path = self._files(key)
            with files.open(path, "wb") as file:
                for piece in pieces:
                    file.write(piece)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each filesystem has errors of its own
            raise StoreError(
                f"cannot write to {self}: {getattr(error, 'strerror', None) or error}. Make room or mend "
                "that, then give the same command again."
            ) from None

    def names(self, key: str = "") -> list[str]:
        """What is directly under a folder; nothing if there is no such folder."""
        files, path = self._files(key)
        try:
            found = [entry.rstrip("/") for entry in files.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(entry.rpartition("/")[2] for entry in found if entry != path)

    def is_file(self) -> bool:
        """Whether the root is a file, and so cannot be a store."""
        files, path = self._files()
        return files.isfile(path)

    def delete(self, key: str) -> None:
        """Delete a file or a folder under the root, if it is there. A link is deleted, not followed."""
        if not self.folder:
            files, path = self._files(key)
            if found := files.find(path):
                files.rm(found)
        elif (target := self.folder / key).is_dir() and not target.is_symlink():
            shutil.rmtree(target)
        else:
            target.unlink(missing_ok=True)

    def free_bytes(self) -> int | None:
        """The room left on a local disk; None for a URL."""
        if not self.folder:
            return None
        return shutil.disk_usage(next(p for p in (self.folder, *self.folder.parents) if p.exists())).free

    def _files(self, key: str = "") -> tuple[Any, str]:
        if self.folder:
            return fsspec.filesystem("file"), (self.folder / key).as_posix()
        files, root = fsspec.url_to_fs(self.url, **{"use_listings_cache": False, **self.options})
        return files, f"{root}/{key}".rstrip("/")


def _write_whole(target: Path, pieces: Iterable[bytes]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(target)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


StoreInput = str | os.PathLike[str] | Location
