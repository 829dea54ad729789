"""How the command's process is set up, so that it starts soon. docs/benchmarks.md has what each step saves.

None of this touches a program that imports `els`, or one that calls the command after loading NumPy itself.
"""

import atexit
import gc
import importlib.util
import os
import sys

# The libraries make some 200,000 lasting objects as they load. Python's default, 700, searches them often.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# Importing scipy.linalg touches every public name of NumPy, and so would load these.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


def prepare_process() -> None:
    """Give BLAS one thread, and have the garbage collector search less often and not at all on exit."""
    if "numpy" in sys.modules:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # else it starts a thread a core, which no task uses
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def defer_unused_parts_of_numpy() -> None:
    """Import NumPy, with the parts that no command uses left to load when something first reads from them."""
    if "numpy" in sys.modules:
        return
    import numpy as np

    for part in _UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, part, module)
