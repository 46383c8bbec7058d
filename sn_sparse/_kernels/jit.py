"""The one way that kernels are compiled: without the GIL, and cached on disk."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numba
import numpy as np
from numba import extending
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])
# Untyped, since an intrinsic is called without the first parameter that its definition has.
intrinsic: Any = extending.intrinsic


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["forceinline"] = True  # a call for each row would cost as much as a short row does
    compiled: Any = numba.njit(**options)(function)
    # With no writable cache folder, or with NUMBA_DISABLE_JIT, there is nothing to cache.
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        compiled._cache.load_overload = partial(_load_cached, compiled._cache)
    return compiled


def _load_cached(cache: Any, signature: Any, context: Any) -> Any:
    """Numba's own loader first imports its whole compiler, which takes longer than most fits."""
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return cache._load_overload(signature, context)
    except Exception:  # these are internals: if they have changed, take the usual way
        return type(cache).load_overload(cache, signature, context)


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def simd_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered and fused. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fused_kernel(function: _Function) -> _Function:
    """Compile with fused multiply-adds, keeping the order of operations."""
    return _compile(function, fastmath={"contract"})
