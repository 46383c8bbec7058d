"""`sn-sparse info`: the back ends and threads in use."""

import platform
from argparse import ArgumentParser, Namespace
from typing import Any

from .._version import __version__
from .console import Console
from .exits import Exit

_EXTRAS = {
    "pyamg": ("amg", "multigrid"),
    "scikit-learn": ("sklearn", "estimators"),
    "matplotlib": ("plot", "plots"),
    "mpi4py": ("mpi", "MPI"),
}


def add_parser(commands: Any) -> ArgumentParser:
    summary = "show the back ends and the number of threads in use"
    return commands.add_parser("info", help=summary, description=f"{summary.capitalize()}.")


def run(options: Namespace, console: Console) -> Exit:
    from .._kernels.cache import KERNELS, cache_folders
    from .._kernels.threads import thread_count
    from .._linalg.cholesky_backends import find_cholmod

    cholesky = "SciPy's SuperLU; install 'sn-sparse[cholmod]' for CHOLMOD"
    if find_cholmod() is not None:
        cholesky = f"CHOLMOD, through {_installed('scikit-sparse')}"
    cache = cache_folders(KERNELS)[1]
    facts = {
        "sn-sparse": f"{__version__}, on Python {platform.python_version()}",
        "threads": str(thread_count()),
        "arrays": f"{_installed('numpy')}, {_installed('scipy')}",
        "kernels": _installed("numba"),
        "kernel cache": cache or "none is writable; set NUMBA_CACHE_DIR, or every run compiles",
        "sparse Cholesky": cholesky,
    }
    for package, (extra, purpose) in _EXTRAS.items():
        facts[purpose] = _installed(package) or f"not available; install 'sn-sparse[{extra}]'"
    console.result("\n".join(f"{name + ':':17}{fact}" for name, fact in facts.items()))
    return Exit.DONE


def _installed(package: str) -> str | None:
    from importlib import metadata

    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None
