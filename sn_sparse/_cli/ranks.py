"""Running a subcommand on every rank of an MPI job, so that any failure ends all of it."""

import math
import os
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from .._kernels.signals import Stop, stopping_on_signals
from .._kernels.threads import thread_count
from .arguments import require_extra
from .console import Console
from .exits import Exit, explain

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
    alarms = world.Dup()  # apart from the work's own messages, which a failure leaves half done
    if world.rank:
        console.quiet = console.silent = True
    # A rank that stopped alone would leave the first one inside an all-reduce, unable to save.
    stop_together = world.size > 1 and options.checkpoint is not None
    with stopping_on_signals(hold=True) if stop_together else nullcontext():
        try:
            options.threads = options.threads or _fair_threads(world)
            code = work(world)
            world.Barrier()
        except (Exception, KeyboardInterrupt) as error:
            grace = math.inf if stop_together and isinstance(error, Stop) else _GRACE
            return _end_job(alarms, error, console, grace)
    return code


def report_once(error: Exception, console: Console) -> Exit:
    """End a job for an error in its options, which every rank has presumably met."""

    def fail(world: Any) -> Exit:
        raise error

    try:
        return run_on_ranks(fail, Namespace(threads=1, checkpoint=None), console)
    except ImportError:
        raise error from None


def _fair_threads(world: Any) -> int:
    """A share of the node's cores. It is equal on all ranks, so that they round alike."""
    from mpi4py import MPI

    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(thread_count())
    cores = set().union(*node.allgather(own))
    return min(world.allgather(max(1, min(thread_count(), len(cores) // node.size))))


def _end_job(alarms: Any, error: BaseException, console: Console, grace: float) -> Exit:
    """The lowest rank that failed gives the message. If any rank goes on, the job is aborted."""
    code, message = explain(error)
    console.clear_status()
    if _within(grace, alarms.Ibarrier().Test):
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
