"""Strategies that go to the workers with their code, so that a worker need not have the user's modules."""

import runpy
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from engines.hedging.strategies.strategies import Strategy

_PACKAGES = ("pipeline", "storage", "engines", "scenarios")  # every worker has them, wherever they lie


class Portable(Mapping[str, Strategy]):
    """Strategies by name. They stay pickled until used, or a scheduler would pickle them again by name."""

    def __init__(self, strategies: dict[str, Strategy] | bytes) -> None:
        self._content = strategies

    def __getitem__(self, name: str) -> Strategy:
        return self._unpickled()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._unpickled())

    def __len__(self) -> int:
        return len(self._unpickled())

    def __reduce__(self) -> tuple[Any, ...]:
        return Portable, (self._bytes,)

    @cached_property
    def _bytes(self) -> bytes:
        return self._content if isinstance(self._content, bytes) else _pickled(self._content)

    def _unpickled(self) -> dict[str, Strategy]:
        if isinstance(self._content, bytes):
            self._content = dict(cloudpickle.loads(self._content))
        return self._content


def run_file(path: Path) -> dict[str, Any]:
    """The names that a user's file defines. As it runs, it may import the modules beside it.

    Those are then forgotten, so that cloudpickle sends their code, and so that another folder's modules of
    the same names, or a later edit of these, are loaded afresh.
    """
    folder, known = path.resolve().parent, set(sys.modules)
    sys.path.append(added := str(folder))  # last, so that a file named like a library hides nothing
    try:
        return runpy.run_path(str(path), run_name="els_strategy")
    finally:
        sys.path[:] = [entry for entry in sys.path if entry is not added]
        if all(Path(entry).resolve() != folder for entry in sys.path):  # else they are ordinary imports
            for name in _modules_in({folder}) - known:
                del sys.modules[name]


def _pickled(strategies: dict[str, Strategy]) -> bytes:
    """Pickle strategies, with the code of the user's modules that define them or lie beside those."""
    defining = {getattr(strategy, "__module__", "") for strategy in strategies.values()}
    codes = (getattr(function, "__code__", None) for s in strategies.values() for function in (s, s.__call__))
    folders = {Path(code.co_filename).resolve().parent for code in codes if code}
    try:
        return _pickled_with(strategies, defining | _modules_in(folders))
    except Exception:  # a module holds a lock, say. The workers may be able to import it.
        return _pickled_with(strategies, defining)


def _modules_in(folders: set[Path]) -> set[str]:
    """The names of the loaded Python modules and packages directly in `folders`, and of their submodules."""
    names = list(sys.modules)
    tops = {name for name in names if "." not in name and name not in _PACKAGES}
    tops = {name for name in tops if (place := _place_of(sys.modules[name])) and place.parent in folders}
    return {name for name in names if name.partition(".")[0] in tops}


def _pickled_with(strategies: dict[str, Strategy], module_names: Iterable[str]) -> bytes:
    names = set(module_names) - {Strategy.__module__, *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if _is_users_module(sys.modules.get(name))]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(strategies)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users_module(module: Any) -> bool:
    """Whether a module lies outside the standard library and the installed packages."""
    place = _place_of(module)
    installed = (Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib", "platlib"))
    return place is not None and not any(map(place.is_relative_to, installed))


def _place_of(module: Any) -> Path | None:
    """A package's folder, or a module's file; None for compiled code, which cannot be sent."""
    names = getattr(module, "__dict__", {})
    if place := next(iter(names.get("__path__") or ()), None):
        return Path(place).resolve()
    return Path(file).resolve() if (file := names.get("__file__") or "").endswith(".py") else None
