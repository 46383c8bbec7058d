"""The processes that solve one problem together, and all that passes between them."""

from __future__ import annotations

import math
import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.work import Work
from .._kernels import signals
from .._kernels.jit import Array, Vector

_OUT_OF_STEP = (
    "the ranks no longer hold the same numbers. Give each the same arguments, the same number "
    "of threads and the same kind of processor"
)
# Slurm's comes last, since an mpiexec that runs inside one of its steps has the last word.
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# Numbers in one message. Before MPI 4, counts are C ints, of numbers and in places of bytes.
_LONGEST_MESSAGE = 2**27


class Team:
    """The ranks of an MPI communicator, or with None, this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rounds = self.bytes = 0
        self._now = time.monotonic()
        if comm is not None and self.size == 1:
            _refuse_separate_jobs(comm)

    @classmethod
    def of(cls, comm: Any) -> Team:
        """The team for a public `comm` argument, where None stands for all ranks."""
        try:
            from mpi4py import MPI
        except ImportError as error:
            raise ImportError(f"MPI needs mpi4py; install 'sn-sparse[mpi]' ({error})") from None
        if comm is not None and not isinstance(comm, MPI.Intracomm):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        return cls(MPI.COMM_WORLD if comm is None else comm)

    def gather(self, item: Any) -> list[Any]:
        """Every rank's small object, on every rank."""
        return [item] if self._comm is None else self._comm.allgather(item)

    def broadcast(self, array: Array) -> None:
        """Overwrite the array with the first rank's."""
        if self._comm is not None:
            for piece in _pieces(array):
                self._comm.Bcast(piece)

    def agreed(self, item: Any, what: str) -> Any:
        """An object that must be equal on all ranks."""
        for rank, other in enumerate(items := self.gather(item)):
            if other != items[0]:
                raise ValueError(f"{what} is {items[0]} on rank 0, but {other} on rank {rank}")
        return item

    def total(self, own: Any) -> Array:
        """The sum over ranks of an array."""
        return self.add_up(np.shape(own), lambda: own)

    def largest(self, *numbers: float) -> list[float]:
        """The maximum over ranks of each number. NaN has no order, so it counts as infinite."""
        message = np.array([math.inf if math.isnan(n) else n for n in numbers], np.float64)
        if self._comm is not None:
            self._all_reduce(message, "MAX")
        return message.tolist()

    def add_up(
        self, shape: tuple[int, ...], compute: Callable[[], Any], given: Vector | None = None
    ) -> Array:
        """The sum over ranks of what `compute` returns, in one all-reduce.

        Three more numbers travel along: whether any rank failed, the first rank's clock, and a
        checksum of `given`, a vector that all ranks must hold to the last bit.
        """
        if self._comm is None:
            return np.asarray(compute(), np.float64)
        message = np.empty(math.prod(shape) + 3)
        error: BaseException | None = next(iter(signals.held), None)
        sums = message[:-3].reshape(shape)
        try:
            sums[...] = compute()
        except Exception as caught:
            sums[...], error = 0.0, caught
        checksum = 0 if given is None else int(given.view(np.uint64).sum()) % (2**31 - 1)
        message[-3:] = error is not None, 0.0 if self.rank else time.monotonic(), checksum
        self._all_reduce(message, "SUM")
        failures, self._now, checksums = message[-3:].tolist()
        if failures:
            self._raise_first(error)
        if checksums != self.size * checksum:
            raise ValueError(_OUT_OF_STEP)
        return sums

    def _all_reduce(self, message: Vector, operation: str) -> None:
        from mpi4py import MPI

        for piece in _pieces(message):
            self._comm.Allreduce(MPI.IN_PLACE, piece, getattr(MPI, operation))
        self.rounds, self.bytes = self.rounds + 1, self.bytes + message.nbytes

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block with no communication in it. If it fails on any rank, it fails on all."""
        error = None
        try:
            yield
        except Exception as caught:
            error = caught
        self._raise_first(error or next(iter(signals.held), None))

    def _raise_first(self, own: BaseException | None) -> None:
        for rank, error in enumerate(self.gather(own and _portable(own))):
            if error is not None:
                raise own if rank == self.rank and own is not None else error

    def clock(self) -> float:
        """The first rank's time at the latest all-reduce."""
        return self._now

    def now(self) -> float:
        """The first rank's time."""
        return float(self.total(0.0 if self.rank else time.monotonic()))

    def share_clock(self, work: Work) -> None:
        """Make a run's time limit fall at the same step on every rank."""
        if self._comm is not None and work.clock != self.clock:
            work.clock, work.started = self.clock, self.now()


def launched_ranks() -> int:
    """How many processes mpiexec or srun says that it started."""
    sizes = (os.environ.get(name, "") for name in _LAUNCHER_SIZES)
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def _refuse_separate_jobs(comm: Any) -> None:
    """Each would fit only its own shard, and report success."""
    from mpi4py import MPI

    if (ranks := launched_ranks()) > 1 and MPI.COMM_WORLD.size == 1 and comm != MPI.COMM_SELF:
        raise ValueError(
            f"{ranks} ranks were started, but they cannot see one another. Give srun --mpi=pmix "
            "or --mpi=pmi2, or use the mpiexec of the MPI that mpi4py uses"
        )


def _pieces(array: Array) -> list[Array]:
    """Views of a contiguous array."""
    return np.split(array.ravel("K"), range(_LONGEST_MESSAGE, array.size, _LONGEST_MESSAGE))


def _portable(error: BaseException) -> BaseException:
    """The error, or a stand-in if it would not survive the way to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
