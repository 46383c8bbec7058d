"""Keeping small factorizations from waking the threads of BLAS.

NumPy and SciPy each bring a pool whose idle threads spin. Beside ours they fight for the cores, and
a factor of a few milliseconds can then take a hundred times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  # only pools that are loaded can be found

# From this order on, a factorization takes long enough for threads to pay.
_THREADED_ORDER = 1500

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads_for(order: int) -> Iterator[None]:
    """The limit is the process's, so the first to enter sets it and the last to leave lifts it."""
    if order >= _THREADED_ORDER:
        yield
        return
    with _lock:
        _limits.append(_limits[0] if _limits else _pools().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
