"""A kernel whose cached files are damaged is compiled again, and cached again."""

import importlib.util
import random
import sys
from pathlib import Path

import pytest

SOURCE = """
from scenarios.support.arrays import kernel

@kernel
def tripled(x):
    return 3 * x
"""


def flipped(content):
    damaged = bytearray(content)
    damaged[random.Random(len(content)).randrange(len(content))] ^= 4
    return bytes(damaged)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel afresh, as a new process would."""
    (source := tmp_path / "cached_kernel.py").write_text(SOURCE)

    def load():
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
