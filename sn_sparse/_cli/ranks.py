"""Running a subcommand on every rank of an MPI job, so that any failure ends all of it."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from .._kernels.threads import thread_count
from .arguments import require_extra
from .console import Console
from .exits import Exit, explain

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
# Seconds for the other ranks to fail too, and for word of a failure to reach them.
_GRACE, _DELIVERY = 1.0, 0.2


def run_on_ranks(work: Callable[[Any], Exit], options: Namespace, console: Console) -> Exit:
    """Call `work(communicator)`. Only the first rank speaks, unless another one fails."""
    require_extra("mpi4py", "mpi", "--mpi")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"mpi4py finds no MPI library; install one, such as Open MPI: {error}"
        ) from None

    world = MPI.COMM_WORLD
    if world.size == 1 and any(os.environ.get(name, "1") != "1" for name in _LAUNCHER_SIZES):
        raise ValueError("the ranks cannot see one another: this mpiexec is not of mpi4py's MPI")
    alarms = world.Dup()  # apart from the work's own messages, which a failure leaves half done
    if world.rank:
        console.quiet = console.silent = True
    try:
        options.threads = options.threads or _fair_threads(world)
        code = work(world)
        world.Barrier()
    except (Exception, KeyboardInterrupt) as error:
        return _end_job(alarms, error, console)
    return code


def _fair_threads(world: Any) -> int:
    """A share of the node's cores. It is equal on all ranks, so that they round alike."""
    from mpi4py import MPI

    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(thread_count())
    cores = set().union(*node.allgather(own))
    return min(world.allgather(max(1, min(thread_count(), len(cores) // node.size))))


def _end_job(alarms: Any, error: BaseException, console: Console) -> Exit:
    """The lowest rank that failed gives the message. If any rank goes on, the job is aborted."""
    code, message = explain(error)
    console.clear_status()
    if _within(_GRACE, alarms.Ibarrier().Test):
        if message:
            console.error(message)
        return Exit(alarms.bcast(int(code)))
    for rank in range(alarms.rank + 1, alarms.size):
        alarms.Isend(b"", rank).Free()
    if _within(_DELIVERY, alarms.Iprobe):
        time.sleep(10 * _GRACE)  # a lower rank is about to abort
    console.silent = False
    console.error(f"rank {alarms.rank}: {message or 'the output was closed'}")
    time.sleep(_DELIVERY)  # a launcher drops what it has not yet passed on
    alarms.Abort(int(code))
    return code


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
