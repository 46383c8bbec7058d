"""The one way that kernels are compiled: without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import extending
from numpy.typing import NDArray

from .internals import compile_cached, known_options

Array = NDArray[Any]
Vector = NDArray[np.float64]
#: Indices are unsigned, and adding a plain integer to one would make it a float.
ONE, TWO, THREE, FOUR = np.arange(1, 5, dtype=np.uint64)
#: A positive number that is as good as zero, and that has a finite inverse.
TINY = 1e-300
_Function = TypeVar("_Function", bound=Callable[..., Any])
# Untyped, since an intrinsic is called without the first parameter that its definition has.
intrinsic: Any = extending.intrinsic


def _compile(function: _Function, **options: Any) -> _Function:
    # Inlined, since a call for each row would cost as much as a short row does.
    options |= known_options(forceinline=True, no_cfunc_wrapper=True)
    return compile_cached(function, nogil=True, error_model="numpy", **options)


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def simd_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered and fused. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fused_kernel(function: _Function) -> _Function:
    """Compile with fused multiply-adds, keeping the order of operations."""
    return _compile(function, fastmath={"contract"})
