"""How much memory one factorization may take, and arrays that suit the cache."""

import os
from contextlib import suppress
from typing import Any

import numpy as np

from .._kernels.cgroups import memory_limit
from .._kernels.jit import Array

_LINE_BYTES = 64
_ASSUMED = 8 * 2**30  # where the system does not tell
_SHARE = 0.4  # the rest is for the data, the vectors, and a factor that is being replaced


def factor_budget() -> float:
    """Bytes: a share of the least of the machine's, the control group's and the process's limits.

    Limits are used, not what is free at the moment, so that a run makes the same choices each time.
    """
    limits = [memory_limit() or 0]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return _SHARE * min((limit for limit in limits if limit > 0), default=_ASSUMED)


def aligned_zeros(shape: tuple[int, int], dtype: Any = np.float64) -> Array:
    """They begin where a cache line does, so that a row which fills whole lines straddles none."""
    size = shape[0] * shape[1]
    room = np.zeros(size + _LINE_BYTES, dtype)
    return room[-room.ctypes.data % _LINE_BYTES // room.itemsize :][:size].reshape(shape)
