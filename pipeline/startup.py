"""How the command's own process is set up, so that it starts soon. The Python API changes none of this."""

import atexit
import functools
import gc
import importlib.util
import os
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
# Importing scipy.linalg touches every public name of NumPy, and so would load these.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


@functools.cache
def prepare_process() -> None:
    """Call this before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # else it starts a thread a core, which no task uses
    _spare_libraries_from_collection()


def defer_unused_parts_of_numpy() -> None:
    """They load when something is first read from them."""
    import numpy as np

    for part in _UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, part, module)


def _spare_libraries_from_collection() -> None:
    """They make some 200,000 lasting objects, which the garbage collector would search again and again."""
    modules = 0

    def freeze_after_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and modules < (modules := len(sys.modules)):
            gc.freeze()

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.callbacks.remove, freeze_after_imports)
    atexit.register(gc.freeze)
