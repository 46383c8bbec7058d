"""Exit codes, and the one line that stands for each kind of failure."""

import os
import signal
import traceback
from enum import IntEnum

from .._kernels.signals import Stop


class Exit(IntEnum):
    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    OUT_OF_MEMORY = 4
    INFEASIBLE = 5
    HUNG_UP = 129
    INTERRUPTED = 130
    CLOSED_PIPE = 141
    TERMINATED = 143


def explain(error: BaseException) -> tuple[Exit, str]:
    """The exit code and the message. Only a fault of the program itself gets a traceback."""
    if isinstance(error, Stop) and (number := error.args[0]) != signal.SIGINT:
        return Exit(128 + number), f"interrupted by {signal.Signals(number).name}"
    if isinstance(error, KeyboardInterrupt):
        return Exit.INTERRUPTED, "interrupted"
    if isinstance(error, BrokenPipeError):
        return Exit.CLOSED_PIPE, ""
    if isinstance(error, MemoryError):
        return Exit.OUT_OF_MEMORY, f"out of memory. {error}".strip()
    if isinstance(error, OSError) and isinstance(error.filename, str | bytes):
        return Exit.BAD_INPUT, f"{os.fsdecode(error.filename)!r}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError):
        return Exit.BAD_INPUT, str(error)
    details = "".join(traceback.format_exception(error)).rstrip()
    return Exit.FAULT, f"this is a fault in sn-sparse; please report it\n{details}"
