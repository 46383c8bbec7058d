"""The setting in which a subcommand does its numerical work."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from .._kernels.threads import thread_limit
from .console import Console

_BLAS_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@contextmanager
def numerical_work(threads: int | None, console: Console) -> Iterator[None]:
    """Hold every library to `threads`, and explain the wait if kernels must be compiled."""
    console.status("starting")
    is_own_process = "numpy" not in sys.modules
    if is_own_process and threads is not None:  # BLAS reads these only as it loads
        os.environ.update(dict.fromkeys(_BLAS_LIMITS, str(threads)))
    if is_own_process:
        # Imports make many objects and no garbage. Scanning them takes a quarter of a short run.
        gc.disable()
    with thread_limit(threads), _compile_notice(console, is_own_process):
        if is_own_process:
            _load_libraries()
            gc.freeze()
            gc.enable()
        yield


def _load_libraries() -> None:
    import numpy as np

    from .._kernels.internals import defer_unused_imports
    from .._kernels.vectors import dot

    defer_unused_imports()
    import_module("scipy.sparse")
    dot(np.ones(1), np.ones(1))  # Numba loads half of itself at its first call


def _compile_notice(console: Console, is_own_process: bool) -> Any:
    from numba.core import event

    class Notice(event.Listener):
        given, depth = False, 0

        def on_start(self, details: Any) -> None:
            self.depth += 1
            if is_own_process:  # collecting takes a tenth of the compiler's time
                gc.disable()
            if not (self.given or console.quiet):
                self.given = True
                console.error("compiling kernels for this machine; later runs will reuse them")

        def on_end(self, details: Any) -> None:
            self.depth -= 1
            if is_own_process and self.depth == 0:
                gc.enable()

    return event.install_listener("numba:compile", Notice())


def reading_progress(path: str, console: Console) -> Callable[[int, int | None], None]:
    title = f"reading {'standard input' if path == '-' else os.path.basename(path) or path}"

    def show(done: int, total: int | None) -> None:
        share = f" of {total / 1e6:.0f} MB ({done / total:.0%})" if total else " MB"
        console.status(f"{title}: {done / 1e6:.0f}{share}")

    console.status(title)
    return show
