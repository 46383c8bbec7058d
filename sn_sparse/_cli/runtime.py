"""The setting in which a subcommand does its numerical work."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .console import Console

_BLAS_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@contextmanager
def numerical_work(threads: int | None, console: Console) -> Iterator[None]:
    """Hold every library to `threads`, and explain the wait if kernels must be compiled."""
    if threads is not None and "numpy" not in sys.modules:  # BLAS reads these only as it loads
        os.environ.update(dict.fromkeys(_BLAS_LIMITS, str(threads)))
    console.status("starting")
    from numba.core import event

    from .._kernels.threads import thread_limit

    class Notice(event.Listener):
        given = False

        def on_start(self, details: Any) -> None:
            if not self.given and not console.quiet:
                self.given = True
                console.error("compiling kernels for this machine; later runs will reuse them")

        def on_end(self, details: Any) -> None:
            pass

    with thread_limit(threads), event.install_listener("numba:compile", Notice()):
        yield


def reading_progress(path: str, console: Console) -> Any:
    """A reader's `progress` function."""

    def show(done: int, total: int | None) -> None:
        share = f" of {total / 1e6:.0f} MB ({done / total:.0%})" if total else " MB"
        console.status(f"reading {os.path.basename(path)}: {done / 1e6:.0f}{share}")

    console.status(f"reading {os.path.basename(path)}")
    return show
