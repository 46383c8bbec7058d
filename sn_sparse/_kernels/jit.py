"""The one way that kernels are compiled: without the GIL, and cached on disk."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np
from numba import config, extending
from numpy.typing import NDArray

from . import interpreted
from .internals import compile_cached, known_options

Array = NDArray[Any]
Vector = NDArray[np.float64]
#: Indices are unsigned, and adding a plain integer to one would make it a float.
ONE, TWO, THREE, FOUR = np.arange(1, 5, dtype=np.uint64)
#: A positive number that is as good as zero, and that has a finite inverse.
TINY = 1e-300
_Function = TypeVar("_Function", bound=Callable[..., Any])
_IS_INTERPRETED = getattr(config, "DISABLE_JIT", False)


def _interpret(function: Any) -> Any:
    function = getattr(interpreted, function.__name__, function)

    @wraps(function)
    def quietly(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):  # as compiled code is
            return function(*arguments, **named)

    return quietly


def intrinsic(function: Any = None, **options: Any) -> Any:
    """Untyped, since an intrinsic is called without the first parameter that its definition has."""
    if function is None:
        return partial(intrinsic, **options)
    if _IS_INTERPRETED:
        return _interpret(function)
    return (extending.intrinsic(**options) if options else extending.intrinsic)(function)


def inlined(function: Any) -> Any:
    """For what kernels call per number of a text: counting references would cost more than it."""
    if _IS_INTERPRETED:
        return _interpret(function)
    options = known_options(_nrt=False, forceinline=True)
    return extending.register_jitable(error_model="numpy", **options)(function)


def _compile(function: _Function, **options: Any) -> _Function:
    if _IS_INTERPRETED:
        return _interpret(function)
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
