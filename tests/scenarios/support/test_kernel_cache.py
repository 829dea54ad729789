"""A kernel is never run from a cache that is damaged or out of date, whatever Numba is installed."""

import dis
import importlib.util
import inspect
import random
import sys
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace

import numpy as np
import pytest
from numba.core import caching
from numba.core.dispatcher import Dispatcher

from scenarios.support import kernel_cache

SOURCE = """
from scenarios.support.arrays import kernel
from constants_elsewhere import FACTORS

@kernel
def tripled(x):
    return FACTORS[0] * x
"""


def flipped(content):
    damaged = bytearray(content)
    damaged[random.Random(len(content)).randrange(len(content))] ^= 4
    return bytes(damaged)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel afresh, as a new process would."""
    (source := tmp_path / "cached_kernel.py").write_text(SOURCE)

    def load(factors=(3,)):
        monkeypatch.setitem(sys.modules, "constants_elsewhere", SimpleNamespace(FACTORS=factors))
        spec = importlib.util.spec_from_file_location(source.stem, source)
        monkeypatch.setitem(sys.modules, source.stem, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.tripled

    return load


def from_cache(kernel, argument):
    assert kernel(argument) == 3 * argument
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_damaged_file_is_a_miss_once(load, suffix):
    kernel = load()
    assert not from_cache(kernel, 2.5)
    (file,) = Path(kernel.stats.cache_path).glob(f"*{suffix}")
    for damage in (lambda _: b"", lambda c: c[: len(c) // 2], lambda c: bytes(len(c)), flipped):
        file.write_bytes(damage(file.read_bytes()))
        assert [from_cache(load(), 2.5) for _ in range(2)] == [False, True]


def test_another_signatures_file_is_not_run(load):
    kernel = load()
    assert (kernel(2.5), kernel(2)) == (7.5, 6)
    for_floats, for_integers = sorted(Path(kernel.stats.cache_path).glob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not from_cache(load(), 2.5)


def newer_numba(monkeypatch):
    monkeypatch.setattr(kernel_cache, "NEWEST_CHECKED_NUMBA", (0, 0))


def numba_without_the_class(monkeypatch):
    monkeypatch.delitem(sys.modules, "scenarios.support.checked_cache", raising=False)
    monkeypatch.setitem(sys.modules, "numba.core.caching", ModuleType("numba.core.caching"))


def numba_with_another_constructor(monkeypatch):
    from scenarios.support import checked_cache

    monkeypatch.setattr(checked_cache._CheckedFiles, "__init__", lambda self: None)


@pytest.mark.parametrize("change", [newer_numba, numba_without_the_class, numba_with_another_constructor])
def test_numbas_plain_cache_stands_in_where_ours_may_not_fit(load, monkeypatch, change):
    assert type(load()._cache).__name__ == "CheckedCache"
    change(monkeypatch)
    assert type(load()._cache) is caching.FunctionCache
    assert [from_cache(load(), 2.5) for _ in range(2)] == [False, True]


def test_a_kernel_runs_where_no_folder_is_writable(load, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert [from_cache(load(), 2.5) for _ in range(2)] == [False, False]


@pytest.mark.parametrize("kind", [tuple, np.array])
@pytest.mark.parametrize("is_plain_cache", [False, True])
def test_a_constant_that_changes_in_another_file_is_not_frozen(load, monkeypatch, kind, is_plain_cache):
    if is_plain_cache:
        newer_numba(monkeypatch)
    assert load(kind([3]))(2.0) == 6
    assert load(kind([4]))(2.0) == 8
    assert from_cache(load(kind([3])), 2.0)


def globals_read(code):
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from globals_read(inner)


def test_no_kernel_takes_a_function_or_a_module_from_another_file_of_ours():
    """The cache would miss a change in those."""
    root, checked = Path(__file__).parents[3], 0
    for path in (path for package in ("engines", "scenarios") for path in (root / package).rglob("*.py")):
        if "@kernel" not in path.read_text("utf-8"):
            continue
        module = importlib.import_module(".".join(path.relative_to(root).with_suffix("").parts))
        waiting = [value.py_func for value in vars(module).values() if isinstance(value, Dispatcher)]
        while waiting:
            function, checked = waiting.pop(), checked + 1
            for name in set(globals_read(function.__code__)) & function.__globals__.keys():
                used = getattr(function.__globals__[name], "py_func", function.__globals__[name])
                if inspect.isfunction(used) and used.__module__ == function.__module__:
                    waiting.append(used)
                elif inspect.isfunction(used) or inspect.ismodule(used):
                    home = inspect.getmodule(used).__name__
                    assert not home.startswith(("engines.", "scenarios.")), (function, name)
    assert checked > 30
