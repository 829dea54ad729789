"""Strategies that go to the workers with their code, so that a worker need not have the user's modules."""

import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from engines.hedging.strategies.strategies import Strategy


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
        return Portable, (self._content if isinstance(self._content, bytes) else _pickled(self._content),)

    def _unpickled(self) -> dict[str, Strategy]:
        if isinstance(self._content, bytes):
            self._content = dict(cloudpickle.loads(self._content))
        return self._content


def _pickled(strategies: dict[str, Strategy]) -> bytes:
    """Pickle strategies, with the code of those that the user's modules define."""
    names = {getattr(strategy, "__module__", "") for strategy in strategies.values()}
    names -= {Strategy.__module__, *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if _is_users_module(sys.modules.get(name))]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(strategies)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users_module(module: Any) -> bool:
    """Whether a module's file lies outside the standard library and the installed packages."""
    file = getattr(module, "__file__", None)
    installed = (sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))
    return file is not None and not any(map(Path(file).is_relative_to, installed))
