"""A strategy's file, and the modules beside it, in a process that cannot import them."""

import pickle
import shutil
import sys

import pytest

from pipeline.backtests.choices import strategies_of

FILE = """
import sizing
import desk.limits
from desk.limits import capped

def hedge(delta):
    return capped(sizing.SHARE * delta) + desk.limits.MOST

class Hedge:
    def __call__(self, delta):
        return hedge(delta)
"""


def write(folder, share, extra=""):
    (folder / "desk").mkdir(parents=True)
    (folder / "mine.py").write_text(FILE)
    (folder / "sizing.py").write_text(f"SHARE = {share}\n{extra}")
    (folder / "desk" / "limits.py").write_text("MOST = 100\ndef capped(x):\n    return min(x, MOST)\n")
    return folder / "mine.py"


def forget():
    for name in ("sizing", "desk", "desk.limits"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("is_package", [False, True])
@pytest.mark.parametrize("is_on_path", [False, True])
@pytest.mark.parametrize("name", ["hedge", "Hedge"])
def test_the_modules_beside_a_file_travel_with_it(tmp_path, name, is_on_path, is_package):
    file = write(tmp_path / "a", 0.5)
    if is_package:
        (file.parent / "desk" / "__init__.py").touch()
    with pytest.MonkeyPatch.context() as patch:
        if is_on_path:
            patch.syspath_prepend(file.parent)
        sent = pickle.dumps(strategies_of(f"{file}:{name}"))
    forget()
    shutil.rmtree(file.parent)
    assert pickle.loads(sent)[name](8) == 104


def test_two_folders_modules_of_one_name_are_kept_apart(tmp_path):
    path = list(sys.path)
    files = {label: f"{write(tmp_path / label, share)}:hedge" for label, share in [("a", 1), ("b", 2)]}
    strategies = strategies_of(files)
    for chosen in (strategies, pickle.loads(pickle.dumps(strategies))):
        assert (chosen["a"](8), chosen["b"](8)) == (108, 116)
    assert sys.path == path


def test_a_module_that_cannot_be_pickled_is_imported_by_the_worker(tmp_path, monkeypatch):
    file = write(tmp_path, 0.5, "import threading\nLOCK = threading.Lock()")
    monkeypatch.syspath_prepend(tmp_path)
    sent = pickle.dumps(strategies_of(f"{file}:hedge"))
    forget()
    assert pickle.loads(sent)["hedge"](8) == 104
    forget()
