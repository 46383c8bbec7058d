"""Ordinary threads for kernels that release the GIL.

Numba's own pools are avoided: its OpenMP layer is unsafe after `fork`, its workqueue layer is
unsafe from two threads, and both spin while idle.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from queue import Empty, SimpleQueue
from typing import Any

from .cgroups import cpu_quota

#: Below this many multiply-adds, waking a thread costs more than it saves.
LEAST_WORK = 100_000
_limit: ContextVar[int | None] = ContextVar("sn_sparse_thread_limit", default=None)
_current_core = (
    getattr(ctypes.PyDLL(None), "sched_getcpu", None) if hasattr(os, "sched_setaffinity") else None
)


def _from_environment(name: str) -> int | None:
    outermost = os.environ.get(name, "").split(",")[0].strip()
    return int(outermost) or None if outermost.isdecimal() else None


def thread_count() -> int:
    """How many threads a kernel may use here and now."""
    chosen = _limit.get() or _from_environment("SN_SPARSE_NUM_THREADS")
    if chosen:
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores, cpu_quota()]
    limits += [_from_environment(name) for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return min((limit for limit in limits if limit), default=1)


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use `count` threads in the calling thread's solves and reads; None keeps the default."""
    if count is not None and (not hasattr(count, "__index__") or count < 1):
        raise ValueError(f"the number of threads must be a positive integer, not {count!r}")
    token = _limit.set(_limit.get() if count is None else int(count))
    try:
        yield
    finally:
        _limit.reset(token)


def _run(future: Future[Any], function: Callable[..., Any], arguments: Sequence[Any]) -> None:
    try:
        future.set_result(function(*arguments))
    except BaseException as error:
        future.set_exception(error)
        if not isinstance(error, Exception):
            raise


class _Pool:
    def __init__(self) -> None:
        self.process = os.getpid()
        self.tasks: SimpleQueue[Any] = SimpleQueue()
        self._workers: list[int] = []
        self._avoided: int | None = None

    def grow(self, workers: int) -> None:
        while len(self._workers) < workers:
            worker = threading.Thread(target=self._serve, name="sn-sparse", daemon=True)
            worker.start()
            self._workers.append(worker.native_id or 0)
            self._avoided = None

    def avoid_this_core(self) -> None:
        """In a virtual machine, Linux tends to wake a worker on the core that is already busy."""
        if _current_core is None or (core := _current_core()) == self._avoided:
            return
        self._avoided, allowed = core, os.sched_getaffinity(0)
        with suppress(OSError):
            for worker in filter(None, self._workers):
                os.sched_setaffinity(worker, allowed - {core} or allowed)

    def _serve(self) -> None:
        while True:
            _run(*self.tasks.get())


_pool = _Pool()


def in_parallel(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> list[Any]:
    """Return `[function(*arguments) for arguments in calls]`, on up to `thread_count()` threads."""
    global _pool
    helpers = min(len(calls), thread_count()) - 1 if len(calls) > 1 else 0
    if helpers == 0:
        return [function(*arguments) for arguments in calls]
    if _pool.process != os.getpid():  # threads do not survive a fork
        _pool = _Pool()
    pool = _pool
    pool.grow(helpers)
    pool.avoid_this_core()
    tasks: list[Any] = [(Future(), function, arguments) for arguments in calls]
    for task in tasks[1:]:
        pool.tasks.put(task)
    _run(*tasks[0])
    with suppress(Empty):
        while True:
            _run(*pool.tasks.get_nowait())
    return [future.result() for future, *_ in tasks]


def in_slices(function: Callable[..., Any], *arguments: Any, least: int = LEAST_WORK) -> list[Any]:
    """Call a kernel on matching slices of its array arguments, each at least `least` long."""
    size = len(arguments[-1])
    if size < 2 * least:
        return [function(*arguments)]
    pieces = min(thread_count(), size // least)
    cuts = pairwise(size * piece // pieces for piece in range(pieces + 1))
    calls = [[a[i:j] if getattr(a, "ndim", 0) else a for a in arguments] for i, j in cuts]
    return in_parallel(function, calls)
