"""The demo's folder, in which it replaces only what it wrote itself and nobody has changed."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from scenarios.support.errors import InputError
from storage.stores.retries import retried

_RECORD = ".els-demo.json"
_REMEDY = "Move it away, or give another folder with --out."


class Folder:
    """The demo's folder. It records a digest of each file that it writes, to know it again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if any(os.path.lexists(part) and not part.is_dir() for part in (path, *path.parents)):
            raise InputError(f"{path} is a file, or lies under one. Give a folder with --out.")
        self._written: dict[str, list[str]] = {}
        if os.path.lexists(path / _RECORD):
            try:
                self._written = dict(json.loads((path / _RECORD).read_bytes())["written"])
            except (OSError, ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path / _RECORD} is not the demo's record of its files. {_REMEDY}"
                ) from None

    def check(self, names: Iterable[str]) -> None:
        """Refuse to go on if writing any of these would lose something."""
        for name in names:
            path = self.path / name
            if os.path.lexists(path) and _digest(path) not in self._written.get(name, ()):
                why = "has changed since the demo wrote it" if name in self._written else "is not the demo's"
                raise InputError(f"{path} {why}, so it is left alone. {_REMEDY}")

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write files by name, or none of them."""
        self.check(contents)
        for name, content in contents.items():
            with self.making(name) as draft:
                draft.write_bytes(content)

    @contextmanager
    def making(self, name: str) -> Iterator[Path]:
        """A path at which to make a file or a store, which takes its place only once it is whole."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            temporary = TemporaryDirectory(prefix=".els-demo-", dir=self.path)
        except OSError as error:
            raise OSError(
                f"cannot write to {self.path}: {error.strerror}. Give another folder with --out."
            ) from None
        with temporary as scratch:
            draft, record, target = Path(scratch, name), Path(scratch, _RECORD), self.path / name
            yield draft
            self.check([name])
            # The old digest stays in the record, in case the demo is stopped before the move.
            self._written[name] = [_digest(version) for version in (target, draft) if version.exists()]
            record.write_text(json.dumps({"written": self._written}, indent=1))
            retried(record.replace, self.path / _RECORD)
            if target.is_dir():
                retried(target.rename, Path(scratch, "old"))
            retried(draft.replace, target)


def _digest(path: Path) -> str:
    """The digest of a file, or of every file in a folder. The demo makes no links, so one has none."""
    if path.is_symlink():
        return ""
    state = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            state.update(file.relative_to(path).as_posix().encode() + b"\0" + file.read_bytes())
    return state.hexdigest()
