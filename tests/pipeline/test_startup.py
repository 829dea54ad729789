"""The command tunes its process. Nothing else does."""

import subprocess
import sys

import pytest

REPORT = (
    "import atexit, gc, sys; "
    "atexit.register(lambda: print(gc.get_threshold()[0], 'numpy.f2py' in sys.modules))"
)
COMMAND = "sys.argv = ['els', 'book', 'missing.csv']; from pipeline.cli import main; main()"


@pytest.mark.parametrize(
    ("program", "is_tuned"),
    [(COMMAND, True), (f"import numpy; {COMMAND}", False), ("import pipeline; pipeline.estimate", False)],
)
def test_only_the_commands_process_is_tuned(program, is_tuned):
    def report(code):
        done = subprocess.run([sys.executable, "-c", f"{REPORT}; {code}"], capture_output=True, text=True)
        return done.stdout.strip()

    assert report(program) == ("20000 True" if is_tuned else report("pass"))
