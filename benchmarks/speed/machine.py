"""One core, and its description. Libraries read their settings on import, so `confine` comes first."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "BLOSC", "DAL")
_PACKAGES = ("els", "numba", "numpy", "scipy", "QuantLib", "dal-python", "quantark")
_AVX512_BLAS = ("skylakex", "cooperlake", "sapphirerapids")


def confine(without_avx512: bool) -> None:
    """Keep this process and its children to one thread, on one CPU where the system allows it."""
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS}, VECLIB_MAXIMUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    if without_avx512:
        from platformdirs import user_cache_path

        os.environ.update(
            NUMBA_CPU_NAME="haswell",
            NUMBA_CPU_FEATURES="",  # unset, the host's features would be added to Haswell's
            NUMBA_CACHE_DIR=str(user_cache_path("els") / "numba-haswell"),
            OPENBLAS_CORETYPE="Haswell",
            NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR",
        )


def avx512_users() -> list[str]:
    """Which of Numba, OpenBLAS and NumPy run AVX-512 code in this process, going by what each has chosen."""
    import numba
    import numpy as np
    import scipy.linalg  # noqa: F401  # loads the BLAS that compiled kernels call
    from numpy.lib.introspect import opt_func_info
    from threadpoolctl import threadpool_info

    @numba.njit
    def halve(values: np.ndarray, counts: np.ndarray) -> None:
        for k in range(len(values)):
            values[k] = counts[k] / 2 if counts[k] > 0 else values[k]

    halve(np.zeros(1), np.zeros(1, np.int64))
    loops = [loop["current"] for function in opt_func_info().values() for loop in function.values()]
    uses = {
        # The registers zmm and k exist in AVX-512 alone.
        "Numba": re.search(r"%(zmm|k)\d", halve.inspect_asm(halve.signatures[0])),
        "OpenBLAS": any(str(pool.get("architecture")).lower() in _AVX512_BLAS for pool in threadpool_info()),
        "NumPy": any(re.search("AVX512|X86_V4", loop) for loop in loops),
    }
    return [name for name, used in uses.items() if used]


def description() -> str:
    """The hardware and the versions, as a Markdown list."""
    pinning = "pinned to one" if hasattr(os, "sched_setaffinity") else "one thread, not pinned"
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = [f"{name} {installed[name.lower()]}" for name in _PACKAGES if name.lower() in installed]
    load = f"; load average {os.getloadavg()[0]:.1f} at the start" if hasattr(os, "getloadavg") else ""
    return (
        f"- {_processor()}, {os.cpu_count()} CPUs ({pinning}), {platform.system()}{load}\n"
        f"- AVX-512 used by: {', '.join(avx512_users()) or 'none of Numba, OpenBLAS and NumPy'}\n"
        f"- Python {platform.python_version()}, {', '.join(versions)}"
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or "an unknown processor"
