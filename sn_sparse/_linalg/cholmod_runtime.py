"""Settings of the C libraries under scikit-sparse, which it gives no way to reach."""

import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from .._kernels.threads import thread_count

_OPENMP_TEAM = 4  # CHOLMOD 3 asks for this many threads, whatever the limits say
_SOFT_PAUSE = 1


class CholmodRuntime:
    """Functions that a build lacks, as one without OpenMP does, are done without."""

    def __init__(self, extension: str | None) -> None:
        self._library: Any = None  # a lookup in it also searches the libraries that it links to
        with suppress(OSError):
            self._library = extension and ctypes.CDLL(extension)
        self._lock, self._silencers, self._printer = threading.Lock(), 0, None
        pause = getattr(self._library, "omp_pause_resource_all", None)
        if pause is not None and hasattr(os, "register_at_fork"):
            # A child would wait for ever for GNU OpenMP's threads, which a fork does not copy.
            os.register_at_fork(before=lambda: pause(_SOFT_PAUSE))

    def links_to(self, function: str) -> bool:
        return hasattr(self._library, function)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call CHOLMOD within our limit on threads, and keep it from printing."""
        with ExitStack() as undo:
            threads = thread_count()
            with suppress(AttributeError):
                omp = self._library
                # These belong to the calling thread. An OpenMP BLAS relies on getting the first.
                most, levels = omp.omp_get_max_threads(), omp.omp_get_max_active_levels()
                undo.callback(omp.omp_set_num_threads, most)
                undo.callback(omp.omp_set_max_active_levels, levels)
                omp.omp_set_num_threads(min(threads, most) if threads >= _OPENMP_TEAM else 1)
                omp.omp_set_max_active_levels(levels if threads >= _OPENMP_TEAM else 0)
            if hasattr(self._library, "SuiteSparse_config_printf_func_get"):
                self._count_silencer(1)
                undo.callback(self._count_silencer, -1)
            return function(*arguments)

    def _count_silencer(self, change: int) -> None:
        """All threads share the function that prints, so the last to leave puts it back."""
        get = self._library.SuiteSparse_config_printf_func_get
        get.restype = ctypes.c_void_p
        with self._lock:
            if self._silencers == 0:
                self._printer = get()
            self._silencers += change
            printer = None if self._silencers else self._printer
            self._library.SuiteSparse_config_printf_func_set(ctypes.c_void_p(printer))


runtime_of = cache(CholmodRuntime)
